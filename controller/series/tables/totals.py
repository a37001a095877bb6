"""Finds rows that carry a stamp but hold the total of other rows."""

from collections.abc import Iterator

import numpy as np

from controller.series.interval_series import Flags
from controller.series.tables import dates
from controller.series.tables.instants import Instants
from controller.series.tables.layout import Layout
from controller.series.timegrid import Floats
from drivers.times import DAY_S

FEWEST_ADDED = 3
ROUNDING = 0.01


def total_rows(layout: Layout, instants: Instants, values: Floats) -> Flags:
    """Flag each kind of odd row whose members mostly equal the sum of the rows before or after them."""
    is_total = np.zeros(len(values), dtype=np.bool_)
    _, group, counts = np.unique(instants.stamps_s, return_inverse=True, return_counts=True)
    for is_odd, is_a_summary in _odd_rows(layout, instants, values, group, counts):
        if is_odd.any() and not is_odd.all():
            if _add_up(np.where(is_total, np.nan, values), is_odd & ~is_total):
                is_total |= is_odd
            elif is_a_summary:
                # A mean or a peak adds up to nothing, but gives way to a plain row at its instant.
                has_plain_row = np.bincount(group, weights=~is_odd)[group] > 0
                is_total |= is_odd & has_plain_row
    return is_total


def _odd_rows(
    layout: Layout,
    instants: Instants,
    values: Floats,
    group: np.typing.NDArray[np.intp],
    counts: np.typing.NDArray[np.intp],
) -> Iterator[tuple[Flags, bool]]:
    """Yield the rows of each kind, and whether their stamp alone shows that they are no plain rows."""
    clock_s = instants.wall_s % DAY_S
    if instants.source.clock is None and clock_s.any():
        cells, lacks_clock = layout.column(instants.source.day), clock_s == 0
        lacks_clock[lacks_clock] = [
            not dates.split_stamp(cells[row])[1] for row in instants.rows[lacks_clock]
        ]
        yield lacks_clock, True
    if instants.ends_s is not None:
        spans_s = instants.ends_s - instants.stamps_s
        if (is_known := np.isfinite(spans_s)).any():
            yield is_known & (spans_s >= FEWEST_ADDED * np.median(spans_s[is_known])), True
    yield clock_s >= DAY_S - 60, False
    sizes, largest = np.nan_to_num(np.abs(values)), np.zeros(len(counts))
    np.maximum.at(largest, group, sizes)
    is_largest = sizes == largest[group]
    stands_out = is_largest & (counts[group] > 1) & (np.bincount(group, weights=is_largest)[group] == 1)
    # A total that repeats its day's first stamp is read as the closing midnight. The last one is alone there.
    stands_out[-1] |= len(values) > 24 and clock_s[-1] == 0 and clock_s[-2] > 0
    yield stands_out, False


def _add_up(values: Floats, is_odd: Flags) -> bool:
    odd = np.flatnonzero(is_odd)
    edges = np.concatenate([[0], odd, [len(values)]])
    plain = np.where(is_odd, 0, np.nan_to_num(values))
    sums, counts = (np.diff(np.append(0, np.cumsum(each))[edges]) for each in (plain, plain != 0))
    for side in (slice(None, -1), slice(1, None)):
        is_telling = (counts[side] >= FEWEST_ADDED) & np.isfinite(values[odd])
        is_sum = np.isclose(values[odd], sums[side], rtol=ROUNDING, atol=0) & is_telling
        if is_sum.any() and is_sum.sum() >= 0.8 * is_telling.sum():
            return True
    return False
