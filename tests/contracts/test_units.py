"""Availability, bonuses, budgets, fuel tables and rotations of units."""

import pytest
from pytest import approx

from controller.planning.check import find_faults
from controller.planning.state import FixedOutput, UnitHours, UnitState
from controller.series.timegrid import TimeGrid
from controller.simulation.backtest import run_backtest
from tests.contracts.loop import Loop, pv
from tests.planning.problems import (
    at,
    boiler,
    expected_kw,
    generator,
    grid,
    heat_load,
    load,
    plan,
    problem,
    shortfalls,
)

STRATEGIES = pytest.mark.parametrize("strategy", ["deterministic", "rules"])
CHP = {"type": "chp", "region": [[10, 15], [20, 30]], "cost": {"power": 0.2}, "start_delay_s": 0}
TABLE = {"unit": "l", "per_h": [[25, 9], [50, 16], [75, 20], [100, 28]]}


def on(made, name):
    return made.expected[name]["on"].tolist()


def backtest(run, hours, strategy="deterministic"):
    return run_backtest(run.site, TimeGrid.regular(at(0), hours, 3600, run.site.timezone), strategy)


@pytest.mark.parametrize(
    ("keys", "state", "expected"),
    [
        ({"min_up_h": 2}, {}, [0, 0, 1, 1, 1, 0]),
        ({"min_up_h": 4}, {"units": {"gen": UnitState(True, 0.0)}}, [1, 0, 0, 0, 0, 0]),
        ({"must_run": True, "min_down_h": 2, "cost": {"power": 9}}, {}, [1, 0, 0, 1, 1, 0]),
        ({"must_run": True, "min_up_h": 4, "cost": {"power": 9}}, {}, [1, 0, 0, 0, 0, 0]),
        ({"min_up_h": 3}, {"pins": {"gen": FixedOutput(at(1), {"power": 5})}}, [1, 0, 1, 1, 1, 0]),
        ({}, {"pins": {"gen": FixedOutput(at(2), {"power": 5})}}, [1, 1, 1, 1, 1, 0]),
    ],
)
def test_a_unit_keeps_its_minimum_times_around_the_steps_in_which_it_is_not_available(keys, state, expected):
    unit = generator(0.1, min_kw=5, available=[1, 0, 1, 1, 1, 0]) | keys
    assert on(plan(6, {"grid": grid(0.3), "hall": load(10), "gen": unit}, state=state), "gen") == expected


@pytest.mark.parametrize(
    ("keys", "fault"),
    [
        ({"available": [1, 0]}, "gen: runs while it is not available"),
        ({"yearly_budget": {"running_h": 1}}, "gen: falls short"),
        ({"yearly_budget": {"full_load_h": 0.3}}, "gen: falls short"),
        ({"bonus": {"own_use": 0.01}}, "its cost is"),
    ],
)
def test_the_checker_rejects_a_plan_that_ignores_a_key(keys, fault):
    assets = {"grid": grid(0.3), "hall": load(10), "gen": generator(0.1, min_kw=5)}
    (found,) = find_faults(problem(2, assets | {"gen": assets["gen"] | keys}), plan(2, assets))
    assert found.startswith(fault)


@STRATEGIES
def test_units_stop_when_they_are_not_available_and_others_take_over(strategy):
    quiet = {"daily": {"00:00": 1, "00:30": 0, "01:30": 1}}
    assets = {"grid": grid(0.4), "hall": load(60), "heating": heat_load(70), "spare": boiler(0.2)}
    assets |= {
        "one": CHP | {"available": quiet, "min_up_h": 1},
        "two": CHP,
        "main": boiler(0.05, available=quiet),
    }
    run = Loop(assets, strategy).go(6)
    assert run.total("one", "main", column="heat_kw")[-1] > 25
    assert run.go(12).total("one", "main", column="heat_kw") == approx(0, abs=1e-6)
    assert run.reason("one", "run") == "not available"
    assert run.total("heating", column="lost_kw")[1:] == approx(0, abs=0.1)
    assert run.go(12).total("one")[-1] > 0


@pytest.mark.parametrize("export", [0.15, 0.01])
def test_as_much_export_as_can_be_counts_as_the_units_whether_that_pays_or_not(export):
    def unit(export):
        return generator(0, 10, 10, must_run=True, bonus={"own_use": 0.05, "export": export})

    assets = {"grid": grid(0.3), "hall": load(12), "roof": pv(5, curtailable=False)}
    assets |= {"one": unit(export + 0.01), "two": unit(export)}
    made = plan(1, assets)
    assert [made.expected[name]["exported_kw"][0] for name in ("one", "two")] == approx([10, 3])
    assert made.cost == approx(-10 * (export + 0.01) - 3 * export - 7 * 0.05)


@pytest.mark.parametrize("load_kw", [0, 10])
def test_control_exports_for_a_bonus_and_the_accounts_pay_it_by_destination(load_kw):
    bonus = {"bonus": {"own_use": 0.02, "export": 0.16}, "start_delay_s": 0}
    units = {name: generator(0.15, 5, 20, **bonus) for name in ("one", "two")}
    result = backtest(Loop({"grid": grid(0.3, 0.04), "hall": load(load_kw), **units}), 1)
    assert result.columns["grid"]["power_kw"] == approx(load_kw - 40, abs=0.5)
    earned = sum(result.accounts.cost_parts[name]["bonus"] for name in units)
    assert earned == approx(-0.02 * load_kw - 0.16 * (40 - load_kw), rel=0.02)


@pytest.mark.parametrize(
    ("budget", "output_kw"), [({"running_h": 102}, [0, 10, 0, 10]), ({"full_load_h": 100.75}, [0, 10, 0, 5])]
)
def test_a_plan_spends_what_is_left_of_a_budget_where_it_earns_most(budget, output_kw):
    unit = generator(0.1, 2, 20, yearly_budget=budget, initial={"budget_spent_h": 100})
    made = plan(4, {"grid": grid([0.2, 0.5, 0.3, 0.4]), "hall": load(10), "gen": unit})
    assert expected_kw(made, "gen") == approx(output_kw)


def test_a_budget_is_exceeded_only_for_demand_that_would_go_unmet():
    unit = generator(0.1, 2, 20, yearly_budget={"running_h": 0})
    made = plan(2, {"grid": grid(0.9, import_max_kw=10), "hall": load([10, 15]), "gen": unit})
    assert (on(made, "gen"), shortfalls(made)) == ([0, 1], {"gen": 20})


def test_a_rolling_plan_saves_a_budget_for_better_days_and_spends_what_would_be_left_over():
    assets = {
        "grid": grid(0.2),
        "hall": load(10),
        "gen": generator(0.1, 5, 10, yearly_budget={"running_h": 3000}),
    }

    def hours_on(earnings_h):
        state = {"hours": {"gen": UnitHours(year=2024, earnings_h=earnings_h)}}
        return sum(on(plan(4, assets, state=state, options={"rolling": True}), "gen"))

    # An hour earns 1 today, and one of the class 30 earned above 4.
    assert (hours_on({30: 200, 0: 200}), hours_on({30: 50, 0: 350})) == (0, 4)


def test_budgets_go_to_the_dear_hours_of_each_day():
    units = {name: generator(0.1, 5, 10, yearly_budget={"running_h": 1400}) for name in ("one", "two")}
    prices = {"daily": {"00:00": 0.2, "02:00": 0.5, "06:00": 0.2}}
    planning = {"horizon_h": 24, "step_min": 60, "replan_min": 240}
    run = Loop({"grid": grid(prices), "hall": load(30), **units}, "deterministic", planning=planning).go(
        16, 1800
    )
    assert run.total("one", "two", column="on").round().tolist() == [0] * 4 + [2] * 8 + [0] * 4
    assert run.persistent.hours["one"].spent_h == approx(4, abs=0.5)


@STRATEGIES
def test_a_budget_runs_out_outlasts_a_restart_and_is_renewed_at_new_year(strategy):
    unit = CHP | {"initial": {"budget_spent_h": 99}}
    units = {
        "one": unit | {"yearly_budget": {"running_h": 100}},
        "two": unit | {"yearly_budget": {"full_load_h": 100}},
    }
    assets = {"grid": grid(0.4), "hall": load(60), "heating": heat_load(90), "boiler": boiler(), **units}
    run = Loop(assets, strategy, start_s=at(-14 * 24 - 3), planning={"horizon_h": 2, "step_min": 30})
    ran_h = run.go(12).total("one", "two", column="on").sum() / 12
    ran_h += run.restart().go(24).total("one", "two", column="on").sum() / 12
    assert 1.5 <= ran_h <= 2.01
    assert run.go(4).total("one", "two", column="on")[-1] == 2
    assert (run.persistent.hours["one"].year, run.persistent.hours["one"].spent_h < 0.5) == (2024, True)


def test_fuel_follows_the_table_exactly_even_where_it_is_not_convex():
    unit = {"type": "generator", "min_kw": 20, "max_kw": 100, "fuel_table": TABLE, "fuel_price": 1.5}
    made = plan(4, {"hall": load([20, 40, 50, 90]), "diesel": unit})
    assert (made.cost, made.status) == (approx(1.5 * (7.6 + 13.2 + 16 + 24.8)), "optimal")
    shared = plan(1, {"hall": load(100), "one": unit | {"must_run": True}, "two": unit | {"must_run": True}})
    assert shared.cost == approx(1.5 * (9 + 20))


def test_the_accounts_bill_cubic_metres_by_their_heating_value():
    table = {"unit": "m3", "per_h": [[50, 6], [200, 21]], "kwh_per_unit": 10}
    burner = {"type": "boiler", "max_kw": 200, "fuel_table": table, "fuel_price": 0.08, "must_run": True}
    result = backtest(Loop({"grid": grid(0.3), "heating": heat_load(100), "boiler": burner}), 1)
    assert result.accounts.cost_parts["boiler"]["running"] == approx(11 * 10 * 0.08, rel=0.02)


@STRATEGIES
@pytest.mark.parametrize("worn", ["one", "two"])
def test_the_unit_with_fewer_hours_takes_over_from_one_that_is_far_ahead(strategy, worn):
    unit = CHP | {"rotation": "engines", "start_cost": 1}
    units = {
        name: unit | {"initial": {"run_h": 500 + 40 * (name == worn), "running": name == worn}}
        for name in ("one", "two")
    }
    assets = {"grid": grid(0.4), "hall": load(20), "heating": heat_load(25), "boiler": boiler(), **units}
    run = Loop(assets, strategy).go(8)
    assert (run.total(worn, column="on")[-1], run.total("one", "two", column="on")[-1]) == (0, 1)
    assert min(hours.run_h for hours in run.persistent.hours.values()) > 500.4


@pytest.mark.parametrize("worn", ["one", "two"])
def test_a_shortage_starts_the_unit_with_fewer_hours(worn):
    units = {
        name: generator(0.5, 5, rotation="sets", initial={"run_h": 1 * (name == worn)})
        for name in ("one", "two")
    }
    run = Loop({"grid": grid(0.3, import_max_kw=10), "hall": load(30), **units}).go(3)
    assert (run.total(worn)[-1], run.total("one", "two")[-1]) == approx((0, 20))


def test_a_small_lead_is_not_worth_a_changeover():
    unit = generator(0.1, 15, 20, rotation="sets", start_cost=3)
    units = {"one": unit | {"initial": {"run_h": 5, "running": True}}, "two": unit}
    assert on(plan(24, {"hall": load(18), **units}), "one") == [1] * 24
