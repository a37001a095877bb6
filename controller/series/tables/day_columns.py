"""Tables with a day in each row and a column for each period, however the periods are numbered.

Names that differ only in their numbers form a family, such as `kWh_1` to `kWh_48` or `[00:30]` to `[24:00]`.
A family that covers a day becomes one column, and each of its periods becomes a row.
"""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice, pairwise

from controller.series.tables import dates
from controller.series.tables.headers import HEADER_ROWS, data_start, most_dated_column, words_of
from controller.series.tables.numbers import is_number
from controller.series.tables.sheet import Declared, Row, Sheet
from controller.series.tables.stamp_columns import PERIOD_WORDS, PERIODS_A_DAY, counts_on, has_time_of_day

VALUE = "value"
CLOCK = r"\d\d?[AB]?[:h]\d\d(?::\d\d)?(?: ?[AaPp]\.?[Mm]\.?)?|\d\d? ?[AaPp][Mm]\b"
TIME = re.compile(rf"(?:{CLOCK})(?: ?(?:[-\u2013]|to|bis) ?(?:{CLOCK}))?")
NUMBER = re.compile(r"(\d{1,4})(?:[.,](\d\d?))?(?: ?(?:[ABXRab*]|DST)$)?", re.ASCII)
PERIOD_NAME = re.compile(
    r"(?<![a-z])(hh|he|hrs?|hours?|h|period[oe]?|sp|p|qh?|i|t|int|interval|slot|stunde|hora|ora|uur|uhr)(?![a-z])",
    re.IGNORECASE,
)
QUANTITY_NAME = re.compile(r"\b([km]?(wh?|var?h?)|values?|val|wert|read(ing)?|consumption|usage|volume)\b")
FEWEST_TIMES = 4
SAMPLE_DAYS = 20


@dataclass(frozen=True)
class Family:
    name: str
    times: dict[int, str]
    """The time of day or the period's number, by column."""
    is_certain: bool
    """Uncertain names, such as `meter_1` to `meter_24`, may as well be so many series."""


@dataclass(frozen=True)
class DayColumns:
    header: int | None
    """The position of the row that names the periods, if there is one."""
    families: list[Family]

    def family_of(self, column: int) -> Family | None:
        return next((family for family in self.families if column in family.times), None)


def find_day_columns(sheet: Sheet) -> DayColumns | None:
    if sheet.width <= FEWEST_TIMES:
        return None
    start = data_start(sheet.head)
    data = [row + [""] * (sheet.width - len(row)) for row in sheet.head[start : start + SAMPLE_DAYS]]
    day, dated_rows = most_dated_column(data)
    if not dated_rows:
        return None
    samples = [[cell for cell in cells if cell] for cells in zip(*data, strict=True)]
    for position in reversed(range(max(start - HEADER_ROWS, 0), start)):
        names = sheet.head[position]
        families = [family for family in _families(names) if _holds_numbers(family, samples)]
        families = [family for family in families if len(family.times) == len(families[0].times)]
        if families and (
            PERIOD_NAME.search(names[min(families[0].times)])
            or TIME.search(names[min(families[0].times)])
            or not _has_times(names, samples, families[0])
        ):
            return DayColumns(position, families)
    is_unnamed = all(sum(map(bool, row)) < 23 for row in sheet.head[:start])
    numbers = [at for at in range(day + 1, sheet.width) if all(map(is_number, samples[at] or ["none"]))]
    if is_unnamed and len(numbers) in PERIODS_A_DAY:
        family = Family(VALUE, {at: str(number) for number, at in enumerate(numbers, 1)}, is_certain=False)
        if not _has_times([], samples, family):
            return DayColumns(None, [family])
    return None


def _families(names: list[str]) -> Iterator[Family]:
    """Yield each group of names that covers a day, from left to right."""
    groups: dict[tuple[bool, str], dict[int, str]] = {}
    for at, name in enumerate(names):
        is_timed = bool(TIME.search(name))
        stem, count = (TIME if is_timed else NUMBER).subn(" ", name)
        if count:
            groups.setdefault((is_timed, re.sub(r"[\s_#-]+", " ", stem).strip()), {})[at] = name
    for (is_timed, stem), members in groups.items():
        times = _clocks(members) if is_timed else _periods(members)
        if len(times) >= FEWEST_TIMES:
            name = re.sub(r"\(\s*\)|\[\s*\]", "", PERIOD_NAME.sub("", stem)).strip(" :.")
            is_certain = is_timed or PERIOD_NAME.search(stem) or QUANTITY_NAME.search(dates.plain(stem))
            yield Family(name or VALUE, times, bool(is_certain or (not name and len(times) > 25)))


def _clocks(members: dict[int, str]) -> dict[int, str]:
    times = {at: found[0] for at, name in members.items() if (found := TIME.search(name))}
    times = {at: re.sub(r" ?(\u2013|to|bis) ?", " - ", time) for at, time in times.items()}
    if not all(map(dates.is_clock, times.values())):
        return {}
    if (last := dates.parse_clock(times[max(times)])) and last.seconds == 0 and not last.zone:
        times[max(times)] = "24:00"
    return times


def _periods(members: dict[int, str]) -> dict[int, str]:
    """Number the columns from 1, if their own numbers count one day or name its times, as `H0030` does."""
    numbers = [
        [float(f"{whole}.{part or 0}") for whole, part in NUMBER.findall(name)] for name in members.values()
    ]
    if len({len(each) for each in numbers}) > 1 or len(numbers) < 23:
        return {}
    varying = [column for column in zip(*numbers, strict=True) if len(set(column)) > 1]
    counts = varying[0] if varying else (2,)
    if len(varying) == 1 and sum(later < earlier for earlier, later in pairwise(counts)) > 1:
        # The columns are in another order, such as the alphabet's.
        return _periods({at: members[at] for _, at in sorted(zip(counts, members, strict=True))})
    per_hour = round(len(set(counts)) / 24)
    steps = [later - earlier for earlier, later in pairwise(counts)]
    counts_one_by_one = counts[0] in (0, 1) and set(steps) <= {0, 1} and steps.count(0) <= per_hour
    if (
        counts_one_by_one
        and 24 * per_hour in PERIODS_A_DAY
        and abs(len(set(counts)) - 24 * per_hour) <= per_hour
    ):
        return {at: str(int(count + 1 - counts[0])) for at, count in zip(members, counts, strict=True)}
    # A whole day may name its starts or its ends, in hours or as hhmm. Only its first number may wrap to 0.
    rises = all(step >= 0 for step in steps[:-1])
    spans_a_day = any(counts[0] <= hour and 22 * hour <= max(counts) <= 24 * hour for hour in (1, 100))
    if len(counts) in PERIODS_A_DAY and rises and spans_a_day:
        return {at: str(number) for number, at in enumerate(members, 1)}
    return {}


def _holds_numbers(family: Family, samples: list[list[str]]) -> bool:
    cells = [cell for at in family.times for cell in samples[at][:3]]
    is_a_flag = re.search("flag|status|quality|indicator|marker|type", dates.plain(family.name))
    return not is_a_flag and 4 * sum(map(is_number, cells)) >= len(cells)


def _has_times(names: list[str], samples: list[list[str]], family: Family) -> bool:
    """Tell whether the rows have a time of day already, so that the family is so many series."""
    for at, cells in enumerate(samples[: min(family.times)]):
        is_a_period = at < len(names) and re.search(PERIOD_WORDS, words_of(names[at])) and counts_on(cells)
        is_timed = any(
            dates.is_clock(cell) or (dates.is_dated(cell) and has_time_of_day(cell) and not cell.isdecimal())
            for cell in cells
        )
        if is_a_period or (is_timed and len(set(cells)) > 1):
            return True
    return False


def unfolded(sheet: Sheet, days: DayColumns) -> Sheet:
    first = min(min(family.times) for family in days.families)
    values = tuple(range(first + 1, first + 1 + len(days.families)))
    return sheet.with_rows(_period_rows(sheet, days, first), Declared(values, has_day_columns=True))


def _period_rows(sheet: Sheet, days: DayColumns, first: int) -> Iterator[Row]:
    start, rows = data_start(sheet.head), sheet.rows()
    last = max(max(family.times) for family in days.families)
    periods = list(
        zip(days.families[0].times.values(), *(family.times for family in days.families), strict=True)
    )
    names = ["time", *(family.name for family in days.families)]
    for position, (line, cells) in enumerate(islice(rows, start)):
        if days.header is None or position < days.header:
            yield line, cells[:FEWEST_TIMES]
        else:
            own = names if position == days.header else ["", *(cells[at] for at in periods[0][1:])]
            yield line, [*cells[:first], *own, *cells[last + 1 :]]
    if days.header is None:
        yield sheet.lines[start], [*(f"column {at + 1}" for at in range(first)), *names]
    for line, cells in rows:
        # A time of the whole day, such as that of its peak, would be taken for the row's.
        before, after = (
            ["" if dates.is_clock(cell) else cell for cell in part]
            for part in (cells[:first], cells[last + 1 :])
        )
        if any(map(dates.is_dated, before + after)) or not any(map(dates.is_total, before)):
            yield from (
                (line, [*before, time, *(cells[at] for at in columns), *after]) for time, *columns in periods
            )
