"""Any valid site gets a sound plan, and small ones get the plan that brute force finds."""

import itertools
import random

import numpy as np
import pytest

from controller.planning.check import find_faults
from controller.planning.planner import make_plan
from tests.planning.problems import battery, by_scenario, grid, load, plan, problem
from tests.planning.random_sites import random_problem


@pytest.mark.parametrize("seed", range(200))
def test_a_random_site_gets_a_sound_plan(seed):
    asked = random_problem(seed, gap=0.02)
    made = make_plan(asked)
    assert find_faults(asked, made) == []
    for carrier in ("power_kw", "heat_kw"):
        assert np.abs(sum(columns.get(carrier, 0) for columns in made.assets.values())).max() < 1e-5


def switching_cost(unit, on, edges_h):
    """None if the schedule breaks a rule."""
    running, since_h = unit["initial"]["running"], -unit["initial"]["for_h"]
    cost, starts = 0, 0
    for is_on, time_h in zip(on, edges_h, strict=False):
        if is_on != running:
            if time_h - since_h < unit["min_up_h" if running else "min_down_h"]:
                return None
            cold = time_h - since_h > unit["cold_start"]["after_h"]
            cost += (
                unit["stop_cost"] if running else unit["cold_start"]["cost"] if cold else unit["start_cost"]
            )
            running, since_h, starts = is_on, time_h, starts + is_on
    return cost if starts <= unit["max_starts_per_day"] else None


def hourly_cost(running, demand_kw, price):
    """By merit order, with the grid buying at half its price. The optimum is at one of these outputs."""
    ranges = [(unit["min_kw"], unit["max_kw"]) for unit in running]
    outputs = list(itertools.product(*ranges))
    for free, (low, high) in enumerate(ranges):
        for corner in itertools.product(*ranges):
            balancing_kw = min(max(demand_kw - sum(corner) + corner[free], low), high)
            outputs.append((*corner[:free], balancing_kw, *corner[free + 1 :]))
    return min(
        sum(unit["cost"]["fixed"] + unit["cost"]["power"] * kw for unit, kw in zip(running, kws, strict=True))
        + max(price * (demand_kw - sum(kws)), price / 2 * (demand_kw - sum(kws)))
        for kws in outputs
    )


@pytest.mark.parametrize("seed", range(40))
def test_commitment_on_uneven_steps_matches_brute_force(seed):
    dice, steps = random.Random(seed), 5
    edges_h = [0, *itertools.accumulate(dice.choice([0.25, 0.5, 1, 2]) for _ in range(steps))]
    prices, demands_kw = (
        [dice.uniform(low, high) for _ in range(10)] for low, high in ((0.05, 0.8), (5, 60))
    )
    units = {
        name: {
            "type": "generator",
            "min_kw": dice.uniform(0, 15),
            "max_kw": dice.uniform(15, 40),
            "cost": {"fixed": dice.uniform(0, 3), "power": dice.uniform(0.1, 0.4)},
            "start_cost": dice.uniform(0, 2),
            "stop_cost": dice.uniform(0, 1),
            "cold_start": {"after_h": dice.choice([0.5, 1, 2]), "cost": dice.uniform(0, 4)},
            "min_up_h": dice.choice([0, 0.75, 2]),
            "min_down_h": dice.choice([0, 0.5, 1.5]),
            "max_starts_per_day": dice.randint(1, 3),
            "initial": {"running": dice.random() < 0.5, "for_h": dice.choice([0.25, 1, 5])},
        }
        for name in ("one", "other")
    }
    assets = {"grid": grid(prices, [price / 2 for price in prices]), **units}
    assets["load"] = load(by_scenario(demands_kw, demands_kw[::-1]))
    asked = problem(10, assets, edges_h=edges_h, probabilities=[0.7, 0.3])
    series = asked.scenario_set.series

    def step_cost(step, flags):
        running = list(itertools.compress(units.values(), flags))
        price = series["grid", "import_price"][0, step]
        costs = [hourly_cost(running, kw, price) for kw in series["load", "demand_kw"][:, step]]
        return np.dot([0.7, 0.3], costs) * (edges_h[step + 1] - edges_h[step])

    schedules = [
        [
            (on, cost)
            for on in itertools.product([False, True], repeat=steps)
            if (cost := switching_cost(unit, on, edges_h)) is not None
        ]
        for unit in units.values()
    ]
    costs = {
        (step, flags): step_cost(step, flags)
        for step in range(steps)
        for flags in itertools.product([0, 1], repeat=2)
    }
    best = min(
        first + second + sum(costs[pair] for pair in enumerate(zip(one, other, strict=True)))
        for (one, first), (other, second) in itertools.product(*schedules)
    )
    made = make_plan(asked)
    assert made.cost == pytest.approx(best, rel=2e-6, abs=1e-6)
    assert made.bound <= best + 1e-6


@pytest.mark.parametrize("seed", range(25))
def test_a_battery_under_any_prices_matches_brute_force(seed):
    """With whole numbers throughout, some optimum moves whole kWh."""
    dice, hours = random.Random(seed), 4
    buying, selling = ([round(dice.uniform(-0.3, 0.5), 2) for _ in range(hours)] for _ in range(2))
    demands_kw = [dice.randint(0, 4) for _ in range(hours)]
    store = battery(
        capacity_kwh=4, charge_max_kw=2, discharge_max_kw=3, charge_cost=-0.05, discharge_cost=0.02
    )

    def cost(charges_kw):
        return sum(
            (demand + kw) * (buy if demand + kw > 0 else sell) + kw * (-0.05 if kw > 0 else -0.02)
            for kw, demand, buy, sell in zip(charges_kw, demands_kw, buying, selling, strict=True)
        )

    allowed = [
        charges_kw
        for charges_kw in itertools.product(range(-3, 3), repeat=hours)
        if sum(charges_kw) >= 0 and all(-2 <= level <= 2 for level in itertools.accumulate(charges_kw))
    ]
    made = plan(hours, {"grid": grid(buying, selling), "load": load(demands_kw), "battery": store})
    assert made.cost == pytest.approx(min(map(cost, allowed)), abs=1e-5)
