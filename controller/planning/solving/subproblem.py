"""Holds some scenarios of a program as one warm HiGHS model."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from controller.planning.program import Indices, Matrix, Program
from controller.planning.solving.highs import AT_LOW, Highs
from controller.planning.solving.objective import Objective
from controller.series.timegrid import Floats

LEAST_WEIGHT = 1e-2
"""With tie-breaks on, a scenario that does not count is still dispatched sensibly."""


class Subproblem:
    """Columns and rows run scenario by scenario; the rows and columns that couple them come last.

    A subproblem of all scenarios is coupled by the first-stage columns, the cap and the risk. One that is
    `committing` holds the commitment rules too; any other is solved with the commitment fixed.
    """

    def __init__(
        self,
        program: Program,
        objective: Objective,
        scenarios: Sequence[int],
        ties: bool,
        committing: bool = False,
    ) -> None:
        self.program, self.objective, self.scenarios = program, objective, list(scenarios)
        self.is_whole, self._is_committing = len(scenarios) == program.scenarios, committing
        self.low, self.high = program.low[self.scenarios], program.high[self.scenarios]
        # HiGHS's tolerances are absolute, so each scenario's costs are brought near 1.
        self.unit = objective.typical_price / len(scenarios)
        self.weights = program.probabilities if self.is_whole else np.ones(1)
        self.highs = Highs(
            _block_diagonal([program.matrix(scenario) for scenario in scenarios]),
            (self.low.ravel(), self.high.ravel()),
            (program.equations.low[self.scenarios].ravel(), program.equations.high[self.scenarios].ravel()),
        )
        if committing:
            self.highs.add_rows(program.rules.matrix, program.rules.low[0], program.rules.high[0])
        self._link(np.append(program.first_stage, program.commitment) if committing else program.first_stage)
        self._cap_place: tuple[Indices, Indices] | None = None
        if self.is_whole:
            self._limit_emissions()
            self._weigh_risk()
        self._first_tangent = self.highs.shape[0]
        self.aim(ties)

    def everywhere(self, columns: Indices) -> Indices:
        """Return the model's index of each of these columns (columns) in each scenario (rows)."""
        return self.program.width * np.arange(len(self.scenarios))[:, None] + columns

    def aim(self, ties: bool) -> None:
        objective, ours = self.objective, self.scenarios
        parts = [(1.0, objective.primary), (1.0, objective.penalty), (1.0 * ties, objective.tie_break)]
        if objective.at_risk and self.is_whole:
            parts.append((-min(objective.risk.weight, 1 - LEAST_WEIGHT * ties), objective.at_risk))
        weights = np.where(self.weights > 0, self.weights, LEAST_WEIGHT**2 * ties) / self.unit
        slopes = sum(factor * part.slopes[ours] for factor, part in parts) * weights[:, None]
        offset = weights @ sum(factor * part.offsets[ours] for factor, part in parts)
        self.highs.set_costs(slopes.ravel(), float(offset))

    def retarget(self, objective: Objective, ties: bool) -> None:
        """Change the objective but keep the basis. Risk, typical price and having a cap stay the same."""
        before, self.objective = self.objective.cap, objective
        self.highs.drop_slack_rows(self._first_tangent)
        if self._cap_place and before and (cap := objective.cap):
            row, column = self._cap_place
            if not np.array_equal(before.amount.slopes, cap.amount.slopes):
                self.highs.set_row(int(row[0]), (self.weights[:, None] * cap.amount.slopes).ravel())
            self.highs.set_sides(row, np.array([cap.limit - self.weights @ cap.amount.offsets]), upper=True)
            self.highs.set_cost(int(column[0]), cap.penalty / self.unit)
        self.aim(ties)

    def commit(self, commitment: Floats) -> None:
        self.set_bounds(self.program.commitment, commitment, commitment)

    def set_bounds(self, columns: Indices, low: Floats, high: Floats) -> None:
        was_low, was_high = self.low.take(columns, axis=1), self.high.take(columns, axis=1)
        if (changed := ((was_low != low) | (was_high != high)).any(axis=0)).any():
            self.low[:, columns], self.high[:, columns] = low, high
            self.push_bounds(np.unique(columns[changed]))

    def reset_bounds(self, columns: Indices) -> None:
        """Give some columns the program's bounds again."""
        low, high = (bounds[self.scenarios][:, columns] for bounds in (self.program.low, self.program.high))
        self.set_bounds(columns, low, high)

    def push_bounds(self, columns: Indices) -> None:
        self.highs.set_bounds(self.everywhere(columns), self.low[:, columns], self.high[:, columns])

    def solve(self) -> float:
        """Return the least value, or infinity if the subproblem is infeasible."""
        return self.highs.solve() * self.unit

    def point(self) -> Floats:
        values = self._by_scenario(self.highs.values(), self.program.width)
        return np.minimum(np.maximum(values, self.low), self.high)

    def penalty(self) -> float:
        """Return the part of the value that is for shortfalls."""
        return float(
            self.weights @ (self.objective.penalty.slopes[self.scenarios] * self.point()).sum(axis=1)
        )

    def reduced_costs(self) -> Floats:
        """Return the cost of raising each column. Those of the commitment are the slopes of a Benders cut."""
        return self._by_scenario(self.highs.reduced_costs(), self.program.width) * self.unit

    def duals(self) -> Floats:
        return self._by_scenario(self.highs.duals(), self.program.equations.matrix.shape[0]) * self.unit

    def row_prices(self, rows: Indices) -> Floats:
        """Return the cost of a right-hand side larger by one, as scenarios by rows.

        At a kink the duals may lie anywhere between the slopes on both sides. Raising the right-hand sides
        by 1e-4 picks the slope on the far side.
        """
        equations = self.program.equations
        ours = equations.matrix.shape[0] * np.arange(len(self.scenarios))[:, None] + rows
        sides = equations.high[self.scenarios][:, rows]
        for shift in (1e-4, 0.0):
            self.highs.set_sides(ours, sides + shift)
            if self.solve() < np.inf:
                break
        duals = self.duals()[:, rows]
        self.highs.set_sides(ours, sides)
        prices: Floats = duals / np.maximum(self.weights, 1e-12)[:, None]
        return prices

    def start_from(self, parts: Sequence["Subproblem"]) -> None:
        """Take the bases of subproblems that hold the same rows for the same number of scenarios."""
        columns, rows = self.program.width, self.program.equations.matrix.shape[0]
        if len(parts) == 1 and self.highs.restore(parts[0].highs.saved_basis()):
            return
        known = {part: part.highs.basis(part.high) for part in set(parts)}
        if not self._is_committing:
            # A fraction of on and off is basic, and would take the place of a column that can move.
            for of_columns, _ in known.values():
                of_columns[self.program.commitment] = AT_LOW
        bases = [known[part] for part in parts]
        self.highs.set_basis(
            np.concatenate([of_columns[:columns] for of_columns, _ in bases]),
            np.concatenate([of_rows[:rows] for _, of_rows in bases]),
        )

    def add_tangents(self, point: Floats, precision: float) -> bool:
        """Add a tangent to each square that lies too far below its true value. Say if any did."""
        added = False
        for square in self.program.squares:
            roots, values = point[:, square.root], point[:, square.value]
            allowed = np.maximum(precision * self.high[:, square.value], 1e-6)
            if square.convex and (short := roots**2 - values > allowed).any():
                columns = [self.everywhere(part)[short] for part in (square.value, square.root, square.on)]
                tangent_at = roots[short]
                self.highs.add_terms(columns, [1.0, -2 * tangent_at, tangent_at**2], low=0.0)
                added = True
        return added

    def _by_scenario(self, values: Floats, each: int) -> Floats:
        return values[: each * len(self.scenarios)].reshape(-1, each)

    def _link(self, columns: Indices) -> None:
        if len(self.scenarios) > 1 and columns.size:
            first, *others = self.everywhere(columns)
            self.highs.add_terms([np.concatenate(others), np.tile(first, len(others))], [1.0, -1.0], 0.0, 0.0)

    def _limit_emissions(self) -> None:
        if cap := self.objective.cap:
            excess = self.highs.add_columns(np.array([cap.penalty / self.unit]), 0.0, np.inf)
            self._cap_place = np.array(self.highs.shape[:1]), excess
            row = np.append(self.weights[:, None] * cap.amount.slopes, -1.0)
            self.highs.add_rows(Matrix(row[None]), -np.inf, cap.limit - self.weights @ cap.amount.offsets)

    def _weigh_risk(self) -> None:
        """Add CVaR as the least of `threshold + mean(excess over it) / (1 - level)`."""
        at_risk, risk, count = self.objective.at_risk, self.objective.risk, len(self.scenarios)
        if at_risk is None:
            return
        before = self.highs.shape[1] - self.low.size
        shares = np.minimum(self.weights / max(1 - risk.level, 1e-12), 1.0)
        costs = risk.weight * count * np.append(shares, 1.0)
        self.highs.add_columns(costs, np.append(np.zeros(count), -np.inf), np.inf)
        scale = self.objective.typical_price
        values = sparse.block_diag([Matrix(row[None] / scale) for row in at_risk.slopes])
        own = Matrix(np.column_stack([np.zeros((count, before)), -np.eye(count), -np.ones(count)]))
        rows = sparse.hstack([Matrix(values), own])
        self.highs.add_rows(Matrix(rows), -np.inf, -at_risk.offsets / scale)


def _block_diagonal(blocks: Sequence[Matrix]) -> Matrix:
    """Return equally large blocks along a diagonal. SciPy's general routine takes ten times as long."""
    if len(blocks) == 1:
        return blocks[0]
    height, width = blocks[0].shape
    columns = np.concatenate([block.indices + place * width for place, block in enumerate(blocks)])
    starts = np.concatenate([[0], *(np.diff(block.indptr) for block in blocks)]).cumsum()
    values = np.concatenate([block.data for block in blocks])
    return Matrix((values, columns, starts), (len(blocks) * height, len(blocks) * width))
