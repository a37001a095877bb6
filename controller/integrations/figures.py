"""Works out from a snapshot what other systems are shown beside readings: prices, the plan and the peaks."""

from functools import cached_property

from controller.runtime.reporting.bill import DemandStatus, demand_statuses
from controller.runtime.snapshot import Snapshot


class Figures:
    """Each figure is None while it is not known."""

    def __init__(self, snapshot: Snapshot) -> None:
        self.snapshot, self._plan = snapshot, snapshot.plan
        self._step = self._plan.grid.step_at(snapshot.time_s) if self._plan else None

    @cached_property
    def demand_charges(self) -> list[DemandStatus]:
        now = self.snapshot
        return demand_statuses(now.site, now.persistent.standing, now.time_s, now.plan)

    @property
    def running_events(self) -> int:
        time_s = self.snapshot.time_s
        return sum(event.start_s <= time_s < event.end_s for event in self.snapshot.persistent.events)

    def reading(self, device: str, point: str) -> float | None:
        reading = self.snapshot.readings.get(device, {}).get(point)
        return None if reading is None else reading.value

    def measured(self, asset: str, column: str) -> float | None:
        return self.snapshot.decision.measured.get(asset, {}).get(column)

    def planned(self, asset: str, column: str) -> float | None:
        values = self._plan.expected.get(asset, {}).get(column) if self._plan else None
        return None if values is None or self._step is None else float(values[self._step])

    def series(self, asset: str, key: str) -> float | None:
        """Return the present value of a series, such as a price, as the plan has it."""
        values = self._plan.series.get((asset, key)) if self._plan else None
        return None if values is None or self._step is None else float(values[self._step])

    def price(self, key: str) -> float | None:
        return self.series(self.snapshot.site.grid_name or "", key)
