"""A local search over on and off, steered by the duals of the dispatches it has tried.

A scenario's value is convex in the commitment, so each dispatch gives a plane that lies below it
everywhere. The planes rule out most neighbours of the best schedule without a solve.
"""

import numpy as np

from controller.planning.solving.dispatch import Dispatch
from controller.planning.solving.goal import Effort
from controller.series.timegrid import Floats

WINDOW_STEPS = 192


class Search:
    def __init__(self, dispatch: Dispatch, effort: Effort) -> None:
        self._dispatch, self._effort, self._program = dispatch, effort, dispatch.program
        columns = self._program.commitment
        self._rules = self._program.rules.matrix[:, columns]
        self._slopes: list[list[Floats]] = [[] for _ in dispatch.blocks]
        self._heights: list[list[float]] = [[] for _ in dispatch.blocks]
        self._surprise = np.zeros(len(dispatch.blocks))
        self.best, self.value = self._program.low[0, columns], np.inf
        self.solves = 0
        self.trials = 0

    def run(self, starts: list[Floats], bound: float, trials: int) -> Floats:
        for index, start in enumerate(starts):
            if not any(np.array_equal(start, other) for other in starts[:index]):
                self._try(start, self._estimates(start[None])[0] if index else None)
        steps = self._program.steps
        for first in range(0, max(steps - WINDOW_STEPS // 4, 1), WINDOW_STEPS * 3 // 4):
            self._descend(range(first, first + WINDOW_STEPS), bound, trials)
        return self.best

    def _descend(self, steps: range, bound: float, trials: int) -> None:
        candidates = None
        for _ in range(trials):
            tolerance = self._effort.tolerance(self.value)
            if not self._effort.left_s or self.value - bound <= tolerance / 2:
                return
            if candidates is None:
                candidates = self._neighbours(self.best, steps)
            if not len(candidates):
                return
            estimates = self._estimates(candidates)
            gains = self.value - self._blend(estimates)
            pick = int(gains.argmax())
            if gains[pick] <= tolerance / 50:
                return
            if self._try(candidates[pick], estimates[pick]):
                candidates = None

    def _neighbours(self, commitment: Floats, steps: range) -> Floats:
        program, found = self._program, []
        for switch in program.switches:
            places = np.searchsorted(program.commitment, switch.columns)
            moves = switch.moves(commitment[places], steps)
            found.append(np.tile(commitment, (len(moves), 1)))
            found[-1][:, places] = moves
        candidates = np.vstack(found)
        sums = (self._rules @ candidates.T).T
        keeps_rules = ((program.rules.low[0] - 1e-9 <= sums) & (sums <= program.rules.high[0] + 1e-9)).all(
            axis=1
        )
        low, high = program.low[0, program.commitment], program.high[0, program.commitment]
        return candidates[keeps_rules & ((low <= candidates) & (candidates <= high)).all(axis=1)]

    def _estimates(self, candidates: Floats) -> Floats:
        """Candidates by blocks: what each costs at least."""
        planes = zip(self._slopes, self._heights, strict=True)
        return np.column_stack(
            [(candidates @ np.array(slopes).T + heights).max(axis=1) for slopes, heights in planes]
        )

    def _blend(self, values: Floats) -> Floats:
        return self._dispatch.goal.blend(values, self._dispatch.probabilities)

    def _try(self, commitment: Floats, estimates: Floats | None) -> bool:
        """Solves block after block, and gives up as soon as the commitment cannot win."""
        values = np.full(len(self._slopes), -np.inf) if estimates is None else estimates.copy()
        self.trials += 1
        for index in np.argsort(-self._surprise, kind="stable").tolist():
            if estimates is not None and self._blend(values) >= self.value:
                return False
            value = self._dispatch.solve(index, commitment)
            self.solves += 1
            slopes = self._dispatch.blocks[index].slopes()
            self._slopes[index].append(slopes)
            self._heights[index].append(value - slopes @ commitment)
            if estimates is not None:
                self._surprise[index] = (value - values[index]) * self._dispatch.probabilities[index]
            values[index] = value
        if (value := float(self._blend(values))) >= self.value:
            return False
        self.best, self.value = commitment, value
        return True
