"""Searches locally over on and off, solving only for neighbours that the cuts cannot rule out."""

from dataclasses import dataclass

import numpy as np

from controller.planning.program import Matrix
from controller.planning.solving.cuts import BendersCuts
from controller.planning.solving.dispatch import Dispatch
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.neighbours import Candidates, Neighbourhood
from controller.series.timegrid import Floats

WINDOW_STEPS = 192
"""A longer horizon is searched in overlapping windows."""


@dataclass(frozen=True)
class SearchLimits:
    solves: int
    solves_per_subproblem: int
    least_gain: float
    """A move must promise this share of the gap."""


THOROUGH, FAST = SearchLimits(60, 25, 0.02), SearchLimits(4, 2, 0.1)


class Search:
    def __init__(self, dispatch: Dispatch, limits: SolveLimits, tolerance: float) -> None:
        """Set up a search. `tolerance` is the gap in the objective's unit."""
        self._tolerance = tolerance
        self._dispatch, self._limits, self._program = dispatch, limits, dispatch.program
        columns = self._program.commitment
        self._neighbourhood = Neighbourhood(self._program)
        self._is_branching = 1.0 * np.isin(columns, self._program.branching)
        self._cuts = BendersCuts(len(dispatch.subproblems), len(columns))
        self._mean_cuts: dict[bytes, int] = {}
        self._surprise = np.zeros(len(dispatch.subproblems))
        """By how much each subproblem last exceeded its bound. The likeliest to refute a move goes first."""
        self._solves = 0
        self.best: Floats = self._program.low[0, columns]
        self._value = np.inf

    def run(self, starts: list[Floats], bound: float) -> Floats:
        """Search for a better commitment, and stop once the value is well within the gap."""
        if self._dispatch.mean_value and not self._program.hints:
            starts = [
                Search(self._dispatch.mean_value, self._limits, self._tolerance).run(starts, bound),
                *starts,
            ]
        self._try(starts[0], np.full(len(self._surprise), -np.inf))
        self._cuts.focus(Candidates(starts[0], Matrix(np.array(starts)[1:] - starts[0])))
        for pick in range(len(starts) - 1):
            self._consider(pick, 1e-9)
        for first in range(0, max(self._program.steps - WINDOW_STEPS // 4, 1), WINDOW_STEPS * 3 // 4):
            self._descend(range(first, first + WINDOW_STEPS), bound)
        return self.best

    def _descend(self, steps: range, bound: float) -> None:
        cuts, limits, moved = self._cuts, self._limits, True
        has_choice = limits.is_island and len(self._program.switches) > 1
        search_limits = FAST if limits.fast and not has_choice else THOROUGH
        least_gain = self._tolerance * search_limits.least_gain
        solves = search_limits.solves + search_limits.solves_per_subproblem * len(self._dispatch.subproblems)
        last_solve = self._solves + solves * np.sqrt(len(self._program.switches))
        while self._solves < last_solve and limits.left_s:
            if self._value - bound <= self._tolerance / 2:
                return
            if moved:
                cuts.focus(self._neighbourhood.around(self.best, steps))
                sizes = np.maximum(abs(cuts.candidates.changes) @ self._is_branching, 1)
                moved = False
            gains = self._value - self._blend(cuts.guesses())
            if not (gains > least_gain).any():
                return
            # The cuts flatter a large move more than a small one.
            pick = int(np.argmax(gains * (gains > least_gain) / np.sqrt(sizes)))
            moved = self._consider(pick, least_gain)

    def _consider(self, pick: int, least_gain: float) -> bool:
        """Try a candidate on the mean-value problem, and on all scenarios if it still looks good."""
        cuts = self._cuts
        self._cut_from_mean(cuts.candidates[pick])
        if self._value - self._blend(cuts.guesses()[pick]) <= least_gain:
            return False
        return self._try(cuts.candidates[pick], cuts.bounds[pick].copy())

    def _blend(self, values: Floats) -> Floats:
        return self._dispatch.objective.blend(values, self._dispatch.probabilities)

    def _cut_from_mean(self, commitment: Floats) -> int | None:
        """Return the number of the mean-value problem's cut at this commitment, solving it if needed."""
        mean_value, key = self._dispatch.mean_value, (commitment > 0.5).tobytes()
        if mean_value and key not in self._mean_cuts:
            value = mean_value.solve(0, commitment)
            self._solves += 1
            self._mean_cuts[key] = self._cuts.add(
                self._cuts.mean_value, commitment, value, mean_value.subproblems[0].slopes()
            )
        return self._mean_cuts.get(key)

    def _try(self, commitment: Floats, values: Floats) -> bool:
        """Solve one subproblem after another, and stop once the commitment cannot be the best."""
        twin = self._cut_from_mean(commitment)
        for index in np.argsort(-self._surprise, kind="stable").tolist():
            if np.isfinite(values).all() and self._blend(values) >= self._value:
                return False
            value = self._dispatch.solve(index, commitment)
            self._solves += 1
            if value == np.inf:
                raise RuntimeError("HiGHS failed to dispatch a commitment that keeps the rules")
            self._cuts.add(index, commitment, value, self._dispatch.subproblems[index].slopes(), twin)
            if np.isfinite(values[index]):
                self._surprise[index] = (value - values[index]) * self._dispatch.probabilities[index]
            values[index] = value
        if (value := float(self._blend(values))) >= self._value:
            return False
        self.best, self._value = commitment, value
        return True
