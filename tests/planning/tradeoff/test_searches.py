"""The population searches: seeded, checked, and never better than the exact result."""

import pytest
from pytest import approx

from controller.planning.check import find_faults
from controller.planning.tradeoff import searches
from controller.planning.tradeoff.front import trace_front
from controller.planning.tradeoff.searches import Budget, search_plan
from controller.site.errors import InputError
from tests.planning.problems import battery, generator, grid, load, problem

ASSETS = {
    "grid": grid([0.1, 0.5, 0.6, 0.1, 0.5, 0.2], emission_kg_per_kwh=0.2),
    "unit": generator(0.2, 10, 30, emission={"power": 0.7}, start_cost=1, min_up_h=2),
    "battery": battery(),
    "load": load(25),
}


@pytest.mark.parametrize("method", ["de", "pso", "bat"])
def test_a_search_gives_a_checked_plan_and_the_same_one_for_the_same_seed(method):
    pytest.importorskip("niapy")
    made = problem(6, ASSETS)
    (plan, searched), (again, _) = (search_plan(made, method, Budget(3, 120)) for _ in range(2))
    assert not find_faults(made, plan)
    assert plan.document()["scenarios"] == again.document()["scenarios"]
    assert (plan.status, searched.evaluations) == ("feasible", 120)
    assert plan.cost == approx(searched.objective)
    assert -1e-6 <= searched.distance < 0.1


def test_a_site_without_on_and_off_leaves_nothing_to_search():
    pytest.importorskip("niapy")
    _, searched = search_plan(problem(1, {"grid": grid(0.1), "load": load(5)}), "de", Budget())
    assert (searched.evaluations, searched.distance) == (1, approx(0))


def test_mopso_is_seeded_and_measured_against_the_exact_front():
    pytest.importorskip("pymoo")
    made = problem(6, ASSETS, planning={"compromise": {"points": 6}})
    first, again, other = (trace_front(made, "mopso", Budget(seed, 100)) for seed in (2, 2, 3))
    assert first.document()["points"] == again.document()["points"] != other.document()["points"]
    assert len(first.plans) == 6
    assert not any(find_faults(made, plan) for plan in first.plans)
    measured = first.comparison
    assert 0.7 * measured.exact_hypervolume < measured.hypervolume <= measured.exact_hypervolume
    assert 0 < measured.distance < 0.1


def test_a_missing_extra_says_how_to_install_it(monkeypatch):
    monkeypatch.setattr(searches, "find_spec", lambda name: None)
    with pytest.raises(InputError, match=r"pip install '\.\[search\]'"):
        trace_front(problem(6, ASSETS), "mopso")
    with pytest.raises(InputError, match="niapy"):
        search_plan(problem(6, ASSETS), "bat", Budget())
