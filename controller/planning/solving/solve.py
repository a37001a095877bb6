"""Runs the solver's stages: relax, search, dispatch, and branch where that is asked for or cheap."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from controller.planning.program import IN_USE, Indices, Program
from controller.planning.solving.balances import VariableBounds
from controller.planning.solving.branching import Branching
from controller.planning.solving.covers import FlowCovers
from controller.planning.solving.dispatch import Dispatch, Solution
from controller.planning.solving.flips import Flips
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.objective import Objective, Score
from controller.planning.solving.relaxation import Relaxation, least_value
from controller.planning.solving.search import Search
from controller.series.timegrid import Floats

SMALL, MEDIUM, LARGE = 64, 400, 3000
"""Scenarios times steps up to which branching is tried: always, where the search is weak, and where
making the disjunctions may have caused a shortfall."""
NEARLY_PROVEN, FAR_FROM_PROVEN = 2, 10
"""How many times the asked gap is still open. Below the first, relaxing each scenario may prove the plan.
Above the second, the mean scenario hides much of the cost, and relaxing a few clusters shows it."""
CLUSTERS = 4
PENALTY_FACTOR = 1000.0
"""How much dearer shortfalls become where a plan may have taken one only to save money."""


@dataclass(frozen=True)
class BranchLimits:
    """Limits branch and bound. The seconds do not bind a repeatable plan."""

    rounds: int
    nodes: int
    seconds: float = np.inf


UNLIMITED, REPEATABLE, BRIEF = BranchLimits(100, 2**31 - 1), BranchLimits(20, 5000), BranchLimits(4, 200, 3.0)


class Solver:
    """Holds the best solution so far, and the best bound on its score's total."""

    def __init__(
        self,
        program: Program,
        objective: Objective,
        limits: SolveLimits,
        priced: Sequence[tuple[Indices, Floats]],
    ) -> None:
        self._program, self._objective, self._limits, self._priced = program, objective, limits, priced
        self._relaxation = Relaxation(program, objective) if program.commitment.size else None
        like = self._relaxation.mean if self._relaxation else None
        self._dispatch = Dispatch(program, objective, program.has_commitment, like)
        self._best: Solution | None = None
        self._bound = -np.inf

    def retarget(self, objective: Objective, limits: SolveLimits) -> None:
        """Give the warm linear programs another objective of the same form."""
        self._objective, self._limits, self._best, self._bound = objective, limits, None, -np.inf
        if self._relaxation:
            self._relaxation.retarget(objective)
        self._dispatch.retarget(objective, self._program.has_commitment)

    def run(self, starts: Sequence[Floats] = ()) -> Solution:
        """Return the best solution. `starts` are commitments that did well for a similar objective."""
        objective, probabilities = self._objective, self._program.probabilities
        solution = self._solve(starts)
        # Penalties go by the kWh, so a very small shortfall can weigh less than a start that avoids it.
        missed, noise = objective.missed(solution.point, probabilities), 1e-4 * objective.typical_price
        dearest_remedy = abs(solution.score.primary) + objective.price_ceiling * self._program.steps
        if noise < missed < dearest_remedy and self._limits.left_s and not self._limits.fast:
            self.retarget(objective.scale_penalties(PENALTY_FACTOR), self._limits)
            firm = self._solve([solution.point[0, self._program.commitment]])
            if objective.missed(firm.point, probabilities) < missed - noise:
                return firm
        return solution

    def _solve(self, starts: Sequence[Floats]) -> Solution:
        if self._relaxation and self._program.has_commitment:
            self._search(self._relaxation, starts)
        else:
            self._dispatch_only()
        is_exact = self._limits.is_exact
        branch_limits = REPEATABLE if self._limits.repeatable else UNLIMITED
        if self._best is None or is_exact:
            self._branch(branch_limits)
        elif self._is_worth_branching(self._best):
            self._branch(BRIEF)
        if self._best is None:
            raise RuntimeError("HiGHS found no plan")
        if is_exact and self._objective.ties_need_commitment and self._program.has_commitment:
            self._branch_on_ties(self._best, branch_limits)
        bound = min(self._bound - self._best.score.penalty, self._best.score.primary)
        return replace(self._best, bound=bound if bound > -np.inf else None, proven=self._is_proven)

    @property
    def _is_proven(self) -> bool:
        return self._best is not None and self._is_within_gap(self._best)

    def _is_within_gap(self, solution: Solution) -> bool:
        score = solution.score
        return score.total - self._bound <= self._limits.tolerance(score.primary) + 1e-11 * score.penalty

    def _search(self, relaxation: Relaxation, starts: Sequence[Floats]) -> None:
        bounds, starts = VariableBounds(self._program), [*starts, *relaxation.starts()]
        covers = None if self._limits.fast else FlowCovers(self._program, bounds)
        if covers:
            relaxation.tighten(covers)
            starts = [*relaxation.starts(), *starts]
        self._bound = relaxation.bound_of_mean()
        tolerance = self._limits.tolerance(relaxation.primary)
        with self._dispatch.holding_details(relaxation.point):
            search = Search(self._dispatch, Flips(self._program, bounds), self._limits, tolerance, starts)
            best = search.run(self._bound)
        self._offer(best)
        if covers and self._best and self._program.scenarios > 1 and not self._is_proven:
            self._bound = max(self._bound, self._bound_over_scenarios(relaxation, covers, self._best.score))

    def _bound_over_scenarios(self, relaxation: Relaxation, covers: FlowCovers, score: Score) -> float:
        """Return a bound that sees more of the scenarios than their mean, where that is worth its time."""
        open_gaps = (score.total - self._bound) / self._limits.tolerance(score.primary)
        if open_gaps < NEARLY_PROVEN or open_gaps == np.inf or self._objective.at_risk:
            return relaxation.bound_of_each(self._limits, self._blends_bound())
        if open_gaps > FAR_FROM_PROVEN and len(self._dispatch.subproblems) > 1:
            return relaxation.bound_of_clusters(
                self._dispatch.distances.clusters(CLUSTERS), covers, self._limits
            )
        return -np.inf

    def _dispatch_only(self) -> None:
        dispatch = self._dispatch
        commitment = self._relaxation.starts()[0] if self._relaxation else np.zeros(0)
        values = np.array([dispatch.solve(index, commitment) for index in range(len(dispatch.subproblems))])
        dispatch.aim(ties=True)
        self._offer(commitment)
        self._bound = least_value(self._program, self._objective, values, self._blends_bound())

    def _blends_bound(self) -> bool:
        """Say whether a bound may include CVaR. Penalties stand outside it, so there must be none."""
        return self._objective.risk_separates and self._best is not None and not self._best.score.penalty

    def _finish(self, commitment: Floats, guide: Floats | None = None) -> Solution | None:
        return self._dispatch.finish(commitment.round(), self._limits, self._priced, guide)

    def _offer(self, commitment: Floats, guide: Floats | None = None) -> Solution | None:
        solution = self._finish(commitment, guide)
        if solution and (self._best is None or solution.score.total < self._best.score.total):
            self._best = solution
        return solution

    def _is_worth_branching(self, best: Solution) -> bool:
        program = self._program
        size, fast = program.scenarios * program.steps, self._limits.fast
        if fast and not all(square.convex for square in program.squares):
            # Its segments take a binary each, and then even the first node can take minutes.
            return False
        if best.repair_loss > self._limits.tolerance(best.score.primary):
            caused_shortfall = best.repair_loss > best.score.penalty / 100 > 0
            return size <= (LARGE if caused_shortfall and not fast else MEDIUM)
        return not fast and size <= (MEDIUM if len(program.switches) > 1 else SMALL)

    def _branch(self, branch_limits: BranchLimits) -> None:
        if self._is_proven:
            return
        commitment, branching = self._program.commitment, self._branching(ties=False)
        limits = self._limits.at_most(branch_limits.seconds)
        for _ in range(branch_limits.rounds):
            best = self._best
            if self._is_proven or (best and not limits.left_s):
                return
            tolerance = limits.tolerance(best.score.primary if best else 0.0) / 2
            start, seconds = (best.point, limits.left_s) if best else (None, np.inf)
            point, bound = branching.solve(start, tolerance, seconds, branch_limits.nodes)
            self._bound = max(self._bound, bound)
            if point is None:
                return
            if found := self._offer(point[0, commitment], point):
                branching.add_tangent_cuts(found.point)
            if not branching.tighten(point):
                self._drop_ties(point)
                return

    def _drop_ties(self, point: Floats) -> None:
        """Drop the tie-breaks where they alone keep the gap open, unless some cost rests on them."""
        objective = self._objective
        all_costs_count = self._program.probabilities.all() and objective.risk.weight < 1
        if all_costs_count and not (self._is_proven or objective.ties_need_commitment):
            self._dispatch.aim(ties=False)
            untied = self._finish(point[0, self._program.commitment], point)
            if untied and self._is_within_gap(untied):
                self._best = untied
            self._dispatch.aim(ties=True)

    def _branch_on_ties(self, best: Solution, branch_limits: BranchLimits) -> None:
        tolerance = self._limits.tolerance(best.score.primary) / 100
        point, _ = self._branching(ties=True).solve(
            best.point, tolerance, self._limits.left_s, branch_limits.nodes
        )
        tied = None if point is None else self._finish(point[0, self._program.commitment], point)
        if tied and self._is_within_gap(tied):
            self._best = tied

    def _branching(self, ties: bool) -> Branching:
        """Return the mixed-integer program, without shortfalls far worse than the best solution's.

        Their penalties would be too large for the solver's tolerances.
        """
        branching = Branching(self._program, self._objective, ties)
        if best := self._best:
            branching.add_tangent_cuts(best.point)
            if self._limits.is_exact and best.repair_loss <= 0.005 * abs(best.score.primary):
                branching.only_prove()
            penalties = self._objective.penalty.slopes[0]
            gravest = penalties[(best.point > IN_USE).any(axis=0)].max(initial=0.0)
            if not self._objective.excess(best.point, self._program.probabilities):
                branching.forbid(np.flatnonzero(penalties > 8 * gravest))
        return branching
