"""Reads columns of stamps as times on a wall clock."""

import re
from dataclasses import dataclass
from datetime import tzinfo

import numpy as np

from controller.series.tables import dates
from controller.series.tables.clocks import WallTimes, offsets_by_name_s
from controller.series.tables.dates import INTERVAL, Day
from controller.series.tables.layout import Layout
from controller.series.tables.periods import period_starts
from controller.series.tables.stamp_columns import StampColumns
from controller.series.timegrid import Floats
from controller.site.errors import quoted
from drivers.times import DAY_S

TIGHT_SPAN = re.compile(r"(.*\d[:.]\d\d|\d\d) ?- ?(\d\d?[:.]\d\d(?::\d\d)?|\d\d)")


@dataclass
class StampReader:
    layout: Layout
    zone: tzinfo
    date_order: str | None
    telling_days: int = 1
    """How many days must follow one another for that to settle the order of day and month."""
    _settled_order: str | None = None

    def read(self, columns: StampColumns) -> tuple[WallTimes, WallTimes | None]:
        """Read the stamps, and the ends where the cells are spans."""
        self._settled_order = self._settled_order or columns.stated_order(self.layout)
        cells = self.layout.column(columns.day)
        if columns.clock is None:
            starts, ends = _halves(cells, are_clocks=False)
        else:
            clocks = self.layout.column(columns.clock)
            cells = _filled_down(cells, clocks)
            if columns.counts_periods:
                days = self._parse(cells, has_periods=True)
                return period_starts(self.layout, days, clocks, self.zone), None
            starts, ends = _halves(clocks, are_clocks=True)
            starts = _joined(cells, starts)
        start = _past_midnight(self._parse(starts))
        return start, self._ends(start, ends) if ends else None

    def _ends(self, start: WallTimes, texts: list[str]) -> WallTimes:
        if any(map(dates.is_dated, texts[:20])):
            return self._parse(texts)
        clock = self._parse(_joined(["1970-01-01"] * len(texts), texts))
        return WallTimes(start.seconds + (clock.seconds - start.seconds - 1) % DAY_S + 1, clock.offsets_s)

    def _parse(self, texts: list[str], has_periods: bool = False) -> WallTimes:
        day_ids: dict[str, int] = {}
        clock_ids: dict[str, int] = {}
        day_of_row, clock_of_row = np.empty((2, len(texts)), dtype=np.intp)
        for row, (day, clock) in enumerate(map(dates.split_stamp, texts)):
            day_of_row[row] = day_ids.setdefault(day, len(day_ids))
            clock_of_row[row] = clock_ids.setdefault(clock, len(clock_ids))
        days = [dates.parse_day(text) for text in day_ids]
        has_clocks = has_periods or len(clock_ids) > 1
        order = self.date_order or self._settled_order or self._order(days, has_clocks, texts)
        numbers = np.array([day and day.since_1970(order) for day in days], dtype=np.float64)
        seconds, offsets_s = np.array([self._clock(text) for text in clock_ids]).reshape(-1, 2).T
        stamps = WallTimes(numbers[day_of_row] * DAY_S + seconds[clock_of_row], offsets_s[clock_of_row])
        self._refuse_mistyped(stamps.seconds, texts)
        return stamps

    def _clock(self, text: str) -> tuple[float, float]:
        clock = dates.parse_clock(text or "0:00")
        if clock is None or not clock.zone:
            return clock.seconds if clock else np.nan, np.nan
        # An abbreviation such as IST or CST means what it means at the site.
        offset_s = offsets_by_name_s(self.zone).get(clock.zone, dates.offset_s(clock.zone))
        return (np.nan, np.nan) if offset_s is None else (clock.seconds, offset_s)

    def _order(self, days: list[Day | None], has_clocks: bool, texts: list[str]) -> str:
        """Choose the order that makes the most dates real, or else makes the most days follow each other."""
        open_days = [day for day in days if day and len(day.orders) > 1]
        if not open_days:
            return "ymd"
        readings = {order: [day.since_1970(order) for day in open_days] for order in open_days[0].orders}
        fewest = min(numbers.count(None) for numbers in readings.values())
        readings = {order: numbers for order, numbers in readings.items() if numbers.count(None) == fewest}
        runs = {
            order: int(np.count_nonzero(np.diff(np.unique([n for n in numbers if n is not None])) == 1))
            for order, numbers in readings.items()
        }
        if len(readings) > 1 and runs.get("ymd", 0) <= max(runs.get("dmy", 0), runs.get("mdy", 0)):
            readings.pop("ymd", None)
        best, *others = sorted(readings, key=runs.__getitem__, reverse=True)
        rivals = [order for order in others if readings[order] != readings[best]]
        is_telling = runs[best] >= self.telling_days and (has_clocks or best == "ymd")
        if fewest or not rivals or (is_telling and 4 * runs[rivals[0]] < runs[best]):
            self._settled_order = best if rivals or not others else None
            return best
        row = next(row for row, text in enumerate(texts) if dates.is_dated(text))
        cause = f"the dates, such as {quoted(texts[row])}, do not show whether day or month comes first"
        raise self.layout.error(row, cause, "set date_order to dmy or mdy")

    def _refuse_mistyped(self, seconds: Floats, texts: list[str]) -> None:
        """Refuse a mistyped stamp. Totals and legends have none, and a last row may be half written."""
        for row in np.flatnonzero(np.isnan(seconds)).tolist():
            text = texts[row]
            is_cut_off = row == len(texts) - 1 and len(text) < len(texts[row - 1])
            is_like_a_stamp = dates.LIKE_A_DATE.match(text) or dates.is_dated(text)
            if is_like_a_stamp and not is_cut_off and not dates.is_total(text):
                remedy = "correct the stamp, or check date_order" if self.date_order else "correct the stamp"
                raise self.layout.error(row, f"{quoted(text)} is not a time", remedy)


def _halves(cells: list[str], are_clocks: bool) -> tuple[list[str], list[str] | None]:
    """Split `start - end`. In `00:00-05:00` the second half is an offset unless it varies."""
    sample = [cell for cell in cells[:40] if cell[:1].isdigit() or dates.is_dated(cell)]
    halves = [INTERVAL.split(cell) for cell in sample]
    tight_ends = {found[2] for cell in sample if (found := TIGHT_SPAN.fullmatch(cell))}
    if any(len(parts) == 2 and (":" in parts[0] or ":" not in parts[1]) for parts in halves):
        pairs = [(*INTERVAL.split(cell, maxsplit=1), "")[:2] for cell in cells]
    elif len(tight_ends) > (1 if are_clocks else 2):
        pairs = [found.groups() if (found := TIGHT_SPAN.fullmatch(cell)) else (cell, "") for cell in cells]
    else:
        return cells, None
    return [pair[0].strip() for pair in pairs], [pair[1].strip() for pair in pairs]


def _filled_down(days: list[str], clocks: list[str]) -> list[str]:
    """Repeat a day that is named only in its first row."""
    last = ""
    return [(last := day or last) if clock else day for day, clock in zip(days, clocks, strict=True)]


def _joined(days: list[str], clocks: list[str]) -> list[str]:
    bare = {day: dates.split_stamp(day)[0].strip() for day in set(days)}
    full = {
        clock: re.sub(r"^(\d\d?)\.?(\d\d)?(\.\d\d)?$", lambda found: f"{found[1]}:{found[2] or '00'}", clock)
        for clock in set(clocks)
    }
    # A word in place of the time, such as `Total`, must not be read as midnight.
    timed = {clock for clock in full if re.search(r"\d", clock) and not dates.is_total(clock)}
    pairs = zip(days, clocks, strict=True)
    return [f"{bare[day]} {full[clock]}" if clock in timed else "" for day, clock in pairs]


def _past_midnight(stamps: WallTimes) -> WallTimes:
    """Move to the next day what is written under the date of the day before.

    That is a day's last stamp written as 00:00, or the night of a gas day, which runs from 06:00 to 06:00.
    """
    seconds = stamps.seconds.copy()
    days = seconds // DAY_S
    steps_back_s = -np.diff(seconds, prepend=np.nan)
    edges = np.append(np.flatnonzero(np.diff(days, prepend=np.nan) != 0), len(days))
    for row in np.flatnonzero((steps_back_s >= DAY_S - 3600) & (np.diff(days, prepend=np.nan) == 0)).tolist():
        first, end = edges[np.searchsorted(edges, row) - 1 :][:2]
        is_closing = end - row == 1 and stamps.seconds[row] % DAY_S == 0
        if (is_closing or row - first > 1) and np.all(stamps.seconds[row:end] <= stamps.seconds[first]):
            seconds[row:end] += DAY_S
    return WallTimes(seconds, stamps.offsets_s)
