"""Simulates a pump and its reservoir."""

import math

from controller.simulation.plant.base import Context, Machine, Values, clamp, rate_kw

from .settings import WaterPump


class SimPump(Machine):
    """On its own it swings between the ends of its band."""

    def __init__(self, name: str, pump: WaterPump, context: Context) -> None:
        super().__init__(pump, context)
        self._pump, self._level_m3 = pump, pump.initial_m3
        self._draw = context.playback.series(name, "draw_m3_per_h")
        self._draw_m3_per_h, self._is_filling = 0.0, False

    def reach(self, time_s: float) -> None:
        self._draw_m3_per_h = self._draw.at(time_s)

    def obey(self, time_s: float) -> float:
        self._is_filling = self._level_m3 < (self._pump.max_m3 if self._is_filling else self._pump.min_m3)
        return math.inf

    def propose(self, seconds: float) -> None:
        pump = self._pump
        wanted_kw = self.setpoints.get("setpoint_kw", pump.max_kw * self._is_filling)
        room_m3 = pump.capacity_m3 - self._level_m3 + self._draw_m3_per_h * seconds / 3600
        most_kw = 0.0 if self.tripped else min(pump.max_kw, rate_kw(room_m3 * pump.kwh_per_m3, seconds))
        self.port.kw = 0.0 - clamp(wanted_kw, 0.0, most_kw)

    def commit(self, seconds: float) -> Values:
        pump = self._pump
        level_m3 = self._level_m3 + (-self.port.kw / pump.kwh_per_m3 - self._draw_m3_per_h) * seconds / 3600
        self._level_m3 = max(level_m3, 0.0)
        lost_kw = rate_kw(-level_m3 * pump.kwh_per_m3, seconds)
        return {**self.flows(), "soc": self._level_m3 / pump.capacity_m3, "lost_kw": lost_kw}

    def read(self) -> Values:
        return {"level_m3": self._level_m3, "demand_kw": 0.0 - self.port.kw}


simulate = SimPump
