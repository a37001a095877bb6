"""Times that are given as numbers: the periods of a day, and the parts of an hour."""

import re
from datetime import tzinfo

import numpy as np

from controller.series.tables.clocks import WallTimes, offset_at_s
from controller.series.tables.layout import Layout
from controller.series.tables.stamp_columns import PARTS_AN_HOUR, part_numbers
from controller.series.timegrid import Floats
from drivers.times import DAY_S, HOUR_S

PERIOD = re.compile(r"(\d{1,9}) ?[ABXRabx*]?", re.ASCII)
"""A letter or a star marks the hour that the clocks repeat."""


def period_starts(layout: Layout, days: WallTimes, cells: list[str], zone: tzinfo) -> WallTimes:
    by_cell = {cell: float(found[1]) if (found := PERIOD.fullmatch(cell)) else np.nan for cell in set(cells)}
    numbers = np.array([by_cell[cell] for cell in cells])
    highest = np.nanmax(numbers, initial=0)
    per_hour = next((count for count in (1, *PARTS_AN_HOUR) if highest <= 25 * count), None)
    if per_hour is None:
        row = int(np.nanargmax(numbers))
        raise layout.error(row, f"a day has no period {cells[row]}", "correct it")
    hours = (numbers + (0 in numbers)) / per_hour  # Each period ends this long after midnight.
    if layout.sheet.declared.has_day_columns:
        hours = _without_padding(layout, days.seconds, hours, zone)
    # A day numbered up to 23 or 25 hours counts the time that has passed, not the clock.
    offsets_s = np.full(len(cells), np.nan)
    distinct, day_of_row = np.unique(days.seconds, return_inverse=True)
    last = np.zeros(len(distinct))
    np.fmax.at(last, day_of_row, hours)
    for row in np.flatnonzero((last != 24)[day_of_row] & np.isfinite(days.seconds)).tolist():
        offsets_s[row] = offset_at_s(days.seconds[row], zone)
    return WallTimes(days.seconds + np.round((hours - 1 / per_hour) * HOUR_S), offsets_s)


def _without_padding(layout: Layout, days_s: Floats, hours: Floats, zone: tzinfo) -> Floats:
    """Drop the empty or zero cells that only fill a day's row up to the table's width."""
    cells = layout.column(layout.sheet.declared.value_columns[0])
    # An empty cell ranks below a zero, and a zero below any other number.
    ranks = np.array([bool(re.search("[1-9]", cell)) + bool(re.search(r"\d", cell)) for cell in cells])
    hours = hours.copy()
    order = np.flatnonzero(np.isfinite(days_s))
    order = order[np.argsort(days_s[order], kind="stable")]
    for rows in np.split(order, np.flatnonzero(np.diff(days_s[order])) + 1) if len(order) else ():
        day_s = days_s[rows[0]]
        length_h = 24 + (offset_at_s(day_s, zone) - offset_at_s(day_s + DAY_S, zone)) / HOUR_S
        if length_h <= 24:  # A column for the repeated hour, such as `3B`, has a use only once a year.
            is_repeat = np.diff(hours[rows], prepend=np.nan) == 0
            hours[rows[is_repeat & (ranks[rows] < 2)]] = np.nan
        surplus = rows[hours[rows] > length_h]
        least_used = 2
        if length_h < 24:
            # The day may as well be numbered by the clock, with nothing in the skipped hour.
            middles = WallTimes(day_s + hours[rows] * HOUR_S - 60, np.full(len(rows), np.nan))
            least_used = ranks[rows[np.greater(*middles.both_readings_s(zone))]].max(initial=0)
            if ranks[surplus].max(initial=0) >= least_used:
                surplus, least_used = rows[hours[rows] > 24], 2
        if ranks[surplus].max(initial=0) < least_used:
            hours[surplus] = np.nan
    return hours


def with_parts(stamps: WallTimes, cells: list[str], stamps_end: bool) -> WallTimes:
    """Move each stamp to the part of its hour that the cell numbers."""
    numbers = part_numbers(cells)
    ranks = {cell: numbers.index(int(cell)) for cell in set(cells) if cell.isdecimal() and len(cell) < 3}
    parts = np.array([ranks.get(cell, np.nan) for cell in cells]) - stamps_end * (len(numbers) - 1)
    steps_s = np.diff(np.unique(stamps.seconds[np.isfinite(stamps.seconds)]))
    whole_s = min(steps_s.min(initial=HOUR_S), HOUR_S)
    return WallTimes(stamps.seconds + parts * whole_s / len(numbers), stamps.offsets_s)
