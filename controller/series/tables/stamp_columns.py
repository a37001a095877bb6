"""Which columns of a table say when, and what the table states about their clock."""

import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, timedelta, timezone, tzinfo
from itertools import pairwise
from zoneinfo import ZoneInfo

from controller.series.tables import dates
from controller.series.tables.clocks import offsets_by_name_s
from controller.series.tables.headers import is_count, words_of
from controller.series.tables.layout import Layout
from controller.site.errors import InputError
from controller.site.times import parse_zone

TIME_WORDS = (
    r"date|datum|time|zeit|tijd|heure|hora|fecha|data|\bora|stamp|epoch|unix|^ts?$|start|end|arriv|depart"
)
PERIOD_WORDS = (
    r"\b(hours?|time|hr|he|stunde|hora|heure|uur|ora|godzina|hodina|periodo?|periode|interval|quarter|sp)\b"
)
PART_WORDS = r"interval|quarter|\bperiod|viertel|kwartier|\bquart|\bcuarto|\bqh\b|\bhalf|\bminut"
END_WORDS = (
    r"\b(end|ending|ende|endzeit|endtime|bis|to|until|till|fin|fine|eind|einde|tot|hasta|slut|sluttid)\b"
)
START_WORDS = r"\b(start|starting|begin|beginn|beginning|von|ab|from|debut|van|desde|inizio)\b"
ZONE_WORDS = r"(time ?zone|zeitzone|tijdzone|fuseau horaire)( \w+)?"
ZONES_BY_NAME = {
    "(?i:CES?T|MES?Z)": ("Europe/Brussels", "Etc/GMT-1"),
    "(?i:EES?T)": ("Europe/Athens", "Etc/GMT-2"),
    "(?i:WET)": ("Europe/Lisbon", "UTC"),
    "E[SDP]T": ("America/New_York", "Etc/GMT+5"),
    "C[SDP]T": ("America/Chicago", "Etc/GMT+6"),
    "M[SDP]T": ("America/Denver", "Etc/GMT+7"),
    "P[SDP]T": ("America/Los_Angeles", "Etc/GMT+8"),
    "AE[SD]T": ("Australia/Sydney", "Etc/GMT-10"),
}
"""A name may mean the clock with its summer time, or the one without."""
PERIODS_A_DAY = (24, 48, 96, 144, 288)
PARTS_AN_HOUR = (2, 4, 6, 12)
MARKET_TIME = "NEM time"
"""Australia's meter data keeps UTC+10 all year, except in the two states outside the national market."""
OUTSIDE_THE_MARKET = ("Australia/Perth", "Australia/Darwin")


@dataclass(frozen=True)
class StampColumns:
    day: int
    clock: int | None = None
    """Where the time of day has a column of its own."""
    counts_periods: bool = False
    """The clock column numbers the day's hours or quarter-hours."""

    def words(self, layout: Layout) -> str:
        """Return what the header says about these columns."""
        return " ".join(
            text for at in (self.day, self.clock) if at is not None for text in layout.headings(at)
        )

    def names_utc(self, layout: Layout) -> bool:
        return "utc" in self.words(layout).lower()

    def names_the_end(self, layout: Layout) -> bool:
        words = words_of(self.words(layout))
        return bool(re.search(END_WORDS, words)) and not re.search(START_WORDS, words)

    def stated_order(self, layout: Layout) -> str | None:
        """Return the date order if the header spells out the format, as in `dd/MM/yyyy`."""
        found = re.search(r"\b(dd\Wmm|mm\Wdd)\Wyy", self.words(layout).lower())
        return found and ("dmy" if found[0].startswith("d") else "mdy")

    def is_satellite(self, layout: Layout) -> bool:
        """Recognise `20230325:0011`, which is UTC and names the minute at which its hour was observed."""
        return bool(re.fullmatch(r"\d{8}:\d{4}", layout.sample(self.day)[0]))


def columns_of(stamps: Iterable[StampColumns]) -> set[int]:
    return {at for each in stamps for at in (each.day, each.clock) if at is not None}


def find_stamp_columns(layout: Layout) -> list[StampColumns]:
    """Find every column of days, each with the columns of clocks that go with it, from left to right."""
    samples = [layout.sample(at) for at in range(len(layout.names))]
    names = [words_of(name) for name in layout.names]

    def mostly(test: Callable[[str], object], at: int) -> bool:
        cells = samples[at][:12]
        return 2 * sum(bool(test(cell)) for cell in cells) >= len(cells) > 0

    days = [at for at in range(len(samples)) if mostly(dates.is_dated, at)]
    counts = [at for at in days if mostly(is_count, at)]
    # A bare number may as well be a meter's reading or its id.
    named = [at for at in counts if re.search(TIME_WORDS, names[at])]
    days = [at for at in days if at not in counts] or named or counts[:1]
    clocks = [
        at
        for at, name in enumerate(names)
        if mostly(dates.is_clock, at) or (re.search(TIME_WORDS, name) and mostly(_is_packed_clock, at))
    ]
    clocks = [at for at in clocks if at not in days]  # `15.01.24` could be a time, too.
    found = []
    bare = [at for at in days if not any(has_time_of_day(cell) for cell in samples[at])]
    for day in days:
        if day not in bare:
            found.append(StampColumns(day))
        elif clocks and len(clocks) == len(bare):
            found.append(StampColumns(day, clocks[bare.index(day)]))
        elif clocks:
            found += [StampColumns(day, clock) for clock in clocks]
        else:
            is_daily = len(set(samples[day])) == len(samples[day]) > 1
            period = None if is_daily else _period_column(layout, samples, names)
            found.append(StampColumns(day, period, counts_periods=period is not None))
    return found


def _period_column(layout: Layout, samples: list[list[str]], names: list[str]) -> int | None:
    """Find the finest column that numbers a day's parts, by its name or because it counts a whole day."""

    def counts_a_day(at: int) -> bool:
        numbers = {int(cell) for cell in set(layout.column(at)) if cell.isdecimal() and len(cell) < 4}
        return any(
            count <= len(numbers) <= max(numbers) + 1 <= count * 25 / 24 + 1 for count in PERIODS_A_DAY
        )

    counting = [at for at, cells in enumerate(samples) if counts_on(cells)]
    named = [at for at in counting if re.search(PERIOD_WORDS, names[at])]
    periods = named or [at for at in counting if samples[at][0] in ("0", "1") and counts_a_day(at)][:1]
    hours = [at for at in periods if not any(_restarts_within(layout, at, other) for other in periods)]
    return max(hours or periods, key=lambda at: len(set(samples[at])), default=None)


def _restarts_within(layout: Layout, part: int, whole: int) -> bool:
    """Tell whether one column counts anew for each value of another, as quarters do for each hour."""
    pairs = [(row[part], row[whole]) for row in layout.first_rows if len(row) > max(part, whole)]
    part_changes, whole_changes = (sum(a[at] != b[at] for a, b in pairwise(pairs)) for at in (0, 1))
    return part_changes > whole_changes and len(set(pairs)) > len({pair[0] for pair in pairs})


def part_numbers(cells: list[str]) -> list[int]:
    """Return the numbers in order if they could count the parts of an hour, such as 1 to 4 or 0 to 45."""
    numbers = sorted({int(cell) for cell in set(cells) if cell.isdecimal() and len(cell) < 3})
    if len(numbers) not in PARTS_AN_HOUR:
        return []
    steps = {later - earlier for earlier, later in pairwise(numbers)}
    return numbers if steps in ({1}, {60 // len(numbers)}) and numbers[0] in (0, *steps) else []


def find_part_column(layout: Layout, columns: StampColumns, named: list[int]) -> int | None:
    """Find the column that numbers the parts of each stamp's hour. `named` is what `time_column` names."""
    stamp = [at for at in (columns.day, columns.clock) if at is not None]
    for at, name in enumerate(layout.names[:40]):
        if at not in stamp and (at in named or re.search(PART_WORDS, words_of(name))):
            rows = [row for row in layout.first_rows if len(row) > max(at, *stamp)]
            stamps = {tuple(row[each] for each in stamp) for row in rows}
            parts = {tuple(row[each] for each in (*stamp, at)) for row in rows}
            if len(parts) > 1.5 * len(stamps) and part_numbers(layout.column(at)):
                return at
    return None


def counts_on(cells: list[str]) -> bool:
    """Tell whether the cells number something one by one."""
    numbers = {int(cell) for cell in cells if cell.isdecimal() and len(cell) < 4}
    return 2 * sum(number + 1 in numbers for number in numbers) >= len(set(cells)) > 0


def has_time_of_day(cell: str) -> bool:
    clock = dates.parse_clock(dates.split_stamp(cell)[1])
    return clock is not None and (clock.seconds > 0 or bool(clock.zone))


def _is_packed_clock(cell: str) -> bool:
    return bool(re.fullmatch(r"([01]?\d|2[0-4])\.[0-5]\d(\.\d\d)?|([01]\d|2[0-4])[0-5]\d", cell))


def stated_zones(layout: Layout, columns: StampColumns, site_zone: ZoneInfo) -> Iterator[tzinfo]:
    """Yield the zones that stamps without an offset may be in, the likeliest first."""
    beside = [at for at, name in enumerate(layout.names) if re.fullmatch(ZONE_WORDS, words_of(name))]
    in_cells = [text for at in beside[:1] for text in sorted(set(layout.sample(at)))]
    for text in (columns.words(layout), *in_cells, *layout.stated(f"{ZONE_WORDS}|tz")):
        yield from _zones_in(text, site_zone)
    if columns.is_satellite(layout):
        yield UTC
    yield site_zone


def _zones_in(text: str, site_zone: ZoneInfo) -> Iterator[tzinfo]:
    if found := re.search(r"[A-Z][a-z]+/[A-Z][\w/-]+", text):
        with suppress(InputError):
            yield parse_zone(found[0])
    if text == MARKET_TIME:
        yield site_zone if site_zone.key in OUTSIDE_THE_MARKET else ZoneInfo("Etc/GMT-10")
    words = re.sub("(?<=[a-z])(?=[A-Z])|_", " ", text)
    if found := re.search(r"\b(UTC|GMT)\b ?([-+]\d\d?(:\d\d)?)?|^[-+]\d[\d:]*$|^0$", words.upper()):
        yield timezone(timedelta(seconds=dates.offset_s(found[0].strip()) or 0))
    for pattern, names in ZONES_BY_NAME.items():
        if found := re.search(rf"\b{pattern}\b", words):
            # CST is one zone in Chicago and another in Shanghai.
            if found[0].upper() in offsets_by_name_s(site_zone):
                yield site_zone
            yield from map(ZoneInfo, names)
