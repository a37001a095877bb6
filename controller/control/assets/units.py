"""A generator or a boiler: whether it runs, and at what output."""

from math import inf

from controller.assets.converter.settings import UNIT_CURVES, AnyUnit, Boiler
from controller.control.assets.base import AssetControl, why
from controller.control.assets.switching import Switch
from controller.control.frame import Frame
from controller.control.merit import COMFORT, OVERRIDE, RESERVE, SHED, Band, Clearing, Lever, Stage, clamp
from controller.control.tick import Wiring
from controller.control.tracking import Follower
from controller.planning.state import Pin, State, UnitState
from controller.site.asset import Carrier
from controller.site.model import Site

# The planner works in whole steps; a few seconds short of a minimum time must not cost one.
TIMING_GRACE_H = 0.02


class UnitControl(AssetControl[AnyUnit]):
    """Its output is what it puts into the bus of its own `carrier`."""

    def __init__(self, name: str, asset: AnyUnit, site: Site, wiring: Wiring) -> None:
        super().__init__(name, asset, site, wiring)
        self.follower = Follower(site.control, asset.max_kw)
        self.switch = Switch(name, asset, site.control, self.follower)
        self.holds_island = False
        self.left_alone = False
        """Set while there is nothing to steer a heat source by."""
        self.output_kw: float | None = None
        self.target_kw: float | None = None
        """The output decided in this step."""
        self.reason = ""
        self._moving_from_kw = 0.0

    @property
    def usable(self) -> bool:
        """A boiler that cannot be steered is taken to follow its own thermostat."""
        steered = bool(self.points.writable) or isinstance(self.asset, Boiler)
        return steered and not self.trouble and not self.left_alone

    @property
    def most_kw(self) -> float:
        return self.asset.max_kw

    def observe(self, frame: Frame) -> None:
        asset, values = self.asset, self.read(frame, "power_kw", "heat_kw", "running")
        self.output_kw, self.target_kw = self.measure_output(frame), None
        running = bool(values["running"]) if "running" in values else None
        if running is None and self.output_kw is not None and asset.min_kw:
            running = self.output_kw > asset.min_kw / 4
        self.switch.observe(frame, running, steered=self.usable and "run" in self.points.writable)
        ramp_s = 3600 * self.follower.tolerance_kw / asset.ramp_kw_per_h if asset.ramp_kw_per_h else 0.0
        # A heat source turns itself down when its water is hot, which is no disobedience.
        judged = asset.main_bus == "power" and "setpoint_kw" in self.points.writable and not self.holds_island
        self.judge(frame, self.follower, self.output_kw if judged and self.switch.warm else None, ramp_s)

        output_kw = self.output_kw
        if output_kw is None and not self.trouble and self.wired:
            output_kw = (self.follower.commanded_kw or 0.0) * self.switch.warm
        measured = frame.decision.measured[self.name] = {}
        for carrier in self.carriers:
            flow_kw = self.flows_kw[carrier] = (
                None if output_kw is None else self.measure_flow(frame, carrier, output_kw)
            )
            self.counted_kw[carrier] = (flow_kw or 0.0) if self.usable else 0.0
            if flow_kw is not None:
                measured |= {f"{carrier}_kw": flow_kw, "on": float(self.switch.book(frame).running)}

    def measure_output(self, frame: Frame) -> float | None:
        return frame.values(self.name).get(f"{self.asset.main_bus}_kw")

    def measure_flow(self, frame: Frame, carrier: Carrier, output_kw: float) -> float:
        return self.flow_kw(frame, carrier, output_kw)

    def flow_kw(self, frame: Frame, carrier: Carrier, output_kw: float) -> float:
        """What goes into a bus at some output."""
        return output_kw if carrier == self.asset.main_bus else 0.0

    def least_kw(self, frame: Frame, carrier: Carrier) -> float:
        return self.flow_kw(frame, carrier, self.asset.min_kw)

    def planned_kw(self, frame: Frame, carrier: Carrier) -> float:
        return self.flow_kw(frame, carrier, self.target_kw or 0.0)

    def stays_on(self, frame: Frame) -> bool:
        """Whether it runs even into a surplus. A burner that is told to has its own thermostat to stop it."""
        return self.holds_island or (self.asset.main_bus == "heat" and self.is_overridden(frame))

    def misfit(self, frame: Frame, carrier: Carrier) -> str | None:
        """Why a bus could not bear its start."""
        if (clearing := frame.latest.get(carrier)) is None:
            return None
        least_kw = self.least_kw(frame, carrier)
        if least_kw < 0:
            return f"there is no {carrier} for it" if clearing.spare_kw(SHED) < -least_kw else None
        fits = not least_kw or clearing.room_kw(-OVERRIDE) >= 0.98 * least_kw - 1e-3
        return None if fits or self.stays_on(frame) else f"nothing can take its {carrier}"

    def decide_running(self, frame: Frame) -> None:
        if not self.usable:
            return
        forced = [frame.overrides.get((self.name, p)) for p in ("run", "setpoint_kw", "heat_setpoint_kw")]
        told = next((value > 0 for value in forced if value is not None), None)
        misfits = (self.misfit(frame, bus) for bus in self.carriers if not self.switch.book(frame).running)
        self.switch.decide(frame, True if self.holds_island else told, next(filter(None, misfits), None))

    def levers(self, frame: Frame, carrier: Carrier) -> list[Lever]:
        if not self.usable:
            return []
        if not self.switch.available:
            return [Lever(0.0, [], [], lambda *_: self.count(frame, carrier, 0.0), Stage.SLOW)]
        return [self.lever(frame, carrier)]

    def lever(self, frame: Frame, carrier: Carrier) -> Lever:
        return self.output_lever(frame, *self.asked(frame), self.asset.min_kw, self.asset.max_kw)

    def asked(self, frame: Frame) -> tuple[float, str]:
        """The output that is asked for, and by whom."""
        asset = self.asset
        points = ("setpoint_kw", "heat_setpoint_kw") if asset.main_bus == "heat" else ("setpoint_kw",)
        for point in points:
            if (forced_kw := frame.overrides.get((self.name, point))) is not None:
                return clamp(forced_kw, asset.min_kw, asset.max_kw), "override"
        planned_kw = frame.guide.target(self.name, f"{asset.main_bus}_kw")
        return clamp(planned_kw, asset.min_kw, asset.max_kw), frame.guide.name

    def output_lever(
        self, frame: Frame, rest_kw: float, at_rest: str, needed_kw: float, high_kw: float
    ) -> Lever:
        """`needed_kw` is the output below which the other bus would go short."""
        asset, guide, carrier = self.asset, frame.guide, self.asset.main_bus

        def commit(share_kw: float, clearing: Clearing) -> float:
            self.target_kw, self.reason = share_kw, why(share_kw, rest_kw, at_rest, clearing)
            return self.count(frame, carrier, share_kw)

        # A burner makes up for the heat that an engine does not give yet.
        stage = Stage.STEPPED if carrier == "heat" else Stage.SLOW
        if at_rest == "override" and carrier == "heat":
            return Lever(rest_kw, [], [], commit, stage)
        if at_rest == "override":
            return Lever(rest_kw, [Band(high_kw, OVERRIDE)], [Band(asset.min_kw, -OVERRIDE)], commit, stage)
        more = less = guide.marginal_prices.get(carrier, 0.0)
        if guide.plan is None:
            more, less = 4 * more, less / 5 if carrier == "power" else less / 2
        elif self.site.planning.objective != "emissions":
            more, less = (self.net_cost(frame, (rest_kw + kw) / 2) for kw in (high_kw, asset.min_kw))
        free_kw = min(high_kw, asset.max_kw - guide.target(self.name, "reserve_kw"))
        up = [Band(free_kw, guide.up(carrier, more, reluctance=2)), Band(high_kw, RESERVE)]
        # A burner gives way before a store does; an engine is spared small changes.
        less = guide.down(carrier, less, reluctance=0.5 if carrier == "heat" else 2)
        return Lever(rest_kw, up, [Band(needed_kw, less), Band(asset.min_kw, -COMFORT)], commit, stage)

    def net_cost(self, frame: Frame, output_kw: float) -> float:
        """The cost of one more kWh of output, with the other bus at its planned price."""
        return self.marginal_cost(frame, self.asset.main_bus, output_kw)

    def marginal_cost(self, frame: Frame, carrier: Carrier, output_kw: float) -> float:
        asset = self.asset
        power_kw, heat_kw = (
            max(self.flow_kw(frame, "power", output_kw), 0.0),
            self.flow_kw(frame, "heat", output_kw),
        )
        emitted_kg = sum(
            getattr(self.site.planning.emission_weights, pollutant)
            * getattr(asset, curve).slope(carrier, power_kw, heat_kw)
            for pollutant, curve in UNIT_CURVES.items()
        )
        return (
            asset.cost.slope(carrier, power_kw, heat_kw)
            + asset.fuel.slope(carrier, power_kw, heat_kw) * self.series(frame, "fuel_price")
            + emitted_kg * self.emission_price(frame)
        )

    def count(self, frame: Frame, carrier: Carrier, flow_kw: float) -> float:
        """What the faster levers can count on until the next step."""
        present_kw, follower = self.counted_kw[carrier], self.follower
        if carrier == "heat" == self.asset.main_bus:
            return flow_kw
        if self.holds_island and self.switch.warm:
            return flow_kw
        within_tick = frame.elapsed_s > self.site.control.settle_s and not follower.lagging
        if within_tick and (not flow_kw or (self.switch.warm and self.asset.ramp_kw_per_h is None)):
            return flow_kw
        if carrier == "heat":
            # Water bears a little too much heat, where too little is missed.
            return present_kw if follower.ignoring else min(present_kw, flow_kw)
        self.moves.add(frame.tick.clock_s, self._moving_from_kw, present_kw)
        self._moving_from_kw = present_kw
        if not follower.ignoring and abs(flow_kw - present_kw) > follower.tolerance_kw / 4:
            frame.rising_kw += max(flow_kw - present_kw, 0.0)
            frame.falling_kw += max(present_kw - flow_kw, 0.0)
        return present_kw

    def finish(self, frame: Frame) -> None:
        if not self.usable or not self.points.writable:
            self.forget()
            return
        output_kw = self.target_kw or 0.0
        run = self.switch.conclude(frame, output_kw)
        if not run or output_kw < self.asset.min_kw:
            output_kw, self.reason = self.asset.min_kw * run, self.switch.reason
        self.target_kw = output_kw
        self.follower.command(frame.tick.clock_s, output_kw)
        self.send(frame, "run", float(run), self.switch.reason)
        if not self.holds_island:
            self.send(frame, "setpoint_kw", output_kw, self.reason)
        if "heat" in self.carriers:
            self.send(frame, "heat_setpoint_kw", self.planned_kw(frame, "heat"), self.reason)

    def forget(self) -> None:
        self.switch.forget()
        self.follower.forget()

    def outline(self) -> object:
        return self.trouble, self.follower.retry_in_s > 0, self.switch.interventions

    def state(self, frame: Frame) -> State:
        book, output_kw = self.switch.book(frame), None
        if self.switch.warm and book.running and self.output_kw is not None:
            output_kw = clamp(self.output_kw, self.asset.min_kw, self.asset.max_kw)
        for_h = book.for_s / 3600 + TIMING_GRACE_H
        return State(units={self.name: UnitState(book.running, for_h, output_kw, book.starts)})

    def pin(self, frame: Frame) -> Pin | None:
        if self.trouble:
            return self.as_it_is(frame)
        if not self.usable and not self.left_alone:
            return self.as_it_is(frame, inf)
        if self.follower.retry_in_s:
            return self.as_it_is(frame, self.follower.retry_in_s)
        if for_s := self.override_left_s(frame):
            flows = {carrier: self.planned_kw(frame, carrier) for carrier in self.carriers}
            return Pin(frame.tick.time_s + for_s, flows)
        return None
