"""Wraps HiGHS in an interface of arrays."""

from collections.abc import Sequence
from dataclasses import dataclass

import highspy
import numpy as np
from numpy.typing import ArrayLike, NDArray

from controller.planning.program import Indices, Matrix
from controller.series.timegrid import Floats

Status = highspy.HighsModelStatus
OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_dual_edge_weight_strategy": 1,
    "simplex_scale_strategy": 0,
}
"""Warm solves take few pivots, so presolve, scaling and exact edge weights cost more than they save."""
CAREFUL: dict[str, float | str] = {"presolve": "on", "simplex_scale_strategy": 2}
HEURISTICS = ("rins", "rens", "root_reduced_cost", "feasibility_jump")
BASIS = np.array([getattr(highspy.HighsBasisStatus, name) for name in ("kLower", "kUpper", "kBasic")], object)
AT_LOW, AT_HIGH, BASIC = range(len(BASIS))


@dataclass(frozen=True)
class SavedBasis:
    shape: tuple[int, int]
    statuses: highspy.HighsBasis


class Highs:
    def __init__(self, matrix: Matrix, bounds: tuple[Floats, Floats], sides: tuple[Floats, Floats]) -> None:
        self._highs = highspy.Highs()
        self._value: float | None = None
        self._values: Floats | None = None
        self.configure(**OPTIONS)
        self.add_columns(np.zeros(matrix.shape[1]), *bounds)
        self.add_rows(matrix, *sides)

    @property
    def model(self) -> highspy.Highs:
        """Return the model, to be changed. Running HiGHS again costs time even where nothing has changed."""
        self._value = self._values = None
        return self._highs

    @property
    def shape(self) -> tuple[int, int]:
        return self._highs.getNumRow(), self._highs.getNumCol()

    def configure(self, **options: float | str) -> None:
        for name, value in options.items():
            if self.model.setOptionValue(name, value) != highspy.HighsStatus.kOk:
                raise RuntimeError(f"HiGHS refused the option {name} = {value}")

    def add_columns(self, costs: Floats, low: ArrayLike, high: ArrayLike) -> Indices:
        count, first, none = len(costs), self.shape[1], np.zeros(0, np.int32)
        self.model.addCols(
            count, costs, _filled(low, count), _filled(high, count), 0, none, none, np.zeros(0)
        )
        return np.arange(first, first + count)

    def add_rows(self, matrix: Matrix, low: ArrayLike, high: ArrayLike) -> None:
        count, entries = matrix.shape[0], (_ints(matrix.indptr), _ints(matrix.indices), matrix.data)
        status = self.model.addRows(count, _filled(low, count), _filled(high, count), matrix.nnz, *entries)
        if status == highspy.HighsStatus.kError:
            raise RuntimeError("HiGHS refused the model's rows")

    def add_terms(
        self,
        columns: Sequence[Indices],
        factors: Sequence[ArrayLike],
        low: ArrayLike = -np.inf,
        high: ArrayLike = np.inf,
    ) -> None:
        """Add a row for each entry of the column arrays: the sum of factors times columns."""
        count = len(columns[0])
        values = np.concatenate([_filled(factor, count) for factor in factors])
        rows = np.tile(np.arange(count), len(columns))
        self.add_rows(Matrix((values, (rows, np.concatenate(columns))), (count, self.shape[1])), low, high)

    def drop_slack_rows(self, first: int) -> None:
        """Delete the rows from `first` on that do not bind. The basis stays valid."""
        if self.shape[0] > first:
            slack = first + np.flatnonzero(np.array(self.model.getBasis().row_status[first:]) == BASIS[BASIC])
            self.model.deleteRows(len(slack), _ints(slack))

    def set_costs(self, costs: Floats, offset: float = 0.0) -> None:
        """Set the cost of columns 0 to `len(costs) - 1`, and the objective's constant."""
        self.model.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)
        self.model.changeObjectiveOffset(offset)

    def set_cost(self, column: int, cost: float) -> None:
        self.model.changeColCost(column, cost)

    def set_row(self, row: int, factors: Floats) -> None:
        """Set a row's factors for columns 0 to `len(factors) - 1`. Later columns are unchanged."""
        held = self.model.getRowEntries(row)[1]
        for column in np.union1d(held[held < len(factors)], np.flatnonzero(factors)).tolist():
            self.model.changeCoeff(row, column, factors[column])

    def set_bounds(self, columns: Indices, low: ArrayLike, high: ArrayLike) -> None:
        count = columns.size
        self.model.changeColsBounds(count, _ints(columns), _filled(low, count), _filled(high, count))

    def set_sides(self, rows: Indices, sides: Floats, upper: bool = False) -> None:
        """Set the right-hand sides of equations, or of rows that have only an `upper` side."""
        low = _filled(-np.inf, rows.size) if upper else sides.ravel()
        self.model.changeRowsBounds(rows.size, _ints(rows), low, sides.ravel())  # type: ignore[attr-defined]

    def make_whole(self, columns: Indices) -> None:
        self.model.changeColsIntegrality(columns.size, _ints(columns), np.ones(columns.size, np.uint8))
        self.configure(**CAREFUL, solver="choose", simplex_dual_edge_weight_strategy=-1)

    def skip_heuristics(self) -> None:
        self.configure(**{f"mip_heuristic_run_{name}": False for name in HEURISTICS})

    def solve(self) -> float:
        """Return the least value of a linear program, or infinity if it is infeasible."""
        if self._value is None:
            self.model.run()
            if self._highs.getModelStatus() != Status.kOptimal:
                self._solve_afresh()
            is_solved = self._highs.getModelStatus() == Status.kOptimal
            self._value = self._highs.getObjectiveValue() if is_solved else np.inf
        return self._value

    def _solve_afresh(self) -> None:
        self.model.clearSolver()
        self.configure(**CAREFUL)
        self.model.run()
        self.configure(**{name: OPTIONS[name] for name in CAREFUL})

    def branch(
        self, start: Floats | None, tolerance: float, seconds: float, nodes: int
    ) -> tuple[bool, float]:
        """Solve a mixed-integer program. Return whether it found a point, and its bound."""
        self.configure(mip_rel_gap=0.0, mip_abs_gap=tolerance, time_limit=seconds, mip_max_nodes=nodes)
        if start is not None:
            self.model.setSolution(len(start), np.arange(len(start), dtype=np.int32), start)
        self.model.run()
        info = self.model.getInfo()
        found = info.primal_solution_status == highspy.SolutionStatus.kSolutionStatusFeasible
        return found, info.mip_dual_bound if found else -np.inf

    def basis(self, high: Floats) -> tuple[Indices, Indices]:
        """Return an index into `BASIS` for each column and row. Reading the statuses is far slower."""
        basic = self._highs.getBasicVariables()[1]  # type: ignore[attr-defined]
        columns, rows = np.full(self.shape[1], AT_LOW), np.full(self.shape[0], AT_HIGH)
        columns[: high.size] = self.values()[: high.size] == high.ravel()
        columns[basic[basic >= 0]] = rows[-1 - basic[basic < 0]] = BASIC
        return columns, rows

    def set_basis(self, columns: Indices, rows: Indices) -> None:
        """Set the basis of the first columns and rows. Later columns are at their low bound, rows slack."""
        basis, (height, width) = highspy.HighsBasis(), self.shape
        basis.col_status = BASIS[np.pad(columns, (0, width - len(columns)))].tolist()
        basis.row_status = BASIS[np.pad(rows, (0, height - len(rows)), constant_values=BASIC)].tolist()
        self.model.setBasis(basis)

    def saved_basis(self) -> SavedBasis:
        return SavedBasis(self.shape, self._highs.getBasis())

    def restore(self, basis: SavedBasis) -> bool:
        """Take a basis of a model of the same shape. Say whether it was one."""
        return basis.shape == self.shape and self.model.setBasis(basis.statuses) == highspy.HighsStatus.kOk

    def values(self) -> Floats:
        if self._values is None:
            self._values = _array(self._highs.getSolution().col_value)
        return self._values

    def reduced_costs(self) -> Floats:
        return _array(self._highs.getSolution().col_dual)

    def duals(self) -> Floats:
        return _array(self._highs.getSolution().row_dual)


def _array(values: Sequence[float]) -> Floats:
    return np.fromiter(values, float, len(values))


def _ints(indices: NDArray[np.integer]) -> NDArray[np.int32]:
    return indices.astype(np.int32).ravel()


def _filled(values: ArrayLike, count: int) -> Floats:
    filled = np.empty(count)
    filled[:] = np.ravel(values)
    return filled
