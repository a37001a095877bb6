"""Simulates converters between any two buses, and hybrid inverters."""

import math
from collections.abc import Iterator
from functools import partial

from controller.assets.converter.physics.unit import SimUnit
from controller.assets.converter.settings import Converter
from controller.network.topology import HEAT
from controller.simulation.plant.base import (
    TINY_KW,
    BalancingAction,
    Context,
    Link,
    Port,
    Regulator,
    Stage,
    Values,
    clamp,
)

LEAST_EFFICIENCY = 1e-3


class Conversion:
    """Keeps a converter's ports in proportion to its output, which is negative in reverse."""

    def __init__(self, name: str, asset: Converter, ports: list[Port], context: Context) -> None:
        self._asset, self._output, self._input = asset, ports[0], ports[1]
        self._efficiency = context.playback.series(name, "efficiency", 1.0)
        self._rating = context.playback.series(name, "max_kw")
        self._forward = {port: asset.by_products.get(port.bus.name, 0.0) for port in ports}
        self._backward = dict.fromkeys(ports, 0.0)
        self._forward[self._output] = self._backward[self._output] = 1.0
        self._backward[self._input] = -asset.reverse.efficiency if asset.reverse else -1.0
        self.reverse_max_kw = asset.reverse.max_kw if asset.reverse else 0.0
        self.max_kw = self.output_kw = 0.0
        self.low_kw = self.high_kw = 0.0
        """The output that its buses still allow in the step in hand."""

    def reach(self, time_s: float) -> None:
        efficiency = max(self._efficiency.at(time_s), LEAST_EFFICIENCY)
        self._forward[self._input] = self._asset.by_products.get(self._asset.input, 0.0) - 1 / efficiency
        self.max_kw = max(self._rating.at(time_s), 0.0)

    def reset(self, available: bool) -> None:
        self.low_kw, self.high_kw = (-self.reverse_max_kw, self.max_kw) if available else (0.0, 0.0)
        self.put_out(0.0)

    def put_out(self, output_kw: float) -> None:
        self.output_kw = output_kw = clamp(output_kw, self.low_kw, self.high_kw)
        for port, gain in (self._forward if output_kw >= 0 else self._backward).items():
            port.kw = gain * output_kw + 0.0

    def flow_kw(self, port: Port, output_kw: float) -> float:
        return (self._forward if output_kw >= 0 else self._backward)[port] * output_kw

    def output_for(self, port: Port, flow_kw: float) -> float:
        """Return the output that goes with a flow at the input or the output."""
        forward = self._forward[port]
        return flow_kw / (forward if flow_kw * forward > 0 else self._backward[port])

    def cut(self, port: Port, excess_kw: float) -> float:
        """Turn down as far as that helps the port's bus, and stay down for the rest of the step."""
        before_kw = port.kw
        if before_kw * excess_kw <= 0:
            return excess_kw
        output_kw = self.output_kw * max(1 - excess_kw / before_kw, 0.0)
        if self.output_kw > 0:
            self.high_kw = output_kw
        else:
            self.low_kw = output_kw
        self.put_out(output_kw)
        return excess_kw + port.kw - before_kw

    def follow(self, measured: Values) -> None:
        """Take the measured flows, and work out those that are not measured."""
        for port in (self._output, self._input):
            if port.column in measured:
                output_kw = self.output_for(port, measured[port.column])
                self.low_kw, self.high_kw = min(output_kw, 0.0), max(output_kw, 0.0)
                self.put_out(output_kw)
                break
        for port in self._forward:
            port.kw = measured.get(port.column, port.kw)

    def nameplate(self) -> Values:
        highest_kw = self._asset.supply_kw
        return {"rated_kw": highest_kw if math.isfinite(highest_kw) else self._rating.highest}


class SimConverter(SimUnit, Regulator):
    """A unit that takes from one bus and feeds another. Below `min_kw` it cycles, so any mean is possible."""

    def __init__(self, name: str, asset: Converter, context: Context) -> None:
        super().__init__(asset, context, asset.min_kw, asset.supply_kw)
        self._conversion = Conversion(name, asset, self.ports, context)
        self._others = self.ports[1:]
        self._casing = Port(context.buses[HEAT])
        """Carries the heat of starts and stops, which is in no proportion to the output."""
        if asset.start_heat_loss_kwh or asset.stop_heat_gain_kwh:
            self.ports.append(self._casing)
        self._has_thermostat = self.port.bus.carrier in ("heat", "cold")
        self._on_thermostat = self._has_thermostat
        self._blacked_out = False

    def nameplate(self) -> Values:
        return self._conversion.nameplate()

    def run_by_hand(self, output_kw: float) -> None:
        self.setpoints = {"run": float(output_kw != 0), "setpoint_kw": output_kw}

    def release(self) -> None:
        self._runs_on_its_own, self._own_kw = self.asset.must_run, self.min_kw
        super().release()

    def reach(self, time_s: float) -> None:
        super().reach(time_s)
        self._conversion.reach(time_s)
        self.max_kw = self._conversion.max_kw

    def obey(self, time_s: float) -> float:
        self._on_thermostat = self._has_thermostat and not self.setpoints
        if self._on_thermostat:
            self.running, self._ready_s = False, None
            return math.inf
        return super().obey(time_s)

    @property
    def _holds_island(self) -> bool:
        return self.asset.forms_grid and self.port.bus.islanded

    def _wants_to_run(self) -> bool:
        on_its_own = self.setpoints.get("setpoint_kw", self._runs_on_its_own) or self.asset.must_run
        return bool(self.setpoints.get("run", on_its_own or self._holds_island))

    def _target_kw(self) -> float:
        wanted_kw = self.setpoints.get("setpoint_kw", 0.0 if self._has_thermostat else self._own_kw)
        if wanted_kw < 0 and self._conversion.reverse_max_kw:
            return max(wanted_kw, -self._conversion.reverse_max_kw)
        return clamp(wanted_kw, self.min_kw, self.max_kw)

    def propose(self, seconds: float) -> None:
        may_start = self._on_thermostat and "failed_start" not in self.kinds
        self._conversion.reset(available=(self.running or may_start) and not self.tripped)
        self._blacked_out = False
        if self.running:
            self._conversion.put_out(self._ramp(seconds))
        self._propose_transients(seconds)
        if self._warm_up_kwh > 0:
            made_kw = sum(port.kw for port in (self.port, *self._others) if port.bus is self._casing.bus)
            self._net_of_warm_up(max(made_kw, 0.0))
        self._casing.kw = self._afterheat_kw - self._warm_up_kw

    def follow_measurement(self) -> None:
        self._conversion.follow(self.measured)

    def actions(self) -> Iterator[BalancingAction]:
        output, cut = self.port, self._conversion.cut
        if self._casing in self.ports:
            yield BalancingAction(self._casing, Stage.VENT, self._casing.cut)
        if not output.bus.electric:
            yield BalancingAction(output, Stage.THERMOSTAT, self._follow_demand)
        for port in self._others:
            if not port.bus.electric:
                yield BalancingAction(port, Stage.THROTTLE, partial(self._shed_surplus, port))
            yield BalancingAction(port, Stage.CONVERTER, partial(cut, port))
        yield BalancingAction(output, Stage.CONVERTER, self._give_way)
        yield BalancingAction(output, Stage.GENERATOR, partial(cut, output), rank=self.asset.forms_grid)

    def _give_way(self, excess_kw: float) -> float:
        """Turn down before loads are shed. A grid former backs off only after the other generators."""
        if self._holds_island and self.port.kw > 0:
            return excess_kw
        return self._conversion.cut(self.port, excess_kw)

    def _follow_demand(self, excess_kw: float) -> float:
        """Back off for a surplus. Without a setpoint, also cover the heat or cold that is missing."""
        before_kw = self.port.kw
        self_led = self._has_thermostat and "setpoint_kw" not in self.setpoints
        return self._absorb(excess_kw, min(before_kw, 0.0), math.inf if self_led else before_kw)

    def _shed_surplus(self, port: Port, excess_kw: float) -> float:
        """Throttle for a by-product that has nowhere to go. One that holds an island vents it instead."""
        if excess_kw <= 0:
            return excess_kw
        if self._holds_island and self.port.kw > 0:
            return port.cut(excess_kw)
        return self._conversion.cut(port, excess_kw)

    def _absorb(self, excess_kw: float, low_kw: float, high_kw: float) -> float:
        before_kw = self.port.kw
        if (output_kw := clamp(before_kw - excess_kw, low_kw, high_kw)) != before_kw:
            self._conversion.put_out(output_kw)
        return excess_kw + self.port.kw - before_kw

    @property
    def forms_grid(self) -> bool:
        return self.running and self.asset.forms_grid

    def range_kw(self) -> tuple[float, float]:
        conversion = self._conversion
        low_kw = conversion.low_kw if conversion.reverse_max_kw else min(self.min_kw, self.port.kw)
        return low_kw, conversion.high_kw

    def regulate(self, excess_kw: float) -> float:
        return self._absorb(excess_kw, *self.range_kw())

    def black_out(self, port: Port) -> None:
        self._conversion.reset(available=False)
        self._blacked_out = True

    @property
    def _fires_by_itself(self) -> bool:
        return self._on_thermostat and self.port.kw > TINY_KW

    def commit(self, seconds: float) -> Values:
        self._warm_up_kw = max(-self._casing.kw, 0.0)
        report = super().commit(seconds)
        if self._blacked_out:
            report["on"] = 0.0
            self._stop()
        elif self._fires_by_itself:
            report["on"] = min(self.port.kw / self.min_kw, 1.0) if self.min_kw else 1.0
        return report

    def read(self) -> Values:
        return self.flows() | {"running": float(self.running or self._fires_by_itself)}


class SimInverter(Link):
    """A converter between two electric buses. It heeds no setpoint, and passes what its DC side leaves."""

    def __init__(self, name: str, asset: Converter, context: Context) -> None:
        super().__init__(asset, context)
        self._conversion = Conversion(name, asset, self.ports, context)

    def nameplate(self) -> Values:
        return self._conversion.nameplate()

    def reach(self, time_s: float) -> None:
        self._conversion.reach(time_s)

    def propose(self, seconds: float) -> None:
        self._conversion.reset(available=not self.tripped)

    def follow_measurement(self) -> None:
        self._conversion.follow(self.measured)

    def actions(self) -> Iterator[BalancingAction]:
        for port in self.ports:
            cut = partial(self._conversion.cut, port)
            if port.bus.electric:
                yield BalancingAction(port, Stage.STORAGE, cut)
            yield BalancingAction(port, Stage.CONVERTER, cut)

    def range_kw(self, port: Port) -> tuple[float, float]:
        conversion = self._conversion
        first_kw, second_kw = (conversion.flow_kw(port, kw) for kw in (conversion.low_kw, conversion.high_kw))
        return min(first_kw, second_kw), max(first_kw, second_kw)

    def across_kw(self, port: Port, flow_kw: float) -> float:
        other = self.ports[1] if port is self.port else self.port
        return self._conversion.flow_kw(other, self._conversion.output_for(port, flow_kw))

    def carry(self, port: Port, flow_kw: float) -> None:
        self._conversion.put_out(self._conversion.output_for(port, flow_kw))

    def black_out(self, port: Port) -> None:
        self._conversion.reset(available=False)

    def commit(self, seconds: float) -> Values:
        return self.flows() | {"on": float(abs(self.port.kw) > TINY_KW)}

    def read(self) -> Values:
        """Show it as stopped once it is told to stop and no power passes."""
        is_awake = bool(self.setpoints.get("run", 1.0)) or abs(self.port.kw) > TINY_KW
        return self.flows() | {"running": float(is_awake and not self.tripped)}
