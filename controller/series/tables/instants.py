"""The instants of a table's rows, oldest first."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import tzinfo
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import NDArray

from controller.series.tables import clocks, dates, typical_years
from controller.series.tables.clocks import WallTimes
from controller.series.tables.layout import Layout
from controller.series.tables.periods import with_parts
from controller.series.tables.sheet import HEAD_ROWS
from controller.series.tables.stamp_columns import (
    StampColumns,
    columns_of,
    find_part_column,
    find_stamp_columns,
    stated_zones,
)
from controller.series.tables.stamps import StampReader
from controller.series.timegrid import Floats
from controller.site.errors import InputError, quoted
from controller.site.series import Table
from drivers.times import DAY_S, HOUR_S

INCLUSIVE_ENDS_S = (0, 1, 60, DAY_S)
"""How far an end such as 00:14 or 31 January may fall short of the next start."""


@dataclass(frozen=True)
class Instants:
    rows: NDArray[np.intp]
    """The rows that have a stamp."""
    wall_s: Floats
    """The stamps as written."""
    stamps_s: Floats
    """NaN in the hour that the clocks skip."""
    skipped_s: Floats
    """Both readings of each stamp in that hour."""
    ends_s: Floats | None
    """Where the table states them."""
    stamps_end: bool
    source: StampColumns
    columns: set[int]
    """Every column that holds times."""
    zone: tzinfo
    typical_year: int | None
    """The year into which the rows of a typical year were moved."""
    cautions: list[InputError]


def read_instants(layout: Layout, form: Table, site_zone: ZoneInfo) -> Instants:
    candidates = find_stamp_columns(layout)
    named = [] if form.time_column is None else layout.require(form.time_column)
    columns = _chosen(layout, candidates, named)
    zones = [form.timezone] if form.timezone else list(stated_zones(layout, columns, site_zone))
    reader = StampReader(
        layout, zones[0] if columns.counts_periods else form.timezone or site_zone, form.date_order
    )
    start, end = reader.read(columns)
    if end is None:
        columns, start, end = _with_second_column(reader, columns, start, candidates)
    rows = np.flatnonzero(np.isfinite(start.seconds))
    if not len(rows):
        cause = f"{layout.label(columns.day)} has no times"
        raise layout.error(None, cause, "name the right one as time_column")
    cautions: list[InputError] = []
    is_open = end is None and not columns.counts_periods
    stamps_end = is_open and _stamps_are_ends(layout, columns, start, zones[0], form, cautions)
    if (part := find_part_column(layout, columns, named)) is not None:
        start, end = with_parts(start, layout.column(part), stamps_end), None
        rows = rows[np.isfinite(start.seconds[rows])]
    if np.sign(np.diff(start.seconds[rows])).sum() < 0:
        rows = rows[::-1]
    start, end = start[rows], end and end[rows]
    year = typical_years.common_year(layout, columns, start.seconds - stamps_end, cautions)
    if year is not None:
        start, end = typical_years.moved_into(year, start, end, stamps_end)
        zones = [clocks.standard_time(zones[0])]
    zone, stamps_s, skipped_s = _most_regular(start, zones, stamps_end)
    if finding := _other_clock(start, stamps_s, zone, site_zone, is_set=form.timezone is not None):
        cautions.append(layout.error(rows[finding[0]], *finding[1:]))
    if columns.is_satellite(layout):
        stamps_s = stamps_s // HOUR_S * HOUR_S
    ends_s = None if end is None else _ends_s(start, end, stamps_s, zone)
    used = columns_of(candidates) | (set() if part is None else {part})
    return Instants(
        rows, start.seconds, stamps_s, skipped_s, ends_s, stamps_end, columns, used, zone, year, cautions
    )


def _most_regular(
    wall: WallTimes, zones: Iterable[tzinfo], stamps_end: bool
) -> tuple[tzinfo, Floats, Floats]:
    """Choose the first of the zones in which the stamps follow each other most evenly, and convert them."""

    def reading(zone: tzinfo, lead_s: int) -> tuple[tzinfo, Floats, Floats]:
        earlier = WallTimes(wall.seconds - lead_s, wall.offsets_s)
        instants_s = earlier.instants_s(zone) + lead_s
        skipped_s = np.array(earlier[np.flatnonzero(np.isnan(instants_s))].both_readings_s(zone)) + lead_s
        placed_s = clocks.with_skipped_rows(instants_s, skipped_s, np.ones(len(instants_s), dtype=np.bool_))
        return zone, placed_s, skipped_s[:, np.isnan(placed_s[np.isnan(instants_s)])]

    # At a clock change, an end is written by the clock either before it or after it.
    readings = (reading(zone, lead_s) for zone in dict.fromkeys(zones) for lead_s in range(1 + stamps_end))
    return min(readings, key=lambda each: clocks.odd_steps(each[1]))


def _other_clock(
    wall: WallTimes, instants_s: Floats, zone: tzinfo, site_zone: ZoneInfo, is_set: bool
) -> tuple[int, str, str] | None:
    """Find a sign that the table keeps another clock than the zone's. Return its row, cause and remedy."""
    if is_set:
        _, local_s, _ = _most_regular(wall, [site_zone], stamps_end=False)
        is_evener = clocks.odd_steps(local_s) < clocks.odd_steps(instants_s)
        if not (is_evener and clocks.follows_clock_changes(wall.seconds, local_s)):
            return None
        row = int(np.argmax(np.diff(local_s) != np.diff(instants_s)))
        cause = f"the stamps jump here with the clocks of {site_zone}, but are read in {zone}"
        return row, cause, "remove the table's timezone"
    if (lacking := _before_lacking_hour(wall, instants_s)) is None:
        return None
    if clocks.follows_clock_changes(wall.seconds, instants_s):
        return lacking, "the hour that the clocks repeat here is listed only once", "add its second rows"
    return (
        lacking,
        f"the clocks of {zone} go back here, but the table's do not",
        clocks.fixed_zone_remedy(zone),
    )


def _before_lacking_hour(wall: WallTimes, instants_s: Floats) -> int | None:
    """Find the row after which the stamps run on, where the clocks repeat an hour."""
    steps_s = np.diff(wall.seconds)
    is_lacking = (steps_s > 0) & (steps_s <= HOUR_S) & (np.diff(instants_s) == steps_s + HOUR_S)
    rows = np.flatnonzero(is_lacking & np.isnan(wall.offsets_s[1:]))
    return int(rows[0]) if len(rows) else None


def _chosen(layout: Layout, candidates: list[StampColumns], named: list[int]) -> StampColumns:
    """Choose the named columns, or else those that differ most from row to row."""
    if not len(layout):
        raise layout.error(None, "the table has no rows with a time and a value", "export it again")
    # One date above many rows is a title's.
    is_a_title = len(layout) > 3 and all(
        each.clock is None and sum(map(bool, layout.sample(each.day))) == 1 for each in candidates
    )
    if not candidates or is_a_title:
        raise _no_dates(layout)
    if named and all(find_part_column(layout, columns, named) not in named for columns in candidates):
        candidates = [columns for columns in candidates if columns.day in named or columns.clock in named]
        if not candidates:
            cause = f"column {layout.label(named[0])} does not hold dates"
            raise layout.error(0, cause, "name another one as time_column")

    def merit(columns: StampColumns) -> tuple[int, bool, bool]:
        days = layout.sample(columns.day)
        clocks = days if columns.clock is None else layout.sample(columns.clock)
        variety = max(len(set(days)), len(set(clocks)))
        return variety.bit_length(), not columns.names_the_end(layout), columns.names_utc(layout)

    return max(candidates, key=merit)


def _no_dates(layout: Layout) -> InputError:
    """Name the reason why no column of dates was found."""
    remedy = "write each row's date and time, like 2024-01-15 07:30"
    for at in range(min(len(layout.names), 40)):
        cells = layout.column(at)
        late = [cell for cell in cells[HEAD_ROWS - layout.start :][-20:] if not dates.is_clock(cell)]
        if sum(dates.is_dated(cell) and not cell.isdecimal() for cell in late) > len(late) / 2:
            cause = f"the data does not start within the limit of {HEAD_ROWS} rows"
            return layout.error(None, cause, "remove the lines above the header")
        if (cell := next(filter(None, cells[len(cells) // 2 :]), "")) and dates.is_clock(cell):
            return layout.error(
                0, f"{layout.label(at)} holds times of day, but no column holds dates", remedy
            )
        if dates.YEARLESS.fullmatch(cell) and not cell.replace(".", "", 1).isdecimal():
            cause = f"the dates, such as {quoted(cell)}, have no year, and do not fill a typical one"
            return layout.error(len(cells) // 2, cause, remedy)
        if dates.LIKE_A_DATE.match(cell) and not cell.replace(".", "", 1).isdecimal():
            return layout.error(len(cells) // 2, f"{quoted(cell)} is no date from 1970 to 2199", remedy)
    return layout.error(0, "no column holds dates", remedy)


def _with_second_column(
    reader: StampReader, columns: StampColumns, first: WallTimes, candidates: list[StampColumns]
) -> tuple[StampColumns, WallTimes, WallTimes | None]:
    """Return start and end, if another column gives the other side of each interval."""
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
    layout: Layout,
    columns: StampColumns,
    wall: WallTimes,
    zone: tzinfo,
    form: Table,
    cautions: list[InputError],
) -> bool:
    """Follow the key or the header. Else it takes a 24:00, or two weaker signs together."""
    if form.stamps:
        return form.stamps == "end"
    if columns.names_the_end(layout):
        return True
    cells = layout.column(columns.day if columns.clock is None else columns.clock)
    midnights = [cells[row] for row in np.flatnonzero(wall.seconds % DAY_S == 0).tolist()]
    timed = [cell for cell in midnights if columns.clock is not None or dates.split_stamp(cell)[1]]
    if timed and all(re.search(r"(?<![\d:.])24[:.]?00\b", cell) for cell in timed):
        return True
    wall_s = np.unique(wall.seconds[np.isfinite(wall.seconds)])
    if len(wall_s) < 3:
        return False
    step_s, signs = wall_s[1] - wall_s[0], []
    if 0 < wall_s[0] % DAY_S == step_s and (step_s < HOUR_S or not wall_s[-1] % DAY_S):
        is_a_day_or_more = wall_s[-1] - wall_s[0] >= DAY_S - step_s
        signs += ["the stamps start one step past midnight"] if is_a_day_or_more else []
    if _ends_at_clock_change(wall, wall_s, zone):
        signs.append("the last stamp before the clocks go forward is the skipped full hour")
    if len(signs) == 1:
        cause = f"{signs[0]}, as if each named the end of its interval; they are read as starts"
        cautions.append(layout.error(None, cause, "set stamps to end or start"))
    return len(signs) == 2


def _ends_at_clock_change(wall: WallTimes, distinct_s: Floats, zone: tzinfo) -> bool:
    """Tell whether the stamps run like 01:45, 02:00, 03:15 on the day when 02:00 is skipped."""
    steps_s = np.diff(distinct_s)
    last_s = distinct_s[1:-1][steps_s[1:] == steps_s[:-1] + HOUR_S]
    later_s, earlier_s = WallTimes(last_s, np.full(len(last_s), np.nan)).both_readings_s(zone)
    is_local = np.isnan(wall.offsets_s).all()
    return bool(is_local and np.any((later_s > earlier_s) & (last_s % HOUR_S == 0)))


def _ends_s(start: WallTimes, end: WallTimes, starts_s: Floats, zone: tzinfo) -> Floats:
    """Convert the ends. At a clock change the nearest reading counts, and a whole day meets the next."""
    shortfalls_s = start.seconds[1:] - end.seconds[:-1]
    short_s = max(INCLUSIVE_ENDS_S, key=lambda by_s: np.count_nonzero(shortfalls_s == by_s))
    end = WallTimes(end.seconds + short_s, end.offsets_s)
    readings_s = np.array([*end.both_readings_s(zone), starts_s + end.seconds - start.seconds])
    next_s = np.append(starts_s[1:], np.nan)
    nearest_s = np.where(readings_s > starts_s, readings_s, np.inf).min(axis=0)
    is_day_long = nearest_s - starts_s >= DAY_S - 3600
    return np.where(is_day_long & (readings_s == next_s).any(axis=0), next_s, nearest_s)
