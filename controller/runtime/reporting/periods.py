"""Works out what each day added to the charges of its billing periods, and would have without control.

A peak or a tier depends on all days of its period. So the real flows and the baseline's are metered day by
day from the period's start, and a day is charged what it adds.
"""

from dataclasses import dataclass
from datetime import date

import numpy as np

from controller.runtime.reporting.recording import Recording
from controller.series.timegrid import Floats
from controller.tariff.charge import HOURS, amount_of
from controller.tariff.energy import GIVEN_KWH, IMPORT_KWH
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff, Usage

PER_KWH = ("import", "export", "deviation")
"""The items that a day's figures hold already, or that history cannot tell."""


@dataclass(frozen=True)
class PeriodCharges:
    """Where the real flows and the baseline's have brought the bill since the start of `first_month`."""

    first_month: str
    real: Standing
    baseline: Standing
    cost: float = 0.0
    savings: float = 0.0

    def after(self, tariff: Tariff, day: date, recording: Recording, baseline_kw: Floats) -> "PeriodCharges":
        real = tariff.after(self.real, usage_of(tariff, recording))
        baseline = tariff.after(self.baseline, usage_of(tariff, recording, baseline_kw))
        cost, baseline_cost = (self._due(tariff, each, day.year) for each in (real, baseline))
        return PeriodCharges(self.first_month, real, baseline, cost, baseline_cost - cost)

    def _due(self, tariff: Tariff, standing: Standing, year: int) -> float:
        """Sum the charges of the periods that have been metered."""
        first = self.first_month
        metered = {month for month in standing.months if month >= first and standing.total(month, HOURS)}

        def counts(period: str) -> bool:
            month = tariff.calendar.month_of(period)
            return month in metered if month else bool(metered) and first[:4] <= period <= str(year)

        items = tariff.items(standing)
        return amount_of(item for item in items if item.charge not in PER_KWH and counts(item.period))


def has_yearly_charge(tariff: Tariff) -> bool:
    return any(each.terms.period == "year" for each in tariff.demands)


def given_before(tariff: Tariff, known: Standing, month: str) -> Standing:
    """Return the part of the daemon's standing that history from the start of a billing month cannot tell."""
    start_s, is_yearly = tariff.calendar.span_of(month)[0], has_yearly_charge(tariff)
    given = Standing(months={each: dict(totals) for each, totals in known.months.items() if each < month})
    for each, totals in known.months.items():
        if each >= month and (kwh := totals.get(GIVEN_KWH)):
            given.months[each] = dict.fromkeys((IMPORT_KWH, GIVEN_KWH), kwh)
    for key, periods in known.peaks.items():
        for period, peaks in periods.items():
            earlier = tuple(peak for peak in peaks if peak.time_s is None or peak.time_s < start_s)
            if earlier and (is_yearly or (tariff.calendar.month_of(period) or "") <= month):
                given.peaks.setdefault(key, {})[period] = earlier
    return given


def usage_of(tariff: Tariff, recording: Recording, power_kw: Floats | None = None) -> Usage:
    """Return the recorded flow at the meter, or another in its place, with the series that price it."""
    real_kw = recording.column(tariff.asset, "power_kw")
    seen, priced = ~np.isnan(real_kw), ~np.isnan(recording.column(tariff.asset, "planned_kw"))
    # Series are recorded along with a plan, except those that are zero throughout it.
    series = {
        path: np.where(priced, np.nan_to_num(recording.column(tariff.asset, path)), np.nan)[seen]
        for path in tariff.paths
        if path != "schedule_kw"
    }
    flow_kw = real_kw if power_kw is None else power_kw
    return Usage(recording.starts_s[seen], recording.ends_s[seen], flow_kw[seen], series)
