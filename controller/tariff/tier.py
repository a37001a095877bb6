"""A tier: another price for each kWh beyond some import in a billing month.

Each such kWh pays what the tier adds at its own time. Under net metering no kWh has a time of its own, so
the net import beyond the tier is shared among the time-of-use periods in proportion.
"""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from controller.series.timegrid import Floats
from controller.site.billing import Tier
from controller.tariff.calendar import Calendar
from controller.tariff.charge import Charge, Interval, Item, Moment, Scenarios
from controller.tariff.energy import EXPORT_KWH, GIVEN_KWH, IMPORT_KWH
from controller.tariff.netting import Netting
from controller.tariff.standing import Standing

if TYPE_CHECKING:
    from controller.tariff.rows import Rows


class EnergyTier(Charge):
    """Comes after `Energy`, whose total it reads."""

    def __init__(self, calendar: Calendar, index: int, terms: Tier, netting: Netting | None) -> None:
        super().__init__(f"tier {index + 1}", calendar)
        self._terms, self._netting, self._add = terms, netting, f"tiers.{index}.add"
        self.series = (self._add,)

    def meter(self, standing: Standing, interval: Interval) -> None:
        month = interval.day.month
        if self._netting:
            self._netting.note(standing, interval, self._add)
        elif interval.retail_kw > 0:
            beyond_kwh = standing.total(month, IMPORT_KWH) - self._above_kwh(month)
            if (kwh := min(beyond_kwh, interval.retail_kw * interval.hours)) > 0:
                standing.add(month, self.name, kwh * interval.values.get(self._add, 0.0))
                standing.add(month, f"{self.name} kwh", kwh)

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterator[Item]:
        for month in standing.months:
            amount, kwh = standing.total(month, self.name), standing.total(month, f"{self.name} kwh")
            if netting := self._netting:
                net_kwh = {p: max(it.net_kwh, 0.0) for p, it in netting.balances(standing, month).items()}
                left_kwh = max(self._above_kwh(month) - standing.total(month, GIVEN_KWH), 0.0)
                kwh = max(sum(net_kwh.values()) - left_kwh, 0.0)
                whole = sum(each * netting.mean(standing, month, p, self._add) for p, each in net_kwh.items())
                amount = kwh and whole * kwh / sum(net_kwh.values())
            if amount:
                yield Item(self.name, month, amount, kwh)

    def plan(self, rows: "Rows", standing: Standing) -> None:
        counted = rows.billed - rows.credited if self._netting else rows.billed
        for month, hours in rows.horizon.month_hours.items():
            beyond_kwh, adds = self._beyond_kwh(standing, month), rows.horizon.series[self._add]
            size = float(abs(adds).max())
            if beyond_kwh >= 0 and not self._netting:
                rows.charge(self.name, counted, adds * hours, per_kwh=size)
                continue
            least_kwh = -rows.export_max_kw * hours.sum() if self._netting else 0.0
            reach = beyond_kwh + least_kwh, beyond_kwh + rows.import_max_kw * hours.sum()
            excess, add = hours[np.newaxis] @ counted + beyond_kwh, rows.horizon.mean(self._add, hours)
            rows.charge_excess(self.name, excess, reach, add, max(beyond_kwh, 0.0), per_kwh=size)

    def planned_costs(self, before: Standing, plan: Scenarios) -> Floats:
        """Return the costs, at the mean of `add` while it is open when the tier will be reached."""
        counted_kw = plan.retail_kw if self._netting else plan.retail_kw.clip(min=0)
        costs = np.zeros(len(counted_kw))
        for month, hours in plan.horizon.month_hours.items():
            old_kwh = self._beyond_kwh(before, month)
            if old_kwh >= 0 and not self._netting:
                costs += (counted_kw * plan.series[self._add]) @ hours
            else:
                added_kwh = np.maximum(old_kwh + counted_kw @ hours, 0.0) - max(old_kwh, 0.0)
                costs += plan.horizon.mean(self._add, hours) * added_kwh
        return costs

    def prices(self, now: Moment) -> tuple[float, float]:
        month = now.day.month
        likelihood = sum(share for share, outcome in now.outcomes if self._beyond_kwh(outcome, month) > -1e-6)
        add = likelihood * now.values.get(self._add, 0.0)
        return add, add if self._netting else 0.0

    def _above_kwh(self, month: str) -> float:
        return self._terms.above_kwh * (self.calendar.days_in(month) if self._terms.daily else 1)

    def _counted_kwh(self, standing: Standing, month: str) -> float:
        return standing.total(month, IMPORT_KWH) - bool(self._netting) * standing.total(month, EXPORT_KWH)

    def _beyond_kwh(self, standing: Standing, month: str) -> float:
        balances = self._netting.balances(standing, month).values() if self._netting else ()
        carried_kwh = sum(balance.carried_kwh for balance in balances)
        return self._counted_kwh(standing, month) - carried_kwh - self._above_kwh(month)
