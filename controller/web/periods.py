"""What each recorded day added to the charges of its billing periods, and would have without control.

A peak or a tier depends on all days of its period. So the real flows and the baseline's are metered day by
day from the period's start, and a day is charged what it adds. Finished days are worked out only once.
"""

from collections.abc import Awaitable, Callable
from datetime import date, datetime, timedelta
from typing import NamedTuple

import numpy as np

from controller.site.model import Site
from controller.site.times import midnight_s
from controller.tariff.charge import HOURS, amount_of
from controller.tariff.energy import GIVEN_KWH, IMPORT_KWH
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff, Usage
from controller.web.savings import baseline_kw
from controller.web.timeline import Recording

PER_KWH = ("import", "export", "deviation")
"""The items that a day's figures hold already, or that history cannot tell."""


class Sums(NamedTuple):
    cost: float = 0.0
    savings: float = 0.0


class PeriodCharges:
    def __init__(self) -> None:
        self._source: tuple[Site, date, Standing] | None = None
        self._days: dict[date, Sums] = {}
        self._reached = Standing(), Standing(), Sums()

    async def by_day(
        self,
        site: Site,
        known: Standing,
        first: date,
        today: date,
        read: Callable[[date], Awaitable[Recording]],
    ) -> dict[date, Sums]:
        """`known` is the daemon's standing, which knows the peaks that were set before history began."""
        if site.grid is None or (tariff := Tariff(site)).is_per_kwh:
            return {}
        start = _start_of_periods(tariff, first)
        if self._source and self._source[0] is site and max(self._days, default=start) <= today:
            start = min(start, self._source[1])
        month = tariff.calendar.day_at(midnight_s(start, site.timezone)).month
        given = _given(known, month, midnight_s(start, site.timezone))
        if self._source != (site, start, given) or today in self._days:
            self._source, self._days, self._reached = (site, start, given), {}, (given, given, Sums())
        day = start + timedelta(len(self._days))
        while True:
            real, baseline, before = self._reached
            if len((recording := await read(day)).hours):
                real_usage, baseline_usage = _usages(site, tariff, recording)
                real, baseline = tariff.after(real, real_usage), tariff.after(baseline, baseline_usage)
            cost = _due(tariff, real, month, day.year)
            sums = Sums(cost, _due(tariff, baseline, month, day.year) - cost)
            added = Sums(sums.cost - before.cost, sums.savings - before.savings)
            if day >= today:
                return self._days | {day: added}
            self._days[day], self._reached = added, (real, baseline, sums)
            day += timedelta(1)


def _start_of_periods(tariff: Tariff, day: date) -> date:
    calendar = tariff.calendar
    if any(each.terms.period == "year" for each in tariff.demands):
        day = day.replace(month=1, day=1)
    return datetime.fromtimestamp(
        calendar.day_at(midnight_s(day, calendar.zone)).month_start_s, calendar.zone
    ).date()


def _given(known: Standing, month: str, start_s: float) -> Standing:
    """Return what history from the start of a billing month on cannot tell."""
    given = Standing(months={each: dict(totals) for each, totals in known.months.items() if each < month})
    for each, totals in known.months.items():
        if each >= month and (kwh := totals.get(GIVEN_KWH)):
            given.months[each] = dict.fromkeys((IMPORT_KWH, GIVEN_KWH), kwh)
    for key, periods in known.peaks.items():
        for period, peaks in periods.items():
            if earlier := tuple(peak for peak in peaks if peak.time_s is None or peak.time_s < start_s):
                given.peaks.setdefault(key, {})[period] = earlier
    return given


def _usages(site: Site, tariff: Tariff, recording: Recording) -> tuple[Usage, Usage]:
    columns, unknown = recording.columns[tariff.asset], np.full(len(recording.hours), np.nan)
    power_kw = columns.get("power_kw", unknown)
    seen, priced = ~np.isnan(power_kw), ~np.isnan(columns.get("planned_kw", unknown))
    # Series are recorded along with a plan, except those that are zero throughout it.
    series = {
        path: np.where(priced, np.nan_to_num(columns.get(path, unknown)), np.nan)[seen]
        for path in tariff.paths
        if path != "schedule_kw"
    }
    starts_s, ends_s = recording.starts_s[seen], (recording.starts_s + 3600 * recording.hours)[seen]
    return (
        Usage(starts_s, ends_s, power_kw[seen], series),
        Usage(starts_s, ends_s, baseline_kw(site, recording, tariff.asset)[seen], series),
    )


def _due(tariff: Tariff, standing: Standing, first_month: str, year: int) -> float:
    """Sum the charges of the periods that have been metered since a month."""
    metered = {month for month in standing.months if month >= first_month and standing.total(month, HOURS)}

    def counts(period: str) -> bool:
        month = tariff.calendar.month_of(period)
        return month in metered if month else bool(metered) and first_month[:4] <= period <= str(year)

    return amount_of(
        item for item in tariff.items(standing) if item.charge not in PER_KWH and counts(item.period)
    )
