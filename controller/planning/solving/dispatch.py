"""Outputs for a given commitment. With on and off fixed, the scenarios are separate linear programs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.planning.program import Indices, Program
from controller.planning.solving.block import Block
from controller.planning.solving.goal import Effort, Goal, Score
from controller.planning.solving.repair import release, repair
from controller.series.timegrid import Floats

EXACT, FINE, ROUGH = 1e-11, 1e-8, 1e-4
"""How close the tangents come to a square, relative to its largest value."""


@dataclass(frozen=True)
class Solution:
    point: Floats
    """Breaks no choice, and its squares are true."""
    score: Score
    repair_loss: float
    """What the choices and the coupling cost, beyond the linear optimum of the same commitment."""
    prices: Sequence[Floats]
    """For each group of priced rows, the expected cost of a larger right-hand side."""
    bound: float | None = None
    """On the stated objective, among points whose shortfalls weigh no more."""
    proven: bool = False
    """The bound proves the gap."""


class Dispatch:
    """One warm block for each scenario, or one for all where a cap couples them.

    `like` is a solved block of one scenario, whose basis is a good start.
    """

    def __init__(self, program: Program, goal: Goal, ties: bool, like: Block | None = None) -> None:
        self.program, self.goal = program, goal
        self.blocks = [Block(program, goal, group, ties) for group in groups(program, goal)]
        self.probabilities = program.probabilities if len(self.blocks) > 1 else np.ones(1)
        self._ties = ties
        self._warm: set[int] = set()
        self._like = like
        self.scout = None
        """The mean scenario, where a search can use it to try things cheaply."""
        if program.scenarios > 1 and program.has_commitment:
            self.scout = Dispatch(program.mean(), goal.mean(program.probabilities), ties, like)

    def aim(self, ties: bool) -> None:
        self._ties = ties
        for block in self.blocks:
            block.aim(ties)

    def retarget(self, goal: Goal, ties: bool) -> None:
        self.goal, self._ties = goal, ties
        for block in self.blocks:
            block.retarget(goal, ties)
        if self.scout:
            self.scout.retarget(goal.mean(self.program.probabilities), ties)

    def solve(self, index: int, commitment: Floats) -> float:
        block = self.blocks[index]
        if index not in self._warm:
            solved = self.scout or self
            if like := solved.blocks[0] if 0 in solved._warm else self._like:
                block.start_from([like] * len(block.scenarios))
        block.commit(commitment)
        self._warm.add(index)
        return block.solve()

    def finish(
        self,
        commitment: Floats,
        effort: Effort,
        priced: Sequence[tuple[Indices, Floats]],
        guide: Floats | None = None,
    ) -> Solution | None:
        """The true dispatch of a commitment, with the choices made as in `guide` if there is one.

        `priced` gives groups of rows, and the kWh that one unit of each row stands for.
        """
        program, goal, blocks = self.program, self.goal, self.blocks
        values = np.array([self.solve(index, commitment) for index in range(len(blocks))])
        if not np.isfinite(values).all():
            return None
        if len(blocks) > 1 and (program.common.size or not goal.risk_separates):
            blocks = [self._joined(commitment)]
        linear = goal.score(np.vstack([block.point() for block in blocks]), program.probabilities)
        noticeable = effort.tolerance(linear.stated) / 10
        # An emission cap holds for the true squares only once the tangents are exact.
        precision = EXACT if effort.is_exact or goal.cap else ROUGH if effort.hurried else FINE
        guides = [None if guide is None else guide[block.scenarios] for block in blocks]
        points = [repair(*pair, noticeable, precision) for pair in zip(blocks, guides, strict=True)]
        solution = None
        if all(point is not None for point in points):
            point = program.with_true_squares(np.vstack([point for point in points if point is not None]))
            score = goal.score(point, program.probabilities)
            prices = [self._expected_prices(blocks, rows, kwh) for rows, kwh in priced]
            solution = Solution(point, score, score.total - linear.total, prices)
        for block in self.blocks:
            release(block)
        return solution

    def _joined(self, commitment: Floats) -> Block:
        """All scenarios in one block, solved from where the separate ones stand."""
        whole = Block(self.program, self.goal, range(self.program.scenarios), self._ties)
        whole.commit(commitment)
        whole.start_from(self.blocks)
        whole.solve()
        return whole

    def _expected_prices(self, blocks: Sequence[Block], rows: Indices, kwh: Floats) -> Floats:
        prices, ceiling = (
            np.vstack([block.row_prices(rows) for block in blocks]) / kwh,
            self.goal.price_ceiling,
        )
        expected: Floats = self.program.probabilities @ prices.clip(-ceiling, ceiling)
        return expected


def groups(program: Program, goal: Goal) -> list[list[int]]:
    """The scenarios that must be solved together."""
    scenarios = list(range(program.scenarios))
    return [scenarios] if goal.cap else [[scenario] for scenario in scenarios]
