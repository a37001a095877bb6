"""The order of attack: relax, search, dispatch, and branch only where that is asked for or cheap."""

from collections.abc import Sequence

import numpy as np

from controller.planning.program import IN_USE, Indices, Program
from controller.planning.solving.branching import Branching
from controller.planning.solving.dispatch import Dispatch, Solution
from controller.planning.solving.goal import Effort, Goal
from controller.planning.solving.relaxation import Relaxation, least_value
from controller.planning.solving.search import Search
from controller.series.timegrid import Floats

EXACT_GAP = 0.002
"""A smaller gap is proven, however long that takes within the time limit."""
SMALL, MEDIUM = 64, 400
"""Scenarios times steps up to which branching is always cheap, and worth a try where the search is weak."""
NODES = {"exact": 2**31 - 1, "repeatable": 20_000, "everyday": 200}
ROUNDS = {"exact": 100, "repeatable": 20, "everyday": 4}


class Solver:
    """Holds the best solution so far, and the best bound on its score's total."""

    def __init__(
        self, program: Program, goal: Goal, effort: Effort, priced: Sequence[tuple[Indices, Floats]]
    ) -> None:
        self._program, self._goal, self._effort, self._priced = program, goal, effort, priced
        self._dispatch = Dispatch(program, goal, ties=program.has_commitment)
        self.best: Solution | None = None
        self._bound = -np.inf

    def run(self) -> Solution:
        if self._program.has_commitment:
            self._search()
        else:
            self._dispatch_only()
        if self._should_branch():
            self._branch()
        if self.best is None:
            raise RuntimeError("the solver found no plan")
        return self.best

    @property
    def bound(self) -> float | None:
        """On the stated objective, among plans whose shortfalls weigh no more than the best one's."""
        if self.best is None or self._bound == -np.inf:
            return None
        return min(self._bound - self.best.score.penalty, self.best.score.stated)

    @property
    def is_proven(self) -> bool:
        return self.best is not None and self._is_within_gap(self.best)

    def _is_within_gap(self, solution: Solution) -> bool:
        score = solution.score
        return score.total - self._bound <= self._effort.tolerance(score.stated) + 1e-11 * score.penalty

    def _search(self) -> None:
        program, effort = self._program, self._effort
        relaxation = Relaxation(program, self._goal)
        self._bound = relaxation.bound_of_mean()
        self._dispatch.model_block = relaxation.mean
        search = self.search = Search(self._dispatch, effort)
        self._offer(search.run(relaxation.starts(), self._bound, 12 if effort.hurried else 60))
        if program.scenarios > 1 and not (effort.hurried or self.is_proven):
            self._bound = max(self._bound, relaxation.bound_of_each(effort, self._blends_bound()))

    def _dispatch_only(self) -> None:
        program, dispatch = self._program, self._dispatch
        commitment = Relaxation(program, self._goal).starts()[0] if program.commitment.size else np.zeros(0)
        values = np.array([dispatch.solve(index, commitment) for index in range(len(dispatch.blocks))])
        dispatch.aim(ties=True)
        self._offer(commitment)
        self._bound = least_value(program, self._goal, values, self._blends_bound())

    def _blends_bound(self) -> bool:
        """Penalties stand outside the CVaR, so bounds that include them blend only where there are none."""
        return self._goal.risk_separates and self.best is not None and not self.best.score.penalty

    def _offer(self, commitment: Floats, guide: Floats | None = None) -> Solution | None:
        solution = self._dispatch.finish(commitment, self._effort, self._priced, guide)
        if solution and (self.best is None or solution.score.total < self.best.score.total):
            self.best = solution
        return solution

    def _should_branch(self) -> bool:
        program, effort = self._program, self._effort
        if self.best is None or (effort.gap < EXACT_GAP and self._goal.ties_need_commitment):
            return True
        if self.is_proven:
            return False
        if effort.gap < EXACT_GAP:
            return True
        search_is_weak = len(program.switches) > 1 or self.best.repair_loss > effort.tolerance(
            self.best.score.stated
        )
        size = program.scenarios * program.steps
        return not effort.hurried and size <= (MEDIUM if search_is_weak else SMALL)

    def _branch(self) -> None:
        program, effort = self._program, self._effort
        mode = (
            "everyday"
            if effort.gap >= EXACT_GAP and self.best
            else "repeatable"
            if effort.repeatable
            else "exact"
        )
        branching = Branching(program, self._goal)
        if self.best:
            self._forbid_unused_shortfalls(branching, self.best)
        for _ in range(ROUNDS[mode]):
            if self.is_proven or (self.best and not effort.left_s):
                break
            best = self.best
            if best:
                branching.touch(best.point)
            tolerance = effort.tolerance(best.score.stated if best else self._bound) / 2
            point, bound = branching.solve(
                best and best.point, tolerance, effort.left_s if best else np.inf, NODES[mode]
            )
            self._bound = max(self._bound, bound)
            if point is None:
                break
            found = self._offer(point[0, program.commitment].round(), point)
            if found:
                branching.touch(found.point)
            if not branching.tighten(point):
                self._drop_ties(point)
                break

    def _drop_ties(self, point: Floats) -> None:
        """Tie-breaks give way where they alone keep the gap open."""
        if not self.is_proven:
            self._dispatch.aim(ties=False)
            self._offer(point[0, self._program.commitment].round(), point)

    def _forbid_unused_shortfalls(self, branching: Branching, best: Solution) -> None:
        """Those graver than any that the best solution has. Their penalties would swamp the tolerances."""
        penalties = self._goal.penalty.slopes[0]
        used = (best.point > IN_USE).any(axis=0) | (self._program.low > 0).any(axis=0)
        gravest = penalties[used].max(initial=0.0)
        if not self._goal.excess(best.point, self._program.probabilities):
            branching.hold(np.flatnonzero(penalties > 8 * gravest), np.zeros(1))
