"""Simulates a mass whose temperature is kept within a band."""

import math
from collections.abc import Iterator

from controller.assets.thermal_mass.settings import Thermostat
from controller.simulation.plant.base import BalancingAction, Context, Machine, Stage, Values, rate_kw

HEEDS = ("dead_time_s",)
SG_READY_BANDS: dict[float | None, tuple[float, float]] = {2: (0.2, 0.5), 3: (0.6, 0.9), 4: (0.9, 1.0)}
"""Where its own thermostat starts and stops it in each state, as shares of the band."""
CUT_OUT_K = 0.5
"""How far beyond the widest band the built-in thermostat overrules the switch."""


class SimThermostat(Machine):
    """One well-mixed heat capacity. On its own it swings between the ends of its band."""

    def __init__(self, name: str, asset: Thermostat, context: Context) -> None:
        super().__init__(asset, context)
        self._asset = asset
        series = context.playback.series
        self._ambient, self._draw = series(name, "ambient_c", 20.0), series(name, "draw_kw")
        self._cop_series = series(name, "cop", 3.0)
        self._sign = 1.0 if asset.mode == "heat" else -1.0
        # The machine drives the temperature from the near end of the band towards the far end.
        band = series(name, "min_c", 20.0), series(name, "max_c", 22.0)
        self._near, self._far = band[:: int(self._sign)]
        self.temperature_c = self._initial_c = math.nan
        self._on = False
        self._ambient_c = self._draw_kw = self._idle_c = self._wanted_kw = 0.0
        self._cop = self._near_c = self._far_c = self._widest_c = 0.0

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["on"] = output_kw

    def reach(self, time_s: float) -> None:
        self._ambient_c, self._draw_kw = self._ambient.at(time_s), self._draw.at(time_s)
        self._cop = max(self._cop_series.at(time_s), 0.1)
        self._near_c, self._far_c = self._near.at(time_s), self._far.at(time_s)
        # A cut-out is set once, so it must not stand in the way of any band that the schedule has.
        self._widest_c = self._far.highest if self._sign > 0 else self._far.lowest
        if math.isnan(self.temperature_c):
            self.temperature_c = self._initial_c = self._asset.initial_c(*sorted((self._near_c, self._far_c)))

    def owed_kwh(self) -> float:
        lacking_k = self._sign * (self._initial_c - self.temperature_c)
        return lacking_k * self._asset.capacity_kwh_per_k / self._cop

    def obey(self, time_s: float) -> float:
        mode = self.setpoints.get("sg_ready")
        low, high = SG_READY_BANDS.get(mode, (0.0, 1.0))
        start_c, stop_c = (self._near_c + share * (self._far_c - self._near_c) for share in (low, high))
        if "on" in self.setpoints:
            self._on = bool(self.setpoints["on"])
        elif mode == 1:
            self._on = False
        elif self._sign * (start_c - self.temperature_c) >= 0:
            self._on = True
        elif self._sign * (self.temperature_c - stop_c) >= 0:
            self._on = False
        return math.inf

    def propose(self, seconds: float) -> None:
        asset = self._asset
        kept = math.exp(-asset.loss_kw_per_k / asset.capacity_kwh_per_k * seconds / 3600)
        used_k = self._draw_kw * seconds / 3600 / asset.capacity_kwh_per_k
        self._idle_c = self._ambient_c + (self.temperature_c - self._ambient_c) * kept - self._sign * used_k
        room_kwh = (self._sign * (self._widest_c - self._idle_c) + CUT_OUT_K) * asset.capacity_kwh_per_k
        is_on = self._on and not self.tripped
        self._wanted_kw = min(asset.max_kw, rate_kw(room_kwh / self._cop, seconds)) if is_on else 0.0
        self.port.kw = 0.0 - self._wanted_kw

    def actions(self) -> Iterator[BalancingAction]:
        yield BalancingAction(self.port, Stage.RESTORE, self._restore, rank=math.inf)
        yield BalancingAction(self.port, Stage.FLEXIBLE, self.port.cut)

    def _restore(self, excess_kw: float) -> float:
        return self.port.absorb(excess_kw, min(-self._wanted_kw, self.port.kw), self.port.kw)

    def commit(self, seconds: float) -> Values:
        asset, flow_kw = self._asset, self.port.kw
        moved_kwh = -flow_kw * self._cop * seconds / 3600
        self.temperature_c = self._idle_c + self._sign * moved_kwh / asset.capacity_kwh_per_k
        on = abs(flow_kw) / asset.max_kw
        return {self.port.column: flow_kw, "on": on, "temperature_c": self.temperature_c}

    def read(self) -> Values:
        return {"temperature_c": self.temperature_c, "demand_kw": 0.0 - self.port.kw}


def simulate(name: str, asset: Thermostat, context: Context) -> SimThermostat:
    return SimThermostat(name, asset, context)
