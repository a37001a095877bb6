"""Bills what a load shifted, offered and went without."""

from collections.abc import Iterator

import numpy as np

from controller.assets.load.settings import Demand, Load
from controller.runtime.accounts import AssetAccount, AssetColumns, Record
from controller.series.timegrid import Floats


class Account(AssetAccount[Demand]):
    def costs(self, record: Record) -> Iterator[tuple[str, float]]:
        yield "shift", record.total((-record.column("shifted_kw")).clip(min=0) * record.values("shift.price"))
        yield "reserve", record.total(record.column("reserve_kw") * record.values("reserve.price"))
        left_kw = record.column("curtailed_kw")
        for bid_kw, price in self._bids(record):
            taken_kw = np.minimum(left_kw, bid_kw)
            yield "curtailment", record.total(taken_kw * price)
            left_kw = left_kw - taken_kw
        lost_kw = left_kw + record.column("lost_kw")
        yield "lost load", record.total(lost_kw * (self.asset.lost_load_price or 0.0))

    def _bids(self, record: Record) -> list[tuple[Floats, Floats]]:
        """Return the size and price of its bids to curtail, in the order in which they are taken."""
        found = []
        for index, bid in enumerate(self.asset.curtail):
            share = record.series.get(f"curtail.{index}.share", 1.0)
            max_kw = record.series.get(f"curtail.{index}.max_kw", np.inf)
            size_kw = np.minimum(record.column("demand_kw") * share, max_kw)
            found.append((bid.priority, size_kw, record.values(f"curtail.{index}.price")))
        return [(size_kw, price) for _, size_kw, price in sorted(found, key=lambda it: (it[0], it[2].mean()))]

    def moved_kwh(self, record: Record) -> float:
        return record.total(abs(record.column("shifted_kw" if self.asset.shift else self.flow_column)))

    def shortfall_kwh(self, record: Record) -> float:
        offered_kw = sum(size_kw for size_kw, _ in self._bids(record))
        shed_kw = (record.column("curtailed_kw") - offered_kw).clip(min=0) + record.column("lost_kw")
        return record.total(shed_kw) + max(-self.advanced_kwh(record), 0.0)

    @property
    def _offers_reserve(self) -> bool:
        return isinstance(self.asset, Load) and self.asset.reserve is not None

    @property
    def planned_columns(self) -> tuple[str, ...]:
        return ("reserve_kw",) if self._offers_reserve else ()

    @property
    def unrecorded_costs(self) -> tuple[str, ...]:
        return ("reserve payments",) if self._offers_reserve else ()

    def derived_columns(self, record: Record) -> AssetColumns:
        drawn_kw = -record.column(self.flow_column)
        return {"demand_kw": drawn_kw - record.column("shifted_kw") + record.column("curtailed_kw")}

    def baseline(self, record: Record) -> AssetColumns:
        return {self.flow_column: -record.column("demand_kw")}

    def advanced_kwh(self, record: Record) -> float:
        return record.total(record.column("shifted_kw"))
