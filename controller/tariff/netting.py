"""Net metering: export offsets import within a billing month and a time-of-use period.

`energy` credits all export at the import price. This charge takes that credit back for a surplus, which is
either carried over as kWh or paid at the export price.
"""

from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from controller.series.timegrid import Floats, TimeGrid
from controller.site.billing import NetMetering
from controller.tariff.calendar import Calendar, number_of, shifted
from controller.tariff.charge import Charge, Horizon, Interval, Item, Moment, Scenarios, extrapolate
from controller.tariff.standing import Standing

if TYPE_CHECKING:
    from controller.tariff.rows import Rows

PERIODS = "net_metering.periods"
NET_KWH = "net_kwh"


class Balance(NamedTuple):
    """One time-of-use period of one billing month."""

    net_kwh: float
    """Import less export, less what was carried in."""
    carried_kwh: float


class Netting(Charge):
    series = (PERIODS,)

    def __init__(self, calendar: Calendar, terms: NetMetering) -> None:
        super().__init__("surplus", calendar)
        self._terms = terms

    def period_in(self, values: Mapping[str, float]) -> int:
        return round(values.get(PERIODS, 0.0))

    def balances(self, standing: Standing, month: str) -> dict[int, Balance]:
        """Return a month's balance in each period that it has or that something was carried into."""
        earlier = shifted(month, -1)
        carried_kwh: dict[int, float] = defaultdict(float)
        if earlier in standing.months and not self._is_settled(earlier):
            carried_kwh |= {
                p: -it.net_kwh for p, it in self.balances(standing, earlier).items() if it.net_kwh < 0
            }
        own = {int(key.split()[1]) for key in standing.months.get(month, {}) if key.startswith(NET_KWH)}
        return {
            period: Balance(
                standing.total(month, f"{NET_KWH} {period}") - carried_kwh[period], carried_kwh[period]
            )
            for period in sorted(own | carried_kwh.keys())
        }

    def note(self, standing: Standing, interval: Interval, path: str) -> None:
        """Keep the sums from which `mean` gives a series' mean over a period."""
        if (value := interval.values.get(path)) is not None:
            key = f"{path} {self.period_in(interval.values)}"
            standing.add(interval.day.month, key, value * interval.hours)
            standing.add(interval.day.month, f"hours of {key}", interval.hours)

    def mean(self, standing: Standing, month: str, period: int, path: str) -> float:
        """Return a series' mean over a period, in the latest month up to this one that had the period."""
        for each in sorted(standing.months, reverse=True):
            if each <= month and (hours := standing.total(each, f"hours of {path} {period}")):
                return standing.total(each, f"{path} {period}") / hours
        return 0.0

    def meter(self, standing: Standing, interval: Interval) -> None:
        key = f"{NET_KWH} {self.period_in(interval.values)}"
        standing.add(interval.day.month, key, interval.retail_kw * interval.hours)
        self.note(standing, interval, "import_price")
        self.note(standing, interval, "export_price")

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterator[Item]:
        for month in standing.months:
            amount = kwh = 0.0
            for period, balance in self.balances(standing, month).items():
                surplus_kwh = max(-balance.net_kwh, 0.0)
                amount += (surplus_kwh - balance.carried_kwh) * self.mean(
                    standing, month, period, "import_price"
                )
                if self._is_settled(month):
                    amount -= surplus_kwh * self.mean(standing, month, period, "export_price")
                kwh += surplus_kwh
            if amount or kwh:
                yield Item(self.name, month, amount, kwh)

    def plan(self, rows: "Rows", standing: Standing) -> None:
        for month, period, hours, lost in self._at_stake(rows.horizon):
            surplus_kwh = -self.balances(standing, month).get(period, Balance(0.0, 0.0)).net_kwh
            excess = hours[np.newaxis] @ (rows.credited - rows.billed) + surplus_kwh
            reach = (
                surplus_kwh - rows.import_max_kw * hours.sum(),
                surplus_kwh + rows.export_max_kw * hours.sum(),
            )
            rows.charge_excess(self.name, excess, reach, lost, max(surplus_kwh, 0.0), per_kwh=abs(lost))

    def planned_costs(self, before: Standing, plan: Scenarios) -> Floats:
        costs = np.zeros(len(plan.power_kw))
        for month, period, hours, lost in self._at_stake(plan.horizon):
            old_kwh = self.balances(before, month).get(period, Balance(0.0, 0.0)).net_kwh
            costs += lost * (min(old_kwh, 0.0) - np.minimum(old_kwh + plan.retail_kw @ hours, 0.0))
        return costs

    def anticipate(self, standing: Standing, grid: TimeGrid) -> None:
        day = self.calendar.day_at(grid.start_s)
        for key in {key for totals in standing.months.values() for key in totals if key.startswith(NET_KWH)}:
            extrapolate(standing, day, grid.end_s, key)

    def prices(self, now: Moment) -> tuple[float, float]:
        month, period = now.day.month, self.period_in(now.values)
        if not self._is_settled(month):
            return 0.0, 0.0
        balances = ((share, self.balances(outcome, month).get(period)) for share, outcome in now.outcomes)
        likelihood = sum(share for share, balance in balances if balance and balance.net_kwh < 0)
        lost = now.values.get("import_price", 0.0) - now.values.get("export_price", 0.0)
        return -likelihood * lost, -likelihood * lost

    def _is_settled(self, month: str) -> bool:
        return not self._terms.carry_over or number_of(month) == self._terms.true_up_month

    def _at_stake(self, horizon: Horizon) -> Iterator[tuple[str, int, Floats, float]]:
        """List month, period, hours and what a kWh of surplus loses. One that is carried keeps its worth."""
        periods = horizon.series[PERIODS].round()
        for month, month_hours in horizon.month_hours.items():
            for period in np.unique(periods[month_hours > 0]) if self._is_settled(month) else ():
                hours = month_hours * (periods == period)
                lost = horizon.mean("import_price", hours) - horizon.mean("export_price", hours)
                yield month, int(period), hours, lost
