"""Heat pumps that take only SG Ready's four states, in closed loop."""

from itertools import groupby

import pytest
from pytest import approx

from tests.contracts.loop import daily
from tests.control.plant_loop import PlantLoop, several

LOCKED, NORMAL, BOOSTED = 1, 2, 3
LINE = {"host": "127.0.0.1"}


def wired(unit, *points):
    return {
        "modbus": LINE | {"unit": unit},
        "points": {name: {"address": at} for at, name in enumerate(points)},
    }


def heat_pump(unit=1):
    return {"type": "heat_pump", "max_kw": 12, "cop": 3, "device": wired(unit, "power_kw", "sg_ready")}


def building(unit=1, **keys):
    band = {"min_c": 19, "max_c": 23, "capacity_kwh_per_k": 5, "loss_kw_per_k": 0.3, "ambient_c": 5}
    points = wired(unit, "demand_kw", "temperature_c", "sg_ready")
    return {"type": "thermostat", "max_kw": 4, "cop": 3, **band, "device": points} | keys


def grid(**keys):
    return {"type": "grid", "import_max_kw": 50, "import_price": 0.3} | keys


TANK = {"type": "heat_store", "capacity_kwh": 20, "charge_max_kw": 20, "discharge_max_kw": 20}
HEATED = {
    "pump": heat_pump(),
    "tank": TANK | {"initial": {"soc": 0.1}},
    "rooms": {"type": "heat_load", "demand_kw": 4},
}


def states(loop, ticks, tick_s, name="pump", restart_at=None):
    """Return the state of each tick, and the rows."""
    sent, rows = [], []
    for tick in range(ticks):
        rows += (loop.restart() if tick == restart_at else loop).go(1, tick_s).rows
        sent.append(loop.sent(name, "sg_ready"))
    loop.rows = rows
    return sent


def spells_min(sent, tick_s):
    return [(state, len(list(run)) * tick_s / 60) for state, run in groupby(sent)]


@pytest.mark.parametrize(
    "assets", [HEATED, {"pump": building(initial={"temperature_c": 20})}], ids=["tank", "building"]
)
def test_the_plan_moves_its_work_out_of_the_dear_hours(assets):
    prices = daily(0.1, 0.1, 0.1, 0.6, 0.6, 0.1)
    planning = {"horizon_h": 6, "step_min": 60, "replan_min": 180}
    loop = PlantLoop({"grid": grid(import_price=prices), **assets}, "perfect", planning=planning)
    sent = states(loop, 60, 300)
    drawn_kw = -loop.total("pump")
    assert max(sent[:36]) >= BOOSTED > max(sent[36:])
    assert LOCKED not in sent[:36]
    assert drawn_kw[36:].sum() == approx(0, abs=0.05 * drawn_kw[:36].sum())
    assert not loop.alarms


def test_locks_for_a_limit_keep_the_standards_times_across_a_restart():
    assets = {"grid": grid(import_max_kw=3), "house": {"type": "load", "demand_kw": 2.5}}
    loop = PlantLoop(assets | HEATED | {"tank": TANK | {"initial": {"soc": 0}}})
    spells = spells_min(states(loop, 100, 300, restart_at=12), 300)
    locks = [minutes for state, minutes in spells if state == LOCKED]
    assert len(locks) == 3
    assert all(110 <= minutes <= 120 for minutes in locks)
    assert all(minutes >= 10 for _, minutes in spells[1:])


def test_a_lock_for_the_price_ends_when_the_tank_runs_empty():
    assets = {
        "grid": grid(import_price=daily(0.6, 0.6, 0.1)),
        **HEATED,
        "tank": TANK | {"initial": {"soc": 0.5}},
    }
    assets["pump"] = heat_pump() | {"device": wired(1, "sg_ready")}
    loop = PlantLoop(assets, "perfect", planning={"horizon_h": 8, "step_min": 60})
    assert states(loop, 3, 300)[-1] == LOCKED
    loop.loop.make_plan = lambda _: loop.loop.mpc.plan
    loop.plant._models["tank"].content_kwh = 0
    assert states(loop, 8, 300)[1:] == [NORMAL] * 7
    assert loop.total("rooms", column="heat_kw")[-1] == approx(-4)


def test_of_two_on_one_limit_only_one_is_locked():
    cold = {"initial": {"temperature_c": 19.2}, "capacity_kwh_per_k": 50}
    pumps = {name: building(unit, **cold) for unit, name in enumerate(several("pump", 2, {}), 1)}
    loop = PlantLoop({"grid": grid(import_max_kw=6), **pumps}, late=True).go(30).go(70, 10)
    assert sorted(loop.sent(name, "sg_ready") for name in pumps) == [LOCKED, NORMAL]
    assert loop.total("grid") == approx(4, abs=0.1)


def test_a_lock_ends_when_the_grid_meter_is_lost():
    loop = PlantLoop({"grid": grid(import_max_kw=3), "pump": building(initial={"temperature_c": 19.2})}).go(
        20
    )
    assert loop.sent("pump", "sg_ready") == LOCKED
    loop.hidden.add(("grid", "power_kw"))
    assert loop.go(30).sent("pump", "sg_ready") == NORMAL
