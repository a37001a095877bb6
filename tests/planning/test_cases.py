"""Sites whose optimum is known from the literature or from an independent model."""

import json
from dataclasses import replace

import pytest

from controller.planning.planner import make_plan
from controller.planning.single_plan import plan_site, problem_of
from controller.site.loading import load_site
from tests.planning.problems import shortfalls

CASES = [
    *("chp-four-units", "chp-notch", "commit-before-knowing", "cost-and-emission", "ev-target-out-of-reach"),
    *("export-above-import", "load-above-grid-limit", "lv-microgrid", "lv-microgrid-commitment"),
    *("minimum-run-carries-over", "negative-price-full-battery", "peak-charge", "ramps", "shift-and-curtail"),
    "ten-units",
]


def case(shared, name, **planning):
    site = load_site(shared / "cases" / f"{name}.yaml")
    return site.model_copy(update={"planning": site.planning.model_copy(update=planning)})


@pytest.mark.parametrize("name", CASES)
def test_the_known_optimum_is_found_and_proven(shared, name):
    expected = json.loads((shared / "cases/expected.json").read_text())[name]
    made = plan_site(case(shared, name, time_limit_s=280))
    assert made.cost == pytest.approx(expected["cost"], rel=1e-6)
    assert made.emissions_kg == pytest.approx(expected.get("emissions_kg", made.emissions_kg), rel=1e-5)
    assert shortfalls(made) == expected.get("shortfalls", {})
    assert made.status == "optimal"
    assert made.cost - 2e-6 * abs(made.cost) - 1e-6 <= made.bound <= made.cost + 1e-6


def test_the_cleanest_end_of_a_front(shared):
    made = plan_site(case(shared, "cost-and-emission", objective="emissions"))
    assert (made.cost, made.emissions_kg) == pytest.approx((148684.73, 87089.40), rel=1e-4)
    assert made.status == "optimal"


def test_a_cap_binds_on_true_quadratic_emissions(shared):
    made = plan_site(case(shared, "cost-and-emission", emission_max_kg=90_000))
    assert made.emissions_kg == pytest.approx(90_000, rel=1e-7)
    assert 131_456 < made.cost < 148_684
    assert not made.shortfalls


@pytest.mark.parametrize(
    ("name", "best_known"), [("pv-battery-1x96", 202.64), ("campus-1x96", 289.35), ("campus-27x96", 295.63)]
)
def test_the_search_comes_within_the_gap_of_the_best_known_day(shared, name, best_known):
    made = plan_site(case(shared, f"speed/{name}"))
    assert best_known * 0.995 <= made.cost <= best_known * 1.005
    assert made.bound <= best_known + 0.005
    assert (made.status == "optimal") == (made.cost - made.bound <= 0.005 * made.cost)
    assert not made.shortfalls


def test_at_the_time_limit_the_best_plan_so_far_is_used(shared):
    made = plan_site(case(shared, "ten-units", time_limit_s=1e-3))
    assert made.status == "feasible"
    assert made.bound < 563_937.69 <= made.cost + 0.01


def test_a_repeatable_plan_ignores_the_clock(shared):
    rushed, relaxed = (
        make_plan(replace(problem_of(case(shared, "speed/campus-1x96", time_limit_s=limit)), repeatable=True))
        for limit in (1e-6, 100)
    )
    assert rushed.document() | {"seconds": 0} == relaxed.document() | {"seconds": 0}
