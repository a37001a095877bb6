"""Appliances with a cycle, and loads on a thermostat."""

import math
from zoneinfo import ZoneInfo

from controller.assets.appliance.settings import Appliance
from controller.assets.thermal_mass.settings import Thermostat
from controller.simulation.plant.base import Machine, Values, rate_kw
from controller.simulation.plant.playback import Playback

CUT_OUT_K = 0.5
"""How far beyond the band the built-in thermostat overrules the switch."""


class Cycler(Machine):
    """Starts when `run` turns to 1, or on its own when a window opens, and always finishes."""

    def __init__(self, asset: Appliance, zone: ZoneInfo) -> None:
        super().__init__(asset)
        self._asset, self._zone = asset, zone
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
        self.power.kw = 0.0 if self._stage is None or self.tripped else -self._asset.cycle_kw[self._stage]

    def commit(self, seconds: float) -> Values:
        return {"power_kw": self.power.kw, "on": float(self._stage is not None)}

    def read(self) -> Values:
        return {"demand_kw": 0.0 - self.power.kw, "running": float(self._stage is not None)}


class Vessel(Machine):
    """One well-mixed heat capacity. On its own it swings between the ends of its band."""

    def __init__(self, name: str, asset: Thermostat, playback: Playback) -> None:
        super().__init__(asset)
        self._asset = asset
        self._ambient, self._draw = playback.series(name, "ambient_c"), playback.series(name, "draw_kw")
        self._sign = 1.0 if asset.mode == "heat" else -1.0
        # The machine drives the temperature from the near end of the band towards the far end.
        self._band = playback.series(name, "min_c"), playback.series(name, "max_c")
        self._cop_series = playback.series(name, "cop")
        self.temperature_c = self._near_c = self._far_c = self._cop = math.nan
        self._on = False
        self._ambient_c = self._draw_kw = self._idle_c = 0.0

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints["on"] = output_kw

    def reach(self, time_s: float) -> None:
        self._ambient_c, self._draw_kw = self._ambient.at(time_s), self._draw.at(time_s)
        band_c = [edge.at(time_s) for edge in self._band]
        self._near_c, self._far_c = band_c[:: int(self._sign)]
        self._cop = max(self._cop_series.at(time_s), 0.1)
        if math.isnan(self.temperature_c):
            self.temperature_c = self._asset.initial_c(*band_c)

    def obey(self, time_s: float) -> float:
        if "on" in self.setpoints:
            self._on = bool(self.setpoints["on"])
        elif self._sign * (self._near_c - self.temperature_c) >= 0:
            self._on = True
        elif self._sign * (self.temperature_c - self._far_c) >= 0:
            self._on = False
        return math.inf

    def propose(self, seconds: float) -> None:
        asset = self._asset
        kept = math.exp(-asset.loss_kw_per_k / asset.capacity_kwh_per_k * seconds / 3600)
        used_k = self._draw_kw * seconds / 3600 / asset.capacity_kwh_per_k
        self._idle_c = self._ambient_c + (self.temperature_c - self._ambient_c) * kept - self._sign * used_k
        room_kwh = (self._sign * (self._far_c - self._idle_c) + CUT_OUT_K) * asset.capacity_kwh_per_k
        is_on = self._on and not self.tripped
        self.power.kw = -min(asset.max_kw, rate_kw(room_kwh / self._cop, seconds)) if is_on else 0.0

    def commit(self, seconds: float) -> Values:
        asset = self._asset
        moved_kwh = -self.power.kw * self._cop * seconds / 3600
        self.temperature_c = self._idle_c + self._sign * moved_kwh / asset.capacity_kwh_per_k
        on = abs(self.power.kw) / asset.max_kw
        return {"power_kw": self.power.kw, "on": on, "temperature_c": self.temperature_c}

    def read(self) -> Values:
        return {"temperature_c": self.temperature_c, "demand_kw": 0.0 - self.power.kw}
