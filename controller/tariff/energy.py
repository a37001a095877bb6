"""The price of each kWh of import and of export."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from controller.series.timegrid import Floats
from controller.tariff.calendar import Calendar, Day
from controller.tariff.charge import Charge, Interval, Item, Moment, Scenarios
from controller.tariff.standing import Standing

if TYPE_CHECKING:
    from controller.tariff.rows import Rows

IMPORT_KWH, EXPORT_KWH, UNPRICED_KWH = "import_kwh", "export_kwh", "unpriced_kwh"
GIVEN_KWH = f"given {IMPORT_KWH}"
"""The part of the month's import that the site file gave, and that was never metered."""


class Energy(Charge):
    is_per_kwh = True

    def __init__(self, calendar: Calendar, credit_path: str, initial_kwh: float) -> None:
        """Set up the charge. `credit_path` names the series at which export is credited."""
        super().__init__("energy", calendar)
        self._credit_path, self._initial_kwh = credit_path, initial_kwh

    def begin(self, standing: Standing, day: Day) -> None:
        if not standing.months and self._initial_kwh:
            standing.months[day.month] = dict.fromkeys((IMPORT_KWH, GIVEN_KWH), self._initial_kwh)

    def meter(self, standing: Standing, interval: Interval) -> None:
        kwh, month = interval.retail_kw * interval.hours, interval.day.month
        if not kwh:
            return
        standing.add(month, IMPORT_KWH if kwh > 0 else EXPORT_KWH, abs(kwh))
        price = interval.values.get("import_price" if kwh > 0 else self._credit_path)
        if price is None:
            standing.add(month, UNPRICED_KWH, abs(kwh))
        else:
            standing.add(month, "import" if kwh > 0 else "export", kwh * price)

    def items(self, standing: Standing, above: Sequence[Item]) -> Iterator[Item]:
        for month, totals in standing.months.items():
            for part, key in (("import", IMPORT_KWH), ("export", EXPORT_KWH)):
                if key in totals:
                    kwh = totals[key] - totals.get(f"given {key}", 0.0)
                    yield Item(part, month, totals.get(part, 0.0), kwh)

    def plan(self, rows: "Rows", standing: Standing) -> None:
        model, name = rows.model, rows.asset
        model.add_cost("cost", name, "import", rows.billed, model.series(name, "import_price"))
        model.add_cost("cost", name, "export", rows.credited, -model.series(name, self._credit_path))

    def planned_costs(self, before: Standing, plan: Scenarios) -> Floats:
        prices = np.where(plan.retail_kw > 0, plan.series["import_price"], plan.series[self._credit_path])
        costs: Floats = (plan.retail_kw * prices) @ plan.horizon.grid.hours
        return costs

    def prices(self, now: Moment) -> tuple[float, float]:
        return now.values.get("import_price", 0.0), now.values.get(self._credit_path, 0.0)
