"""Emissions, risk and the day-ahead schedule."""

from dataclasses import replace

import pytest
from pytest import approx

from controller.planning.formulation import Formulation, limits_for
from controller.planning.solving.solve import Solver
from tests.planning.problems import by_scenario, car_park, generator, grid, load, plan, problem, shortfalls

DIRTY_AND_CLEAN = {
    "grid": grid(0.1, emission_kg_per_kwh=0.8, so2_kg_per_kwh=0.002),
    "unit": generator(0.3, emission={"power": 0.3}, nox={"power": 0.01}),
    "load": load(by_scenario(10, 30)),
}


@pytest.mark.parametrize(
    ("planning", "cost", "emissions_kg"),
    [
        ({}, 2, 16),
        ({"objective": "emissions"}, 6, 6),
        ({"emission_price": 0.39}, 2, 16),
        ({"emission_price": 0.41}, 6, 6),
        ({"emission_max_kg": 11}, 4, 11),
        ({"emission_weights": {"so2": 100}}, 2, 20),
        ({"objective": "emissions", "emission_weights": {"nox": 100}}, 2, 16),
    ],
)
def test_emissions_are_weighed_as_asked(planning, cost, emissions_kg):
    made = plan(1, DIRTY_AND_CLEAN, planning=planning, probabilities=[0.5, 0.5])
    assert (made.cost, made.emissions_kg, made.status) == (approx(cost), approx(emissions_kg), "optimal")


def test_each_pollutant_is_reported():
    made = plan(1, DIRTY_AND_CLEAN, planning={"emission_max_kg": 11}, probabilities=[0.5, 0.5])
    assert made.pollutants_kg == approx({"co2": 11, "so2": 0.02, "nox": 0.1})


def test_a_cap_out_of_reach_is_a_shortfall_and_sheds_nothing():
    made = plan(1, DIRTY_AND_CLEAN, planning={"emission_max_kg": 1}, probabilities=[0.5, 0.5])
    assert shortfalls(made) == {"emission_max_kg": 5}


@pytest.mark.parametrize(
    ("unit", "cost"),
    [(generator(0.4, emission={"power": 0.4995}), 2.2), (generator(0.4, start_cost=5), 6.0012)],
)
def test_a_cap_within_reach_is_kept_however_dear_its_last_gram(unit, cost):
    assets = {"grid": grid(0.1, emission_kg_per_kwh=0.5), "load": load(10), "unit": unit}
    made = plan(1, assets, planning={"emission_max_kg": 4.998})
    assert (made.cost, made.emissions_kg, made.shortfalls) == (approx(cost), approx(4.998), [])


@pytest.mark.parametrize("gap", [1e-6, 0.005])
def test_of_equally_clean_hours_a_car_takes_the_cheapest_and_not_the_first(gap):
    assets = {"grid": grid([0.3] * 7 + [0.29], emission_kg_per_kwh=0.5), "cars": car_park((0, 8, 10))}
    made = plan(8, assets, planning={"objective": "emissions", "gap": gap})
    assert (made.cost, made.emissions_kg, made.bound, made.status) == (
        approx(2.9),
        approx(5),
        approx(5),
        "optimal",
    )


def test_the_cleanest_plan_sheds_no_load_however_cheap_that_is():
    assets = {"grid": grid(0.3, emission_kg_per_kwh=0.5), "load": load(10, lost_load_price=0.1)}
    made = plan(1, assets, planning={"objective": "emissions"})
    assert (made.emissions_kg, made.shortfalls) == (approx(5), [])


def test_of_equally_clean_plans_the_cheapest_is_taken():
    units = {
        f"unit{number}": generator(0.1, min_kw=5, start_cost=cost) for number, cost in enumerate([3, 1, 2])
    }
    made = plan(
        1,
        {"grid": grid(0, emission_kg_per_kwh=1), "load": load(10), **units},
        planning={"objective": "emissions"},
    )
    assert (made.cost, made.emissions_kg) == approx((2, 0))


@pytest.mark.parametrize("gap", [1e-6, 0.005])
@pytest.mark.parametrize(
    ("weight", "level", "objective"),
    [(0, 0.9, 2.8), (0.1, 0.9, 3.52), (0.5, 0.9, 5.45), (1, 0.5, 3.6), (1, 1, 5.5)],
)
def test_risk_buys_insurance_against_the_dear_scenario(weight, level, objective, gap):
    """Off costs 2 or 10, and on costs 5.39 or 5.5, with chances of 0.9 and 0.1."""
    unit = generator(0, max_kw=10, cost={"fixed": 3.38889, "power": 0.211111})
    assets = {"grid": grid(by_scenario(0.2, 1)), "load": load(10), "unit": unit}
    made = plan(
        1, assets, planning={"risk": {"weight": weight, "level": level}, "gap": gap}, probabilities=[0.9, 0.1]
    )
    assert made.cost == approx(5.4 if objective > 5 else 2.8, abs=1e-4)
    assert made.bound == approx(objective, rel=max(gap, 1e-4))


def test_the_day_ahead_schedule_is_one_for_all_scenarios():
    assets = {"grid": grid(0.2, deviation_price=0.1), "load": load(by_scenario(10, 20, 50))}
    made = plan(1, assets, probabilities=[0.3, 0.3, 0.4])
    assert made.assets["grid"]["schedule_kw"].ravel() == approx([20] * 3)
    assert made.cost_parts["grid"]["deviation"] == approx(0.1 * (3 + 12))


def test_an_agreed_schedule_is_left_only_where_that_pays():
    assets = {
        "grid": grid([0.35, 0.45], deviation_price=0.1, schedule_kw=10),
        "load": load(10),
        "unit": generator(0.3),
    }
    assert plan(2, assets).assets["grid"]["power_kw"][0] == approx([10, 0])


def test_a_warm_start_cannot_be_charged_as_a_cold_one_even_if_that_cost_nothing():
    unit = generator(0.1, 5, start_cost=1, cold_start={"after_h": 2, "cost": 9}, initial={"running": True})
    form = Formulation(problem(3, {"load": load([0, 10, 10]), "unit": unit}))
    goal = replace(form.objective, primary=form.objective.primary * -1.0)
    dearest = Solver(form.program, goal, limits_for(form.problem), priced=()).run()
    assert form.plan_of(dearest).cost_parts["unit"]["starts"] == approx(1)
