"""Estimates the cost of commitments not yet tried, from the Benders cuts of past dispatches.

A subproblem's value is convex in the commitment, so the duals of each dispatch give a cut that lies below
it everywhere.
"""

import numpy as np

from controller.planning.program import Matrix
from controller.planning.solving.neighbours import Candidates
from controller.series.timegrid import Floats


class BendersCuts:
    """Holds the cuts of each subproblem and of the mean-value problem, evaluated at the candidates.

    The mean-value problem visits more commitments than the subproblems do, and what it has learnt beyond a
    subproblem is taken to hold for that one too. That is an estimate, whereas a subproblem's own cuts are a
    bound.
    """

    def __init__(self, subproblems: int, width: int) -> None:
        self._slopes: list[Floats] = [np.zeros((0, width)) for _ in range(subproblems + 1)]
        self._heights: list[Floats] = [np.zeros(0) for _ in range(subproblems + 1)]
        self._twins: list[list[int]] = [[] for _ in range(subproblems)]
        self.mean_value = subproblems
        self.focus(Candidates(np.zeros(width), Matrix((0, width))))

    def focus(self, candidates: Candidates) -> None:
        self.candidates = candidates
        cuts = zip(self._slopes, self._heights, strict=True)
        heights = [candidates.times(slopes.T) + more for slopes, more in cuts]
        self._mean_cuts = heights[self.mean_value]
        self.bounds = np.column_stack([_top(each) for each in heights[: self.mean_value]])
        self._paired_mean_cuts = np.column_stack([_top(self._mean_cuts[:, twins]) for twins in self._twins])

    def add(
        self, subproblem: int, commitment: Floats, value: float, slopes: Floats, twin: int | None = None
    ) -> int:
        """Add a cut and return its number. `twin` is the mean-value problem's cut at this commitment."""
        height = value - slopes @ commitment
        self._slopes[subproblem] = np.vstack([self._slopes[subproblem], slopes])
        self._heights[subproblem] = np.append(self._heights[subproblem], height)
        over_candidates = self.candidates.times(slopes) + height
        if subproblem == self.mean_value:
            self._mean_cuts = np.column_stack([self._mean_cuts, over_candidates])
        else:
            self.bounds[:, subproblem] = np.maximum(self.bounds[:, subproblem], over_candidates)
            if twin is not None:
                self._twins[subproblem].append(twin)
                self._paired_mean_cuts[:, subproblem] = np.maximum(
                    self._paired_mean_cuts[:, subproblem], self._mean_cuts[:, twin]
                )
        return len(self._heights[subproblem]) - 1

    def guesses(self) -> Floats:
        """Return the estimated value of each candidate (rows) in each subproblem (columns)."""
        if not all(self._twins):
            return self.bounds
        guesses: Floats = self.bounds + _top(self._mean_cuts)[:, None] - self._paired_mean_cuts
        return guesses


def _top(heights: Floats) -> Floats:
    top: Floats = heights.max(axis=1, initial=-np.inf)
    return top
