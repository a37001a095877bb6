"""Controls a unit: its rule in place of a plan, its setpoints, and the state that plans start from.

`UnitControl` builds on `running.py` for starts and stops, `output.py` for readings, and `offers.py`.
"""

from collections.abc import Mapping
from math import inf

from controller.assets.converter import rules
from controller.assets.converter.offers import OfferingUnit
from controller.control.fallback import Needs
from controller.control.image import ProcessImage
from controller.control.offers import clamp
from controller.network.topology import POWER
from controller.planning.state import FixedOutput, State, UnitState

TIMING_GRACE_H = 0.02
"""The planner works in whole steps, and a few seconds short of a minimum time must not cost one."""


class UnitControl(OfferingUnit):
    def rule(self, image: ProcessImage, needs: Needs) -> Mapping[str, float] | None:
        if not self.is_usable:
            return None
        on, output_kw, *others_kw = self._rule(image, needs)
        if image.tick.awaiting_plan and (self._shape.min_kw or self.is_electric):
            on = self._was_running
        if self._is_barred or (self._is_spent and not self.asset.must_run):
            on, output_kw = False, 0.0
        if (fixed_kw := self._fixed_kw(image)) is not None:
            output_kw, others_kw = fixed_kw, []
        flows_kw = [output_kw, *others_kw] if others_kw else self._shape.flows_kw(output_kw)
        for port, flow_kw in zip(self.ports, flows_kw, strict=True):
            needs.cover(port.bus, on * flow_kw)
        return {"on": float(on)} | {
            f"{port.bus}_kw": kw for port, kw in zip(self.ports, flows_kw, strict=True)
        }

    def finish(self, image: ProcessImage) -> None:
        if not self.is_usable or not self.points.writable:
            self.reset_setpoints()
            return
        self._conclude(image, self._target_kw)
        if not self.runs or 0 <= self._target_kw < self._shape.min_kw - 1e-6:
            self._target_kw, self._reason = self._shape.min_kw * self.runs, self._run_reason
        self._target_kw = self._monitor.command(image, self._target_kw)
        if not self.runs:
            self._monitor.forget_saturation()
        setpoint_kw = self._monitor.probed_kw(
            self._shape.min_kw or -self._shape.reverse_max_kw, self._shape.max_kw
        )
        if self.is_loaded and self._must_track:
            self.port.expect(image.tick.clock_s, self._target_kw, is_counted=False)
        self.send(image, "run", float(self.runs), self._run_reason)
        if not self.is_grid_forming:
            self.send(image, "setpoint_kw", setpoint_kw, self._reason)
        if self.asset.heat_side:
            heat_kw = self._flows_kw(image, self._target_kw)[self.asset.buses.index(self.asset.heat_side)]
            self.send(image, "heat_setpoint_kw", heat_kw, self._reason)

    def reset_setpoints(self) -> None:
        self._sequence.reset()
        self._monitor.reset()
        self._promised_kw = {}

    def replan_signature(self) -> object:
        return self.unavailable_reason, self._monitor.retry_in_s > 0, self._interventions, self._is_spent

    def state(self, image: ProcessImage) -> State:
        state, output_kw = self._sequence.run_state(image), None
        if self.is_loaded and self._output_kw is not None:
            output_kw = clamp(self._output_kw, self._shape.min_kw, self._shape.max_kw)
        for_h = state.for_s / 3600 + TIMING_GRACE_H
        hours = {self.name: self._meter.hours} if self._meter else {}
        return State(units={self.name: UnitState(state.running, for_h, output_kw, state.starts)}, hours=hours)

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        if self.unavailable_reason:
            return self.fixed_at_present(image)
        if not self.is_usable and not self.is_autonomous:
            return self.fixed_at_present(image, inf)
        if self._monitor.retry_in_s:
            return self.fixed_at_present(image, self._monitor.retry_in_s)
        if for_s := self.override_left_s(image):
            flows_kw = zip(self.asset.buses, self._flows_kw(image, self._target_kw), strict=True)
            return FixedOutput(image.tick.time_s + for_s, dict(flows_kw))
        return None

    def _rule(self, image: ProcessImage, needs: Needs) -> tuple[bool, float] | tuple[bool, float, float]:
        bus, shape, running = self.port.bus, self._shape, self._was_running
        demand_kw, storage = needs.demand_kw(bus), needs.storage(bus)
        if self.is_electric:
            fuels = [needs.storage(it.bus) for it in self.ports if self.network.carriers[it.bus] == "gas"]
            if any(rules.stored_gas_rule(shape, running, demand_kw, storage, gas) for gas in fuels):
                return True, min(demand_kw, shape.max_kw)
            if self.site.grid_name and not image.persistent.islanded:
                return False, 0.0  # On the grid, only a shortage starts a generator.
            return rules.backup_generator_rule(self.asset, shape.max_kw, running, demand_kw, storage)
        if self.network.carriers[bus] == "gas" and self._electric:
            drawn_per_kw = -shape.per_kw[self.ports.index(self._electric[0])]
            surplus_kw = -needs.demand_kw(POWER) / drawn_per_kw if drawn_per_kw > 0 else 0.0
            return rules.surplus_rule(shape, running, surplus_kw, demand_kw, storage)
        return rules.peak_boiler_rule(shape, running, demand_kw, storage)
