"""Plans under a tariff. The checker works out the cost of each from its flows."""

import json
from collections import Counter
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from controller.planning.planner import make_plan
from controller.planning.single_plan import plan_site
from controller.site.loading import load_site
from controller.tariff.standing import Peak, Standing, Window
from controller.tariff.tariff import Tariff, Usage, parts_of
from tests.planning.problems import (
    at,
    battery,
    by_scenario,
    expected_kw,
    generator,
    grid,
    load,
    plan,
    problem,
    stamp,
)
from tests.tariff.bills import bill_of

MONTH = "2024-01"


@pytest.mark.parametrize("name", ["three-highest-days", "billing-day", "tiers", "two-demand-charges"])
def test_the_known_optimum_is_found_and_proven(shared, name):
    expected = json.loads((shared / "cases/tariffs/expected.json").read_text())[name]
    made = plan_site(load_site(shared / f"cases/tariffs/{name}.yaml"))
    assert (made.cost, made.status) == (approx(expected["cost"], abs=1e-4), "optimal")


@pytest.mark.parametrize(("held_kw", "made_kw"), [(50, 10), (60, 15), (20, 0)])
def test_a_plan_within_a_window_knows_what_it_holds(held_kw, made_kw):
    standing = Standing({"peak": {MONTH: (Peak(50),)}}, {"peak": Window(at(0), held_kw / 3, 1200)})
    assets = {"grid": grid(0.1, peak_price_per_kw=10), "hall": load(60), "gen": generator(0.5)}
    made = plan(2, assets, edges_h=[1 / 3, 1, 2], state={"standing": standing})
    assert expected_kw(made, "gen") == approx([made_kw, 10])


def test_the_unseen_part_of_a_window_earns_a_plan_nothing():
    assets = {
        "grid": grid(0.1, peak_price_per_kw=10, initial={"peak_kw": 50}),
        "hall": load(60),
        "gen": generator(0.5),
    }
    assert expected_kw(plan(2, assets, edges_h=[0.5, 1, 2]), "gen") == approx([10, 10])


@pytest.mark.parametrize("gen_price", [0.12, 0.2, 0.6, 2.2])
def test_falling_prices_reach_the_optimum_that_trying_everything_finds(gen_price):
    blocks = [{"above_kw": 20, "add": -3}]
    supply = grid(
        0.3, tiers=[{"above_kwh": 50, "add": -0.25}], demand_charges=[{"price_per_kw": 4, "blocks": blocks}]
    )
    demand_kw = np.array([40, 30, 10])
    task = problem(
        3, {"grid": supply, "hall": load(demand_kw.tolist()), "gen": generator(gen_price, max_kw=30)}
    )
    costs = [
        gen_price * sum(made_kw)
        + sum(item.amount for item in bill_of(task.site, "2024-01-15", demand_kw - made_kw))
        for made_kw in product(range(0, 31, 10), range(0, 31, 10), (0, 10))
    ]
    assert make_plan(task).cost == approx(min(costs))


def test_nothing_is_spent_below_a_ratchets_floor():
    charge = {"price_per_kw": 10, "ratchet": {"share": 0.5, "initial_kw": [100]}}
    made = plan(1, {"grid": grid(0.1, demand_charges=[charge]), "hall": load(60), "gen": generator(0.5)})
    assert (made.cost, *expected_kw(made, "grid")) == approx((10, 50))


def test_a_rolling_plan_weighs_the_months_that_a_ratchet_would_make_dearer():
    charge = {"price_per_kw": 1, "ratchet": {"share": 0.8, "initial_kw": [40]}}
    assets = {"grid": grid(0.1, demand_charges=[charge]), "hall": load(90), "gen": generator(3)}
    assert expected_kw(plan(1, assets), "grid") == approx([90])
    assert expected_kw(plan(1, assets, options={"rolling": True}), "grid") == approx([50])


def test_a_rolling_plan_pays_the_tier_that_the_month_will_reach():
    assets = {
        "grid": grid(0.2, tiers=[{"above_kwh": 5000, "add": 0.2}]),
        "hall": load(10),
        "gen": generator(0.3),
    }
    known = Standing(months={MONTH: {"seen_hours": 14 * 24, "import_kwh": 14 * 240}})
    task = problem(2, assets, state={"standing": known})
    ahead = Tariff(task.site).anticipated(known, task.scenario_set.grid)
    assert expected_kw(make_plan(task), "gen") == approx([0, 0])
    assert expected_kw(make_plan(replace(task, state=replace(task.state, standing=ahead))), "gen") == approx(
        [10, 10]
    )


def test_net_metering_pays_for_export_only_up_to_the_months_import():
    supply = grid(0.3, 0.05, net_metering={"carry_over": False})
    made = plan(2, {"grid": supply, "hall": load([30, 0]), "gen": generator(0.2, max_kw=20)})
    assert (made.cost, expected_kw(made, "gen").sum()) == approx((6, 30))


@pytest.mark.parametrize("seed", range(25))
def test_planner_checker_and_meter_agree_on_a_random_tariff(seed):
    random = np.random.default_rng(seed)

    def pick(*options):
        return options[random.integers(len(options))]

    def charge():
        period = pick("day", "month", "month", "year")
        keys = {"price_per_kw": random.uniform(1, 3), "period": period, "window_min": pick(10, 30, 60, 120)}
        keys |= {"during": pick(None, {"daily": {"00:30": 0, "22:45": 1}}), "initial_kw": pick(0, 25)}
        keys |= {"blocks": pick([], [{"above_kw": 20, "add": -0.9}, {"above_kw": 35, "add": 2}])}
        keys |= {} if period == "day" else {"highest_days": pick(1, 3)}
        ratchet = {"share": 0.9, "lookback_months": pick(1, 11), "initial_kw": [30]}
        return keys | (
            {"ratchet": pick(None, ratchet), "months": pick(None, "feb")} if period == "month" else {}
        )

    adds = pick(0.1, -0.1, {"daily": {"00:00": 0.1, "23:00": 0.2}})
    terms = {
        "demand_charges": [charge(), charge()],
        "tiers": [{"above_kwh": 50, "add": adds}],
        "fixed_per_day": 3,
    }
    terms |= {"net_metering": pick(None, True, {"carry_over": False}), "initial": {"import_kwh": pick(0, 60)}}
    demand = by_scenario(*random.uniform(0, 60, (2, 8)).tolist())
    assets = {
        "grid": grid(0.3, 0.1, **terms),
        "hall": load(demand),
        "store": battery(),
        "gen": generator(pick(0.25, 1)),
    }
    planning = {"start": stamp(17 * 24 - 2), "step_min": 30, "gap": 0.01}
    task = problem(
        4, assets, planning=planning, probabilities=[0.4, 0.6], options={"rolling": bool(seed % 2)}
    )
    made, tariff, metered = make_plan(task), Tariff(task.site), Counter()
    assert not made.shortfalls
    assert "fixed" not in made.cost_parts["grid"]
    before = tariff.standing_at(made.grid.start_s)
    for share, power_kw in zip(made.probabilities, made.assets["grid"]["power_kw"], strict=True):
        after = tariff.after(before, Usage.on(made.grid, power_kw, tariff.series_in(made.series)))
        metered.update(
            {name: share * amount for name, amount in parts_of(tariff.rise(before, after)).items()}
        )
    # A plan leaves out a ratchet's floor, and only estimates what net metering and a varying tier come to.
    alike = [each.name for each in tariff.demands if not each.terms.ratchet] + ["import", "export"]
    for name in alike + ["tier 1"] * (isinstance(adds, float) and not terms["net_metering"]):
        assert made.cost_parts["grid"].get(name, 0) == approx(metered[name], abs=1e-4)
