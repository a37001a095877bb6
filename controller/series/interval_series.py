"""Values that each hold for an interval, and their means over the steps of a grid."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from controller.series.timegrid import Floats
from controller.site.units import Unit
from drivers.times import HOUR_S

Flags = NDArray[np.bool_]
LEAST_COVERAGE = 0.5


@dataclass(frozen=True, eq=False)
class IntervalSeries:
    """Intervals in order, which do not overlap. A gap is the lack of an interval."""

    starts_s: Floats
    ends_s: Floats
    values: Floats
    filled: Flags
    """Which values were made up to bridge a gap."""

    @classmethod
    def of(cls, starts_s: Floats, ends_s: Floats, values: Floats) -> Self:
        """Build it from sorted intervals. Drop those without a value, and end each at the next."""
        ends_s = np.minimum(ends_s, np.append(starts_s[1:], np.inf))
        kept = np.isfinite(values) & (ends_s > starts_s)
        return cls(starts_s[kept], ends_s[kept], values[kept], np.zeros(kept.sum(), dtype=np.bool_))

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, rows: slice | Flags | NDArray[np.intp]) -> Self:
        return type(self)(self.starts_s[rows], self.ends_s[rows], self.values[rows], self.filled[rows])

    def gaps(self) -> tuple[Floats, Floats]:
        """Return the start and the end of each gap."""
        is_gap = self.starts_s[1:] > self.ends_s[:-1]
        return self.ends_s[:-1][is_gap], self.starts_s[1:][is_gap]

    def bridged(self, longest_s: float) -> Self:
        """Return a copy with each short gap filled by a straight line between its neighbours."""
        gaps_s = self.starts_s[1:] - self.ends_s[:-1]
        before = np.flatnonzero((gaps_s > 0) & (gaps_s <= longest_s))
        steps_s = np.maximum(self.ends_s[before] - self.starts_s[before], 60)
        counts = np.clip(np.round(gaps_s[before] / steps_s), 1, 24).astype(np.intp)
        row, count = np.repeat(before, counts), np.repeat(counts, counts)
        part = np.arange(len(row)) - np.repeat(np.cumsum(counts) - counts, counts)
        starts_s, ends_s = (self.ends_s[row] + gaps_s[row] * (edge / count) for edge in (part, part + 1))
        values = self.values[row] + (self.values[row + 1] - self.values[row]) * (part + 1) / (count + 1)
        return type(self)(
            np.insert(self.starts_s, row + 1, starts_s),
            np.insert(self.ends_s, row + 1, ends_s),
            np.insert(self.values, row + 1, values),
            np.insert(self.filled, row + 1, True),
        )

    def until(self, time_s: float) -> Self:
        """Return the intervals that have ended by then, without filling that needs later ones."""
        count = int(np.searchsorted(self.ends_s, time_s, side="right"))
        while count and self.filled[count - 1]:
            count -= 1
        return self[:count]

    def updated(self, newer: Self) -> Self:
        """Return a copy in which the newer intervals replace those that start within them."""
        before = np.searchsorted(newer.starts_s, self.starts_s, side="right")
        kept = self[self.starts_s >= np.append(-np.inf, newer.ends_s)[before]]
        columns = [np.append(*pair) for pair in zip(kept._columns(), newer._columns(), strict=True)]
        order = np.argsort(columns[0], kind="stable")
        return self.of(*(column[order] for column in columns))

    def equals(self, other: Self) -> bool:
        return all(map(np.array_equal, self._columns(), other._columns()))

    def in_units_of_emsd(self, unit: Unit) -> Self:
        values = self.values * unit.factor + unit.offset
        if unit.is_energy:
            values *= HOUR_S / (self.ends_s - self.starts_s)
        return replace(self, values=values)

    def _columns(self) -> tuple[Floats, Floats, Floats]:
        return self.starts_s, self.ends_s, self.values

    def means(self, edges_s: Floats) -> Floats:
        """Return each step's time-weighted mean, or NaN where less than half of it has a value."""
        first = np.searchsorted(self.ends_s, edges_s[0], side="right")
        near = self[first : np.searchsorted(self.starts_s, edges_s[-1])]
        if not len(near):
            return np.full(len(edges_s) - 1, np.nan)
        rows = np.maximum(np.searchsorted(near.starts_s, edges_s, side="right") - 1, 0)
        spans_s = near.ends_s - near.starts_s
        into_s = np.clip(edges_s - near.starts_s[rows], 0, spans_s[rows])
        covered_s = np.diff(np.append(0, np.cumsum(spans_s))[rows] + into_s)
        areas = np.append(0, np.cumsum(spans_s * near.values))[rows] + into_s * near.values[rows]
        enough = covered_s >= LEAST_COVERAGE * np.diff(edges_s)
        means = np.divide(np.diff(areas), covered_s, out=np.full(len(covered_s), np.nan), where=enough)
        # A step within one interval gets its value exactly, free of the sums' rounding.
        within_one = enough & (edges_s[1:] <= near.ends_s[rows[:-1]])
        return np.where(within_one, near.values[rows[:-1]], means)


NOTHING = IntervalSeries.of(*np.empty((3, 0)))
