"""Simulates boilers and heat pumps."""

import math
from collections.abc import Iterator

from controller.assets.converter.physics.unit import SimThermalUnit
from controller.assets.converter.settings import Boiler, HeatPump
from controller.simulation.plant.base import TINY_KW, BalancingAction, Context, Port, Stage, Values, clamp

BOOST_SHARE = 0.7
"""The share of its rating at which SG Ready's recommendation runs it."""


class SimHeater(SimThermalUnit):
    """A boiler or a heat pump. Until it is commanded, its own thermostat covers what heat is missing."""

    def __init__(self, name: str, asset: Boiler | HeatPump, context: Context) -> None:
        super().__init__(asset, context)
        self._cop_series = context.playback.series(name, "cop", 3.0) if isinstance(asset, HeatPump) else None
        self._cop = math.inf
        self._on_thermostat = True

    def reach(self, time_s: float) -> None:
        super().reach(time_s)
        if self._cop_series:
            self._cop = max(self._cop_series.at(time_s), 0.1)

    def obey(self, time_s: float) -> float:
        self._on_thermostat = not self.setpoints or self._sg_ready == 2
        if self._on_thermostat:
            self.running, self._ready_s = False, None
            return math.inf
        return super().obey(time_s)

    def write(self, point: str, value: float) -> None:
        super().write("setpoint_kw" if point == "heat_setpoint_kw" else point, value)

    @property
    def _sg_ready(self) -> float | None:
        """Return its SG Ready state, unless a finer setpoint is in force. From 3 on it fills the tanks."""
        return self.setpoints.get("sg_ready") if len(self.setpoints) == 1 else None

    def _wants_to_run(self) -> bool:
        if self._sg_ready is not None:
            return self._sg_ready >= 3
        return bool(
            self.setpoints.get("run", self.setpoints.get("setpoint_kw", 0.0) > 0 or self.asset.must_run)
        )

    def _target_kw(self) -> float:
        if self._sg_ready is not None:
            return self.max_kw if self._sg_ready >= 4 else max(BOOST_SHARE * self.max_kw, self.min_kw)
        return clamp(self.setpoints.get("setpoint_kw", 0.0), self.min_kw, self.max_kw)

    def _put_out(self, output_kw: float) -> None:
        self.power.kw = -output_kw / self._cop
        self.heat.kw = self._net_of_warm_up(output_kw)

    def actions(self) -> Iterator[BalancingAction]:
        draws_power = self.power in self.ports
        yield BalancingAction(self.heat, Stage.THERMOSTAT, self._follow_demand, repeats=not draws_power)
        yield BalancingAction(self.heat, Stage.FLEXIBLE, self.heat.cut)
        if draws_power:
            yield BalancingAction(self.power, Stage.FLEXIBLE, self._cut_power)

    def _follow_demand(self, excess_kw: float) -> float:
        """Back off, or fire for what is missing. Below `min_kw` it cycles, so any mean is possible."""
        self_led = "setpoint_kw" not in self.setpoints and (self.running or self._on_thermostat)
        may_fire = self_led and not self.tripped and (self.running or "failed_start" not in self.kinds)
        high_kw = self.max_kw - self._warm_up_kw if may_fire else self.heat.kw
        excess_kw = self.heat.absorb(excess_kw, 0.0, high_kw)
        self.power.kw = -max(self.heat.kw + self._warm_up_kw - self._afterheat_kw, 0.0) / self._cop
        return excess_kw

    def _cut_power(self, excess_kw: float) -> float:
        if self.power.kw:
            before_kw = self.power.kw
            excess_kw = self.power.cut(excess_kw)
            self.heat.kw *= self.power.kw / before_kw
            self._warm_up_kw *= self.power.kw / before_kw
        return excess_kw

    def black_out(self, port: Port) -> None:
        self._cut_power(self.power.kw)
        port.kw = 0.0

    @property
    def _fires_by_itself(self) -> bool:
        return self._on_thermostat and self.heat.kw > self._afterheat_kw + TINY_KW

    def commit(self, seconds: float) -> Values:
        report = super().commit(seconds)
        if self._fires_by_itself:
            report["on"] = min(self.heat.kw / self.min_kw, 1.0) if self.min_kw else 1.0
        return report

    def read(self) -> Values:
        return super().read() | {"running": float(self.running or self._fires_by_itself)}
