"""Finds the equations in which a unit's output stands, and what each term can be with the unit off or on.

The LP relaxation lets a unit be partly on, and so lets it follow a demand below its least output. Looking at
one such balance with the unit wholly off, and then wholly on, removes much of that error. `covers` does so
for the bound, and `flips` for the search.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from controller.planning.program import Flags, Indices, Program
from controller.series.timegrid import Floats

UNBOUNDED = 1e7
"""Stands in for an infinite bound in sums."""
NO_UNIT = -1


class Gates:
    """Reads the variable bounds from the matrix: rows such as `x <= most * on` and `x >= least * on`."""

    def __init__(self, program: Program) -> None:
        matrix, width = program.equations.matrix, program.width
        counts = np.diff(matrix.indptr)
        rows, columns, factors = np.repeat(np.arange(len(counts)), counts), matrix.indices, matrix.data
        self.on = np.full(width, NO_UNIT)
        """For each column, the on/off column that forces it to zero. An on/off column names itself."""
        self.on[program.branching] = program.branching
        is_on = self.on[columns] != NO_UNIT
        is_plain = (program.equations.high == 0).all(axis=0) & ~has_varying_entries(program)
        is_plain &= np.bincount(rows[is_on], minlength=len(counts)) == 1
        on_of_row, on_factor = np.zeros(len(counts), np.int64), np.zeros(len(counts))
        on_of_row[rows[is_on]], on_factor[rows[is_on]] = columns[is_on], factors[is_on]
        bounds, others = -on_factor[rows] / factors, ~is_on & is_plain[rows]

        can_be_negative = ~is_on & ((factors < 0) | (program.low < 0).any(axis=0)[columns])
        upper = others & (bounds > 0) & (np.bincount(rows[can_be_negative], minlength=len(counts)) == 0)[rows]
        self.on[columns[upper]] = on_of_row[rows[upper]]
        single = others & (counts[rows] == 2) & (self.on[columns] == on_of_row[rows])
        lower = single & (factors < 0)
        self.least, self.most = np.full(width, -UNBOUNDED), np.full(width, UNBOUNDED)
        """The bounds of each column while its unit is on."""
        self.least[columns[lower]], self.most[columns[upper]] = bounds[lower], bounds[upper]
        self.least[program.branching] = self.most[program.branching] = 1.0
        self.single = rows[single], columns[single], factors[single], on_factor[rows[single]]
        """The rows that bound one column alone, with that column, its factor, and the factor of `on`."""


class Balances:
    """Has a row for each pair of an equation and a unit in it. Short rows are padded with zero factors.

    The `held` columns are left out, for a use in which they do not move.
    """

    def __init__(
        self, program: Program, gates: Gates, held: Sequence[int] | Indices = (), alone: bool = False
    ) -> None:
        equations, width = program.equations, program.width
        matrix, is_held = equations.matrix, np.zeros(width, bool)
        is_held[np.asarray(held, np.int64)] = True
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        is_balance = np.isfinite(equations.low[0]) & ~has_varying_entries(program)
        kept = is_balance[rows] & ~is_held[matrix.indices]
        rows, columns, factors = rows[kept], matrix.indices[kept], matrix.data[kept]
        counts, on = np.bincount(rows, minlength=matrix.shape[0]), gates.on[columns]
        is_shared = np.bincount(rows[on == NO_UNIT], minlength=len(counts)) > 0
        pairs = np.unique((on * len(counts) + rows)[(on != NO_UNIT) & is_shared[rows]])
        on, rows = np.divmod(pairs, len(counts))
        is_free = program.low[0, on] < program.high[0, on]
        if alone:
            is_free &= np.bincount(rows[is_free], minlength=len(counts))[rows] == 1
        self.on, self.rows = on[is_free], rows[is_free]
        places = np.arange(counts[self.rows].max(initial=1))
        is_term = places < counts[self.rows, None]
        entries = ((counts.cumsum() - counts)[self.rows, None] + places) * is_term
        self.columns: Indices = columns[entries]
        self.factors: Floats = factors[entries] * is_term
        self.is_own: Flags = (gates.on[self.columns] == self.on[:, None]) & is_term
        """Flags the terms that are zero while the row's unit is off."""
        self._least = np.where(self.is_own, gates.least[self.columns], -UNBOUNDED)
        self._most = np.where(self.is_own, gates.most[self.columns], UNBOUNDED)

    def __len__(self) -> int:
        return len(self.on)

    def terms_within(self, low: Floats, high: Floats, is_on: ArrayLike) -> tuple[Floats, Floats]:
        """Return the least and the most of each term, given the columns' bounds by scenario."""
        factors = self.factors * ~(self.is_own & ~np.asarray(is_on)[..., None])
        one = factors * np.maximum(low[:, self.columns], self._least)
        other = factors * np.maximum(np.minimum(high[:, self.columns], self._most), self._least)
        return np.minimum(one, other), np.maximum(one, other)


def has_varying_entries(program: Program) -> Flags:
    flags = np.zeros(program.equations.matrix.shape[0], bool)
    for entries in program.varying:
        flags[entries.rows] = True
    return flags
