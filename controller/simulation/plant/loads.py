"""Demand for power or heat."""

import math

from controller.assets.load.settings import Demand
from controller.control.merit import clamp
from controller.simulation.plant.base import Machine, Values, approach
from controller.simulation.plant.playback import Playback


class Consumer(Machine):
    def __init__(self, name: str, asset: Demand, playback: Playback) -> None:
        super().__init__(asset)
        self._demand = playback.level(name)
        self._shift_share = playback.series(name, "shift.share") if asset.shift else None
        self._recorded_kw = self._share = 0.0
        # The commands that have taken effect, and those that will have after the step in hand.
        self._applied = self._applying = (0.0, math.inf)
        self._natural_kw = self._shifted_kw = self._allowed_kw = 0.0

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["limit_kw"] = output_kw

    def reach(self, time_s: float) -> None:
        self._recorded_kw = self._demand.at(time_s)
        if self._shift_share:
            self._share = clamp(self._shift_share.at(time_s), 0.0, 1.0)

    def propose(self, seconds: float) -> None:
        natural_kw = self._recorded_kw
        if "load_step" in self.kinds:
            steps_kw = sum(fault.kw or 0.0 for fault in self.faults if fault.kind == "load_step")
            natural_kw = max(natural_kw + steps_kw, 0.0)
        shift_kw, limit_kw = self._applied
        if seconds:
            setpoints = self.setpoints
            shift_kw = approach(shift_kw, setpoints.get("shift_kw", 0.0), seconds)
            is_on = setpoints.get("on", 1.0) and not self.tripped
            limit_kw = max(setpoints.get("limit_kw", math.inf), 0.0) if is_on else 0.0
        self._applying = shift_kw, limit_kw
        movable_kw = self._share * max(natural_kw, 0.0)
        self._natural_kw = natural_kw
        self._shifted_kw = clamp(shift_kw, -movable_kw, movable_kw)
        self._allowed_kw = min(natural_kw + self._shifted_kw, limit_kw)
        self.port.kw = -self._allowed_kw

    def commit(self, seconds: float) -> Values:
        self._applied = self._applying
        return {
            self.column: self.port.kw,
            "demand_kw": self._natural_kw,
            "shifted_kw": self._shifted_kw,
            "curtailed_kw": self._natural_kw + self._shifted_kw - self._allowed_kw,
            "lost_kw": self._allowed_kw + self.port.kw,
        }

    def read(self) -> Values:
        return {"demand_kw": 0.0 - self.port.kw, "natural_kw": self._natural_kw}
