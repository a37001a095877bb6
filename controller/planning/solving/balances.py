"""Finds the equations in which a unit's output stands, and what each term can be with the unit off or on.

The LP relaxation lets a unit be partly on, and so lets it follow a demand below its least output. Looking at
one such balance with the unit wholly off, and then wholly on, removes much of that error. `covers` does so
for the bound, and `flips` for the search.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from controller.planning.program import Flags, Indices, Matrix, Program
from controller.series.timegrid import Floats

UNBOUNDED = 1e7
"""Stands in for an infinite bound in sums."""
NO_UNIT = -1


class VariableBounds:
    """Reads the rows such as `x + y <= most * on` and `x >= least * on` from the matrix."""

    def __init__(self, program: Program) -> None:
        matrix, width = program.equations.matrix, program.width
        counts, rows, columns, factors = np.diff(matrix.indptr), _rows_of(matrix), matrix.indices, matrix.data
        self.on = np.full(width, NO_UNIT)
        """For each column, the on/off column that forces it to zero. An on/off column names itself."""
        self.on[program.branching] = program.branching
        is_on = self.on[columns] != NO_UNIT
        has_one_unit = np.bincount(rows[is_on], minlength=len(counts)) == 1
        is_bound = has_one_unit & ~program.equations.high.any(axis=0) & _is_constant(program)
        on_of_row, on_factor = np.zeros(len(counts), np.int64), np.zeros(len(counts))
        on_of_row[rows[is_on]], on_factor[rows[is_on]] = columns[is_on], factors[is_on]
        ratios, is_bounded = -on_factor[rows] / factors, ~is_on & is_bound[rows]

        may_be_negative = ~is_on & ((factors < 0) | (program.low.min(axis=0)[columns] < 0))
        is_sum = np.bincount(rows[may_be_negative], minlength=len(counts)) == 0
        upper = is_bounded & (ratios > 0) & is_sum[rows]
        self.on[columns[upper]] = on_of_row[rows[upper]]
        alone = is_bounded & (counts[rows] == 2) & (self.on[columns] == on_of_row[rows])
        lower = alone & (factors < 0)
        self.least, self.most = np.full(width, -UNBOUNDED), np.full(width, UNBOUNDED)
        """The bounds of each column while its unit is on."""
        self.least[columns[lower]], self.most[columns[upper]] = ratios[lower], ratios[upper]
        self.least[program.branching] = self.most[program.branching] = 1.0
        self.of_one_column = rows[alone], columns[alone], factors[alone], on_factor[rows[alone]]
        """The rows that bound one column alone, with that column, its factor, and the factor of `on`."""


@dataclass(frozen=True)
class Balances:
    """Has a row for each pair of an equation and a unit in it that may be switched, ordered by unit.

    The terms are the columns. Short rows are padded with factors of zero.
    """

    rows: Indices
    on: Indices
    columns: Indices
    factors: Floats
    is_own: Flags
    """Flags the terms that are zero while the unit is off."""
    least: Floats
    most: Floats

    def pick(self, values: Floats) -> Floats:
        """Return each term's value, given the values of all columns by scenario."""
        return values.take(self.columns, axis=1)

    def terms_within(self, low: Floats, high: Floats, is_on: ArrayLike) -> tuple[Floats, Floats]:
        """Return the least and the most of each term, given the columns' bounds by scenario."""
        factors = self.factors * (~self.is_own | np.asarray(is_on)[..., None])
        one = factors * np.maximum(self.pick(low), self.least)
        other = factors * np.maximum(np.minimum(self.pick(high), self.most), self.least)
        return np.minimum(one, other), np.maximum(one, other)


def balances_of(
    program: Program, bounds: VariableBounds, most_units: int, held: Indices | None = None
) -> Balances:
    """Return the balances that at most this many units share. The `held` columns are taken as constants."""
    matrix, moves = program.equations.matrix, np.ones(program.width, bool)
    moves[[] if held is None else held] = False
    rows, height = _rows_of(matrix), matrix.shape[0]
    kept = (np.isfinite(program.equations.low[0]) & _is_constant(program))[rows] & moves[matrix.indices]
    rows, columns, factors = rows[kept], matrix.indices[kept], matrix.data[kept]
    counts, on = np.bincount(rows, minlength=height), bounds.on[columns]
    has_others = np.bincount(rows[on == NO_UNIT], minlength=height) > 0
    is_switched = (on != NO_UNIT) & (program.low[0, on] < program.high[0, on])
    on, rows = np.divmod(np.unique((on * height + rows)[is_switched & has_others[rows]]), height)
    is_few = np.bincount(rows)[rows] <= most_units
    on, rows = on[is_few], rows[is_few]

    places = np.arange(counts[rows].max(initial=1))
    is_term = places < counts[rows, None]
    entries = ((counts.cumsum() - counts)[rows, None] + places) * is_term
    terms = columns[entries]
    is_own = (bounds.on[terms] == on[:, None]) & is_term
    least, most = (
        np.where(is_own, bounds.least[terms], -UNBOUNDED),
        np.where(is_own, bounds.most[terms], UNBOUNDED),
    )
    return Balances(rows, on, terms, factors[entries] * is_term, is_own, least, most)


def _rows_of(matrix: Matrix) -> Indices:
    return np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))


def _is_constant(program: Program) -> Flags:
    """Flag the rows whose factors are the same in all scenarios."""
    flags = np.ones(program.equations.matrix.shape[0], bool)
    for entries in program.varying:
        flags[entries.rows] = False
    return flags
