"""Control of a unit's output. A unit is one offer with a flow into each of its buses."""

from collections.abc import Mapping
from math import inf, isfinite

from controller.assets.converter import rules
from controller.assets.converter.characteristic import (
    characteristic_of,
)
from controller.assets.converter.running import RunControl
from controller.assets.converter.settings import UNIT_CURVES, Axis, Chp, Converter, Unit
from controller.control.asset import Context, Ranges
from controller.control.contracts import exports_all
from controller.control.fallback import IMPORT_PRICE, STORED_VALUE, Needs
from controller.control.image import ProcessImage
from controller.control.monitor import tolerance_for_kw
from controller.control.offers import Award, Flow, Offer, Port, Response, ResponseClass, Segment, clamp
from controller.control.plausibility import either_way, one_way
from controller.control.tuning import CAUTIOUS_RESPONSE_S, TRACKING_TOLERANCE
from controller.network.priority import Priority
from controller.network.topology import POWER
from controller.planning.state import CHANGEOVER_LEAD_H, FixedOutput, State, UnitState

TIMING_GRACE_H = 0.02
"""The planner works in whole steps, and a few seconds short of a minimum time must not cost one."""
RULE_ORDER = {"cold": 0, "heat": 1, "gas": 2, "power": 3}
"""A unit adds to the demand on its input bus, so the buses that others feed are served first."""


class UnitControl(RunControl):
    """Its output is what it puts into its main bus."""

    def __init__(self, context: Context[Unit]) -> None:
        super().__init__(context)
        asset, carriers = self.asset, self.network.carriers
        self.series_keys = tuple(
            key
            for key in ("cop", "efficiency", "max_kw", "available")
            if (self.name, key) in self.site.series
        )
        self._series = {key: self.site.series[self.name, key].extremes[1] for key in self.series_keys}
        self._series = {key: value for key, value in self._series.items() if isfinite(value)}
        self._shape = characteristic_of(asset, self._series)
        self._rating_kw = max(self._shape.max_kw, self._shape.reverse_max_kw)
        self._electric = [port for port in self.ports if carriers[port.bus] == "power"]
        self._response = ResponseClass.SLOW if self._electric else ResponseClass.STEPPED
        self._output_kw: float | None = None
        self._target_kw, self._reason = 0.0, ""
        self._moving_from_kw = dict.fromkeys(self.ports, 0.0)
        self._promised_kw: dict[Port, float] = {}
        """What the last tick counted on."""
        self._shares_load = not self.site.grid_name and not any(
            each.forms_grid for each in self.site.assets.values()
        )
        """In an island that no asset leads, all governors answer the load, whatever their setpoints."""
        self._base_order: tuple[float, ...]
        self.rule_order = self._base_order = (
            RULE_ORDER[carriers[asset.main_bus]],
            1 if len(self.ports) > 1 else 2,
            -min(self._shape.per_kw),
        )

    @property
    def rating_kw(self) -> float:
        return self._rating_kw

    @property
    def tolerance_kw(self) -> float:
        """Return a hundredth of its output, or of its power if it draws less than that."""
        return 0.01 * self._shape.max_kw * min(1.0, *(abs(gain) or 1.0 for gain in self._shape.per_kw))

    @property
    def is_usable(self) -> bool:
        """Say whether it takes part. A burner without setpoints is taken to follow its own thermostat."""
        is_steered = bool(self.points.writable) or not self._electric
        return is_steered and not self.unavailable_reason and (self._is_barred or not self.is_autonomous)

    def shortfall_kw(self, bus: str) -> float:
        """Return by how much it falls short of what was counted on, up to its tolerance.

        A larger gap means that it is late or has turned itself down, and not that it is inexact.
        """
        return sum(
            clamp(promised_kw - (port.flow_kw or 0.0), 0.0, TRACKING_TOLERANCE * promised_kw)
            for port, promised_kw in self._promised_kw.items()
            if port.bus == bus and promised_kw > 0 and self.is_loaded
        )

    def plausible_ranges(self, site_kw: float) -> Ranges:
        if "max_kw" in self.series_keys and not self.rating_kw:
            return {}
        most_kw = max(abs(flow_kw) for flow_kw in self._shape.flows_kw(self.rating_kw))
        ranges = dict.fromkeys((f"{port.bus}_kw" for port in self.ports), either_way(most_kw))
        ranges |= dict.fromkeys(("power_kw", "heat_kw"), either_way(most_kw))
        if self.is_electric and not self._shape.reverse_max_kw:
            ranges[f"{self.port.bus}_kw"] = one_way(most_kw)
        return ranges

    def observe(self, image: ProcessImage) -> None:
        asset, values = self.asset, self.read(image, *self.asset.readable)
        self._follow_series(image)
        read_kw = self._read_flows_kw(values)
        self._output_kw, self._target_kw = self._measured_output_kw(read_kw), 0.0
        running = bool(values["running"]) if "running" in values else None
        if running is None and self._output_kw is not None and self._shape.min_kw:
            running = abs(self._output_kw) > self._shape.min_kw / 4
        self._observe_running(image, running)
        ramp_s = 3600 * self._monitor.tolerance_kw / asset.ramp_kw_per_h if asset.ramp_kw_per_h else 0.0
        # A heat source turns itself down when its water is hot, which is no disobedience.
        self.track(
            image, self._monitor, self._output_kw if self._must_track and self.is_loaded else None, ramp_s
        )

        output_kw = self._output_kw
        if output_kw is None and not self.unavailable_reason and self.is_wired:
            output_kw = (self._monitor.commanded_kw or 0.0) * self.is_loaded
        derived_kw = [None] * len(self.ports) if output_kw is None else self._flows_kw(image, output_kw)
        measured = image.decision.measured[self.name] = {}
        for port, own_kw, other_kw in zip(self.ports, read_kw, derived_kw, strict=True):
            port.flow_kw, port.is_metered = (
                other_kw if own_kw is None else own_kw,
                self._output_kw is not None,
            )
            port.controlled_kw = (port.flow_kw or 0.0) * self.is_usable
            if port.flow_kw is not None:
                measured |= {f"{port.bus}_kw": port.flow_kw, "on": float(self._was_running)}
                port.assumed_kw = min(port.flow_kw, 0.0), max(port.flow_kw, 0.0)
        self._count_hours(image, output_kw or 0.0)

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

    def offers(self, image: ProcessImage) -> list[Offer]:
        if not self.is_usable:
            return []
        shape, (asked_kw, asker) = self._shape, self._asked(image)
        if not self._is_available or not shape.max_kw:
            return [
                Offer(
                    [Flow(port, 0.0) for port in self.ports],
                    0.0,
                    [],
                    [],
                    lambda _: self._respond(image),
                    self._response,
                )
            ]
        offers = []
        if not shape.min_kw or asked_kw >= 0:
            offers.append(self._forward_offer(image, max(asked_kw, 0.0), asker))
        if shape.reverse_max_kw and (not shape.min_kw or asked_kw < 0):
            offers.append(self._reverse_offer(image, max(-asked_kw, 0.0), asker, next(iter(offers), None)))
        fixed_kw = self._fixed_kw(image)
        if not self.is_electric and (not self._electric or self.is_overridden(image) or fixed_kw):
            # Its own thermostat cycles it when the water is too hot, so a surplus is no reason to stop it.
            cycled_kw = fixed_kw or (asked_kw if asker == "override" else shape.min_kw)
            cycled = Segment(-cycled_kw, priority=Priority.COMFORT)
            offers.append(
                Offer([Flow(Port(self.port.bus, self.port.effects))], 0.0, [], [cycled], lambda _: None)
            )
        return offers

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

    @property
    def _must_track(self) -> bool:
        is_governing = self.is_grid_forming or self._shares_load
        return self.is_electric and "setpoint_kw" in self.points.writable and not is_governing

    def _fixed_kw(self, image: ProcessImage) -> float | None:
        """Return the output that it gives whatever is asked, or None if that can be steered."""
        if not self._is_only_switched or self.is_grid_forming:
            return None
        loading_s = self.asset.start_delay_s + self.site.control.response_s
        is_loading = self._sequence.run_state(image).for_s < loading_s
        return self._shape.fixed_kw(self._output_kw if self.is_loaded else None, is_loading)

    def _count_hours(self, image: ProcessImage, output_kw: float) -> None:
        if self._meter is None:
            return
        is_running = abs(output_kw) > self.tolerance_kw or (self._was_running and not self._idles)
        self._meter.count(image, is_running, max(output_kw, 0.0) / (self.asset.supply_kw or inf))
        if self.asset.rotation:
            self.wear_h = self._meter.hours.run_h
            # The rules ask the freshest unit first, but one that runs keeps its place up to a lead.
            self.rule_order = (*self._base_order, self.wear_h - CHANGEOVER_LEAD_H * is_running)

    def _follow_series(self, image: ProcessImage) -> None:
        known = {key: self.series(image, key, self._series.get(key, inf)) for key in self.series_keys}
        if (known := {key: value for key, value in known.items() if isfinite(value)}) != self._series:
            self._series, self._shape = known, characteristic_of(self.asset, known)
            self._rating_kw = max(self._rating_kw, self._shape.max_kw)
        self._monitor.rated_kw, self._monitor.tolerance_kw = (
            self._rating_kw,
            tolerance_for_kw(self._rating_kw),
        )

    def _read_flows_kw(self, values: Mapping[str, float]) -> list[float | None]:
        """Return each port's reading. A meter on an input may have either sign, as it only ever draws."""
        flows_kw = []
        for port, per_kw in zip(self.ports, self._shape.per_kw, strict=True):
            flow_kw = values.get(f"{port.bus}_kw")
            if flow_kw is None and not isinstance(self.asset, Converter):
                flow_kw = values.get("heat_kw" if port.bus == self.asset.heat_side else "power_kw")
            only_draws = per_kw < 0 and not self._shape.reverse_max_kw and not isinstance(self.asset, Chp)
            flows_kw.append(-abs(flow_kw) if only_draws and flow_kw is not None else flow_kw)
        return flows_kw

    def _measured_output_kw(self, read_kw: list[float | None]) -> float | None:
        """Return the output from its own meter, or else from that of an input."""
        if read_kw[0] is not None or isinstance(self.asset, Chp):
            return read_kw[0]
        for index, (flow_kw, per_kw) in enumerate(zip(read_kw, self._shape.per_kw, strict=True)):
            if flow_kw is not None and per_kw < 0:
                is_reversed = flow_kw > 0 and self._shape.reverse_per_kw[index]
                return -flow_kw / self._shape.reverse_per_kw[index] if is_reversed else flow_kw / per_kw
        return None

    def _flows_kw(self, image: ProcessImage, output_kw: float) -> list[float]:
        return self._shape.flows_kw(output_kw)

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

    def _asked(self, image: ProcessImage) -> tuple[float, str]:
        """Return the output that is asked for, and by whom."""
        shape, asked = (
            self._shape,
            (image.reference.target(self.name, f"{self.port.bus}_kw"), image.reference.name),
        )
        for point in ("heat_setpoint_kw", "setpoint_kw") if self.asset.axis == "heat" else ("setpoint_kw",):
            if (forced_kw := image.overrides.get((self.name, point))) is not None:
                asked = forced_kw, "override"
        if asked[0] < -1e-6 and shape.reverse_max_kw:
            return max(asked[0], -shape.reverse_max_kw), asked[1]
        return clamp(asked[0], shape.min_kw, shape.max_kw), asked[1]

    def _forward_offer(self, image: ProcessImage, asked_kw: float, asker: str) -> Offer:
        shape, headroom_kw = self._shape, self.headroom_share * self._shape.max_kw
        low_kw, high_kw = self._monitor.within_reach(shape.min_kw, shape.max_kw - headroom_kw / 2)
        free_kw = shape.max_kw - max(headroom_kw, image.reference.target(self.name, "reserve_kw"))
        asked_kw = max(min(asked_kw, shape.max_kw - headroom_kw, high_kw), low_kw)
        # Beyond its budget it gives more than it is asked for only where that is not about money.
        free_kw = asked_kw if self._is_spent else min(free_kw, high_kw)
        if self._sequence.is_overdue(image) and not self.is_grid_forming:
            asked_kw = low_kw = free_kw = high_kw = 0.0
        elif self._is_handing_over:
            # It only bridges the time until its successor is loaded, and must leave that one room to start.
            asked_kw = low_kw = free_kw = 0.0
        if asker == "override":
            up, down = (
                [Segment(kw, priority=Priority.OVERRIDE)] if self._electric else []
                for kw in (high_kw, low_kw)
            )
        else:
            more, less = self._prices(image, asked_kw)
            up, down = (
                [Segment(free_kw, more), Segment(high_kw, priority=Priority.RESERVE)],
                [Segment(low_kw, less)],
            )
        if (fixed_kw := self._fixed_kw(image)) is not None:
            asked_kw, up, down = fixed_kw, [], []

        def apply(award: Award) -> Response | None:
            self._target_kw, self._reason = award.power_kw, award.reason(asker)
            return self._respond(image)

        flows = [Flow(*each) for each in zip(self.ports, shape.per_kw, shape.offsets_kw, strict=True)]
        response = ResponseClass.FAST if self.is_grid_forming and self.is_loaded else self._response
        return Offer(
            flows,
            asked_kw,
            up,
            down,
            apply,
            response,
            is_passive=bool(self.passes_on) or self.is_grid_forming,
        )

    def _reverse_offer(
        self, image: ProcessImage, asked_kw: float, asker: str, forward: Offer | None
    ) -> Offer:
        reference, shape = image.reference, self._shape
        flows = [Flow(*each) for each in zip(self.ports, shape.reverse_per_kw, strict=True)]
        worth = sum(flow.per_kw * reference.price(flow.port.bus) for flow in flows)
        more, less = (
            reference.up(worth, 0.0, self._deadbands[0]),
            reference.down(worth, 0.0, self._deadbands[0]),
        )
        priority = Priority.OVERRIDE if asker == "override" else Priority.PRICE
        more, less = (1.0, 1.0) if priority else (more, less)

        def apply(award: Award) -> Response | None:
            if award.power_kw <= 0 and forward:
                # The forward offer has spoken for the unit.
                return None
            self._target_kw, self._reason = -award.power_kw, award.reason(asker)
            # The forward offer has counted what flows now, so this one adds only what is left of that.
            before_kw = self._counted_kw(image, 0.0) if forward else [0.0] * len(flows)
            response = self._respond(image)
            flows_kw = (
                response.flows_kw
                if response
                else dict(zip(self.ports, self._flows_kw(image, self._target_kw), strict=True))
            )
            return Response(
                {port: flows_kw[port] - kw for port, kw in zip(self.ports, before_kw, strict=True)},
                bool(response and response.is_ramping),
            )

        up, down = [Segment(shape.reverse_max_kw, more, priority)], [Segment(0.0, less, priority)]
        return Offer(
            flows,
            asked_kw,
            up,
            down,
            apply,
            forward.response if forward else self._response,
            excludes=forward,
        )

    @property
    def _deadbands(self) -> tuple[float, float]:
        """Return its price deadbands for more and for less. A burner gives way before a store does."""
        return 2.0, 2.0 if self.is_electric else 0.5

    def _prices(self, image: ProcessImage, output_kw: float) -> tuple[float, float]:
        """Return the prices of more and of less output."""
        reference, shape, (more, less) = image.reference, self._shape, self._deadbands
        if reference.plan is None:
            # The rules use a unit beyond its target only after the stores and the grid.
            made = sum(gain for gain in shape.per_kw if gain > 0) * STORED_VALUE
            taken = sum(-gain for gain in shape.per_kw if gain < 0) * IMPORT_PRICE
            return 4 * made - min(taken, 2 * made), taken - made / (5 if self.is_electric else 2)
        worth = sum(
            gain * reference.price(port.bus) for port, gain in zip(self.ports, shape.per_kw, strict=True)
        )
        costs = [self._output_cost(image, (output_kw + kw) / 2, worth) for kw in (shape.max_kw, shape.min_kw)]
        return reference.up(worth, costs[0], more), reference.down(worth, costs[1], less)

    def _output_cost(self, image: ProcessImage, output_kw: float, worth: float) -> float:
        """Return its own cost of one more kWh. A plan for least emissions has no use for costs."""
        if self.site.planning.objective == "emissions":
            return worth
        power_kw, heat_kw = (output_kw, 0.0) if self.asset.axis == "power" else (0.0, output_kw)
        return self._marginal_cost(image, self.asset.axis, power_kw, heat_kw)

    def _marginal_cost(self, image: ProcessImage, axis: Axis, power_kw: float, heat_kw: float) -> float:
        asset = self.asset
        cost = asset.cost.slope(axis, power_kw, heat_kw)
        cost += asset.fuel_slope(axis, power_kw, heat_kw) * self.series(image, "fuel_price")
        if asset.bonus and axis == asset.axis:
            is_exported = exports_all(image.reference, self.name, self.port.bus)
            cost -= self.series(image, "bonus.export" if is_exported else "bonus.own_use")
        if asset.yearly_budget and asset.yearly_budget.full_load_h is not None and axis == asset.axis:
            cost += image.reference.target(self.name, "budget_price_per_h") / asset.supply_kw
        if emission_price := self.emission_price(image):
            weights = self.site.planning.emission_weights
            for pollutant, curve in UNIT_CURVES.items():
                cost += (
                    emission_price
                    * getattr(weights, pollutant)
                    * getattr(asset, curve).slope(axis, power_kw, heat_kw)
                )
        return cost

    def _counted_kw(self, image: ProcessImage, output_kw: float) -> list[float]:
        """Return the flows that faster assets can count on until the next tick, given this setpoint."""
        monitor, flows_kw = self._monitor, self._flows_kw(image, output_kw)
        is_ready = (self.is_loaded or not self.asset.start_delay_s) and self.asset.ramp_kw_per_h is None
        is_within_tick = image.elapsed_s > CAUTIOUS_RESPONSE_S and not monitor.is_deviating
        if (self.is_grid_forming and self.is_loaded) or (is_within_tick and (is_ready or not output_kw)):
            return flows_kw
        for index, port in enumerate(self.ports):
            if port in self._electric or (index and monitor.is_unresponsive):
                flows_kw[index] = port.controlled_kw
            elif index:
                # The water absorbs a short surplus, where a shortage would leave demand unmet.
                flows_kw[index] = min(port.controlled_kw, flows_kw[index])
        return flows_kw

    def _respond(self, image: ProcessImage) -> Response | None:
        counted_kw = dict(zip(self.ports, self._counted_kw(image, self._target_kw), strict=True))
        self._promised_kw = counted_kw
        is_ramping, awarded_kw = (
            False,
            dict(zip(self.ports, self._flows_kw(image, self._target_kw), strict=True)),
        )
        for port in self._electric if not self.is_grid_forming else ():
            port.note_drift(image.tick.clock_s, self._moving_from_kw[port])
            self._moving_from_kw[port] = port.controlled_kw
            share = abs(self._shape.per_kw[self.ports.index(port)])
            is_ramping |= abs(awarded_kw[port] - counted_kw[port]) > share * self._monitor.tolerance_kw / 4
        return Response(counted_kw, is_ramping and not self._monitor.is_unresponsive)
