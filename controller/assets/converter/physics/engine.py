"""Simulates generators and CHP units."""

from collections.abc import Iterator

from controller.assets.converter.physics.unit import SimThermalUnit
from controller.assets.converter.settings import Chp, Generator
from controller.simulation.plant.base import (
    TINY_KW,
    BalancingAction,
    Context,
    Port,
    Regulator,
    Stage,
    Values,
    clamp,
)
from controller.site.region import heat_at

STRAIN_LIMIT_S = 120.0
"""How long an engine bears having nowhere to put its heat or power before it trips."""
LOCKOUT_S = 600.0


class SimEngine(SimThermalUnit, Regulator):
    """A generator or a CHP unit."""

    def __init__(self, asset: Generator | Chp, context: Context) -> None:
        super().__init__(asset, context)
        self._region = asset.region if isinstance(asset, Chp) else None
        self._grid_forming = asset.forms_grid
        self._own_heat_kw = self._wanted_heat_kw = 0.0
        self._strained = self._blacked_out = False
        self._strained_s = 0.0

    def release(self) -> None:
        """Let a CHP unit carry on as it is, because the heating may depend on it."""
        carries_on = self._region is not None and self.running
        self._runs_on_its_own = carries_on or self.asset.must_run
        self._own_kw, self._own_heat_kw = self._output_kw, self._wanted_heat_kw
        super().release()

    def reboot(self) -> None:
        self.setpoints.clear()
        self._runs_on_its_own, self._own_kw = self.asset.must_run, self.min_kw

    def _wants_to_run(self) -> bool:
        on_its_own = self._runs_on_its_own or (self._grid_forming and self.port.bus.islanded)
        return bool(self.setpoints.get("run", on_its_own))

    def _target_kw(self) -> float:
        if "setpoint_kw" not in self.setpoints and "heat_setpoint_kw" in self.setpoints:
            wanted_kw = self._power_for_heat(self.setpoints["heat_setpoint_kw"])
        else:
            wanted_kw = self.setpoints.get("setpoint_kw", self._own_kw)
        return clamp(wanted_kw, self.min_kw, self.max_kw)

    def _power_for_heat(self, heat_kw: float) -> float:
        if self._region is None:
            return self._own_kw
        mirrored = [(heat, power) for power, heat in self._region]
        return heat_at(mirrored, clamp(heat_kw, min(mirrored)[0], max(mirrored)[0]), self._output_kw)

    def propose(self, seconds: float) -> None:
        self._strained = self._blacked_out = False
        if seconds:
            self._wanted_heat_kw = self.setpoints.get("heat_setpoint_kw", self._own_heat_kw)
        super().propose(seconds)

    def _put_out(self, output_kw: float, wanted_heat_kw: float | None = None) -> None:
        self.power.kw, self.heat.kw = output_kw, 0.0
        if self._region is not None:
            wanted_kw = self._wanted_heat_kw if wanted_heat_kw is None else wanted_heat_kw
            heat_kw = heat_at(self._region, clamp(output_kw, self.min_kw, self.max_kw), wanted_kw)
            underload = output_kw / self.min_kw if output_kw < self.min_kw else 1.0
            self.heat.kw = self._net_of_warm_up(heat_kw * underload)

    def rating_kw(self, port: Port) -> float:
        if port is self.heat and self._region:
            return max(heat_kw for _, heat_kw in self._region)
        return super().rating_kw(port)

    def actions(self) -> Iterator[BalancingAction]:
        stage = Stage.GENERATOR if self.power.bus.electric else Stage.THROTTLE
        yield BalancingAction(self.power, stage, self._cut_power, rank=self._grid_forming)
        if self.heat in self.ports:
            yield BalancingAction(self.heat, Stage.THROTTLE, self._throttle, repeats=False)
            yield BalancingAction(self.heat, Stage.VENT, self._overheat)

    @property
    def forms_grid(self) -> bool:
        return self._grid_forming and self.running

    def range_kw(self) -> tuple[float, float]:
        return min(self.min_kw, self.power.kw), self.max_kw if self.running else 0.0

    def regulate(self, excess_kw: float) -> float:
        """Answer the island's frequency, whatever the ramp."""
        if self.running:
            excess_kw = self.power.absorb(excess_kw, *self.range_kw())
            self._put_out(self.power.kw)
        return excess_kw

    def _cut_power(self, excess_kw: float) -> float:
        if self.running and excess_kw > TINY_KW:
            excess_kw = self.power.cut(excess_kw)
            self._put_out(self.power.kw)
            self._strained |= self.power.kw < self.min_kw - TINY_KW
        return excess_kw

    def black_out(self, port: Port) -> None:
        if self.running:
            self._put_out(0.0)
            self.heat.kw, self._blacked_out = 0.0, True
        port.kw = 0.0

    def _throttle(self, excess_kw: float) -> float:
        """Back off within the region when the return water is too hot."""
        if not self.running or self._region is None or excess_kw <= 0 or self.heat.kw <= 0:
            return excess_kw
        before_kw, warm_up_kw = self.heat.kw, self._warm_up_kw
        wanted_kw = before_kw + warm_up_kw - excess_kw
        self._put_out(self.power.kw, wanted_kw)
        if self.heat.kw + self._warm_up_kw > wanted_kw + TINY_KW:
            self._put_out(min(self._power_for_heat(wanted_kw), self.power.kw), wanted_kw)
        return excess_kw + self.heat.kw - before_kw

    def _overheat(self, excess_kw: float) -> float:
        """Keep heat that has nowhere to go in the engine."""
        left_kw = self.heat.cut(excess_kw)
        self._strained |= self.running and excess_kw - left_kw > 1e-6
        return left_kw

    def commit(self, seconds: float) -> Values:
        report = super().commit(seconds)
        # An engine that holds an island up has an emergency cooler and may run below its minimum.
        strained = self._strained and not (self._grid_forming and self.port.bus.islanded)
        self._strained_s = self._strained_s + seconds if strained else 0.0
        if self._strained_s > STRAIN_LIMIT_S:
            self._locked_until_s = self._time_s + seconds + LOCKOUT_S
            self._stop()
        elif self._blacked_out:
            report["on"] = 0.0
            self._stop()
        return report
