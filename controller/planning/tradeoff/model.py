"""Solves the methods' single-objective problems on one compiled, warm model."""

import time
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np

from controller.planning.emissions import emission_weights, emitted_kg
from controller.planning.formulation import Formulation, limits_for
from controller.planning.objective import DOMINANCE, SECOND_OBJECTIVE
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.planning.program import IN_USE
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.objective import Cap, Objective
from controller.planning.solving.solve import Solver
from controller.series.timegrid import Floats
from controller.site.planning import Risk

CURVED_SECOND_OBJECTIVE = SECOND_OBJECTIVE / 50
"""On a curved front the second objective moves the end along it, in proportion to its weight."""
AUGMENTATION = 1e-3
"""AUGMECON's reward for emissions below the cap, as a share of the front's mean slope."""
STEEPEST = 1e3
"""The price of exceeding a cap, in mean slopes. A plan that pays it still lies on the front."""
LARGE = 200
"""Scenarios times steps beyond which one linear program of all scenarios is slow."""


@dataclass(frozen=True, eq=False)
class Outcome:
    point: Floats
    cost: float
    emissions_kg: float
    missed: float
    """The weight of its shortfalls."""
    proven: bool = False
    """The question that it answers was solved to the site's gap."""
    bound: float | None = None
    """A lower bound on the cost of any plan that emits no more."""


def values_of(outcomes: Sequence[Outcome | Plan]) -> Floats:
    """Return a row of cost and emissions for each outcome."""
    return np.array([(outcome.cost, outcome.emissions_kg) for outcome in outcomes])


class BiObjectiveModel:
    """Every objective is stated in currency, so that the solver's scaling suits them all.

    The site's caps on emissions hold for every objective; its objective and emission prices play no part.
    """

    def __init__(self, problem: Problem, limits: SolveLimits | None = None) -> None:
        """Compile the problem. `limits` apply to each single solve."""
        self._limits = limits or limits_for(problem)
        self._formulation = form = Formulation(
            problem.with_planning(objective="cost", emission_price=0.0, penalty_factor=None)
        )
        self.problem, self.program, self._base = problem, form.program, form.objective
        per_kg = emission_weights(problem.site.planning)
        self._cost, self._emissions = form.terms.sum({"cost": 1.0}), form.terms.sum(per_kg)
        self.typical_price_per_kg = self._base.typical_price / median(form.terms.prices(per_kg))
        self._most_kg_per_kwh = max(*form.terms.prices(per_kg), form.terms.largest_fixed_cost(per_kg))
        self._dearest = max(form.terms.prices({"cost": 1.0}))
        self._solvers: dict[tuple[bool, bool], Solver] = {}
        self._tie_break = CURVED_SECOND_OBJECTIVE if self.program.squares else SECOND_OBJECTIVE
        self.solves = 0
        self.emits = bool(self._emissions.slopes.any())
        scenarios = self.program.scenarios
        self.is_large = scenarios > 1 and scenarios * self.program.steps > LARGE and not self._limits.is_exact
        self.weighs_risk = self._base.at_risk is not None

    def limits(self) -> SolveLimits:
        return replace(self._limits, began_s=time.monotonic())

    def cheapest(self) -> Outcome:
        return self._solve(self._priced(0.0), (), bounds_cost=True)

    def cleanest(self, near: Sequence[Outcome]) -> Outcome:
        """Minimise emissions. Here and below, the search starts from the outcomes that are `near`."""
        base, price = self._base, self.typical_price_per_kg
        objective = replace(
            base,
            primary=self._emissions * price,
            tie_break=base.tie_break * 0.1 + self._cost * self._tie_break,
            ties_need_commitment=True,
            risk=Risk(),
            at_risk=None,
        )
        return self._solve(self._guarded(objective, price), near)

    def cleanest_within(self, cost: float, slope: float, near: Sequence[Outcome]) -> Outcome:
        """Minimise emissions under a cap on cost. Here and below, `slope` is the mean price per kg."""
        primary = self._emissions * slope + self._cost * AUGMENTATION
        objective = replace(self._base, primary=primary, cap=Cap(self._cost, cost, STEEPEST))
        return self._solve(self._guarded(objective, slope, STEEPEST), near)

    def cheapest_within(
        self, most_kg: float, slope: float, near: Sequence[Outcome], augmented: bool = True
    ) -> Outcome:
        return self._solve(self.capped(most_kg, slope, augmented), near, bounds_cost=True)

    def cheapest_at(self, price_per_kg: float, near: Sequence[Outcome]) -> Outcome:
        return self._solve(self._guarded(self._priced(price_per_kg), price_per_kg), near, bounds_cost=True)

    def nearest_to(
        self, cost: float, emissions_kg: float, price_per_kg: float, slope: float, near: Sequence[Outcome]
    ) -> Outcome:
        """Minimise the larger distance from the two goals, as `max(a, b) = a + max(b - a, 0)`."""
        objective = self._priced(AUGMENTATION * slope)
        difference = self._emissions * price_per_kg + self._cost * -1.0
        cap = Cap(difference, price_per_kg * emissions_kg - cost, 1.0)
        objective = replace(objective, primary=objective.primary + self._cost * AUGMENTATION, cap=cap)
        return self._solve(self._guarded(objective, price_per_kg), near)

    def paced(
        self, shares: Floats, budget_kg: float, prices: tuple[float, float, float], near: Sequence[Outcome]
    ) -> Outcome:
        """Minimise cost with an emission budget on these shares of the steps.

        There a kg has the lowest price within the budget, and the highest beyond it. In the rest of the
        steps it has the middle one.
        """
        lowest, middle, highest = prices
        early = self._formulation.terms.sum(emission_weights(self.problem.site.planning), shares)
        objective = self._priced(middle)
        cap = Cap(early, budget_kg, highest - lowest)
        objective = replace(objective, primary=objective.primary + early * (lowest - middle), cap=cap)
        return self._solve(self._guarded(objective, highest), near)

    def capped(self, most_kg: float, slope: float, augmented: bool = True) -> Objective:
        cap = Cap(self._emissions, most_kg, STEEPEST * slope)
        return self._guarded(replace(self._priced(AUGMENTATION * slope * augmented), cap=cap), cap.penalty)

    def _priced(self, price_per_kg: float) -> Objective:
        base = self._base
        if price_per_kg:
            return replace(base, primary=base.primary + self._emissions * price_per_kg)
        tie_break = base.tie_break * 0.1 + self._emissions * (self._tie_break * self.typical_price_per_kg)
        return replace(base, tie_break=tie_break, ties_need_commitment=self.emits)

    def _guarded(self, objective: Objective, price_per_kg: float, cost_weight: float = 1.0) -> Objective:
        """Raise the penalties so that no shortfall pays, however high the price of a kg is."""
        worth = max(price_per_kg * self._most_kg_per_kwh, cost_weight * self._dearest)
        factor = max(4 * worth / (DOMINANCE * self._dearest), 1.0)
        return objective.scale_penalties(factor)

    def _solve(self, objective: Objective, near: Sequence[Outcome], bounds_cost: bool = False) -> Outcome:
        """Solve for an objective. With `bounds_cost`, it is cost plus a term that rises with emissions."""
        form, limits = (objective.cap is None, objective.at_risk is None), self.limits()
        if objective.cap and self.is_large:
            limits = replace(limits, fast=True)
        if solver := self._solvers.get(form):
            solver.retarget(objective, limits)
        else:
            solver = self._solvers[form] = Solver(self.program, objective, limits, priced=())
        solution = solver.run([outcome.point[0, self.program.commitment] for outcome in near])
        self.solves += 1
        outcome = replace(self.outcome(solution.point), proven=solution.proven)
        if solution.bound is None or not bounds_cost:
            return outcome
        primary = self._base.score(solution.point, self.program.probabilities).primary
        return replace(outcome, bound=primary - (solution.score.primary - solution.bound))

    def outcome(self, point: Floats) -> Outcome:
        probabilities = self.program.probabilities
        cost, emissions_kg = (float(probabilities @ each.at(point)) for each in (self._cost, self._emissions))
        return Outcome(point, cost, emissions_kg, self._base.missed(point, probabilities))

    def is_as_complete(self, outcome: Outcome, other: Outcome) -> bool:
        """Say whether an outcome falls short by no more than the other does."""
        return outcome.missed <= other.missed * (1 + 1e-5) + 1e-4 * DOMINANCE * self._dearest

    def shed_no_more_than(self, outcome: Outcome) -> None:
        """Cap priced load shedding at an outcome's, since a blackout would emit nothing."""
        form, high = self._formulation, self.program.high.copy()
        for term in form.model.terms:
            if term.what == "lost load":
                columns = form.outputs.matrix[term.rows].indices
                shed = outcome.point[:, columns]
                high[:, columns] = np.where(shed > IN_USE, shed, 0.0)
        if not np.array_equal(high, self.program.high):
            self.program, self._solvers = replace(self.program, high=high), {}

    def plan(self, outcome: Outcome) -> Plan:
        return self._formulation.plan(
            outcome.point, outcome.bound, outcome.proven and outcome.bound is not None
        )

    def emitted_kg(self, outcome: Outcome) -> Floats:
        """Return an outcome's expected emissions in each step."""
        return emitted_kg(self._formulation.model, self._formulation.outputs.at(outcome.point))
