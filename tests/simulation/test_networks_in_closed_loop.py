"""The control step against the plant, on buses other than `power` and `heat`."""

import numpy as np
import pytest
from pytest import approx

from controller.planning.single_plan import plan_site
from controller.simulation.backtest import run_backtest, span_of
from controller.site.loading import site_from_data
from tests.contracts.loop import Loop, daily, pv
from tests.simulation.sites import CHP, GRID, START, converter, load, store

COLD, DC, GAS = {"cold": {"carrier": "cold"}}, {"dc": {"carrier": "power"}}, {"gas": {"carrier": "gas"}}
BOILER = {"type": "boiler", "max_kw": 200, "cost": {"heat": 0.09}}


def hours(**values):
    return {"daily": {f"{int(hour[1:]):02}:00": value for hour, value in values.items()}}


def run(loop, ticks, tick_s=60):
    """Return every alarm that was raised on the way."""
    rows, alarms = [], set()
    for _ in range(ticks):
        rows += loop.go(1, tick_s).rows
        alarms |= loop.loop.decision.alarms.keys()
    loop.rows = rows
    return alarms


def unmet_kw(loop, *loads):
    return loop.total(*loads, column="lost_kw") + loop.total(*loads, column="curtailed_kw")


def test_a_day_with_cooling_and_a_hybrid_inverter_costs_within_two_percent_of_its_optimum():
    sun_kw = [0] * 6 + [4, 14, 22, 32, 40, 45, 45, 40, 32, 22, 14, 4, 0]
    losses = {"charge_efficiency": 0.96, "discharge_efficiency": 0.96}
    empty = {"initial": {"soc": 0}}
    assets = {
        "grid": GRID | {"import_price": hours(h0=0.12, h7=0.3, h17=0.42, h21=0.18), "export_price": 0.05},
        "office": load(hours(h8=25, h19=8)),
        "cooling": load(hours(h9=70, h18=15), bus="cold"),
        "chiller": converter("power", "cold", hours(h9=3.5, h21=4.5), 60, min_kw=12),
        "ice": store("store", bus="cold", capacity_kwh=240, loss_per_h=0.005, **empty),
        "inverter": converter("dc", "power", 0.97, 25, reverse={"max_kw": 15, "efficiency": 0.96}),
        "roof": pv(daily(*sun_kw), rated_kw=45, bus="dc"),
        "battery": store(bus="dc", capacity_kwh=60, **losses, **empty),
    }
    planning = {"start": START, "horizon_h": 24, "step_min": 60}
    data = {"name": "t", "timezone": "UTC", "planning": planning, "buses": COLD | DC, "assets": assets}
    site = site_from_data(data)
    day = run_backtest(site, span_of(site, START[:10], 1), "deterministic")
    # The optimum must leave as much in the stores, so that no price has to be put on that.
    for name in ("ice", "battery"):
        assets[name]["final_soc"] = float(day.columns[name]["soc"][-1])
    optimum = plan_site(site_from_data(data)).cost
    assert sum(day.accounts.cost_parts["grid"].values()) == approx(optimum, rel=0.02)
    assert (day.shortfalls_kwh, day.failed_plans) == ({}, 0)
    assert min(day.cycles.values()) > 0.5
    assert day.accounts.starts["chiller"] <= 3


def test_an_idle_inverter_stays_enabled_and_raises_no_alarm():
    assets = {"grid": GRID, "house": load(2), "inverter": converter("dc", "power", 0.97, 5)}
    loop = Loop(assets | {"roof": pv(0, bus="dc")}, buses=DC)
    assert run(loop, 15) == set()
    assert loop.loop.decision.setpoints["inverter"]["run"].value == 1


def chiller_site(demand_kw, soc, **ice):
    return {
        "grid": GRID,
        "cooling": load(demand_kw, bus="cold"),
        "chiller": converter("power", "cold", 4, 100, min_kw=40),
        "ice": store("store", bus="cold", initial={"soc": soc}, **ice),
    }


def test_the_rules_fill_an_ice_store_for_a_peak_that_the_chiller_cannot_meet():
    loop = Loop(chiller_site(daily(45, 45, 150, 45), 0.1), buses=COLD).go(36)
    assert unmet_kw(loop, "cooling").max() == approx(0, abs=1e-6)


def test_a_chiller_that_was_stopped_for_a_surplus_comes_back_for_a_shortage():
    assets = chiller_site(30, 1.0)
    assets["chiller"]["must_run"] = True
    loop = Loop(assets, buses=COLD)
    run(loop, 4)
    assert list(loop.total("chiller", column="on")) == [1, 1, 0, 0]
    loop.fault("load_step", "cooling", kw=90)
    run(loop, 4)
    assert unmet_kw(loop, "cooling")[1:].max() == approx(0, abs=1e-6)


@pytest.mark.parametrize("sees_demand", [True, False])
@pytest.mark.parametrize(("weak", "demand_kw"), [("chp", 150), ("boiler", 250)])
def test_heat_is_served_though_a_unit_gives_less_than_it_is_told(weak, demand_kw, sees_demand):
    chp = CHP | {"must_run": True, "region": [[79, 110], [80, 112]]}
    assets = {
        "grid": GRID,
        "works": load(90),
        "heating": load(demand_kw, "heat_load"),
        "chp": chp,
        "boiler": BOILER,
    }
    assets[weak] = assets[weak] | {"simulation": {"gain": 0.94}}
    loop = Loop(assets)
    if not sees_demand:
        loop.plant.readings = without_natural_demand(loop.plant.readings)
    assert run(loop, 40) == set()
    assert unmet_kw(loop, "heating")[-10:].max() < 0.5


def without_natural_demand(read):
    return lambda: {name: {k: v for k, v in it.items() if k != "natural_kw"} for name, it in read().items()}


def test_a_weak_boiler_does_not_starve_the_circuit_behind_a_mixer():
    late = {"dead_time_s": 2, "lag_s": 5, "gain": 0.95}
    assets = {
        "grid": GRID,
        "radiators": load(60, "heat_load"),
        "boiler": BOILER | {"simulation": late},
        "underfloor": load(30, "heat_load", bus="floor"),
        "mixer": converter("heat", "floor", 1, 50),
    }
    loop = Loop(assets, buses={"floor": {"carrier": "heat"}})
    assert run(loop, 150, tick_s=1) == set()
    assert unmet_kw(loop, "radiators", "underfloor")[-60:].max() < 0.2


def test_the_rules_make_hydrogen_from_what_would_be_curtailed_and_use_it_at_night():
    assets = {
        "grid": GRID | {"export_max_kw": 0},
        "village": load(10),
        "roof": pv(daily(70, 0), rated_kw=70),
        "electrolyser": converter("power", "gas", 0.6, 40, min_kw=8),
        "bottles": store("store", bus="gas", initial={"soc": 0.1}),
        "fuel_cell": converter("gas", "power", 0.5, 25, min_kw=5),
    }
    loop = Loop(assets, buses=GAS).go(24)
    assert loop.total("electrolyser")[3:12] == approx(np.full(9, -60), abs=1)
    assert loop.total("fuel_cell")[14:] == approx(np.full(10, 10), abs=0.1)


def test_units_that_share_an_island_by_their_governors_are_not_blamed_for_it():
    diesel = {"type": "generator", "min_kw": 5, "max_kw": 40, "cost": {"power": 0.4}}
    loop = Loop({"village": load(55), "one": diesel, "other": diesel | {"max_kw": 25}})
    assert run(loop, 30) == set()
    assert unmet_kw(loop, "village")[5:].max() == approx(0, abs=1e-6)
