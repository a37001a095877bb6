"""The instants of a table's rows, oldest first."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.series.tables.clocks import WallTimes, odd_steps
from controller.series.tables.layout import Layout
from controller.series.tables.stamp_columns import StampColumns, find_stamp_columns, stated_zones
from controller.series.tables.stamps import StampReader
from controller.series.timegrid import Floats
from controller.site.errors import InputError, quoted
from controller.site.series import Table
from drivers.times import DAY_S, HOUR_S

INCLUSIVE_ENDS_S = (0, 1, 60, DAY_S)
"""How far an end such as 00:14 or 31 January may fall short of the next start."""
OTHER_CLOCK = "set the table's timezone: UTC, or Etc/GMT-1 for a clock that stays one hour ahead of UTC"


@dataclass(frozen=True)
class Instants:
    rows: NDArray[np.intp]
    """The rows that have a stamp."""
    stamps_s: Floats
    """NaN in the hour that the clocks skip."""
    ends_s: Floats | None
    """Where the table states them."""
    stamps_end: bool
    columns: set[int | None]
    zone: tzinfo
    cautions: list[InputError]


def read_instants(layout: Layout, form: Table, site_zone: ZoneInfo) -> Instants:
    candidates = find_stamp_columns(layout)
    reader = StampReader(layout, form.timezone or site_zone, form.date_order)
    columns = _chosen(layout, candidates, form.time_column)
    start, end = reader.read(columns)
    if end is None:
        columns, start, end = _with_second_column(reader, columns, start, candidates)
    rows = np.flatnonzero(np.isfinite(start.seconds))
    if not len(rows):
        cause = f"{layout.label(columns.day)} has no times"
        raise layout.error(None, cause, "name the right one as time_column")
    if np.sign(np.diff(start.seconds[rows])).sum() < 0:
        rows = rows[::-1]
    cautions: list[InputError] = []
    is_open = end is None and not columns.counts_periods
    stamps_end = is_open and _stamps_are_ends(layout, columns, start.seconds, form, cautions)
    start = start[rows]
    zones = [form.timezone] if form.timezone else stated_zones(layout, columns, site_zone)
    zone, stamps_s = _most_regular(start, zones, stamps_end)
    if not form.timezone and (row := _before_lacking_hour(start, stamps_s)) is not None:
        cause = f"the clocks of {zone} go back here, but the table's do not"
        cautions.append(layout.error(rows[row], cause, OTHER_CLOCK))
    if columns.is_satellite(layout):
        stamps_s = stamps_s // HOUR_S * HOUR_S
    ends_s = None if end is None else _ends_s(start, end[rows], stamps_s, zone)
    used = {at for candidate in candidates for at in (candidate.day, candidate.clock)}
    return Instants(rows, stamps_s, ends_s, stamps_end, used, zone, cautions)


def _most_regular(wall: WallTimes, zones: Iterable[tzinfo], stamps_end: bool) -> tuple[tzinfo, Floats]:
    """The first of the zones in which the stamps follow each other most evenly, and the instants in it."""
    # At a clock change, an end is written by the clock either before it or after it.
    readings = (
        (zone, WallTimes(wall.seconds - lead_s, wall.offsets_s).instants_s(zone) + lead_s)
        for zone in dict.fromkeys(zones)
        for lead_s in ((0, 1) if stamps_end else (0,))
    )
    return min(readings, key=lambda reading: odd_steps(reading[1]))


def _before_lacking_hour(wall: WallTimes, instants_s: Floats) -> int | None:
    """The row after which the stamps run on, where the clocks repeat an hour."""
    steps_s = np.diff(wall.seconds)
    is_lacking = (steps_s > 0) & (steps_s <= HOUR_S) & (np.diff(instants_s) == steps_s + HOUR_S)
    rows = np.flatnonzero(is_lacking & np.isnan(wall.offsets_s[1:]))
    return int(rows[0]) if len(rows) else None


def _chosen(layout: Layout, candidates: list[StampColumns], name: str | None) -> StampColumns:
    """The named columns, or else those that differ most from row to row."""
    if name is not None:
        named = layout.require(name)
        candidates = [columns for columns in candidates if columns.day in named or columns.clock in named]
    if not len(layout):
        raise layout.error(None, "the table has no rows with a time and a value", "export it again")
    if not candidates:
        where = "no column holds" if name is None else f"column {quoted(name)} does not hold"
        raise layout.error(0, f"{where} dates", "write each row's date and time, like 2024-01-15 07:30")

    def merit(columns: StampColumns) -> tuple[int, bool, bool]:
        days = layout.sample(columns.day)
        clocks = days if columns.clock is None else layout.sample(columns.clock)
        variety = max(len(set(days)), len(set(clocks)))
        return variety.bit_length(), not columns.names_the_end(layout), columns.names_utc(layout)

    return max(candidates, key=merit)


def _with_second_column(
    reader: StampReader, columns: StampColumns, first: WallTimes, candidates: list[StampColumns]
) -> tuple[StampColumns, WallTimes, WallTimes | None]:
    """Start and end, if another column gives the other side of each interval."""
    steps_s = np.abs(np.diff(first.seconds))
    step_s = _median(steps_s[steps_s > 0])
    for other in candidates[:6]:
        if other == columns or other.names_utc(reader.layout) != columns.names_utc(reader.layout):
            continue
        try:
            second = reader.read(other)[0]
        except InputError:
            continue
        apart_s = second.seconds - first.seconds
        if other.day == columns.day:
            apart_s = (apart_s + DAY_S / 2) % DAY_S - DAY_S / 2
        # The same instants on another clock are no ends, and neither is one date in every row.
        is_same_clock = np.array_equal(first.offsets_s[:1], second.offsets_s[:1], equal_nan=True)
        is_a_step = is_same_clock and 0.75 < abs(_median(apart_s)) / step_s < 1.05
        is_constant = len(steps_s) > 0 and _median(np.abs(np.diff(second.seconds))) == 0 != _median(steps_s)
        if _median(apart_s) > 0 and (is_a_step or (other.names_the_end(reader.layout) and not is_constant)):
            return columns, first, WallTimes(first.seconds + apart_s, second.offsets_s)
        if is_a_step:
            return other, second, WallTimes(second.seconds - apart_s, first.offsets_s)
    return columns, first, None


def _median(values: Floats) -> float:
    return float(np.nanmedian(values)) if np.isfinite(values).any() else np.nan


def _stamps_are_ends(
    layout: Layout, columns: StampColumns, wall_s: Floats, form: Table, cautions: list[InputError]
) -> bool:
    if form.stamps:
        return form.stamps == "end"
    if columns.names_the_end(layout):
        return True
    clocks = layout.column(columns.day if columns.clock is None else columns.clock)
    midnights = [clocks[row] for row in np.flatnonzero(wall_s % DAY_S == 0).tolist()]
    if midnights and all(re.search(r"(?<![\d:.])24[:.]?00\b", clock) for clock in midnights):
        return True
    wall_s = np.unique(wall_s[np.isfinite(wall_s)])
    if len(wall_s) < 3 or wall_s[-1] % DAY_S or not 0 < wall_s[0] % DAY_S == wall_s[1] - wall_s[0]:
        return False
    cause = "the stamps run from one step past midnight up to midnight, as if they named ends"
    cautions.append(layout.error(None, f"{cause}; they are read as starts", "set stamps to end or start"))
    return False


def _ends_s(start: WallTimes, end: WallTimes, starts_s: Floats, zone: tzinfo) -> Floats:
    """Around a clock change, an end is its nearest reading; that of a whole day meets the next start."""
    shortfalls_s = start.seconds[1:] - end.seconds[:-1]
    short_s = max(INCLUSIVE_ENDS_S, key=lambda by_s: np.count_nonzero(shortfalls_s == by_s))
    end = WallTimes(end.seconds + short_s, end.offsets_s)
    readings_s = np.array([*end.both_readings_s(zone), starts_s + end.seconds - start.seconds])
    next_s = np.append(starts_s[1:], np.nan)
    nearest_s = np.where(readings_s > starts_s, readings_s, np.inf).min(axis=0)
    is_day_long = nearest_s - starts_s >= DAY_S - 3600
    return np.where(is_day_long & (readings_s == next_s).any(axis=0), next_s, nearest_s)
