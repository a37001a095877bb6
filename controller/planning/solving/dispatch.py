"""Finds the outputs for a given commitment, for which the scenarios are separate linear programs."""

from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from controller.planning.program import Indices, Program
from controller.planning.solving.highs import SavedBasis
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.objective import Objective, Score
from controller.planning.solving.repair import release, repair
from controller.planning.solving.scenarios import MEAN, Distances, groups
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats

EXACT, FINE, ROUGH = 1e-11, 1e-8, 1e-4
"""How close the tangents come to a square, relative to its largest value."""
KEPT_BASES = 32
RESTORING_CHANGES = 4
"""An earlier basis must be factorised again, so it is only taken if it saves more changes than this."""


@dataclass(frozen=True)
class Solution:
    point: Floats
    """Breaks no disjunction, and its squares are true."""
    score: Score
    repair_loss: float
    """What the disjunctions and the coupling cost, beyond the linear optimum of the same commitment."""
    prices: Sequence[Floats]
    """For each group of priced rows, the expected cost of a larger right-hand side."""
    bound: float | None = None
    """A lower bound on the primary objective, among points with no larger shortfalls."""
    proven: bool = False
    """The bound proves the gap."""


class Dispatch:
    """One warm subproblem for each scenario, or one for all where a cap or shared setpoints couple them.

    `like` is a solved subproblem of one scenario, whose basis is a good start.
    """

    def __init__(
        self, program: Program, objective: Objective, ties: bool, like: Subproblem | None = None
    ) -> None:
        self.program, self.objective = program, objective
        self.subproblems = [
            Subproblem(program, objective, group, ties) for group in groups(program, objective)
        ]
        self.probabilities = program.probabilities if len(self.subproblems) > 1 else np.ones(1)
        self._ties = ties
        self._bases: dict[int, deque[tuple[Floats, SavedBasis]]] = {}
        """The last commitments that each subproblem was solved for. The nearest gives the best start."""
        self._like = like
        self.mean_value = None
        """The mean scenario, on which a search tries things cheaply, and whose basis is a good start."""
        if program.scenarios > 1 and (program.has_commitment or program.first_stage.size):
            weights = program.probabilities
            self.mean_value = Dispatch(program.mean(weights), objective.mean(weights), ties, like)

    def aim(self, ties: bool) -> None:
        self._ties = ties
        for subproblem in self.subproblems:
            subproblem.aim(ties)

    def retarget(self, objective: Objective, ties: bool) -> None:
        self.objective, self._ties = objective, ties
        for bases in self._bases.values():
            bases.clear()
        for subproblem in self.subproblems:
            subproblem.retarget(objective, ties)
        if self.mean_value:
            self.mean_value.retarget(objective.mean(self.program.probabilities), ties)

    @contextmanager
    def holding_details(self, point: Floats) -> Iterator[None]:
        """Hold the program's `details` at their values in one scenario's columns."""
        columns, mean = self.program.details, self.mean_value.subproblems if self.mean_value else []
        held = [*self.subproblems, *mean] if columns.size else []
        for subproblem in held:
            subproblem.set_bounds(columns, point[columns], point[columns])
        yield
        for subproblem in held:
            subproblem.reset_bounds(columns)

    @cached_property
    def distances(self) -> Distances:
        return Distances(self.program)

    @property
    def order(self) -> list[int]:
        """Return the subproblems with the most extreme first, so that a shortfall shows early."""
        return self.distances.farthest_first() if len(self.subproblems) > 1 else [0]

    def solve(self, index: int, commitment: Floats) -> float:
        subproblem = self.subproblems[index]
        if index not in self._bases and (like := self._most_like(index, commitment)):
            subproblem.start_from([like] * len(subproblem.scenarios))
        bases = self._bases.setdefault(index, deque(maxlen=KEPT_BASES))
        changes = [np.count_nonzero(commitment != earlier) for earlier, _ in bases]
        if changes and min(changes) + RESTORING_CHANGES < changes[-1]:
            subproblem.highs.restore(bases[int(np.argmin(changes))][1])
        subproblem.commit(commitment)
        value = subproblem.solve()
        bases.append((commitment, subproblem.highs.saved_basis()))
        return value

    def _most_like(self, index: int, commitment: Floats) -> Subproblem | None:
        """Return the solved subproblem whose basis is the best start for another."""
        solved = {other: self.subproblems[other] for other in self._bases}
        if self.mean_value:
            if not self.mean_value._bases:
                self.mean_value.solve(0, commitment)
            solved[MEAN] = self.mean_value.subproblems[0]
        if len(solved) < 2:
            return next(iter(solved.values()), self._like)
        return solved[self.distances.nearest(index, solved)]

    def finish(
        self,
        commitment: Floats,
        limits: SolveLimits,
        priced: Sequence[tuple[Indices, Floats]],
        guide: Floats | None = None,
    ) -> Solution | None:
        """Return the exact dispatch of a commitment, with disjunctions decided as in `guide` if given.

        `priced` gives groups of rows, and the kWh that one unit of each row stands for.
        """
        program, objective, subproblems = self.program, self.objective, self.subproblems
        values = np.array([self.solve(index, commitment) for index in range(len(subproblems))])
        if not np.isfinite(values).all():
            return None
        if len(subproblems) > 1 and not objective.risk_separates:
            subproblems = [self._joined(commitment)]
        linear = objective.score(
            np.vstack([subproblem.point() for subproblem in subproblems]), program.probabilities
        )
        noticeable = limits.tolerance(linear.primary) / 10
        # An emission cap holds for the true squares only once the tangents are exact.
        precision = EXACT if limits.is_exact or objective.cap else ROUGH if limits.fast else FINE
        guides = [None if guide is None else guide[subproblem.scenarios] for subproblem in subproblems]
        points = [repair(*pair, noticeable, precision) for pair in zip(subproblems, guides, strict=True)]
        solution = None
        if all(point is not None for point in points):
            point = program.with_true_squares(np.vstack([point for point in points if point is not None]))
            score = objective.score(point, program.probabilities)
            prices = [self._expected_prices(subproblems, rows, kwh) for rows, kwh in priced]
            solution = Solution(point, score, score.total - linear.total, prices)
        for subproblem in self.subproblems:
            release(subproblem)
        return solution

    def _joined(self, commitment: Floats) -> Subproblem:
        """Solve all scenarios as one subproblem, starting from the bases of the separate ones."""
        whole = Subproblem(self.program, self.objective, range(self.program.scenarios), self._ties)
        whole.commit(commitment)
        whole.start_from(self.subproblems)
        whole.solve()
        return whole

    def _expected_prices(self, subproblems: Sequence[Subproblem], rows: Indices, kwh: Floats) -> Floats:
        prices, ceiling = (
            np.vstack([subproblem.row_prices(rows) for subproblem in subproblems]) / kwh,
            self.objective.price_ceiling,
        )
        expected: Floats = self.program.probabilities @ prices.clip(-ceiling, ceiling)
        return expected
