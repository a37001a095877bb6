"""Control of a load: what it would draw if left alone, and the setpoints that make it draw less."""

from collections.abc import Mapping
from math import inf

from controller.assets.load.contactor import Contactor
from controller.assets.load.demand_response import FlexibleLoad
from controller.assets.load.settings import Demand
from controller.control.asset import LOCAL_MODE, Context, Ranges, respond, response_class
from controller.control.estimate import DeadTimeEstimator, InFlightSetpoints
from controller.control.image import ProcessImage
from controller.control.monitor import SetpointMonitor, tolerance_for_kw
from controller.control.offers import (
    FAR_KW,
    Award,
    Flow,
    Limit,
    Offer,
    Port,
    Response,
    ResponseClass,
    Segment,
)
from controller.control.plausibility import any_demand
from controller.control.roles import DemandControl
from controller.control.tuning import NOTICEABLE_KW
from controller.network.priority import Priority
from controller.network.topology import Row
from controller.planning.state import FixedOutput, State

RELEASE_STEP = 0.05
"""While a limit hides the demand, its estimate rises by this share a tick for as long as units can follow."""
WAITING = "waiting for room"


class LoadControl(DemandControl):
    asset: Demand

    def __init__(self, context: Context[Demand]) -> None:
        super().__init__(context)
        writable = self.points.writable
        self._can_shift, self._can_limit = "shift_kw" in writable, "limit_kw" in writable
        self._is_switched = "on" in writable and not self._can_limit
        self._estimator, self._contactor = DeadTimeEstimator(), Contactor()
        self._shifts, self._ceilings = InFlightSetpoints(), InFlightSetpoints()
        self._shift_kw, self._limit_kw, self._cut_kw = 0.0, inf, 0.0
        self._limited_clock_s, self._release_step_kw = -inf, 0.0
        self._monitor = SetpointMonitor(self.site.control, 0.0, is_limit=True)
        # A switch and a shift are two offers, which together cannot give up more than the whole demand.
        self._reduced = Port(self.port.bus, {Row(self.name, "reduction_kw"): 1.0})

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return dict.fromkeys(("demand_kw", "natural_kw"), any_demand(site_kw))

    @property
    def _ceiling_kw(self) -> float:
        return 0.0 if self._contactor.is_off else self._limit_kw

    @property
    def _is_steerable(self) -> bool:
        return bool(self.points.writable) and not self.unavailable_reason

    def observe(self, image: ProcessImage) -> None:
        port, demand_kw = self.port, self.read(image, "demand_kw").get("demand_kw")
        port.flow_kw, port.is_metered, port.revised_kw = None, demand_kw is not None, 0.0
        port.controlled_kw = (self._cut_kw - self._shift_kw) * self._is_steerable
        image.persistent.shift_owed_kwh[self.name] = (
            self._owed_kwh(image) - self._shift_kw * image.elapsed_s / 3600
        )
        if self._is_switched:
            self._contactor.observe(image.elapsed_s, self.baseline_kw)
        if demand_kw is not None:
            self.take_demand(image, demand_kw)
            self._monitor.tolerance_kw = tolerance_for_kw(self.baseline_kw or 0.0)
            self.track(image, self._monitor, demand_kw)

    def take_demand(self, image: ProcessImage, demand_kw: float) -> None:
        port, told_kw, ceiling_kw = self.port, image.values(self.name).get("natural_kw"), self._ceiling_kw
        is_saturated = demand_kw > _saturation_threshold_kw(ceiling_kw)
        if is_saturated:
            self._limited_clock_s = image.tick.clock_s
        is_hidden = self._limited_clock_s >= self._since_s(image) and self.baseline_kw is not None
        believed_kw = self.baseline_kw if is_hidden and told_kw is None else None
        lowest_ceiling_kw = self._ceilings.span(self._since_s(image), ceiling_kw)[0]
        if port.is_metered and demand_kw < _saturation_threshold_kw(lowest_ceiling_kw):
            is_hidden = False  # No recent limit explains so little, so the demand itself has fallen.
        low_kw, high_kw = self._shifts.span(self._since_s(image), self._shift_kw)
        if told_kw is not None:
            self.baseline_kw = self._estimator.value = told_kw
        elif is_hidden:
            least_kw = demand_kw - high_kw + self._release_step_kw * is_saturated
            self.baseline_kw = self._estimator.value = max(self._faded_kw(), least_kw)
        else:
            self.baseline_kw = max(self._estimator.update(demand_kw - high_kw, demand_kw - low_kw), 0.0)
        port.revised_kw = 0.0 if believed_kw is None else believed_kw - self.baseline_kw
        cut_kw = max(self.baseline_kw + self._shift_kw - demand_kw, 0.0) if is_hidden else 0.0
        if port.is_metered and self._is_steerable:
            port.controlled_kw = cut_kw - self._shift_kw if told_kw is None else self.baseline_kw - demand_kw
        port.flow_kw = -demand_kw
        measured = {f"{port.bus}_kw": -demand_kw, "shifted_kw": self._shift_kw, "curtailed_kw": cut_kw}
        if told_kw is not None or not is_hidden:
            measured["natural_kw"] = self.baseline_kw
        image.decision.measured[self.name] = measured

    def forecast_kw(self, image: ProcessImage) -> float | None:
        """Return None with nothing to go by, since a plan that knows nothing of the load expects zero."""
        reference = image.reference
        planned_kw = reference.targets.get(self.name, {}).get(
            "demand_kw", reference.series.get((self.name, "demand_kw"))
        )
        is_described = self.asset.demand_kw is not None or self.asset.history is not None
        return planned_kw if planned_kw or is_described else None

    def assume_share(self, image: ProcessImage, share_kw: float) -> None:
        """Take a share of the unmetered demand. A load that is cut keeps its last share instead."""
        if self._cut_kw:
            self._limited_clock_s = image.tick.clock_s
        is_hidden = self.baseline_kw is not None and self._limited_clock_s >= self._since_s(image)
        self.baseline_kw = self._faded_kw() if is_hidden else max(share_kw - self._shift_kw, 0.0)

    def offers(self, image: ProcessImage) -> list[Offer]:
        if not self._is_steerable or self.baseline_kw is None:
            return []
        load = FlexibleLoad(
            image, self.name, self.asset, self.baseline_kw, self.site.timezone, self.is_electric
        )
        at_reference = "override" if self.is_overridden(image) else image.reference.name
        offers = [self._switch_offer(image, load, at_reference)] if self._is_switched else []
        if self._can_limit or self._can_shift:
            offers.append(self._reduction_offer(image, load, at_reference))
        return offers

    def limits(self, image: ProcessImage) -> list[Limit]:
        if not (self._is_switched and self._can_shift):
            return []
        return [Limit(row, self.baseline_kw or 0.0, "", Priority.DEVICE) for row in self._reduced.effects]

    def finish(self, image: ProcessImage) -> None:
        if not self.points.writable or self.name in image.decision.setpoints:
            return
        if self.unavailable_reason == LOCAL_MODE:
            self.reset_setpoints()
            return
        self.make_safe(image, "its demand is unknown")
        self.send_overrides(image, "on", "limit_kw")

    def safe_values(self) -> Mapping[str, float]:
        return {"on": 1.0, "limit_kw": inf, "shift_kw": 0.0}

    def reset_setpoints(self) -> None:
        self._shift_kw, self._limit_kw, self._cut_kw = 0.0, inf, 0.0
        self._contactor.switch(False, 0.0)
        self._monitor.reset()

    def replan_signature(self) -> object:
        return bool(self.points.writable and self.unavailable_reason), self._monitor.retry_in_s > 0

    def state(self, image: ProcessImage) -> State:
        return State(shift_owed_kwh={self.name: self._owed_kwh(image)}) if self.asset.shift else State()

    def steady_s(self, image: ProcessImage) -> float:
        """Return the time until shifted energy is paid back. An open switch and a hidden demand are timed."""
        is_hidden = "natural_kw" not in image.decision.measured.get(self.name, {})
        repaid_s = 3600 * self._owed_kwh(image) / self._shift_kw if self._shift_kw else inf
        return 0.0 if self._contactor.is_off or is_hidden else repaid_s if repaid_s >= 0 else inf

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        if self.points.writable and self.unavailable_reason:
            return self.fixed_at_present(image)
        for_s = max(self._monitor.retry_in_s, self.override_left_s(image))
        return self.fixed_at_present(image, for_s) if for_s else None

    def _since_s(self, image: ProcessImage) -> float:
        """Return the time before which all of its setpoints show on every meter."""
        return image.sampled_s - self.port.timing.settle_s

    def _faded_kw(self) -> float:
        """Return the baseline that a limit or an open switch hides."""
        return min(self.baseline_kw or 0.0, self._contactor.believed_kw if self._contactor.is_off else inf)

    def _owed_kwh(self, image: ProcessImage) -> float:
        return image.persistent.shift_owed_kwh.get(self.name, 0.0)

    def _is_forced_off(self, image: ProcessImage) -> bool:
        return image.overrides.get((self.name, "on")) == 0

    def _cap_kw(self, image: ProcessImage) -> float:
        return (
            0.0 if self._is_forced_off(image) else max(image.overrides.get((self.name, "limit_kw"), inf), 0.0)
        )

    def _response_class(self, usual: ResponseClass) -> ResponseClass:
        # Heat is not cut for a unit that is only late, since the water bears that.
        return response_class(self._monitor, usual) if self.is_electric else ResponseClass.SLOW

    def _reduction_offer(self, image: ProcessImage, load: FlexibleLoad, at_reference: str) -> Offer:
        reduction, clock_s = (
            load.reduction(self._can_shift, self._can_limit, self._cap_kw(image)),
            image.tick.clock_s,
        )
        is_limited = self._can_limit and self._limited_clock_s >= self._since_s(image)

        def apply(award: Award) -> Response | None:
            reason, (shift_kw, cut_kw) = award.reason(at_reference), reduction.split(award.power_kw)
            self._shifts.add(clock_s, self._shift_kw, shift_kw)
            self._shift_kw = shift_kw
            self.send(image, "shift_kw", shift_kw, reason)
            if self._is_switched:
                return None
            if self._can_limit:
                limit_kw, self._release_step_kw = inf, 0.0
                if cut_kw > NOTICEABLE_KW:
                    limit_kw = max(load.baseline_kw - award.power_kw, 0.0)
                elif is_limited:
                    # A limit hides the true demand, so it rises only as far as the bus can follow.
                    limit_kw = load.baseline_kw - min(award.potential_kw(with_help=True), award.power_kw)
                step_kw = RELEASE_STEP * load.baseline_kw
                if (
                    reduction.split(award.final_kw)[1] <= NOTICEABLE_KW
                    and limit_kw < load.baseline_kw + step_kw
                ):
                    # Units follow only a demand that is counted, so the estimate must rise first.
                    self._release_step_kw = step_kw
                self._send_limit(image, min(limit_kw, self._cap_kw(image)), cut_kw, reason)
            return respond(image, self.port, self._monitor, self._cut_kw - self._shift_kw)

        flows = [Flow(self.port), Flow(self._reduced)] if self._is_switched else [Flow(self.port)]
        potential = Segment(-FAR_KW / 10, 1.0, load.last_resort, rank=-inf) if is_limited else None
        response = self._response_class(ResponseClass.FAST)
        return Offer(
            flows, reduction.reference_kw, *reduction.segments(), apply, response, potential=potential
        )

    def _send_limit(self, image: ProcessImage, limit_kw: float, cut_kw: float, reason: str) -> None:
        self._ceilings.add(image.tick.clock_s, self._limit_kw, limit_kw)
        self._limit_kw, self._cut_kw = limit_kw, cut_kw
        self.send(image, "limit_kw", limit_kw, reason)
        self.send(image, "on", float(not self._is_forced_off(image)), reason)
        self._monitor.command(image, min(limit_kw, FAR_KW))

    def _switch_offer(self, image: ProcessImage, load: FlexibleLoad, at_reference: str) -> Offer:
        contactor, off_kw, (is_planned_off, block) = self._contactor, load.baseline_kw, load.switching()
        on_kw = -contactor.return_margin * off_kw
        stays_off = self._is_forced_off(image) or contactor.is_resting
        if contactor.is_resting and not (is_planned_off or self._is_forced_off(image)):
            at_reference = WAITING

        def apply(award: Award) -> Response:
            ceiling_kw, is_off = self._ceiling_kw, stays_off or award.power_kw > off_kw / 2 + NOTICEABLE_KW
            waits = contactor.is_off and not is_off and award.must_wait
            is_off |= waits
            contactor.switch(is_off, off_kw)
            self._ceilings.add(image.tick.clock_s, ceiling_kw, self._ceiling_kw)
            self._cut_kw = off_kw * is_off
            self.send(image, "on", float(not is_off), WAITING if waits else award.reason(at_reference))
            self._monitor.command(image, 0.0 if is_off else FAR_KW)
            counted_kw = respond(image, self.port, self._monitor, self._cut_kw - self._shift_kw).flows_kw[
                self.port
            ]
            return Response({self.port: counted_kw + self._shift_kw, self._reduced: self._cut_kw}, waits)

        rests_off = stays_off or is_planned_off
        up, down = (
            [] if rests_off else [block.segment(off_kw)],
            [] if stays_off or not rests_off else [block.segment(on_kw)],
        )
        flows, response = [Flow(self.port), Flow(self._reduced)], self._response_class(ResponseClass.STEPPED)
        return Offer(
            flows, off_kw if rests_off else on_kw, up, down, apply, response, (on_kw, off_kw), contactor.turn
        )


def _saturation_threshold_kw(ceiling_kw: float) -> float:
    """Return the demand above which a load is taken to be held back by this ceiling."""
    return 0.97 * ceiling_kw - 0.05


create = LoadControl
