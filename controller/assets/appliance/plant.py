"""Simulates an appliance with a daily cycle."""

import math

from controller.assets.appliance.settings import Appliance
from controller.simulation.plant.base import Context, Machine, Values

FAULTS = ("failed_start",)
HEEDS = ("dead_time_s",)


class SimAppliance(Machine):
    """Starts when `run` turns to 1, or on its own when a window opens, and always finishes."""

    def __init__(self, asset: Appliance, context: Context) -> None:
        super().__init__(asset, context)
        self._asset, self._zone = asset, context.site.timezone
        self._started_s = -math.inf
        self._start_asked = False
        self._stage: int | None = None

    def write(self, point: str, value: float) -> None:
        if point == "run":
            self._start_asked = bool(value) and (self._start_asked or not self.setpoints.get("run"))
        super().write(point, value)

    def run_by_hand(self, output_kw: float) -> None:
        self.write("run", output_kw)

    def reach(self, time_s: float) -> None:
        stages = (time_s - self._started_s + 1e-6) / (self._asset.stage_min * 60)
        self._stage = int(stages) if stages < len(self._asset.cycle_kw) else None

    def _is_due(self, time_s: float) -> bool:
        return any(
            self._started_s < opens_s <= time_s <= closes_s - self._asset.cycle_s
            for opens_s, closes_s in self._asset.windows(time_s, time_s + 1, self._zone)
        )

    def obey(self, time_s: float) -> float:
        idle = self._stage is None and not self.tripped and "failed_start" not in self.kinds
        if idle and (self._start_asked or (not self.setpoints and self._is_due(time_s))):
            self._started_s, self._stage = time_s, 0
        self._start_asked = False
        if self._stage is None:
            return math.inf
        return self._started_s + (self._stage + 1) * self._asset.stage_min * 60

    def propose(self, seconds: float) -> None:
        self.port.kw = 0.0 if self._stage is None or self.tripped else -self._asset.cycle_kw[self._stage]

    def commit(self, seconds: float) -> Values:
        return {self.port.column: self.port.kw, "on": float(self._stage is not None)}

    def read(self) -> Values:
        return {"demand_kw": 0.0 - self.port.kw, "running": float(self._stage is not None)}


def simulate(name: str, asset: Appliance, context: Context) -> SimAppliance:
    return SimAppliance(asset, context)
