"""Who holds an island, how the lead passes, and what keeps an engine loaded."""

import pytest
from pytest import approx

from tests.contracts.loop import daily
from tests.control.plant_loop import FIXED, PlantLoop, prompt_and_late, several
from tests.simulation.sites import GRID, load, store

SET = {"type": "generator", "start_cost": 5, "grid_forming": True, "start_delay_s": 10}
SETS = {
    "big": SET | {"min_kw": 60, "max_kw": 300, "cost": {"fixed": 30, "power": 0.6}},
    "small": SET | {"min_kw": 30, "max_kw": 100, "cost": {"fixed": 8, "power": 0.6}},
}
RUNNING = {"initial": {"running": True}}
DUMPS = several("dump", 2, {"type": "dump", "max_kw": 15})
BATTERIES = several("battery", 2, store(initial={"soc": 0.8}))


def island(demand_kw, running=None, strategy="deterministic", more=None, **options):
    sets = {name: it | (RUNNING if name == running else {}) for name, it in SETS.items()}
    assets = {"village": load(demand_kw)} | sets | (more or {})
    return PlantLoop(assets, strategy, lacking={"village": FIXED}, **options)


def one_set(takers, lacking=FIXED, **options):
    assets = {"village": load(40), "big": SETS["big"] | RUNNING | {"must_run": True}} | takers
    return PlantLoop(assets, lacking={"village": lacking}, **options)


def leads(loop):
    """Return the assets that get no setpoint, since they hold the voltage."""
    formers = (name for name, asset in loop.site.assets.items() if asset.forms_grid)
    working = (name for name in formers if f"device:{name}" not in loop.alarms)
    return [name for name in working if "setpoint_kw" not in loop.loop.decision.setpoints.get(name, {})]


@prompt_and_late
@pytest.mark.parametrize("demand_kw", [70, 35], ids=["both fit", "below both minimums together"])
def test_the_lead_passes_to_the_planned_set_without_a_gap(demand_kw, late):
    loop = island(demand_kw, "big", late=late)
    assert leads(loop.go(5)) == ["big"]
    assert loop.go(30).total("village") == approx(-demand_kw)
    assert leads(loop) == ["small"]
    assert (loop.total("big")[-1], loop.total("small")[-1]) == approx((0, demand_kw))
    assert not loop.raised


def test_the_lead_follows_the_plan_there_and_back():
    loop, held = island(daily(70, 200, 70), "small"), []
    for _ in range(3):
        loop.go(6, 600)
        held.append((leads(loop), [name for name in SETS if loop.total(name)[-1] > 0]))
    assert held == [([name], [name]) for name in ("small", "big", "small")]


@prompt_and_late
def test_the_lead_stays_when_its_successor_fails_to_start(late):
    loop = island(70, "big", late=late)
    loop.fault("failed_start", "small")
    assert loop.go(40, 3).total("big") == approx(70)
    assert (leads(loop), loop.alarms) == (["big"], {"start:small"})


@prompt_and_late
@pytest.mark.parametrize("strategy", ["deterministic", "rules"])
def test_another_set_takes_over_from_a_lead_that_trips(strategy, late):
    loop = island(70, "small", strategy, late=late).go(10)
    loop.fault("tripped", "small")
    assert loop.go(25).total("big")[18:] == approx(70)
    assert leads(loop) == ["big"]


@pytest.mark.parametrize("strategy", ["deterministic", "rules"])
def test_a_second_set_starts_for_a_load_that_the_lead_cannot_carry(strategy):
    loop = island(70, "small", strategy, late=True).go(10)
    loop.fault("load_step", "village", kw=80)
    assert loop.go(30).total("village")[18:] == approx(-150)


def test_one_set_holds_the_site_for_as_long_as_the_grid_is_lost():
    loop = island(70, more={"grid": GRID}, late=True).go(5)
    clear = loop.fault("grid_lost", "grid")
    assert loop.go(30).total("small")[20:] == approx(70)
    assert (leads(loop), loop.alarms, loop.total("big").max()) == (["small"], {"island"}, 0)
    clear()
    assert loop.go(20).total("village") == approx(-70)
    assert (leads(loop), loop.alarms, loop.total("small")[-1]) == ([], set(), 0)


def test_a_battery_that_runs_empty_passes_the_lead_to_one_with_charge():
    assets = {
        "village": load(60),
        "large": store(grid_forming=True, discharge_max_kw=80, initial={"soc": 0.012}),
        "little": store(grid_forming=True, discharge_max_kw=70, initial={"soc": 0.5}),
    }
    loop = PlantLoop(assets, late=True, lacking={"village": FIXED})
    assert leads(loop.go(2)) == ["large"]
    assert loop.go(40).total("village") == approx(-60)
    assert leads(loop) == ["little"]


@prompt_and_late
@pytest.mark.parametrize("lacking", [FIXED, ("on", "limit_kw", "shift_kw")], ids=["metered", "told"])
@pytest.mark.parametrize("takers", [DUMPS, BATTERIES], ids=["dumps", "batteries"])
def test_a_set_is_held_steadily_at_its_minimum(takers, lacking, late):
    loop = one_set(takers, lacking, late=late).go(35)
    assert loop.total("big")[12:] == approx(60, abs=0.2)
    assert [loop.total(name)[-1] for name in takers] == approx([-10, -10], abs=0.1)


@prompt_and_late
def test_dumps_give_way_to_load_and_a_surplus_beyond_them_raises_an_alarm(late):
    loop = one_set(DUMPS, late=late).go(15)
    clear = loop.fault("load_step", "village", kw=50)
    assert loop.go(15).total("big")[-1] == approx(90, abs=0.1)
    clear()
    clear = loop.fault("load_step", "village", kw=-25)
    assert not loop.go(5).raised
    assert loop.go(10, 5).total(*DUMPS)[-1] == approx(-30)
    assert loop.alarms == {"balance:power"}
    clear()
    assert not loop.go(8).alarms


def test_an_island_that_lacks_supply_raises_an_alarm():
    assets = {"village": load(130), "small": SETS["small"] | RUNNING}
    loop = PlantLoop(assets, lacking={"village": ("on", "limit_kw", "shift_kw")}).go(10, 5)
    assert "lacks supply" in loop.loop.decision.alarms["balance:power"]
