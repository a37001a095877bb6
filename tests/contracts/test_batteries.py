"""Battery rules, in plans, in the checker and in closed loop."""

from pathlib import Path

import numpy as np
import pytest
from pytest import approx

from controller.control.persistent_state import Override
from controller.planning.check import find_faults
from controller.planning.single_plan import plan_site
from controller.planning.state import RaisedBackup
from controller.site.loading import load_site
from tests.contracts.loop import Loop, daily, pv
from tests.planning.problems import (
    at,
    battery,
    car_park,
    converter,
    expected_kw,
    generator,
    grid,
    load,
    plan,
    problem,
)

STRATEGIES = pytest.mark.parametrize("strategy", ["deterministic", "rules"])
DC = {"buses": {"dc": {"carrier": "power"}}}
HYBRID = converter("dc", "power", 0.95, reverse={"max_kw": 50, "efficiency": 0.95})


@pytest.mark.parametrize(("name", "cost"), [("battery-without-export", 0.8756), ("chp-bonus", 113.1571)])
def test_the_known_optimum_is_found_and_proven(name, cost):
    made = plan_site(load_site(Path(__file__).parent / "cases" / f"{name}.yaml"))
    assert (made.cost, made.status, made.shortfalls) == (approx(cost, abs=1e-4), "optimal", [])


def test_one_battery_that_may_not_export_holds_the_site_to_what_it_makes():
    assets = {"grid": grid([0.5, 0.1], [0.45, 0]), "roof": pv([3, 0]), "hall": load(4), "free": battery(1)}
    assets["diesel"] = generator(0.3, max_kw=2)
    made = plan(2, assets | {"bound": battery(1, may_export=False)})
    assert expected_kw(made, "grid")[0] == approx(-5)


def test_only_the_batteries_that_may_not_charge_from_the_grid_share_what_is_made():
    bound = {"may_charge_from_grid": False}
    stores = {"one": battery(0, **bound), "two": battery(0, **bound), "free": battery(0)}
    made = plan(2, {"grid": grid([0.1, 0.5]), "roof": pv([6, 0]), "hall": load([4, 30]), **stores})
    assert expected_kw(made, "one")[0] + expected_kw(made, "two")[0] == approx(-6)
    assert expected_kw(made, "free")[0] == approx(-10)


@pytest.mark.parametrize("rule", ["may_export", "may_charge_from_grid", "may_feed_cars", "backup_soc"])
def test_the_checker_rejects_a_plan_that_ignores_a_rule(rule):
    assets = {
        "grid": grid([0.1, 0.5, 0.5, 0.1], [0, 0.4, 0, 0]),
        "cars": car_park((2, 3, 8)),
        "store": battery(),
    }
    ruled = assets | {"store": battery(**{rule: 0.45 if rule == "backup_soc" else False})}
    (fault,) = find_faults(problem(4, ruled), plan(4, assets))
    assert fault.startswith("store: leaves its band" if rule == "backup_soc" else "store: falls short")
    assert not plan(4, ruled).shortfalls


def test_a_battery_that_may_not_feed_cars_still_serves_the_house_and_exports():
    assets = {
        "grid": grid([0.5, 0.5, 0.1, 0.1], [0, 0.4, 0, 0]),
        "hall": load(2),
        "cars": car_park((0, 1, 9)),
    }
    made = plan(4, assets | {"store": battery(1, may_feed_cars=False)})
    assert expected_kw(made, "store")[:2] == approx([2, 10])


def test_a_raised_reserve_holds_until_its_end_and_an_island_spends_it():
    assets = {"grid": grid(0.3), "hall": load(10), "store": battery(0.5, backup_soc=0.25, final_soc=0)}
    raised = {"backups": {"store": RaisedBackup(0.9, at(2))}}
    assert plan(4, assets, state=raised).expected["store"]["soc"][[0, 1, 3]] == approx([0.9, 0.9, 0.25])
    assert plan(1, assets, state=raised | {"islanded": True}).expected["store"]["soc"] == approx([0])


@STRATEGIES
@pytest.mark.parametrize("bus", ["power", "dc"])
def test_no_more_is_exported_or_charged_than_is_made_whatever_is_asked(strategy, bus):
    rules = {"may_export": False, "may_charge_from_grid": False, "bus": bus}
    assets = {"grid": grid(daily(0.05, 0.6, 0.3), daily(0, 0.55, 0)), "hall": load(3), "shop": load(2)}
    assets |= {"east": pv(4, bus=bus), "west": pv(2), "one": battery(**rules), "two": battery(**rules)}
    run = Loop(assets | ({"inverter": HYBRID} if bus == "dc" else {}), strategy, **DC)
    if strategy == "rules":
        run.persistent.overrides += [Override(name, "setpoint_kw", -10, at(1)) for name in ("one", "two")]
    # The next tick is the first in which the meters show the sun.
    assert run.go(12).total("one", "two", column=f"{bus}_kw")[1:] == approx(-6, abs=0.05)
    run.persistent.overrides += [Override(name, "setpoint_kw", 10, at(2)) for name in ("one", "two")]
    assert run.go(6).total("grid") == approx(-6, abs=0.05)
    assert run.reason("two", "setpoint_kw") == "the battery may not export" or bus == "dc"


def test_a_battery_that_may_not_charge_from_the_grid_takes_nothing_from_its_peer():
    stores = {name: battery(may_charge_from_grid=False) for name in ("one", "two")}
    run = Loop({"grid": grid(0.3), "roof": pv(2), "hall": load(5), **stores})
    run.persistent.overrides += [
        Override("one", "setpoint_kw", 8, at(1)),
        Override("two", "setpoint_kw", -8, at(1)),
    ]
    run.go(20, 1)
    assert (run.total("one")[-1], run.total("two")[-1]) == approx((8, -2), abs=0.05)


@STRATEGIES
def test_only_the_battery_that_may_feed_cars_does(strategy):
    assets = {"grid": grid(daily(0.5, 0.5, 0.1)), "hall": load(3), "free": battery(1, discharge_max_kw=4)}
    assets |= {name: battery(1, may_feed_cars=False) for name in ("one", "two")}
    assets |= {name: car_park((0, 1, 10), count=1) for name in ("north", "south")}
    run = Loop(assets, strategy).go(6)
    assert run.total("north", "south")[1:] == approx(-20, abs=0.1)
    assert run.total("one", "two")[1:] == approx(3, abs=0.05)
    assert run.total("free")[1:] == approx(4, abs=0.05)


@STRATEGIES
def test_reserves_are_kept_on_the_grid_raised_for_a_storm_and_spent_in_an_island(strategy):
    stores = {"one": battery(0.6, backup_soc=0.5, grid_forming=True), "two": battery(0.4, backup_soc=0.3)}
    run = Loop({"grid": grid(daily(0.5, 0.2)), "hall": load(8), **stores}, strategy).go(12)
    levels = np.array([run.total(name, column="soc") for name in stores])
    assert levels.min(axis=1) == approx([0.5, 0.3], abs=1e-3)
    run.persistent.backups["two"] = RaisedBackup(0.8, at(4))
    assert run.restart().go(14).total("two", column="soc")[-1] == approx(0.8, abs=0.01)
    run.fault("grid_lost", "grid")
    run.go(26)
    assert run.total("hall", column="lost_kw").max() == approx(0, abs=1e-6)
    assert run.total("one", "two", column="soc")[-1] < 0.6


def test_a_reserve_is_not_refilled_from_a_grid_that_it_may_not_charge_from():
    store = battery(0.1, backup_soc=0.5, may_charge_from_grid=False, final_soc=0)
    made = plan(3, {"grid": grid(0.1), "roof": pv([0, 3, 0]), "hall": load(5), "store": store})
    assert expected_kw(made, "store") == approx([0, -3, 0])
    assert not made.shortfalls
