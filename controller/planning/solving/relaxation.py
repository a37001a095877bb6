"""Solves the LP relaxation, for a lower bound and for schedules to start the search from."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from controller.planning.program import Program
from controller.planning.solving.covers import FlowCovers
from controller.planning.solving.highs import Highs
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.objective import Objective
from controller.planning.solving.scenarios import groups
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats

THRESHOLDS = (0.5, 0.25, 0.01)
"""Fractions from which a unit is taken as on. The lowest gives a start that lacks no capacity."""
COVER_ROUNDS = 2
"""Further rounds of flow covers add little to the bound."""


class Relaxation:
    def __init__(self, program: Program, objective: Objective) -> None:
        self._program, self._objective = program, objective
        self.mean = self._mean_of(program.probabilities)
        self._read(self.mean)

    def retarget(self, objective: Objective) -> None:
        self._objective = objective
        self.mean.retarget(objective.mean(self._program.probabilities), ties=False)
        self._read(self.mean)

    def tighten(self, covers: FlowCovers) -> None:
        """Take the bound and the point from a copy of the mean-value problem with flow covers."""
        self._read(self._tightened(self._program.probabilities, covers, COVER_ROUNDS))

    @property
    def mean_gives_bound(self) -> bool:
        """Say whether only limits differ by scenario. Then their mean costs no more than they do (Jensen)."""
        objective = self._objective
        slopes = [objective.primary.slopes, *([objective.cap.amount.slopes] if objective.cap else [])]
        return not self._program.varying and all((each == each[0]).all() for each in slopes)

    def bound_of_mean(self) -> float:
        return self._mean_value if self.mean_gives_bound else -np.inf

    def bound_of_clusters(self, clusters: Sequence[Floats], covers: FlowCovers, limits: SolveLimits) -> float:
        """Return the sum of the bounds of each cluster's mean. A cluster is its scenarios' probabilities."""
        bound = 0.0
        for weights in clusters:
            if not limits.left_s:
                return -np.inf
            bound += weights.sum() * self._tightened(weights / weights.sum(), covers, 1).solve()
        return bound if bound < np.inf else -np.inf

    def bound_of_each(self, limits: SolveLimits, blended: bool) -> float:
        """Return the wait-and-see bound, in which each scenario has fractional commitments of its own."""
        program, values = self._program, []
        for group in groups(program, self._objective):
            if not limits.left_s:
                return -np.inf
            subproblem = Subproblem(program, self._objective, group, ties=False, committing=True)
            subproblem.start_from([self.mean] * len(group))
            values.append(subproblem.solve())
        return least_value(program, self._objective, np.array(values), blended)

    def starts(self) -> list[Floats]:
        """Return feasible commitments: the earlier plan's, and the relaxation rounded."""
        targets = [self.point - threshold for threshold in THRESHOLDS]
        if self._program.hints:
            earlier = targets[0].copy()
            for columns, values in self._program.hints:
                earlier[columns] = values - 0.5
            targets = [earlier, targets[0]]
        return [self._rounder.nearest(target) for target in targets]

    @cached_property
    def _rounder(self) -> "Rounder":
        return Rounder(self._program)

    def _mean_of(self, weights: Floats) -> Subproblem:
        return Subproblem(self._program.mean(weights), self._objective.mean(weights), [0], False, True)

    def _tightened(self, weights: Floats, covers: FlowCovers, rounds: int) -> Subproblem:
        mean = self._mean_of(weights)
        mean.start_from([self.mean])
        for _ in range(rounds):
            if mean.solve() == np.inf:
                break
            matrix, sides = covers.violated(mean.point()[0], weights)
            if not len(sides):
                break
            mean.highs.add_rows(matrix, sides, np.inf)
        return mean

    def _read(self, mean: Subproblem) -> None:
        self._mean_value, self.point = mean.solve(), mean.point()[0]
        self.primary = float(mean.objective.primary.at(self.point[None])[0])


def least_value(program: Program, objective: Objective, values: Floats, blended: bool) -> float:
    """Return a bound on the whole from bounds on each group. CVaR is never below the mean."""
    if len(values) == 1:
        return float(values[0])
    return float(
        objective.blend(values, program.probabilities) if blended else values @ program.probabilities
    )


class Rounder:
    """Rounds by a linear program over the commitment rules, whose corners are nearly always whole."""

    def __init__(self, program: Program) -> None:
        self._program, columns = program, program.commitment
        self._highs = Highs(
            program.commitment_rules,
            (program.low[0, columns], program.high[0, columns]),
            (program.rules.low[0], program.rules.high[0]),
        )
        self._is_branching = np.isin(columns, program.branching)

    def nearest(self, rounding_weights: Floats) -> Floats:
        """Return the feasible commitment that maximises `rounding_weights @ on`."""
        # The small cost on derived columns keeps starts few.
        self._highs.set_costs(np.where(self._is_branching, -rounding_weights[self._program.commitment], 1e-3))
        self._highs.solve()
        values = self._highs.values()
        if np.abs(values - values.round()).max() > 1e-6:
            self._highs.make_whole(np.arange(len(values)))
            self._highs.solve()
            values = self._highs.values()
        return values.round()
