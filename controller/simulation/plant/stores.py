"""Batteries, heat stores and the heat dump."""

from controller.assets.dump.settings import HeatDump
from controller.assets.storage.settings import Store
from controller.control.merit import clamp
from controller.simulation.plant.base import Machine, Values, approach, rate_kw


class Storage(Machine):
    """Keeps to its band whatever it is told, as a battery management system does."""

    def __init__(self, asset: Store) -> None:
        super().__init__(asset)
        self._asset = asset
        self.content_kwh = asset.initial_soc * asset.capacity_kwh
        self._command_kw = self._next_command_kw = 0.0
        self._kept_kwh = self.low_kw = self.high_kw = 0.0

    def _ratings_kw(self) -> tuple[float, float]:
        """The most that it now charges and discharges."""
        charge_kw, discharge_kw = self._asset.charge_max_kw, self._asset.discharge_max_kw
        if self.tripped:
            return 0.0, 0.0
        if derated := self.kinds.get("derated"):
            return min(charge_kw, derated.kw or 0.0), min(discharge_kw, derated.kw or 0.0)
        return charge_kw, discharge_kw

    def propose(self, seconds: float) -> None:
        asset = self._asset
        self._kept_kwh = self.content_kwh * (1 - asset.loss_per_h) ** (seconds / 3600)
        room_kwh = asset.max_soc * asset.capacity_kwh - self._kept_kwh
        stock_kwh = self._kept_kwh - asset.min_soc * asset.capacity_kwh
        charge_kw, discharge_kw = self._ratings_kw()
        self.low_kw = -min(charge_kw, rate_kw(room_kwh / asset.charge_efficiency, seconds))
        self.high_kw = min(discharge_kw, rate_kw(stock_kwh * asset.discharge_efficiency, seconds))
        wanted_kw = clamp(self.setpoints.get("setpoint_kw", 0.0), -charge_kw, discharge_kw)
        self._next_command_kw = approach(self._command_kw, wanted_kw, seconds)
        self.port.kw = clamp(self._next_command_kw, self.low_kw, self.high_kw)

    def regulate(self, excess_kw: float) -> float:
        return self.port.absorb(excess_kw, self.low_kw, self.high_kw)

    def commit(self, seconds: float) -> Values:
        asset, flow_kw = self._asset, self.port.kw
        drawn_kw = flow_kw / asset.discharge_efficiency if flow_kw > 0 else flow_kw * asset.charge_efficiency
        self.content_kwh = clamp(self._kept_kwh - drawn_kw * seconds / 3600, 0.0, asset.capacity_kwh)
        self._command_kw = self._next_command_kw
        return {self.column: flow_kw, "soc": self.content_kwh / asset.capacity_kwh}

    def read(self) -> Values:
        charge_kw, discharge_kw = self._ratings_kw()
        return {
            "soc": self.content_kwh / self._asset.capacity_kwh,
            "power_kw": self.port.kw + 0.0,
            "charge_max_kw": charge_kw,
            "discharge_max_kw": discharge_kw,
        }


class Cooler(Machine):
    def __init__(self, asset: HeatDump) -> None:
        super().__init__(asset)
        self._rated_kw = asset.max_kw
        self._command_kw = self._next_command_kw = self._max_kw = 0.0

    def propose(self, seconds: float) -> None:
        self._max_kw = 0.0 if self.tripped else self._rated_kw
        # A dump can only take heat, so the setpoint's sign says nothing.
        wanted_kw = min(abs(self.setpoints.get("setpoint_kw", 0.0)), self._rated_kw)
        self._next_command_kw = approach(self._command_kw, wanted_kw, seconds)
        self.heat.kw = -min(self._next_command_kw, self._max_kw)

    def regulate(self, excess_kw: float) -> float:
        return self.heat.absorb(excess_kw, -self._max_kw, 0.0)

    def commit(self, seconds: float) -> Values:
        self._command_kw = self._next_command_kw
        return {"heat_kw": self.heat.kw}

    def read(self) -> Values:
        return {"demand_kw": 0.0 - self.heat.kw}
