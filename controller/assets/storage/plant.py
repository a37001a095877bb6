"""Simulates batteries, tanks and other stores."""

from collections.abc import Iterator

from controller.assets.storage.settings import Store
from controller.simulation.plant.base import (
    FOLLOWING,
    BalancingAction,
    Context,
    Regulator,
    Stage,
    Values,
    clamp,
    rate_kw,
)

FAULTS = ("derated",)
HEEDS = (*FOLLOWING, "taper_soc")


class SimStore(Regulator):
    """Keeps to its band whatever it is told, as a battery management system does."""

    def __init__(self, asset: Store, context: Context) -> None:
        super().__init__(asset, context)
        self._asset, self._thermometers = asset, asset.thermometers
        self.content_kwh = asset.initial_soc * asset.capacity_kwh
        self._command_kw = self._next_command_kw = 0.0
        self._kept_kwh = self._low_kw = self._high_kw = 0.0

    def nameplate(self) -> Values:
        asset = self._asset
        return {
            "rated_kw": max(asset.charge_max_kw, asset.discharge_max_kw),
            "capacity_kwh": asset.capacity_kwh,
        }

    def owed_kwh(self) -> float:
        return self._asset.initial_soc * self._asset.capacity_kwh - self.content_kwh

    def _ratings_kw(self) -> tuple[float, float]:
        """Return the most that it now charges and discharges."""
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
        if taper_kwh := self.response.taper_soc * asset.capacity_kwh:
            charge_kw *= min((asset.capacity_kwh - self._kept_kwh) / taper_kwh, 1.0)
            discharge_kw *= min(self._kept_kwh / taper_kwh, 1.0)
        self._low_kw = -min(charge_kw, rate_kw(room_kwh / asset.charge_efficiency, seconds))
        self._high_kw = min(discharge_kw, rate_kw(stock_kwh * asset.discharge_efficiency, seconds))
        wanted_kw = clamp(self.setpoints.get("setpoint_kw", 0.0), -charge_kw, discharge_kw)
        mean_kw, self._next_command_kw = self.approach(self._command_kw, wanted_kw, seconds)
        self.port.kw = clamp(mean_kw, self._low_kw, self._high_kw)

    def actions(self) -> Iterator[BalancingAction]:
        """Buffer a bus of heat, cold or gas by itself. On an electric one, follow the setpoint."""
        if self.port.bus.electric:
            yield BalancingAction(self.port, Stage.STORAGE, self.port.cut)
        else:
            yield BalancingAction(self.port, Stage.BUFFER, self.regulate)

    @property
    def forms_grid(self) -> bool:
        return self._asset.forms_grid and not self.tripped

    def range_kw(self) -> tuple[float, float]:
        return self._low_kw, self._high_kw

    def regulate(self, excess_kw: float) -> float:
        return self.port.absorb(excess_kw, self._low_kw, self._high_kw)

    def commit(self, seconds: float) -> Values:
        asset, flow_kw = self._asset, self.port.kw
        drawn_kw = flow_kw / asset.discharge_efficiency if flow_kw > 0 else flow_kw * asset.charge_efficiency
        self.content_kwh = clamp(self._kept_kwh - drawn_kw * seconds / 3600, 0.0, asset.capacity_kwh)
        self._command_kw = self._next_command_kw
        return {self.port.column: flow_kw, "soc": self.content_kwh / asset.capacity_kwh}

    def _temperatures_c(self) -> Values:
        """Return what the thermometers of a stratified tank show. It fills one layer after the other."""
        asset, names = self._asset, self._thermometers
        if not names or asset.empty_c is None or asset.full_c is None:
            return {}
        layers, span_k = len(names) * self.content_kwh / asset.capacity_kwh, asset.full_c - asset.empty_c
        return {name: asset.empty_c + span_k * clamp(layers - at, 0.0, 1.0) for at, name in enumerate(names)}

    def read(self) -> Values:
        charge_kw, discharge_kw = self._ratings_kw()
        return self._temperatures_c() | {
            "soc": self.content_kwh / self._asset.capacity_kwh,
            "power_kw": self.port.kw + 0.0,
            self.port.column: self.port.kw + 0.0,
            "charge_max_kw": charge_kw,
            "discharge_max_kw": discharge_kw,
        }


def simulate(name: str, asset: Store, context: Context) -> SimStore:
    return SimStore(asset, context)
