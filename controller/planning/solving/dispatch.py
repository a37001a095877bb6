"""Finds the outputs for a given commitment, for which the scenarios are separate linear programs."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import numpy as np

from controller.planning.program import Indices, Program
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.objective import Objective, Score
from controller.planning.solving.repair import release, repair
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats

EXACT, FINE, ROUGH = 1e-11, 1e-8, 1e-4
"""How close the tangents come to a square, relative to its largest value."""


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
        self._warm: set[int] = set()
        self._like = like
        self.mean_value = None
        """The mean scenario, on which a search tries things cheaply, and whose basis is a good start."""
        if program.scenarios > 1 and (program.has_commitment or program.first_stage.size):
            self.mean_value = Dispatch(program.mean(), objective.mean(program.probabilities), ties, like)

    def aim(self, ties: bool) -> None:
        self._ties = ties
        for subproblem in self.subproblems:
            subproblem.aim(ties)

    def retarget(self, objective: Objective, ties: bool) -> None:
        self.objective, self._ties = objective, ties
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

    def solve(self, index: int, commitment: Floats) -> float:
        subproblem = self.subproblems[index]
        if index not in self._warm:
            if self.mean_value and not self.mean_value._warm:
                self.mean_value.solve(0, commitment)
            solved = self.mean_value or self
            if like := solved.subproblems[0] if 0 in solved._warm else self._like:
                subproblem.start_from([like] * len(subproblem.scenarios))
        subproblem.commit(commitment)
        self._warm.add(index)
        return subproblem.solve()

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


def groups(program: Program, objective: Objective) -> list[list[int]]:
    """Return the groups of scenarios that must be solved together."""
    scenarios = list(range(program.scenarios))
    return (
        [scenarios] if objective.cap or program.first_stage.size else [[scenario] for scenario in scenarios]
    )
