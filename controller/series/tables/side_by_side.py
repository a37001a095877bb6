"""Cuts a sheet whose columns form several tables, each with times of its own."""

import re
from datetime import UTC
from itertools import pairwise

import numpy as np

from controller.series.tables.headers import simplified
from controller.series.tables.layout import Layout
from controller.series.tables.numbers import is_number
from controller.series.tables.sheet import Declared, Sheet, too_large
from controller.series.tables.stamp_columns import StampColumns, columns_of, find_stamp_columns
from controller.series.tables.stamps import StampReader
from controller.site import limits
from controller.site.errors import InputError


def side_by_side_blocks(layout: Layout) -> list[Sheet]:
    """Return a sheet for each table. Every column keeps its number, and the other tables' are emptied."""
    candidates = find_stamp_columns(layout)
    days = sorted({each.day for each in candidates})
    if len(days) < 2:
        return [layout.sheet]
    stamps = columns_of(candidates)
    numeric = [
        at
        for at in range(len(layout.names))
        if at not in stamps and any(map(is_number, layout.sample(at)[:5]))
    ]
    firsts = days[:1] + [day for before, day in pairwise(days) if any(before < at < day for at in numeric)]
    if len(firsts) < 2:
        return [layout.sheet]
    names = [re.sub(r"[ \d]+", "", simplified(name)) for name in layout.names]
    if numeric[0] < firsts[0] and numeric[-1] < firsts[-1] and len({names[at] for at in firsts}) == 1:
        cuts = [
            max(at for at in stamps if at < following) + 1 for following in firsts[1:]
        ]  # Values come first.
    else:
        cuts, previous = [], firsts[0]
        for day, end in pairwise([*firsts[1:], len(names)]):
            values = [at for at in numeric if day < at < end]
            if values and _has_own_times(layout, names, previous, day, values[0]):
                cuts.append(_left_edge(names, previous, day))
                previous = day
    if len(cuts) >= limits.TABLE_BLOCKS:
        raise too_large(layout.path, limits.TABLE_BLOCKS, "blocks")
    if not cuts:
        return [layout.sheet]
    shared = [at for at in range(firsts[0]) if names.count(names[at]) == 1 and at not in numeric]
    return [_cut(layout, range(*edges), shared) for edges in pairwise([0, *cuts, len(names)])]


def _has_own_times(layout: Layout, names: list[str], previous: int, day: int, value: int) -> bool:
    """Tell a second table's times from a remark such as the time of a peak, or of the last change."""
    if names[day] == names[previous] or not (names[day - 1] or layout.sample(day - 1)):
        return True
    earlier, own, values = ([bool(cell) for cell in layout.column(at)] for at in (previous, day, value))
    if sum(has_value and not has_day for has_value, has_day in zip(values, own, strict=True)) > 2:
        return False
    if (
        own != earlier
        and sum(own) != sum(earlier)
        and all(own[: sum(own) - 1])
        and all(earlier[: sum(earlier) - 1])
        and abs(sum(own) - sum(earlier)) > 2
    ):
        return True
    if layout.sample(day) == layout.sample(previous):
        return False
    step_s = _regular_step_s(layout, day)
    is_named_alike = names[value] in names[previous:day] or (names[value] and names[value] in names[day])
    return step_s is not None and bool(is_named_alike or step_s != _regular_step_s(layout, previous))


def _regular_step_s(layout: Layout, day: int) -> float | None:
    columns = next(each for each in find_stamp_columns(layout) if each.day == day)
    if columns.clock is not None and abs(columns.clock - day) > 1:
        columns = StampColumns(day)
    try:
        seconds = StampReader(layout, UTC, None).read(columns)[0].seconds
    except InputError:
        return None
    steps_s, counts = np.unique(np.diff(seconds[np.isfinite(seconds)]), return_counts=True)
    if not len(counts) or 2 * counts.max() <= counts.sum():
        return None
    return float(steps_s[counts.argmax()]) or None


def _left_edge(names: list[str], previous: int, day: int) -> int:
    """Include the columns before the dates that the table to the left has too, such as a meter's number."""
    count = 0
    while count < min(previous, day - previous - 2) and names[day - count - 1] == names[previous - count - 1]:
        count += 1
    return day - count


def _cut(layout: Layout, own: range, shared: list[int]) -> Sheet:
    def kept(cells: list[str]) -> list[str]:
        left = [cells[at] if at in shared else "" for at in range(own.start)]
        return left + cells[own.start : own.stop] if any(cells[own.start : own.stop]) else []

    rows = (
        (line, cells if position < layout.header else kept(cells))
        for position, (line, cells) in enumerate(layout.sheet.rows())
    )
    return layout.sheet.with_rows(rows, Declared(tuple(own)))
