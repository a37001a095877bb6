"""Billing periods and averaging windows on the site's clock."""

from calendar import monthrange
from collections.abc import Iterator, Mapping
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from controller.site.times import midnight_s


class Day(NamedTuple):
    start_s: float
    end_s: float
    labels: Mapping[str, str]
    """The labels of its `day`, `month` and `year`, such as `2024-07-20`, `2024-07` and `2024`."""
    month: str
    """A billing month is named after the month in which it begins."""
    month_start_s: float
    month_end_s: float

    def window_at(self, time_s: float, window_s: float) -> tuple[float, float]:
        """Return the start and end of a window. Windows are counted from midnight, and none passes it."""
        start_s = self.start_s + (time_s - self.start_s) // window_s * window_s
        return start_s, min(start_s + window_s, self.end_s)


class Calendar:
    def __init__(self, zone: ZoneInfo, billing_day: int) -> None:
        self.zone, self.billing_day = zone, billing_day
        self._last = _day(date(2000, 1, 1), zone, billing_day)

    def day_at(self, time_s: float) -> Day:
        day = self._last
        if not day.start_s <= time_s < day.end_s:
            local = datetime.fromtimestamp(time_s, self.zone).date()
            day = self._last = _day(local, self.zone, self.billing_day)
        return day

    def split(self, start_s: float, end_s: float) -> Iterator[tuple[float, float, Day]]:
        """Cut a span at each local midnight."""
        while start_s < end_s:
            day = self.day_at(start_s)
            yield start_s, min(end_s, day.end_s), day
            start_s = day.end_s

    def span_of(self, label: str) -> tuple[float, float]:
        """Return the start and end of a day, a billing month or a year."""
        if "-" not in label:
            return midnight_s(date(int(label), 1, 1), self.zone), midnight_s(
                date(int(label) + 1, 1, 1), self.zone
            )
        if label.count("-") == 2:
            day = _day(date.fromisoformat(label), self.zone, self.billing_day)
            return day.start_s, day.end_s
        day = _day(_first_day(label, self.billing_day), self.zone, self.billing_day)
        return day.month_start_s, day.month_end_s

    def days_in(self, month: str) -> int:
        start_s, end_s = self.span_of(month)
        return round((end_s - start_s) / 86400)

    def month_of(self, label: str) -> str | None:
        """Return the billing month that holds a period, or None for a year."""
        if label.count("-") == 2:
            return _day(date.fromisoformat(label), self.zone, self.billing_day).month
        return label if "-" in label else None


def is_label_like(label: str, example: str) -> bool:
    """Say whether a text names a period of the same kind as another."""
    whole = label + "2000-01-01"[len(label) :]
    try:
        return len(label) == len(example) and date.fromisoformat(whole).isoformat() == whole >= "1970"
    except ValueError:
        return False


def shifted(month: str, months: int) -> str:
    year, index = divmod(int(month[:4]) * 12 + number_of(month) - 1 + months, 12)
    return f"{year}-{index + 1:02}"


def number_of(month: str) -> int:
    return int(month[5:7])


def _first_day(month: str, billing_day: int) -> date:
    """Return a billing month's first day. In a short month, a late billing day falls on the last."""
    year, number = int(month[:4]), number_of(month)
    return date(year, number, min(billing_day, monthrange(year, number)[1]))


@lru_cache(maxsize=256)
def _day(day: date, zone: ZoneInfo, billing_day: int) -> Day:
    month = day.isoformat()[:7]
    if day < _first_day(month, billing_day):
        month = shifted(month, -1)
    return Day(
        midnight_s(day, zone),
        midnight_s(day + timedelta(days=1), zone),
        {"day": day.isoformat(), "month": month, "year": str(day.year)},
        month,
        midnight_s(_first_day(month, billing_day), zone),
        midnight_s(_first_day(shifted(month, 1), billing_day), zone),
    )
