"""Searches locally over on and off, solving only for neighbours that the cuts cannot rule out.

A descent tries its moves on the mean-value problem and on a few watched scenarios, and estimates the others
from their cuts. Where it comes to rest, a round of all scenarios confirms or refutes it, and the next
descent knows their new cuts. A scenario is watched once it has had a shortfall, or has turned out much dearer
than its estimate.
"""

from dataclasses import dataclass, replace

import numpy as np

from controller.planning.solving.cuts import BendersCuts, Cut
from controller.planning.solving.dispatch import Dispatch
from controller.planning.solving.flips import Flips
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.neighbours import BASE, Neighbourhood
from controller.planning.solving.scenarios import MEAN
from controller.series.timegrid import Floats

SURPRISE = 0.1
"""A scenario that raises the estimate by this share of the gap is watched."""
WINDOW_STEPS = 96
"""A longer horizon is searched in overlapping windows."""
NO_MOVES = range(0)
"""The steps of a neighbourhood that has only the starts."""


@dataclass(frozen=True)
class Effort:
    """Counts are for one unit, and grow with the root of their number. Gains are shares of the gap."""

    doubt: float
    """Each try without a gain raises what the next move must promise by this factor."""
    tries: int
    """The most tries of one descent."""
    rounds: int
    """How often all scenarios may be solved, and how often a shortfall may cut that short."""
    least_gain: float
    """What a move must promise, to be tried."""
    least_round_gain: float
    """What a descent must promise, for all scenarios to be solved again."""


THOROUGH = Effort(doubt=1.35, tries=100, rounds=8, least_gain=0.02, least_round_gain=0.1)
FAST = Effort(doubt=2.0, tries=16, rounds=3, least_gain=0.1, least_round_gain=0.1)
KEEPING = replace(FAST, least_gain=0.3, least_round_gain=0.75)
"""Keeps the last plan's commitment unless another is clearly better. Smaller gains are forecast noise."""


class Search:
    def __init__(
        self, dispatch: Dispatch, flips: Flips, limits: SolveLimits, tolerance: float, starts: list[Floats]
    ) -> None:
        """Set up a search from the first of some starts. `tolerance` is the gap in the objective's unit."""
        self._dispatch, self._flips, self._limits, self._tolerance = dispatch, flips, limits, tolerance
        self._program = program = dispatch.program
        has_choice = limits.is_island and len(program.switches) > 1
        self._effort = THOROUGH if has_choice or not limits.fast else KEEPING if program.hints else FAST
        self._neighbourhood = Neighbourhood(program, starts)
        self._order = dispatch.order if dispatch.mean_value else []
        self._cuts = BendersCuts(len(self._order), self._neighbourhood.around(starts[0], NO_MOVES))
        self._watched: list[int] = []
        self._solved: dict[tuple[int, bytes], Cut] = {}
        self._known: set[int] = set()

    def run(self, bound: float) -> Floats:
        """Search for a better commitment, and stop once the value is well within the gap of a bound."""
        effort = self._effort
        self._solve(MEAN, BASE)
        # The last plan's commitment already allows for the scenarios, which their mean knows nothing of.
        if not (self._program.hints and self._order):
            self._descend(bound, effort.least_round_gain if self._order else effort.least_gain)
        best, best_value, rounds = self._base, np.inf, 0
        while self._order:
            solved = len(self._solved)
            if self._confirm(best_value):
                if (value := self._confirmed_value()) < best_value:
                    best, best_value = self._base, value
                else:
                    self._move_to(best, NO_MOVES)
                # Where every scenario is watched, a round adds nothing to what the last descent knew.
                if (rounds := rounds + 1) == effort.rounds or len(self._solved) == solved:
                    break
            self._descend(bound, effort.least_gain)
            if self._estimate(BASE) > best_value - self._tolerance * effort.least_round_gain:
                break
        return best if best_value < np.inf else self._base

    @property
    def _base(self) -> Floats:
        return self._cuts.candidates.base

    def _move_to(self, commitment: Floats, steps: range) -> None:
        self._cuts.focus(self._neighbourhood.around(commitment, steps))

    def _descend(self, bound: float, least_share: float) -> None:
        for first in range(0, max(self._program.steps - WINDOW_STEPS // 4, 1), WINDOW_STEPS * 3 // 4):
            if self._estimate(BASE) - bound > self._tolerance / 2:
                self._descend_within(range(first, first + WINDOW_STEPS), bound, least_share * self._tolerance)

    def _descend_within(self, steps: range, bound: float, least_gain: float) -> None:
        effort, units, least_promise = self._effort, np.sqrt(len(self._program.switches)), least_gain
        self._move_to(self._base, steps)
        for _ in range(round(effort.tries * units)):
            if steps and not self._limits.left_s:
                # The starts are still compared, since the first may lack capacity.
                self._move_to(self._base, steps := NO_MOVES)
            values = self._blend(self._cuts.estimates())
            promises = (values[BASE] - values) * (values[BASE] - values > least_promise)
            if not promises.any() or values[BASE] - bound <= self._tolerance / 2:
                return
            # The cuts flatter a large move more than a small one.
            pick = int(np.argmax(promises / np.sqrt(self._cuts.candidates.sizes)))
            gain = self._try(pick, least_gain)
            least_promise = least_gain if gain > least_gain else least_promise * effort.doubt ** (1 / units)
            if gain > 0:
                self._move_to(self._cuts.candidates[pick], steps)

    def _try(self, pick: int, least_gain: float) -> float:
        """Solve a candidate for the mean and the watched scenarios while it looks good. Return its gain."""
        self._solve(MEAN, pick)
        for index in self._watched:
            if self._estimate(BASE) - self._estimate(pick) <= least_gain:
                return 0.0
            self._solve(index, pick)
        return self._estimate(BASE) - self._estimate(pick)

    def _confirm(self, best_value: float) -> bool:
        """Solve the base for each scenario, or until it has lost. Say false if a shortfall cut this short."""
        for index in dict.fromkeys([*self._watched, *self._order]):
            if (before := self._estimate(BASE)) >= best_value:
                break
            is_known, is_steep = index in self._known, self._solve(index, BASE).is_steep
            if index in self._watched:
                continue
            if is_steep:
                self._watched.insert(0, index)
                if len(self._order) > 1 and len(self._watched) <= self._effort.rounds:
                    return False
            elif is_known and self._estimate(BASE) - before > self._tolerance * SURPRISE:
                self._watched.append(index)
        return True

    def _confirmed_value(self) -> float:
        """Return the base's value, or infinity if some scenario has not been solved for it."""
        cuts = (self._solved.get((index, _key(self._base))) for index in sorted(self._order))
        values = np.array([cut.value if cut else np.inf for cut in cuts])
        return float(self._blend(values)) if np.isfinite(values).all() else np.inf

    def _solve(self, index: int, pick: int) -> Cut:
        """Return the cut of a subproblem at a candidate. The `MEAN` is solved first, and gives its twin."""
        commitment = self._cuts.candidates[pick]
        if (index, key := _key(commitment)) not in self._solved:
            if index == MEAN:
                cut, twin = self._cut(self._dispatch.mean_value or self._dispatch, 0, commitment), None
            else:
                cut, twin = self._cut(self._dispatch, index, commitment), self._solved[MEAN, key]
            self._cuts.add(index, cut, twin)
            self._solved[index, key] = cut
            self._known.add(index)
        return self._solved[index, key]

    def _cut(self, dispatch: Dispatch, index: int, commitment: Floats) -> Cut:
        if (value := dispatch.solve(index, commitment)) == np.inf:
            raise RuntimeError("HiGHS failed to dispatch a commitment that keeps the rules")
        subproblem = dispatch.subproblems[index]
        slopes = self._flips.slopes(subproblem)
        # A switch in one step is worth more than the whole plan only where it changes a shortfall.
        ordinary = self._tolerance / max(self._limits.gap, 1e-8) + dispatch.objective.price_ceiling
        is_steep = np.abs(slopes).max() > ordinary and subproblem.penalty() > self._tolerance
        return Cut(commitment, value, slopes, bool(is_steep))

    def _estimate(self, pick: int) -> float:
        return float(self._blend(self._cuts.estimates(slice(pick, pick + 1)))[0])

    def _blend(self, values: Floats) -> Floats:
        return self._dispatch.objective.blend(values, self._dispatch.probabilities)


def _key(commitment: Floats) -> bytes:
    return (commitment > 0.5).tobytes()
