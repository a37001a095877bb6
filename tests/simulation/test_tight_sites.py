"""Small sites whose limits bind, in closed loop with the plant."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from controller.control.persistent_state import Override
from controller.control.tick import Points
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop, full_wiring
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data

START = datetime(2025, 2, 12, tzinfo=UTC)
GRID = {"type": "grid", "import_max_kw": 100, "import_price": 0.3}
BATTERY = {"type": "battery", "capacity_kwh": 100, "charge_max_kw": 80, "discharge_max_kw": 80}
DIESEL = {"type": "generator", "min_kw": 20, "max_kw": 200, "cost": {"power": 0.25}}
BOILER = {"type": "boiler", "max_kw": 200, "cost": {"heat": 0.07}}
PUMP = {"type": "heat_pump", "min_kw": 60, "max_kw": 120, "cop": 3, "min_up_h": 2}


def load(demand_kw, kind="load"):
    return {"type": kind, "demand_kw": demand_kw}


class Run:
    def __init__(self, assets, strategy="rules", lacking=(), timezone="UTC", **sections):
        """`lacking` are points that no device offers."""
        site = site_from_data({"name": "tight", "timezone": timezone, "assets": assets, **sections})
        source = SeriesSource(site)
        self.plant = Plant(site, source, START.timestamp())
        wiring = {
            device: Points(points.readable - set(lacking), points.writable)
            for device, points in full_wiring(site).items()
        }
        self.loop = ClosedLoop(site, source, self.plant, strategy, wiring)

    def go(self, ticks, tick_s=60):
        self.rows = [self.loop.tick(tick_s) for _ in range(ticks)]
        return self

    def __getitem__(self, key):
        asset, column = key.split(".")
        return np.array([row[asset][column] for row in self.rows])


@pytest.mark.parametrize("tick_s", [1, 30])
def test_a_curtailed_source_that_cannot_say_what_it_has_takes_over_from_a_unit(tick_s):
    wind = {"type": "wind", "rated_kw": 300, "available_kw": 250}
    assets = {"grid": GRID, "hall": load(60), "wind": wind, "diesel": DIESEL | {"must_run": True}}
    run = Run(assets, "deterministic", lacking=["available_kw"]).go(10, tick_s)
    run.loop.mpc.persistent.overrides.append(Override("wind", "limit_kw", 5, run.plant.time_s + 20 * tick_s))
    run.loop.make_plan = lambda _, plan=run.loop.mpc.plan: plan
    assert run.go(18, tick_s)["diesel.power_kw"][-1] == approx(55, abs=1)
    run.go(120, tick_s)
    assert (run["wind.power_kw"][-1], run["diesel.power_kw"][-1]) == approx((40, 20), abs=1)
    assert run["grid.power_kw"].min() > -1


def test_a_heat_pump_stops_for_the_import_limit_before_load_is_shed_and_returns_with_room():
    run = Run({"grid": GRID, "hall": load(50), "heating": load(90, "heat_load"), "pump": PUMP, "gas": BOILER})
    assert run.go(5)["pump.heat_kw"][-1] > 60
    run.plant.set_fault(step := Fault("load_step", "hall", kw=40))
    run.go(40)
    assert not run["pump.on"].any() and not run["hall.curtailed_kw"].any()
    assert run["grid.power_kw"].max() == approx(90) and not run["heating.lost_kw"].any()
    run.plant.set_fault(step, active=False)
    assert run.go(12)["pump.on"][-1] == 1


def test_the_boiler_takes_over_in_the_step_in_which_a_chp_is_stopped_for_its_heat():
    chp = {"type": "chp", "region": [[40, 60], [80, 120]], "min_up_h": 4}
    heating = load({"daily": {"00:00": 100, "00:30": 20}}, "heat_load")
    battery = BATTERY | {"capacity_kwh": 1000}
    grid = GRID | {"import_max_kw": 50}
    run = Run({"grid": grid, "hall": load(70), "heating": heating, "chp": chp, "gas": BOILER, "bat": battery})
    run.go(29)
    assert run.go(5)["chp.on"].tolist() == [1, 0, 0, 0, 0]
    assert run["heating.lost_kw"].max() < 1e-6 and run["grid.power_kw"].max() < 50 + 1e-6


def test_a_unit_is_not_started_while_nothing_can_take_its_power():
    chp = {"type": "chp", "region": [[40, 60], [80, 120]], "min_up_h": 1}
    run = Run({"grid": GRID, "hall": load(10), "heating": load(100, "heat_load"), "chp": chp, "gas": BOILER})
    assert not run.go(30)["chp.on"].any()
    assert run.loop.decision.setpoints["chp"]["run"] == (0, "nothing can take its power")


@pytest.mark.parametrize(("min_down_h", "most_starts"), [(0.5, 4), (3, 1)])
def test_by_the_rules_an_islands_generator_refills_the_battery_and_nothing_is_shed(min_down_h, most_starts):
    diesel, battery = DIESEL | {"min_down_h": min_down_h}, BATTERY | {"grid_forming": True}
    run = Run({"hall": load(40), "battery": battery, "diesel": diesel}).go(720)
    assert run["hall.power_kw"] == approx(-40)
    assert (
        1 <= (np.diff(run["diesel.on"] > 0.5, prepend=False) & (run["diesel.on"] > 0.5)).sum() <= most_starts
    )


@pytest.mark.parametrize("helper", [BATTERY, DIESEL])
def test_an_overloaded_island_holder_gets_help_though_the_meters_show_only_what_arrives(helper):
    holder = BATTERY | {"capacity_kwh": 5000, "grid_forming": True}
    run = Run({"hall": load(20), "holder": holder, "helper": helper}, "deterministic", ["natural_kw"])
    run.go(5, 1).plant.set_fault(Fault("load_step", "hall", kw=110))
    assert run.go(120, 1)["hall.power_kw"][-20:] == approx(-130)
    assert run["holder.power_kw"][-1] <= 72.1


def test_heat_is_covered_while_a_tank_gives_all_that_it_can():
    tank = {"type": "heat_store", "capacity_kwh": 9000, "charge_max_kw": 50, "discharge_max_kw": 50}
    assets = {"grid": GRID, "heating": load(20, "heat_load"), "tank": tank, "gas": BOILER}
    run = Run(assets, lacking=["natural_kw"]).go(5, 1)
    run.plant.set_fault(Fault("load_step", "heating", kw=100))
    assert run.go(60, 1)["heating.heat_kw"][-20:] == approx(-120)


def test_heat_is_not_cut_for_a_chp_that_is_slow_to_ramp():
    chp = {"type": "chp", "region": [[20, 30], [80, 120]], "must_run": True, "ramp_kw_per_h": 60}
    chp["initial"] = {"power_kw": 20}
    run = Run({"grid": GRID, "hall": load(80), "heating": load(60, "heat_load"), "chp": chp}).go(30, 1)
    assert not run["heating.curtailed_kw"].any()


def test_a_unit_makes_no_power_for_a_car_that_cannot_take_so_little():
    session = {"arrival": START, "departure": START + timedelta(hours=9), "energy_kwh": 30}
    cars = {"type": "ev_chargers", "count": 1, "min_kw": 4.14, "max_kw": 11, "sessions": [session]}
    diesel = DIESEL | {"min_kw": 5, "max_kw": 12, "must_run": True}
    run = Run({"grid": GRID | {"import_max_kw": 0}, "hall": load(10), "diesel": diesel, "cars": cars}).go(6)
    assert run["grid.power_kw"][1:] == approx(0, abs=1e-6)
    assert run["diesel.power_kw"][-1] == approx(10)


def test_an_island_does_not_drain_its_battery_while_wind_is_curtailed():
    wind = {"type": "wind", "rated_kw": 100, "available_kw": 90}
    diesel, battery = DIESEL | {"cost": {"power": 40}}, BATTERY | {"grid_forming": True}
    run = Run({"hall": load(60), "wind": wind, "diesel": diesel, "battery": battery}, "deterministic").go(20)
    assert run["battery.power_kw"].max() < 1e-6 and run["wind.power_kw"].min() > 60 - 1e-6


def test_demand_that_grew_behind_a_limit_is_served_by_a_unit_without_breaking_the_grids():
    diesel = DIESEL | {"cost": {"power": 0.9}, "start_delay_s": 10}
    run = Run({"grid": GRID, "hall": load(150), "diesel": diesel}, lacking=["natural_kw"]).go(5, 1)
    run.plant.set_fault(Fault("load_step", "hall", kw=100))
    assert run.go(150, 1)["hall.power_kw"][-10:] == approx(-250, abs=0.1)
    assert (run["grid.power_kw"] > 100.1).sum() <= 2


def test_a_car_that_becomes_full_within_a_tick_sends_nothing_into_the_grid():
    session = {"arrival": START, "departure": START + timedelta(hours=3), "energy_kwh": 1.13}
    cars = {"type": "ev_chargers", "count": 1, "min_kw": 4.14, "max_kw": 11, "sessions": [session]}
    run = Run({"grid": GRID, "hall": load(10), "battery": BATTERY, "cars": cars}).go(12)
    assert run["cars.power_kw"].sum() / 60 == approx(-1.13)
    assert run["grid.power_kw"].min() > -1e-6


def test_the_peak_is_booked_on_the_hours_of_the_local_clock():
    hall = load({"daily": {"00:00": 10, "07:00": 90, "08:00": 10}})
    grid = GRID | {"peak_price_per_kw": 10}
    run = Run({"grid": grid, "hall": hall}, timezone="Asia/Kolkata", planning={"step_min": 60}).go(240)
    assert run.loop.mpc.persistent.peaks_kw == {"2025-02": approx(90)}


@pytest.mark.parametrize(
    ("asset", "point", "lacking"),
    [
        (
            {"type": "thermostat", "max_kw": 2, "min_c": 50, "max_c": 60, "capacity_kwh_per_k": 1},
            "on",
            "temperature_c",
        ),
        ({"type": "pv", "rated_kw": 5, "available_kw": 4}, "limit_kw", "power_kw"),
    ],
)
def test_an_override_reaches_a_device_that_cannot_be_steered(asset, point, lacking):
    run = Run({"grid": GRID | {"export_max_kw": 50}, "it": asset})
    run.plant.set_fault(Fault("wrong_reading", "it", point=lacking, value=1e6))
    run.loop.mpc.persistent.overrides.append(Override("it", point, 0, run.plant.time_s + 3600))
    assert run.go(3).loop.decision.setpoints["it"][point] == (0, "override")


def test_a_battery_that_falls_short_gives_what_it_can_until_a_starting_unit_delivers():
    assets = {"grid": GRID, "hall": load(160), "battery": BATTERY, "diesel": DIESEL}
    run = Run(assets, "deterministic", lacking=["charge_max_kw", "discharge_max_kw"])
    run.plant.set_fault(Fault("derated", "battery", kw=20))
    run.loop.mpc.persistent.overrides.append(Override("diesel", "run", 0, run.plant.time_s + 25))
    run.go(20, 1).go(70, 1)
    assert (run["diesel.power_kw"][0], run["diesel.power_kw"][-1] > 60) == (0, True)
    assert run["grid.power_kw"].max() < 100.1


def test_a_battery_is_not_counted_on_where_it_fell_short_before_until_it_gets_there():
    assets = {"grid": GRID, "hall": load(160), "battery": BATTERY}
    run = Run(assets, lacking=["charge_max_kw", "discharge_max_kw"])
    derated, lull = Fault("derated", "battery", kw=20), Fault("load_step", "hall", kw=-150)
    run.plant.set_fault(derated)
    run.go(20, 1).plant.set_fault(lull)
    run.go(20, 1).plant.set_fault(lull, False)
    assert (run.go(20, 1)["grid.power_kw"] > 100.1).sum() <= 2
    run.plant.set_fault(derated, False)
    assert run.go(20, 1)["hall.power_kw"][-1] == approx(-160)
