"""Fronts against known ends, and against every commitment tried in turn."""

import random
from dataclasses import replace
from itertools import pairwise, product

import numpy as np
import pytest
from pytest import approx
from scipy.optimize import linprog

from controller.planning.planner import make_plan
from controller.planning.single_plan import problem_of
from controller.planning.tradeoff.front import trace_front
from controller.planning.tradeoff.methods import METHODS
from controller.planning.tradeoff.searches import Budget
from controller.site.loading import load_site
from tests.planning.problems import battery, by_scenario, generator, grid, load, problem
from tests.planning.random_sites import random_problem


def front_of(hours, assets, method="augmecon", points=5, planning=None, **keys):
    planning = {"compromise": {"points": points}} | (planning or {})
    return trace_front(problem(hours, assets, planning=planning, **keys), method)


def values(front):
    return np.array([(plan.cost, plan.emissions_kg) for plan in front.plans])


def source(price, kg, min_kw=0, max_kw=50, **keys):
    return generator(price, min_kw, max_kw, emission={"power": kg}, **keys)


def assert_is_a_front(front):
    assert all(a.cost < b.cost and a.emissions_kg > b.emissions_kg for a, b in pairwise(front.plans))


@pytest.mark.parametrize("method", METHODS)
def test_the_ends_of_a_curved_front_are_the_published_ones(shared, method):
    front = trace_front(problem_of(load_site(shared / "cases/cost-and-emission.yaml")), method)
    assert values(front)[[0, -1]] == approx(np.array([[131455.0, 96450.75], [148684.73, 87089.40]]), rel=1e-5)
    assert len(front.plans) == 11
    assert front.proven
    assert_is_a_front(front)


ALL_OR_NOTHING = {
    "load": load(10),
    "dirty": source(1, 10, 10, 10),
    "hollow": source(7, 6, 10, 10),
    "worse": source(7, 7, 10, 10),
    "clean": source(10, 0, 10, 10),
    "dirtier": source(1, 12, 10, 10),
    "dearer": source(11, 0, 10, 10),
}


@pytest.mark.parametrize("gap", [1e-6, 0.005])
@pytest.mark.parametrize("method", METHODS)
def test_all_but_the_weighted_sum_reach_into_a_hollow(method, gap):
    found = values(front_of(1, ALL_OR_NOTHING, method, points=11, planning={"gap": gap})).round(6).tolist()
    assert found == ([[10, 100], [100, 0]] if method == "weighted" else [[10, 100], [70, 60], [100, 0]])


def test_augmecon_skips_the_caps_that_would_repeat_a_point():
    augmecon, plain = (front_of(1, ALL_OR_NOTHING, method, points=40) for method in ("augmecon", "epsilon"))
    assert (augmecon.solves, plain.solves) == (4 + 2, 4 + 38)


def least_cost(units, loads_kw, probabilities, most_kg):
    """By one linear program for each commitment, with the grid at 1 and 0.1 kg per kWh."""
    costs = []
    for on in product((0, 1), repeat=len(units)):
        running = [unit for unit, is_on in zip(units, on, strict=True) if is_on]
        prices, factors, lows, highs, starts = np.array([*running, (1, 0.1, 0, 100, 0)]).T
        result = linprog(
            np.kron(probabilities, prices),
            [np.kron(probabilities, factors)],
            [most_kg],
            np.kron(np.eye(len(loads_kw)), np.ones(len(prices))),
            loads_kw,
            list(zip(lows, highs, strict=True)) * len(loads_kw),
        )
        costs.append(result.fun + starts.sum() if result.success else np.inf)
    return min(costs)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_every_point_of_a_stochastic_site_is_on_the_true_front(seed, method):
    dice, loads_kw, probabilities = random.Random(seed), [30, 45, 60], [0.5, 0.3, 0.2]
    units = [
        (dice.uniform(0.1, 0.8), dice.uniform(0.2, 1), dice.uniform(8, 20), 25, dice.uniform(0, 6))
        for _ in range(3)
    ]
    assets = {f"unit{index}": source(*unit[:4], start_cost=unit[4]) for index, unit in enumerate(units)}
    assets |= {
        "grid": grid(1, export_max_kw=0, emission_kg_per_kwh=0.1),
        "load": load(by_scenario(*loads_kw)),
    }
    front = front_of(1, assets, method, points=7, probabilities=probabilities)
    assert_is_a_front(front)
    assert values(front)[0, 0] == approx(least_cost(units, loads_kw, probabilities, 1e6))
    assert values(front)[-1] == approx([40.5, 4.05])
    for plan in front.plans:
        assert plan.cost == approx(
            least_cost(units, loads_kw, probabilities, plan.emissions_kg + 1e-7), rel=1e-5
        )
        assert plan.cost < least_cost(units, loads_kw, probabilities, plan.emissions_kg - 0.01)
    # Only a solve that minimises cost proves a bound on it. The clean end and goal attainment do not.
    by_cost = front.plans[:1] if method == "goal" else front.plans[:-1]
    assert [plan.bound for plan in by_cost] == approx([plan.cost for plan in by_cost])
    assert max(plan.bound - plan.cost for plan in front.plans if plan.bound is not None) <= 1e-9


@pytest.mark.parametrize("method", [*METHODS, "mopso"])
@pytest.mark.parametrize(
    "assets",
    [
        {"grid": grid([0.1, 0.3]), "battery": battery()},
        {"grid": grid(0.2, emission_kg_per_kwh=0.4)},
        {"grid": grid(0.2, emission_kg_per_kwh=0.4), "unit": source(0.1, 0.3, 5)},
        {"grid": grid(0.2, emission_kg_per_kwh=0.4), "unit": source(0.2, 0.3, 5)},
    ],
    ids=["no emissions", "no freedom", "cheap and clean", "as cheap and cleaner"],
)
def test_a_site_with_nothing_to_trade_has_one_point(assets, method):
    if method == "mopso":
        pytest.importorskip("pymoo")
    made = problem(2, assets | {"load": load(10)})
    front = trace_front(made, method, Budget(evaluations=60))
    assert (len(front.plans), front.chosen) == (1, 0)
    assert front.plans[0].cost == approx(make_plan(made).cost)
    assert front.plans[0].emissions_kg == approx(
        make_plan(made.with_planning(objective="emissions")).emissions_kg
    )


STRAIGHT = {"grid": grid(0.3, emission_kg_per_kwh=0.1), "unit": source(0.1, 0.6), "load": load(10)}


def test_the_sites_cap_ends_the_front_and_its_objective_and_price_do_not_bend_it():
    planning = {"emission_max_kg": 4, "objective": "emissions", "emission_price": 9}
    front = front_of(1, STRAIGHT, points=4, planning=planning)
    assert values(front) == approx(np.array([[1.8, 4], [2.2, 3], [2.6, 2], [3, 1]]))


def test_a_cap_out_of_reach_leaves_one_point_and_its_shortfall():
    front = front_of(1, STRAIGHT, planning={"emission_max_kg": 0.5})
    assert values(front) == approx(np.array([[3, 1]]))
    assert front.document()["shortfalls"][0]["amount"] == approx(0.5)


def test_a_little_reserve_is_held_along_the_whole_front():
    assets = {
        "grid": grid(0.1, emission_kg_per_kwh=0.5),
        "unit": source(0.4, 0.1, start_cost=5),
        "load": load(10),
    }
    front = front_of(1, assets, points=3, reserve={"share_of_load": 0.01})
    assert values(front) == approx(np.array([[6, 5], [7.5, 3], [9, 1]]))


def test_traces_of_other_pollutants_do_not_move_the_ends():
    traces = {"so2": {"power": 1e-6}, "nox": {"power": 1e-6}}
    assets = STRAIGHT | {"unit": source(0.1, 0.6, **traces), "other": source(0.101, 0.3, **traces)}
    planning = {"emission_weights": {"so2": 1, "nox": 1}, "gap": 0.005}
    assert values(front_of(1, assets, planning=planning))[[0, -1], 0] == approx([1, 3])


@pytest.mark.parametrize("keys", [{}, {"lost_load_price": 5}])
def test_no_load_is_shed_to_save_emissions(keys):
    front = front_of(1, STRAIGHT | {"load": load(10, **keys)})
    assert values(front)[-1] == approx([3, 1])
    assert not any(plan.shortfalls for plan in front.plans)


@pytest.mark.parametrize("method", ["augmecon", "goal"])
def test_a_large_stochastic_site_gets_evenly_spread_points_on_the_front(method):
    factors = np.linspace(0, 0.55, 24).tolist()
    assets = STRAIGHT | {
        "grid": grid(0.3, emission_kg_per_kwh=factors),
        "load": load(by_scenario(*range(5, 15))),
    }
    front = front_of(24, assets, method, 6, {"gap": 0.005}, probabilities=[0.1] * 10)
    # Each hour moved to the grid costs the same, and the cleanest hours go first.
    saved_kg = 9.5 * np.append(0, np.cumsum(0.6 - np.array(factors)))
    costs, kgs = values(front).T
    assert len(costs) == 6
    assert costs == approx(22.8 + np.interp(136.8 - kgs, saved_kg, 1.9 * np.arange(25)), rel=1e-5)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_site_has_a_front_of_checked_plans(seed):
    made = replace(random_problem(seed, gap=0.005), rolling=False, shared_until_s=None)
    preference = made.site.planning.compromise.model_copy(update={"points": 4})
    front = trace_front(made.with_planning(compromise=preference), list(METHODS)[seed % 4])
    assert_is_a_front(front)
