"""Estimates the cost of commitments not yet tried, from the Benders cuts of past dispatches.

A subproblem's value is convex in the commitment, so the duals of each dispatch give a cut that lies below
it everywhere. The mean-value problem visits the most commitments, and gives every estimate its shape. Each
subproblem adds a correction: its own cuts, less those of the mean-value problem at the same commitments.

A shortfall that a switch could end makes a cut very steep, and the difference of two such cuts means nothing.
So a steep cut is only used as the bound that it is.
"""

from collections import defaultdict
from dataclasses import dataclass
from enum import Enum, auto

import numpy as np

from controller.planning.solving.neighbours import Candidates
from controller.planning.solving.scenarios import MEAN
from controller.series.timegrid import Floats


@dataclass(frozen=True, eq=False)
class Cut:
    commitment: Floats
    value: float
    slopes: Floats
    is_steep: bool


class Role(Enum):
    OWN = auto()
    TWIN = auto()
    """The mean-value problem's cut at the commitment of one of the subproblem's own."""
    BOUND = auto()


class BendersCuts:
    """Holds the cuts of each subproblem and of the `MEAN`, evaluated at the candidates."""

    def __init__(self, subproblems: int, candidates: Candidates) -> None:
        self._subproblems = subproblems
        self._cuts: dict[tuple[Role, int], list[Cut]] = defaultdict(list)
        self.focus(candidates)

    def focus(self, candidates: Candidates) -> None:
        self.candidates = candidates
        cuts = list(dict.fromkeys(cut for each in self._cuts.values() for cut in each))
        self._values = dict(zip(cuts, self._at_candidates(cuts), strict=True)) if cuts else {}
        self._tops = {role: np.full((self._subproblems + 1, len(candidates)), -np.inf) for role in Role}
        self._corrections = np.zeros((self._subproblems, len(candidates)))
        for (role, subproblem), each in self._cuts.items():
            self._raise(role, subproblem, each)

    def add(self, subproblem: int, cut: Cut, twin: Cut | None = None) -> None:
        """Add a cut. Any but the `MEAN` names the mean-value problem's cut at the same commitment."""
        (self._values[cut],) = self._at_candidates([cut])
        if cut.is_steep or (twin and twin.is_steep):
            roles = {Role.BOUND: cut}
        else:
            roles = {Role.OWN: cut, Role.TWIN: twin} if twin else {Role.OWN: cut}
        for role, each in roles.items():
            self._cuts[role, subproblem].append(each)
            self._raise(role, subproblem, [each])

    def estimates(self, picks: slice = slice(None)) -> Floats:
        """Return the estimated value of each candidate (rows) in each subproblem (columns)."""
        bounds, mean = self._tops[Role.BOUND][:, picks], self._tops[Role.OWN][MEAN, picks]
        if self._subproblems:
            # A shortfall of the mean counts for each subproblem that has no bound of its own.
            bounds = np.where(bounds[:MEAN, :1] > -np.inf, bounds[:MEAN], bounds[MEAN])
            mean = mean + self._corrections[:, picks]
        estimates: Floats = np.maximum(bounds, mean).T
        return estimates

    def _at_candidates(self, cuts: list[Cut]) -> Floats:
        heights = np.array([[cut.value - cut.slopes @ cut.commitment] for cut in cuts])
        values: Floats = self.candidates.times(np.array([cut.slopes for cut in cuts])) + heights
        return values

    def _raise(self, role: Role, subproblem: int, cuts: list[Cut]) -> None:
        top = self._tops[role][subproblem]
        for cut in cuts:
            np.maximum(top, self._values[cut], out=top)
        if role is Role.TWIN:
            self._corrections[subproblem] = self._tops[Role.OWN][subproblem] - top
