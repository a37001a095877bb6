"""Works through the recorded days in order, and keeps those that are over.

A day depends on the days before it: on the peaks so far, and on what the content of each store cost. Each
billing month is worked out by itself, or each year if a demand charge is by the year. So a day's figures are
the same in every span that holds it.
"""

import asyncio
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, datetime, timedelta
from functools import lru_cache
from itertools import groupby
from math import inf

import numpy as np

from controller.runtime.averaging import LEVELS
from controller.runtime.database import Archive
from controller.runtime.reporting.energy import Path, asset_sums
from controller.runtime.reporting.periods import PeriodCharges, given_before, has_yearly_charge
from controller.runtime.reporting.recording import DRAWN, Recording, first_record_s, read_recording
from controller.runtime.reporting.savings import Figures, figures_of
from controller.runtime.reporting.stock import Stock
from controller.series.timegrid import Floats
from controller.site.model import Site
from controller.site.roles import Storing
from controller.site.times import midnight_s
from controller.tariff.calendar import Calendar
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff
from drivers.times import DAY_S, HOUR_S

WRITTEN_AFTER_S = HOUR_S
"""By then, the last rows of a day have reached the database."""
FIRST_WEEK_S = 7 * DAY_S
"""Until then the baseline may not have met its peak, so a loss on the period's charges is not yet counted."""
ONE_DAY = timedelta(1)


@lru_cache(maxsize=64)
def _shared(paths: tuple[Path, ...]) -> tuple[Path, ...]:
    return paths


class Packed:
    """Holds figures by path in little memory, since years of days are kept."""

    def __init__(self, figures: Iterable[tuple[Path, float]]) -> None:
        by_path = dict(figures)
        self._paths, self._values = _shared(tuple(by_path)), np.array(list(by_path.values()))

    def __iter__(self) -> Iterator[tuple[Path, float]]:
        return zip(self._paths, self._values.tolist(), strict=True)


@dataclass(frozen=True)
class Day:
    start_s: float
    end_s: float
    """These two span its records."""
    figures: Figures
    sums: Packed
    """The day's sums, from which `energy.asset_totals` works."""
    means: Packed
    """What charts draw, by asset and column."""
    period_savings: float
    """What it added to the savings on the charges of its billing periods."""


@dataclass
class _Carry:
    """What one day hands on to the next."""

    periods: PeriodCharges | None
    stocks: dict[str, Stock]
    running: dict[str, bool] = field(default_factory=dict)

    def copy(self) -> "_Carry":
        stocks = {name: stock.copy() for name, stock in self.stocks.items()}
        return _Carry(self.periods, stocks, dict(self.running))


@dataclass
class _Run:
    """The days from the start of a billing period up to `next_day`."""

    given: Standing | None
    next_day: date
    carry: _Carry
    days: dict[date, Day] = field(default_factory=dict)


def calendar_of(site: Site) -> Calendar:
    return Calendar(site.timezone, site.grid.billing_day if site.grid else 1)


def dates_from(first: date, last: date) -> list[date]:
    return [first + timedelta(offset) for offset in range((last - first).days + 1)]


class DayBook:
    """Serves one site, and one caller at a time."""

    def __init__(self, archive: Archive, site: Site) -> None:
        self.archive, self.site, self.calendar = archive, site, calendar_of(site)
        self._tariff = tariff if site.grid and not (tariff := Tariff(site)).is_per_kwh else None
        self._runs: dict[str, _Run] = {}
        self._first_s = inf

    def date_at(self, time_s: float) -> date:
        return datetime.fromtimestamp(time_s, self.site.timezone).date()

    def month_of(self, day: date) -> str:
        return self.calendar.day_at(midnight_s(day, self.site.timezone)).month

    def dates_of(self, month: str) -> tuple[date, date]:
        """Return the first and the last day of a billing month."""
        start_s, end_s = self.calendar.span_of(month)
        return self.date_at(start_s), self.date_at(end_s) - ONE_DAY

    def recording_of(self, day: date, now_s: float) -> Recording:
        start_s, end_s = (midnight_s(each, self.site.timezone) for each in (day, day + ONE_DAY))
        return read_recording(self.archive, self.site, start_s, min(end_s, now_s))

    async def between(self, first: date, last: date, known: Standing, now_s: float) -> dict[date, Day]:
        """Return the recorded days of a span. `known` has the peaks that were set before history began."""
        if (first_s := first_record_s(self.archive)) is None:
            return {}
        if first_s < self._first_s:
            self._runs, self._first_s = {}, first_s
        today, earliest = self.date_at(now_s), self.date_at(first_s)
        if (first := max(first, earliest)) > (last := min(last, today)):
            return {}
        # Savings are spread over whole billing months, so those are worked out.
        start, end = self.dates_of(self.month_of(first))[0], self.dates_of(self.month_of(last))[1]
        days: dict[date, Day] = {}
        for month, group in groupby(dates_from(max(start, earliest), min(end, today)), self._first_month):
            dates = list(group)
            found = await self._extended(self._run(month, known, earliest, today), dates[-1], now_s)
            days |= {day: found[day] for day in dates if day in found}
        return {day: it for day, it in self._spread(days, now_s) if first <= day <= last}

    def _first_month(self, day: date) -> str:
        is_yearly = self._tariff and has_yearly_charge(self._tariff)
        return self.month_of(day.replace(month=1, day=1) if is_yearly else day)

    def _run(self, month: str, known: Standing, earliest: date, today: date) -> _Run:
        given, run = given_before(self._tariff, known, month) if self._tariff else None, self._runs.get(month)
        if run is None or run.given != given or run.next_day > today:
            stocks = {name: Stock() for name in self.site.of(Storing)}
            carry = _Carry(PeriodCharges(month, given, given) if given else None, stocks)
            run = self._runs[month] = _Run(given, max(self.dates_of(month)[0], earliest), carry)
        return run

    async def _extended(self, run: _Run, last: date, now_s: float) -> dict[date, Day]:
        days, carry, first_open = dict(run.days), run.carry, self.date_at(now_s - WRITTEN_AFTER_S)
        for day in dates_from(run.next_day, last):
            if recording := self.recording_of(day, now_s):
                days[day] = self._day(day, recording, carry := carry.copy())
            if day < first_open:
                run.days, run.carry, run.next_day = dict(days), carry, day + ONE_DAY
            await asyncio.sleep(0)
        return days

    def _day(self, day: date, recording: Recording, carry: _Carry) -> Day:
        (figures, baseline_kw), saved = figures_of(self.site, recording, carry.stocks), 0.0
        if self._tariff and (before := carry.periods):
            carry.periods = after = before.after(self._tariff, day, recording, baseline_kw)
            figures.period_cost, saved = after.cost - before.cost, after.savings - before.savings
            figures.cost += figures.period_cost
        sums, means = Packed(asset_sums(self.site, recording, carry.running)), Packed(self._means(recording))
        return Day(recording.starts_s[0], recording.ends_s[-1], figures, sums, means, saved)

    def _means(self, recording: Recording) -> Iterator[tuple[Path, float]]:
        for name, asset in self.site.assets.items():
            for key in (*(f"{bus}_kw" for bus in asset.buses), *DRAWN):
                if (values := recording.columns[name].get(key)) is not None:
                    known = ~np.isnan(values)
                    yield (name, key), _mean(key, values[known], recording.hours[known])

    def _spread(self, days: dict[date, Day], now_s: float) -> Iterator[tuple[date, Day]]:
        """Share each month's savings on its periods' charges among its days, by their recorded hours."""
        for month, group in groupby(days, self.month_of):
            dates = list(group)
            saved = sum(days[day].period_savings for day in dates)
            if now_s < self.calendar.span_of(month)[0] + FIRST_WEEK_S:
                saved = max(saved, 0.0)
            hours = sum(it.hours for day in dates if (it := days[day].figures).savings is not None)
            for day in dates:
                if (figures := days[day].figures).savings is not None:
                    share = saved * figures.hours / hours
                    update = {"savings": figures.savings + share, "period_savings": share}
                    figures = figures.model_copy(update=update)
                yield day, replace(days[day], figures=figures)


def _mean(key: str, values: Floats, hours: Floats) -> float:
    if not len(values):
        return np.nan
    return float(values[-1] if key in LEVELS else values @ hours / hours.sum())
