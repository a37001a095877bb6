"""Units that can be started and stopped but take no setpoint, in closed loop with the plant."""

import pytest
from pytest import approx

from controller.control.tick import Points
from controller.runtime.request import as_wired
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop, full_wiring
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from tests.simulation.sites import CHP, GRID, START_S, converter, load, store

GENSET = {"type": "generator", "min_kw": 80, "max_kw": 200, "cost": {"fixed": 15, "power": 0.6}}
EMPTY = store(capacity_kwh=300, charge_max_kw=200, discharge_max_kw=200, min_soc=0.15, grid_forming=True)
EMPTY |= {"initial": {"soc": 0.15}}
PUMP = {"type": "heat_pump", "max_kw": 120, "cop": 3}


def wired(assets, **sections):
    """Return a site in which all that can be started has no other setpoint, and no load can be limited."""
    planning = {"horizon_h": 2, "step_min": 60}
    site = site_from_data({"name": "t", "timezone": "UTC", "planning": planning, "assets": assets} | sections)
    return site, {
        name: Points(points.readable, points.writable & {"run"}) for name, points in full_wiring(site).items()
    }


def last_row(assets, strategy="rules", ticks=30, gives_kw=None):
    site, wiring = wired(assets)
    source = SeriesSource(site)
    plant = Plant(site, source, START_S)
    loop = ClosedLoop(site, source, plant, strategy, wiring)
    for _ in range(ticks):
        for name, power_kw in (gives_kw or {}).items():
            plant.write(name, "setpoint_kw", power_kw)
        row = loop.tick(5)
    return row


@pytest.mark.parametrize("strategy", ["rules", "deterministic"])
def test_a_second_set_starts_when_the_first_falls_short(strategy):
    row = last_row({"village": load(150), "battery": EMPTY, "g1": GENSET, "g2": GENSET}, strategy)
    assert (row["g1"]["power_kw"], row["g2"]["power_kw"], row["village"]["lost_kw"]) == approx((80, 80, 0))


@pytest.mark.parametrize(("gives_kw", "second_runs"), [(80, 1), (170, 0)])
def test_a_running_set_counts_for_what_it_is_measured_to_give(gives_kw, second_runs):
    first = GENSET | {"must_run": True, "initial": {"power_kw": gives_kw}}
    assets = {"grid": GRID, "hall": load(250), "g1": first, "g2": GENSET}
    row = last_row(assets, gives_kw={"g1": gives_kw})
    assert row["g2"]["on"] == second_runs and row["grid"]["power_kw"] < 100


def test_a_set_that_holds_the_island_follows_the_load_alone():
    row = last_row({"village": load(150), "g1": GENSET | {"grid_forming": True}, "g2": GENSET})
    assert (row["g1"]["power_kw"], row["g2"]["on"]) == approx((150, 0))


@pytest.mark.parametrize("strategy", ["rules", "deterministic"])
def test_a_heat_pump_that_is_larger_than_the_demand_still_heats(strategy):
    row = last_row({"grid": GRID, "heating": load(50, "heat_load"), "pump": PUMP}, strategy)
    assert row["pump"]["heat_kw"] == approx(50)


def test_plans_fix_each_unit_but_for_those_that_regulate_themselves():
    free = {
        "boiler": {"type": "boiler", "max_kw": 50},
        "inverter": converter("dc", "power", 0.97, 10),
        "backup": GENSET | {"grid_forming": True},
    }
    fixed = {"genset": GENSET, "pump": PUMP, "chp": CHP, "rod": converter("power", "heat", 1, 9)}
    assets = {"grid": GRID, "heating": load(50, "heat_load"), "battery": store(bus="dc")} | free | fixed
    site, wiring = wired(assets, buses={"dc": {"carrier": "power"}})
    planned = as_wired(site, wiring).assets
    assert [(planned[name].min_kw, planned[name].supply_kw) for name in fixed] == [
        (kw, kw) for kw in (80, 120, 40, 9)
    ]
    assert all(planned[name] == site.assets[name] for name in free)
    wiring["genset"] = Points(writable=frozenset({"setpoint_kw"}))
    wiring["chp"] = Points(writable=frozenset({"run", "heat_setpoint_kw"}))
    assert all(as_wired(site, wiring).assets[name] == site.assets[name] for name in ("genset", "chp"))
