"""Faults that need hours, or exact timing: the daemon's logic against the plant on a simulated clock."""

from datetime import datetime, timedelta
from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from controller.control.tick import wiring_of
from controller.planning.check import UnsoundPlanError
from controller.series.source import SeriesSource
from controller.simulation.bench.bench import Bench
from controller.simulation.bench.scenario import load_scenario
from controller.simulation.bench.scenario_run import ScenarioRun
from controller.simulation.closed_loop import ClosedLoop, full_wiring
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.loading import load_site, site_from_data
from tests.field.example import STEADY, example
from tests.support import ROOT

MINUTE, HOUR = 60, 3600
STRATEGIES = pytest.mark.parametrize("strategy", ["deterministic", "rules"])


class Run:
    """With `wired`, the controller has only the points that the site file names."""

    def __init__(
        self, *changes, start="2025-02-12T09:00+01:00", strategy="deterministic", wired=True, folder=Path()
    ):
        data = example(*changes)
        data["planning"] |= {"coarse_after_h": 2}
        site = site_from_data(data, folder)
        source = SeriesSource(site)
        self.plant = Plant(site, source, datetime.fromisoformat(start).timestamp(), noise=0.002)
        wiring = wiring_of(site) if wired else full_wiring(site)
        self.loop = ClosedLoop(site, source, self.plant, strategy, wiring)
        self.mpc, self.rows, self.decisions = self.loop.mpc, [], []

    def go(self, seconds, tick_s=60):
        """Afterwards, `self["asset.column"]` is what the plant did in each of these ticks."""
        self.rows, self.decisions = [], []
        for _ in range(round(seconds / tick_s)):
            self.rows.append(self.loop.tick(tick_s))
            self.decisions.append(self.loop.decision)
        return self

    def __getitem__(self, key):
        asset, column = key.split(".")
        return np.array([row[asset][column] for row in self.rows])

    def fault(self, kind, device, **details):
        """Returns what clears it."""
        self.plant.set_fault(fault := Fault(kind, device, **details))
        return lambda: self.plant.set_fault(fault, active=False)

    def planned(self, key):
        asset, column = key.split(".")
        return self.mpc.plan.expected[asset][column]

    @property
    def alarms(self):
        return self.loop.decision.alarms

    @property
    def modes(self):
        return [decision.mode for decision in self.decisions]


def reversals(values, more_than):
    steps = [step for step in np.diff(values) if abs(step) > more_than]
    return sum(before * after < 0 for before, after in pairwise(steps))


@STRATEGIES
def test_a_broken_import_limit_is_answered_in_two_periods_without_oscillating(strategy):
    run = Run(STEADY, strategy=strategy).go(5 * MINUTE)
    for charger in ("car_park.1", "car_park.2"):
        run.fault("car_arrives", charger, energy_kwh=40, stay_h=3)
    run.go(MINUTE, 1)
    step_back = run.fault("load_step", "workshop", kw=140)
    run.go(2 * MINUTE, 1)
    assert run["grid.power_kw"][2:].max() <= 120
    assert reversals(run["grid.power_kw"], more_than=4) <= 1
    assert reversals(run["car_park.power_kw"], more_than=4) <= 1
    step_back()
    assert run.go(MINUTE, 1)["car_park.power_kw"][-1] == approx(-22, abs=0.2)


@STRATEGIES
def test_a_broken_export_limit_is_answered_in_two_periods(strategy):
    sunny = {
        "roof": {"available_kw": 70},
        "battery": {"initial": {"soc": 0.95}},
        "grid": {"export_max_kw": 30},
    }
    run = Run(STEADY, sunny, strategy=strategy).go(5 * MINUTE).go(10, 1)
    run.fault("load_step", "workshop", kw=-55)
    assert run.go(MINUTE, 1)["grid.power_kw"][2:].min() >= -30
    assert run["roof.power_kw"][-1] > 0


@pytest.mark.parametrize("hour", ["02", "12"])
def test_late_and_inexact_devices_meet_the_example_scenario(hour):
    site = load_site(ROOT / "config/site.yaml")
    scenario, source = load_scenario(ROOT / "config/faults.yaml", site), SeriesSource(site)
    start_s = datetime.fromisoformat(f"2025-02-12T{hour}:10+01:00").timestamp()
    plant = Plant(site, source, start_s, noise=0.002, responses=scenario.simulation)
    loop, bench = ClosedLoop(site, source, plant, "rules", wiring_of(site)), Bench(site, plant)
    # Without a wire, a device that is silent on it is simply out of reach.
    bench.servers.set_fault = lambda name, fault: (plant.offline.add if fault else plant.offline.remove)(name)
    run = ScenarioRun(scenario, bench)
    for at_s in range(round(scenario.duration_s)):
        run.inject_faults(at_s)
        done = loop.tick(1)
        for device, setpoints in loop.decision.setpoints.items():
            bench.received[device] |= {point: setpoint.value for point, setpoint in setpoints.items()}
        run.check_expectations(at_s + 1, done)
    assert {str(each.expectation): each.failure for each in run.verdicts if each.failure} == {}


def test_without_the_grid_meter_values_are_safe_and_the_heating_goes_on():
    run = Run(STEADY, {"heating": {"demand_kw": 100}}).go(5 * MINUTE)
    run.fault("car_arrives", "car_park.1", energy_kwh=60, stay_h=4)
    assert run.go(MINUTE, 1)["car_park.power_kw"][-1] < -10
    run.plant.offline.add("grid")
    run.go(2, 1)
    assert (run["battery.power_kw"][-1], run["car_park.power_kw"][-1]) == (0, 0)
    assert set(run.go(3 * HOUR).modes) == {"safe"}
    assert run["heating.lost_kw"].max() == 0
    run.plant.offline.clear()
    assert run.go(MINUTE, 1).modes[-1] == "plan"


@pytest.mark.parametrize(
    ("device", "point", "value"),
    [("grid", "power_kw", 2e6), ("battery", "soc", 6.5), ("workshop", "demand_kw", -3e4)],
)
def test_an_impossible_reading_never_becomes_data(device, point, value):
    run = Run(STEADY).go(5 * MINUTE).go(10, 1)
    before_kw = run["grid.power_kw"][-1]
    run.fault("wrong_reading", device, point=point, value=value)
    assert run.go(5, 1)["grid.power_kw"] == approx(before_kw, abs=1.5)
    run.go(30, 1)
    assert f"reading:{device}.{point}" in run.alarms
    assert max(abs(v) for d in run.decisions for values in d.measured.values() for v in values.values()) < 200


def test_a_frozen_grid_meter_is_noticed():
    run = Run(STEADY).go(5 * MINUTE).go(10, 1)
    run.fault("frozen_reading", "grid")
    run.go(8, 1)
    run.fault("load_step", "workshop", kw=40)
    assert run.go(4 * MINUTE, 1).modes[-1] == "safe"
    assert run["grid.power_kw"].min() >= -80 and run["grid.power_kw"].max() <= 120


def test_a_battery_that_ignores_its_setpoint_is_told_again_reported_and_planned_around():
    run = Run(STEADY, wired=False).go(5 * MINUTE).go(10, 1)
    stuck_kw = run["battery.power_kw"][-1]
    mend = run.fault("ignores_setpoints", "battery")
    step_back = run.fault("load_step", "workshop", kw=125)
    run.go(MINUTE, 1)
    assert any("battery" in decision.resend for decision in run.decisions)
    assert "ignoring:battery" in run.alarms
    assert run["grid.power_kw"][12:].max() <= 120
    assert run.planned("battery.power_kw")[0] == approx(stuck_kw, abs=1)
    mend(), step_back()
    assert not run.go(90 * MINUTE).alarms


def test_a_failing_planner_leaves_the_old_plan_in_force_and_then_the_rules():
    run = Run().go(5 * MINUTE)
    working = run.loop.make_plan

    def failing(request):
        raise UnsoundPlanError("nonsense")

    run.loop.make_plan = failing
    assert set(run.go(3 * HOUR).modes) == {"plan"}
    assert "planner" in run.alarms
    assert run.go(8 * HOUR).modes[-1] == "rules"
    assert run["heating.lost_kw"].mean() < 0.1
    assert run["grid.power_kw"].max() <= 120
    run.loop.make_plan = working
    assert run.go(20 * MINUTE).modes[-1] == "plan"
    assert not run.alarms


@pytest.mark.parametrize(
    "ends", ["2025-02-12T00:00+01:00", "2025-02-12T18:00+01:00", "2024-11-01T00:00+01:00"]
)
def test_missing_prices_are_estimated_and_flagged(tmp_path, ends):
    hours = [datetime.fromisoformat(ends) - timedelta(hours=back) for back in range(240, 0, -1)]
    rows = "".join(f"{hour.isoformat()},{0.2 + hour.hour / 200}\n" for hour in hours)
    (tmp_path / "prices.csv").write_text("time,price\n" + rows)
    prices = {"grid": {"import_price": {"file": "prices.csv", "column": "price"}}}
    plan = Run(prices, folder=tmp_path).go(MINUTE).mpc.plan
    assert plan.series["grid", "import_price"].min() > 0.15
    assert ("grid", "import_price") in plan.estimated


@STRATEGIES
def test_an_island_sheds_by_priority_and_returns(strategy):
    changes = {
        "battery": {"grid_forming": True, "initial": {"soc": 0.9}},
        "workshop": {"demand_kw": 90},
        "servers": {"type": "load", "demand_kw": 25, "priority": 5},
    }
    run = Run(STEADY, changes, strategy=strategy, wired=False).go(5 * MINUTE)
    restore = run.fault("grid_lost", "grid")
    run.go(MINUTE, 1)
    assert "island" in run.alarms
    assert run["workshop.lost_kw"][5:].max() < 0.5, "the controller sheds, so that the frequency need not"
    run.go(3 * HOUR)
    assert run["servers.power_kw"] == approx(-25, abs=0.5)
    assert run["workshop.curtailed_kw"].mean() > 30
    assert run["workshop.lost_kw"].mean() < 1
    if strategy != "rules":
        assert run.planned("grid.power_kw")[0] == 0
    restore()
    assert run.go(MINUTE, 1)["workshop.power_kw"][-1] == approx(-90)
    assert not run.alarms


@STRATEGIES
def test_a_chp_stops_before_a_full_tank_trips_it(strategy):
    changes = {"tank": {"initial": {"soc": 0.3}}, "chp": {"min_up_h": 9}}
    run = Run(STEADY, changes, strategy=strategy).go(10 * MINUTE)
    assert run["chp.on"][-1] == 1
    run.fault("load_step", "heating", kw=-60)
    run.go(10 * HOUR)
    assert run["tank.soc"].max() > 0.8
    assert run["chp.on"][-1] == 0
    assert not [decision.alarms for decision in run.decisions if decision.alarms]


@STRATEGIES
def test_after_a_failed_start_the_boiler_heats_and_the_starter_is_spared(strategy):
    run = Run(STEADY, {"tank": {"initial": {"soc": 0.05}}}, strategy=strategy)
    mend = run.fault("failed_start", "chp")
    run.go(4 * HOUR)
    assert any("start:chp" in decision.alarms for decision in run.decisions[:5])
    assert run["heating.lost_kw"].max() == 0
    told = [0] + [decision.setpoints["chp"]["run"].value for decision in run.decisions]
    assert 2 <= (np.diff(told) > 0).sum() <= 8
    mend()
    assert run.go(2 * HOUR)["chp.on"][-1] == 1
    assert not run.alarms


def test_a_car_that_leaves_early_frees_its_power_and_its_debt():
    run = Run(STEADY, {"car_park": {"total_max_kw": 11, "default_session": {"stay_h": 2, "energy_kwh": 20}}})
    run.go(MINUTE).fault("car_arrives", "car_park.1")
    run.go(10 * MINUTE).fault("car_arrives", "car_park.2")
    run.go(10 * MINUTE).fault("car_leaves", "car_park.1")
    run.go(2 * MINUTE)
    plugged_in = [stay.id for stay in run.mpc.persistent.stays.values() if not stay.is_unplugged]
    assert len(plugged_in) == 1 and list(run.mpc.plan.cars["car_park"]) == plugged_in
    assert run.plant.true_values()["car_park.2"]["charge_kw"] == approx(11, abs=0.1)
    run.fault("car_arrives", "car_park.1")
    assert run.go(HOUR)["car_park.power_kw"].min() >= -11.001


@pytest.mark.parametrize(("start", "hours"), [("2025-03-30T00:00+01:00", 23), ("2025-10-26T00:00+02:00", 25)])
def test_on_the_days_the_clocks_change_tariff_and_shifting_follow_local_time(start, hours):
    run = Run(start=start).go(hours * HOUR)
    assert set(run.modes) == {"plan"}
    assert run["workshop.shifted_kw"].min() < -2
    assert run["workshop.shifted_kw"].sum() / 60 == approx(0, abs=0.3)
    # The cheap night ends at 06:00 on the local clock, 18 hours before midnight.
    dawn = (hours - 18) * 60
    assert run["battery.soc"][dawn - 1] > 0.9
    assert run["battery.power_kw"][dawn : dawn + 120].min() >= -0.5
    assert hours <= run.mpc.plans_made <= hours + 12


def test_when_the_batterys_own_limits_drop_it_is_asked_for_no_more():
    run = Run(STEADY, wired=False).go(5 * MINUTE).go(10, 1)
    run.fault("derated", "battery", kw=8)
    run.fault("load_step", "workshop", kw=125)
    run.go(MINUTE, 1)
    assert max(abs(decision.setpoints["battery"]["setpoint_kw"].value) for decision in run.decisions) <= 8
    assert run["grid.power_kw"][2:].max() <= 120
    assert abs(run.go(5 * MINUTE).planned("battery.power_kw")[0]) <= 8.01
    assert "ignoring:battery" not in run.alarms


@pytest.mark.parametrize(
    ("kind", "details", "power_kw"), [("tripped", {}, 0), ("local_control", {"kw": 20}, 20)]
)
def test_a_unit_in_fault_or_under_local_control_is_planned_around(kind, details, power_kw):
    run = Run(STEADY, {"tank": {"initial": {"soc": 0.05}}}).go(5 * MINUTE)
    mend = run.fault(kind, "chp", **details)
    run.go(2 * HOUR)
    assert "device:chp" in run.alarms
    assert run.planned("chp.power_kw")[0] == approx(power_kw, abs=0.5)
    assert not any("chp" in decision.setpoints for decision in run.decisions[1:] if power_kw)
    assert run["heating.lost_kw"][1:].max() == 0
    mend()
    assert run.go(HOUR)["chp.power_kw"][-1] == approx(30, abs=0.5)
    assert not run.alarms


@STRATEGIES
@pytest.mark.parametrize("tank", [None, {"initial": {"soc": 0}}])
def test_heat_is_covered_although_a_starved_meter_shows_only_what_arrives(strategy, tank):
    run = Run(STEADY, {"tank": tank}, strategy=strategy).go(5 * MINUTE)
    run.fault("load_step", "heating", kw=70)
    assert run.go(10 * MINUTE, 5)["heating.lost_kw"][-60:].max() == 0


@STRATEGIES
@pytest.mark.parametrize("stuck_kw", [0, 15])
def test_heat_is_covered_while_the_chp_is_stuck_and_the_tank_empty(strategy, stuck_kw):
    run = Run(STEADY, {"tank": {"initial": {"soc": 0}}}, strategy=strategy)
    if stuck_kw:
        run.go(5 * MINUTE).plant.write("chp", "setpoint_kw", stuck_kw)
    run.fault("ignores_setpoints", "chp")
    assert run.go(3 * HOUR)["heating.lost_kw"][10:].max() < 0.1


@STRATEGIES
def test_a_day_with_every_kind_of_asset(strategy):
    car = {"arrival": "2025-02-12T10:00", "departure": "2025-02-12T23:00", "energy_kwh": 15}
    changes = {
        "pump": {"type": "heat_pump", "max_kw": 40, "cop": 3.5},
        "collector": {
            "type": "solar_heat",
            "rated_kw": 20,
            "available_kw": {"daily": {"10:00": 15, "15:00": 0}},
        },
        "turbine": {"type": "wind", "rated_kw": 20, "wind_speed_m_s": 7},
        "diesel": {"type": "generator", "min_kw": 5, "max_kw": 20, "cost": {"fixed": 1, "power": 0.5}},
        "washer": {"type": "appliance", "cycle_kw": [2, 1], "earliest_start": "10:00", "latest_end": "20:00"},
        "water": {
            "type": "thermostat",
            "max_kw": 6,
            "min_c": 50,
            "max_c": 65,
            "capacity_kwh_per_k": 0.5,
            "draw_kw": 2,
        },
        "car_park": {"discharge_max_kw": 11, "sessions": [car | {"capacity_kwh": 60, "arrival_soc": 0.5}]},
    }
    run = Run(changes, strategy=strategy, wired=False).go(15 * HOUR)
    assert not {key for decision in run.decisions for key in decision.alarms}
    assert run["washer.power_kw"].sum() / 60 == approx(-0.75)
    assert run["water.temperature_c"].min() > 49.8 and run["water.temperature_c"].max() < 65.2
    assert run.plant.departures[0].delivered_kwh > 14.9
    assert run["heating.lost_kw"].mean() < 0.05
    assert run["diesel.on"].max() == 0
    assert run["grid.power_kw"].max() <= 120
