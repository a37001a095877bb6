"""Which columns of a table say when, and what the table states about their clock."""

import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from datetime import timedelta, timezone, tzinfo
from zoneinfo import ZoneInfo

from controller.series.tables import dates
from controller.series.tables.clocks import offset_at_s
from controller.series.tables.layout import Layout, is_count, words_of
from controller.site.errors import InputError
from controller.site.times import parse_zone
from drivers.times import DAY_S

TIME_WORDS = (
    r"date|datum|time|zeit|tijd|heure|hora|fecha|data|\bora|stamp|epoch|unix|^ts?$|start|end|arriv|depart"
)
PERIOD_WORDS = (
    r"\b(hours?|time|hr|he|stunde|hora|heure|uur|ora|godzina|hodina|periodo?|periode|interval|quarter|sp)\b"
)
END_WORDS = (
    r"\b(end|ending|ende|endzeit|endtime|bis|to|until|till|fin|fine|eind|einde|tot|hasta|slut|sluttid)\b"
)
START_WORDS = r"\b(start|starting|begin|beginn|beginning|von|ab|from|debut|van|desde|inizio)\b"
ZONES_BY_NAME = {"CES?T|MES?Z": "Europe/Brussels", "EES?T": "Europe/Athens", "WET": "Europe/Lisbon"}


@dataclass(frozen=True)
class StampColumns:
    day: int
    clock: int | None = None
    """Where the time of day has a column of its own."""
    counts_periods: bool = False
    """The clock column numbers the day's hours or quarter-hours."""

    def words(self, layout: Layout) -> str:
        """What the header says about them."""
        return " ".join(
            text for at in (self.day, self.clock) if at is not None for text in layout.headings(at)
        )

    def names_utc(self, layout: Layout) -> bool:
        return "utc" in self.words(layout).lower()

    def names_the_end(self, layout: Layout) -> bool:
        words = words_of(self.words(layout))
        return bool(re.search(END_WORDS, words)) and not re.search(START_WORDS, words)

    def is_satellite(self, layout: Layout) -> bool:
        """`20230325:0011` is by convention UTC, and names the minute at which its hour was observed."""
        return bool(re.fullmatch(r"\d{8}:\d{4}", layout.sample(self.day)[0]))


def find_stamp_columns(layout: Layout) -> list[StampColumns]:
    """Every column of days, each with the columns of clocks that go with it, from left to right."""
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
    periods = [
        at for at, name in enumerate(names) if re.search(PERIOD_WORDS, name) and _counts_on(samples[at])
    ]
    found = []
    bare = [at for at in days if not any(_has_time_of_day(cell) for cell in samples[at])]
    for day in days:
        if day not in bare:
            found.append(StampColumns(day))
        elif clocks and len(clocks) == len(bare):
            found.append(StampColumns(day, clocks[bare.index(day)]))
        elif clocks or not periods or len(set(samples[day])) == len(samples[day]) > 1:
            found += [StampColumns(day, clock) for clock in clocks] or [StampColumns(day)]
        else:
            found.append(StampColumns(day, periods[0], counts_periods=True))
    return found


def _counts_on(cells: list[str]) -> bool:
    """Whether the cells number something one by one."""
    numbers = {int(cell) for cell in cells if cell.isdecimal() and len(cell) < 4}
    return 2 * sum(number + 1 in numbers for number in numbers) >= len(set(cells)) > 0


def _has_time_of_day(cell: str) -> bool:
    clock = dates.parse_clock(dates.split_stamp(cell)[1])
    return clock is not None and (clock.seconds > 0 or bool(clock.zone))


def _is_packed_clock(cell: str) -> bool:
    return bool(re.fullmatch(r"([01]?\d|2[0-4])\.[0-5]\d(\.\d\d)?|([01]\d|2[0-4])[0-5]\d", cell))


def stated_zones(layout: Layout, columns: StampColumns, site_zone: ZoneInfo) -> Iterator[tzinfo]:
    """The zones that stamps without an offset may be in, the likeliest first."""
    for text in (columns.words(layout), *layout.stated("time ?zone|zeitzone|fuseau horaire|tz")):
        if found := re.search(r"[A-Z][a-z]+/[A-Z][\w/-]+", text):
            with suppress(InputError):
                yield parse_zone(found[0])
        words = re.sub("(?<=[a-z])(?=[A-Z])|_", " ", text).upper()
        if found := re.search(r"\b(UTC|GMT)\b ?([-+]\d\d?(:\d\d)?)?", words):
            yield timezone(timedelta(seconds=dates.offset_s(found[0].strip()) or 0))
        for pattern, name in ZONES_BY_NAME.items():
            if re.search(rf"\b({pattern})\b", words):
                yield ZoneInfo(name)
                yield timezone(timedelta(seconds=offset_at_s(DAY_S * 15_000, ZoneInfo(name))))
    if columns.is_satellite(layout):
        yield timezone(timedelta(0))
    yield site_zone
