"""Traces the Pareto front of cost against emissions, and chooses a point on it."""

import time
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.planning.tradeoff.methods import METHODS, Payoff, payoff_table
from controller.planning.tradeoff.model import BiObjectiveModel, Outcome, values_of
from controller.planning.tradeoff.searches import Budget, require_extra, swarm
from controller.planning.tradeoff.selection import choose, distance, efficient, evenly, hypervolume
from controller.site.planning import Risk


@dataclass(frozen=True)
class Comparison:
    """A search's front beside AUGMECON's."""

    seed: int
    evaluations: int
    distance: float
    hypervolume: float
    exact_hypervolume: float
    exact_seconds: float
    exact_points: list[dict[str, float]]


@dataclass(frozen=True)
class Front:
    method: str
    plans: Sequence[Plan]
    """Checked, and cheapest first."""
    chosen: int
    proven: bool
    solves: int
    seconds: float
    comparison: Comparison | None = None

    @property
    def status(self) -> str:
        return "optimal" if self.proven else "feasible"

    def document(self) -> dict[str, Any]:
        return {
            "points": _listed(self.plans),
            "chosen": self.chosen,
            "method": self.method,
            "status": self.status,
            "solves": self.solves,
            "seconds": self.seconds,
            "shortfalls": [vars(shortfall) for shortfall in self.plans[self.chosen].shortfalls],
            "comparison": self.comparison and vars(self.comparison),
        }


def trace_front(
    problem: Problem,
    method: str = "augmecon",
    budget: Budget | None = None,
    progress: Callable[[], None] = lambda: None,
) -> Front:
    """Return the front. `budget` is that of `mopso`. `progress` is called after each point."""
    if method == "mopso":
        return _searched(problem, budget or Budget(), progress)
    began_s = time.perf_counter()
    # A CVaR cannot stand on both sides of goal attainment's comparison.
    model = BiObjectiveModel(problem.with_planning(risk=Risk()) if method == "goal" else problem)
    return _front(method, model, exact_outcomes(model, method, progress), began_s)


def exact_outcomes(
    model: BiObjectiveModel, method: str = "augmecon", progress: Callable[[], None] = lambda: None
) -> list[Outcome]:
    """Return the efficient outcomes of an exact method, cheapest first."""
    payoff = payoff_table(model)
    if payoff.is_one_point:
        return [payoff.cheapest]
    shares = np.linspace(0, 1, model.problem.site.planning.compromise.points)[1:-1].tolist()
    between = []
    for outcome in METHODS[method](model, payoff, shares):
        between.append(outcome)
        progress()
    return _kept(model, [payoff.cheapest, payoff.cleanest], between)


def _kept(model: BiObjectiveModel, known: list[Outcome], more: Iterable[Outcome]) -> list[Outcome]:
    """Keep the efficient outcomes that fall short by no more than the known ones."""
    outcomes = known + [outcome for outcome in more if model.is_as_complete(outcome, known[0])]
    return [outcomes[index] for index in efficient(values_of(outcomes))]


def _searched(problem: Problem, budget: Budget, progress: Callable[[], None]) -> Front:
    require_extra("pymoo")
    began_s, model = time.perf_counter(), BiObjectiveModel(problem)
    exact = exact_outcomes(model, progress=progress)
    exact_s, began_s = time.perf_counter() - began_s, time.perf_counter()
    found, evaluations = swarm(model, exact[0], exact[-1], budget)
    found = [found[index] for index in evenly(values_of(found), problem.site.planning.compromise.points)]
    searched_s = time.perf_counter() - began_s
    # The exact front is filled in where the search has points, or they would count as beating it.
    payoff = Payoff(exact[0], exact[-1])
    if not (payoff.is_one_point or model.is_large):
        levels_kg = {one.emissions_kg: one for one in found if one.emissions_kg < exact[0].emissions_kg}
        exact = _kept(
            model, exact, (model.cheapest_within(kg, payoff.slope, [one]) for kg, one in levels_kg.items())
        )
    ours, theirs = values_of(found), values_of(exact)
    comparison = Comparison(
        budget.seed,
        evaluations,
        distance(ours, theirs),
        hypervolume(ours, theirs),
        hypervolume(theirs, theirs),
        exact_s,
        _listed(exact),
    )
    return _front("mopso", model, found, time.perf_counter() - searched_s, comparison)


def _front(
    method: str,
    model: BiObjectiveModel,
    outcomes: list[Outcome],
    began_s: float,
    comparison: Comparison | None = None,
) -> Front:
    plans = [model.plan(outcome) for outcome in outcomes]
    chosen = choose(values_of(outcomes), model.problem.site.planning.compromise)
    proven = all(outcome.proven for outcome in outcomes)
    solves = comparison.evaluations if comparison else model.solves
    seconds = time.perf_counter() - began_s
    plans = [replace(plan, seconds=seconds) for plan in plans]
    return Front(method, plans, chosen, proven, solves, seconds, comparison)


def _listed(points: Sequence[Plan | Outcome]) -> list[dict[str, float]]:
    return [{"cost": point.cost, "emissions_kg": point.emissions_kg} for point in points]
