"""The price of leaving the day-ahead schedule, either way."""

from collections.abc import Iterator, Sequence
from math import inf
from typing import TYPE_CHECKING

import numpy as np

from controller.series.timegrid import Floats
from controller.site.roles import Connection
from controller.tariff.calendar import Calendar
from controller.tariff.charge import Charge, Interval, Item, Moment, Scenarios, Surcharge
from controller.tariff.standing import Standing

if TYPE_CHECKING:
    from controller.tariff.rows import Rows

DEVIATION_KWH = "deviation_kwh"


class Deviation(Charge):
    is_per_kwh = True

    def __init__(self, calendar: Calendar, grid: Connection) -> None:
        super().__init__("deviation", calendar)
        self._grid, self._price = grid, grid.deviation_price

    def meter(self, standing: Standing, interval: Interval) -> None:
        scheduled_kw = interval.values.get("schedule_kw")
        if scheduled_kw is not None and interval.power_kw is not None:
            kwh = abs(interval.power_kw - scheduled_kw) * interval.hours
            standing.add(interval.day.month, DEVIATION_KWH, kwh)

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterator[Item]:
        for month, totals in standing.months.items():
            if (kwh := totals.get(DEVIATION_KWH)) is not None:
                yield Item(self.name, month, kwh * self._price, kwh)

    def plan(self, rows: "Rows", standing: Standing) -> None:
        """Price deviations from the schedule. Where none is agreed, choose one for all scenarios."""
        model, grid = rows.model, self._grid
        agreed_kw = model.state.grid_schedule_kw
        if grid.schedule_kw is not None:
            agreed_kw = model.series(rows.asset, "schedule_kw")
        elif agreed_kw is None:
            agreed_kw = np.full(model.steps, np.nan)
        is_open = np.isnan(agreed_kw).reshape(-1, model.steps)[0]
        schedule = model.parameter(np.nan_to_num(agreed_kw))
        if count := int(is_open.sum()):
            chosen = model.variable(grid.import_max_kw, -grid.export_max_kw, count, "first_stage")
            entries = np.maximum(is_open.cumsum() - 1, 0)
            schedule = rows.sums(np.arange(model.steps), entries, is_open * 1.0, chosen) + schedule
        above, below = model.variable(), model.variable()
        model.require(rows.exchange - schedule == above - below)
        model.add_cost("cost", rows.asset, self.name, above + below, self._price)
        model.report(rows.asset, "schedule_kw", schedule)

    def planned_costs(self, before: Standing, plan: Scenarios) -> Floats:
        costs: Floats = (
            self._price * abs(plan.power_kw - plan.series["schedule_kw"]) @ plan.horizon.grid.hours
        )
        return costs

    def surcharges(self, now: Moment) -> Iterator[Surcharge]:
        if (scheduled_kw := now.values.get("schedule_kw")) is not None:
            yield Surcharge(-inf, -self._price)
            yield Surcharge(scheduled_kw, 2 * self._price)
