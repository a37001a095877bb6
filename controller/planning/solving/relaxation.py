"""Solves the LP relaxation, for a lower bound and for schedules to start the search from."""

import numpy as np

from controller.planning.program import Program
from controller.planning.solving.dispatch import groups
from controller.planning.solving.highs import Highs
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.objective import Objective
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats

THRESHOLDS = (0.5, 0.25, 0.01)
"""Fractions from which a unit is taken as on. The lowest gives a start that lacks no capacity."""


class Relaxation:
    def __init__(self, program: Program, objective: Objective) -> None:
        self._program, self._objective = program, objective
        self.mean = Subproblem(
            program.mean(), objective.mean(program.probabilities), [0], ties=False, committing=True
        )
        self._solve()

    def retarget(self, objective: Objective) -> None:
        self._objective = objective
        self.mean.retarget(objective.mean(self._program.probabilities), ties=False)
        self._solve()

    def _solve(self) -> None:
        self._mean_value = self.mean.solve()
        self.point = self.mean.point()[0]
        self.primary = float(self.mean.objective.primary.at(self.point[None])[0])

    def bound_of_mean(self) -> float:
        """Return the mean-value problem's optimum where it is a bound: if only limits differ by scenario."""
        objective = self._objective
        slopes = [objective.primary.slopes, *([objective.cap.amount.slopes] if objective.cap else [])]
        same = not self._program.varying and all((each == each[0]).all() for each in slopes)
        return self._mean_value if same else -np.inf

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
        rounder = Rounder(self._program)
        targets = [self.point - threshold for threshold in THRESHOLDS]
        if self._program.hints:
            earlier = targets[0].copy()
            for columns, values in self._program.hints:
                earlier[columns] = values - 0.5
            targets = [earlier, targets[0]]
        return [rounder.nearest(target) for target in targets]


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
            program.rules.matrix[:, columns],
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
