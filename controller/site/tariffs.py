"""Times of day, weekdays and seasons, as a time-of-use tariff names them."""

from datetime import date, time
from functools import partial
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from controller.site.base import Settings
from controller.site.errors import InputError, quoted
from controller.site.times import parse_clock

WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
HOLIDAY = 8
"""A public holiday counts as this day of the week wherever a tariff names holidays."""
DAY_WORDS = {"holiday": [HOLIDAY], "weekday": [1, 2, 3, 4, 5], "weekend": [6, 7]}


def _numbers(names: tuple[str, ...], words: dict[str, list[int]], raw: Any) -> set[int]:
    """Turn `[sat, sun]`, `mon-fri` or `nov-feb` into numbers from 1."""

    def number(word: str) -> int:
        for position, name in enumerate(names, start=1):
            if (len(word) >= 3 and name.startswith(word)) or (
                names is MONTHS and word.lstrip("0") == str(position)
            ):
                return position
        choice = ", ".join([*(name[:3] for name in names), *words])
        raise ValueError(f"{quoted(word)} is not known here; use {choice}, or a range with a hyphen")

    numbers: set[int] = set()
    for item in ",".join(map(str, raw if isinstance(raw, list) else [raw])).lower().split(","):
        if (word := item.strip().removesuffix("s")) in words:
            numbers.update(words[word])
            continue
        first, _, last = (part.strip() for part in item.partition("-"))
        start, end = number(first), number(last or first)
        numbers.update((start + step - 1) % len(names) + 1 for step in range((end - start) % len(names) + 1))
    return numbers


def _by_clock(raw: Any) -> Any:
    if not isinstance(raw, dict):
        raise ValueError('this is not a day\'s profile; write it like {"00:00": 0.2, "07:00": 0.35}')
    try:
        clocks = sorted((parse_clock(str(key)), str(key)) for key in raw)
    except InputError as error:
        raise ValueError(f"{error.cause}; {error.remedy}, the time from which the value holds") from None
    if len(dict(clocks)) < len(raw):
        raise ValueError("a time of day is given twice (24:00 is 00:00); keep one")
    values = {str(key): value for key, value in raw.items()}
    return {clock.isoformat(): values[key] for clock, key in clocks}


def _day_of_year(raw: Any) -> Any:
    try:
        day = date.fromisoformat(f"2000-{raw}")
    except ValueError:
        raise ValueError(
            f'{quoted(raw)} is not a day of the year; write month and day, like "06-15"'
        ) from None
    return day.month * 100 + day.day


Profile = Annotated[dict[time, float], Field(min_length=1), BeforeValidator(_by_clock)]
DayOfYear = Annotated[int, BeforeValidator(_day_of_year, str)]
Weekdays = Annotated[set[int], BeforeValidator(partial(_numbers, WEEKDAYS, DAY_WORDS), str | list[str])]
Months = Annotated[set[int], BeforeValidator(partial(_numbers, MONTHS, {}), str | int | list[str | int])]


class SpecialDays(Settings):
    """Days with a profile of their own. A day must meet every condition that is given."""

    days: Weekdays | None = None
    """Such as `mon-fri` or `[sat, sun, holiday]`. Holidays are those of `location.country`."""
    months: Months | None = None
    """Such as `nov-feb` or `[6, 7, 8]`."""
    season: tuple[DayOfYear, DayOfYear] | None = None
    """First and last day in each year, such as `["11-15", "03-14"]`."""
    dates: list[date] | None = None
    """Single days, such as a works holiday."""
    since: date | None = None
    """The first day of a new price list."""
    daily: Profile

    def covers(self, day: date, weekday: int) -> bool:
        first, last = self.season or (101, 1231)
        day_of_year = day.month * 100 + day.day
        return (
            (self.days is None or weekday in self.days)
            and (self.months is None or day.month in self.months)
            and (first <= day_of_year <= last if first <= last else not last < day_of_year < first)
            and (self.dates is None or day in self.dates)
            and (self.since is None or day >= self.since)
        )

    def hides(self, later: "SpecialDays") -> bool:
        """Say whether it plainly fits every day that a later exception does."""
        conditions = [key for key in ("days", "months", "season", "dates") if getattr(self, key) is not None]
        is_older = (self.since or date.min) <= (later.since or date.min)
        return is_older and all(getattr(self, key) == getattr(later, key) for key in conditions)

    @model_validator(mode="after")
    def _has_a_condition(self) -> Self:
        if not (self.days or self.months or self.season or self.dates is not None or self.since):
            raise ValueError(
                "the exception would hold on every day; give days, months, season, dates or since"
            )
        return self
