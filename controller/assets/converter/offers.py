"""Makes a unit's offers, with their prices. A unit is one offer with a flow into each of its buses."""

from controller.assets.converter.output import MeasuredUnit
from controller.assets.converter.settings import UNIT_CURVES, Axis, Unit
from controller.control.asset import Context
from controller.control.contracts import exports_all
from controller.control.fallback import IMPORT_PRICE, STORED_VALUE
from controller.control.image import ProcessImage
from controller.control.offers import Award, Flow, Offer, Port, Response, ResponseClass, Segment, clamp
from controller.control.tuning import CAUTIOUS_RESPONSE_S, TRACKING_TOLERANCE
from controller.network.priority import Priority


class OfferingUnit(MeasuredUnit):
    def __init__(self, context: Context[Unit]) -> None:
        super().__init__(context)
        self._response = ResponseClass.SLOW if self._electric else ResponseClass.STEPPED
        self._moving_from_kw = dict.fromkeys(self.ports, 0.0)
        self._promised_kw: dict[Port, float] = {}
        """What the last tick counted on."""

    def shortfall_kw(self, bus: str) -> float:
        """Return by how much it falls short of what was counted on, up to its tolerance.

        A larger gap means that it is late or has turned itself down, and not that it is inexact.
        """
        return sum(
            clamp(promised_kw - (port.flow_kw or 0.0), 0.0, TRACKING_TOLERANCE * promised_kw)
            for port, promised_kw in self._promised_kw.items()
            if port.bus == bus and promised_kw > 0 and self.is_loaded
        )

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
