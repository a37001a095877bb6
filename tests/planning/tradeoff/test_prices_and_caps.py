"""Penalty factors, the cap on each step, and demand response led by price, emissions or both."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.planning.check import find_faults
from controller.planning.planner import make_plan
from tests.planning.problems import by_scenario, generator, grid, load, plan, problem, shortfalls

SOURCES = {
    "grid": grid(0.3, emission_kg_per_kwh=0.1),
    "unit": generator(0.1, 5, 20, cost={"fixed": 1, "power": 0.1}, emission={"power": 0.5, "power2": 0.005}),
    "load": load(20),
}


@pytest.mark.parametrize(
    ("factor", "prices"), [("max_max", {"grid": 3, "unit": 3 / 12}), ("min_max", {"unit": 1.5 / 12})]
)
def test_penalty_factors_are_cost_over_emissions_at_the_ends_of_each_sources_range(factor, prices):
    assert plan(1, SOURCES, planning={"penalty_factor": factor}).emission_prices == approx(prices)


def test_a_penalty_factor_steers_the_plan_and_is_no_part_of_its_cost():
    assets = SOURCES | {"grid": grid(0.12), "unit": generator(0.1, emission={"power": 0.5})}
    assert plan(1, assets).cost == approx(2)
    made = plan(1, assets, planning={"penalty_factor": "max_max"})
    assert (made.cost, made.emissions_kg) == approx((2.4, 0))


def test_the_cap_holds_in_each_step_and_scenario():
    assets = {
        "grid": grid(0.3, emission_kg_per_kwh=by_scenario(0.1, 0.2)),
        "unit": generator(0.1, emission={"power": 0.6}),
        "load": load(10),
    }
    made = plan(
        2, assets, edges_h=[0, 0.5, 2], probabilities=[0.5, 0.5], planning={"emission_max_kg_per_h": 3}
    )
    assert made.assets["unit"]["power_kw"] == approx(np.array([[4, 4], [2.5, 2.5]]))


def test_the_cap_gives_way_before_demand_and_the_checker_knows_it():
    made = problem(2, SOURCES, planning={"emission_max_kg_per_h": 1.5})
    capped = make_plan(made)
    assert shortfalls(capped) == {"emission_max_kg_per_h": 1.0}
    assert "emission_max_kg_per_h" in find_faults(made, replace(capped, shortfalls=()))[0]
    assert not find_faults(made.with_planning(emission_max_kg_per_h=2), replace(capped, shortfalls=()))


@pytest.mark.parametrize(
    ("planning", "shifted_kw"),
    [
        ({}, [5, 0, -5]),
        ({"objective": "emissions"}, [-5, 0, 5]),
        ({"emission_price": 0.45}, [0, 5, -5]),
        ({"emission_max_kg_per_h": 7.2}, [2, 3, -5]),
    ],
)
def test_demand_moves_to_cheap_hours_to_clean_ones_or_to_those_between(planning, shifted_kw):
    supply = grid([0.1, 0.15, 0.4], emission_kg_per_kwh=[0.6, 0.3, 0.1])
    made = plan(3, {"grid": supply, "load": load(10, shift={"share": 0.5})}, planning=planning)
    assert made.assets["load"]["shifted_kw"][0] == approx(shifted_kw)
