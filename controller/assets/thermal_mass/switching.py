"""Two-point control of a thermal mass around its planned temperature."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller.assets.thermal_mass.settings import Thermostat
from controller.control.asset import LOCAL_MODE, AssetControl, Context, Ranges, Rate, Rates
from controller.control.image import ProcessImage
from controller.control.monitor import tolerance_for_kw
from controller.control.offers import Award, Flow, Offer, Response, ResponseClass, Segment, clamp
from controller.control.plausibility import any_demand
from controller.control.reference import level_at
from controller.control.tuning import NOTICEABLE_KW
from controller.network.priority import Priority
from controller.planning.state import FixedOutput, State

REST_S = 120.0
"""A compressor or a relay stays as it is at least this long, limits aside."""
SWING = 0.1
"""The hysteresis to either side of the planned temperature, as a share of the band."""
LARGEST_SWING_H = 0.1
"""The swing stays within this much running, or a large mass would be far from its plan."""
TURN_SHARE = 0.2
"""One that is on keeps its turn against one that is this share of its band further from its aim."""
TAP_KW, HIGHEST_COP, SENSOR_STEP_K = 40.0, 8.0, 1.5
"""These bound a temperature's change: a bath being run, the best heat pump, and a whole-degree sensor."""


class Call(NamedTuple):
    """Says whether it should be on, what is at stake if it is not, and why."""

    is_wanted: bool
    priority: Priority
    reason: str
    turn: float = -inf


class ThermostatControl(AssetControl[Thermostat]):
    series_keys = ("min_c", "max_c", "cop")

    def __init__(self, context: Context[Thermostat]) -> None:
        super().__init__(context)
        self._temperature_c: float | None = None
        self._on: bool | None = None
        self._since_switch_s, self._awarded_kw = inf, 0.0

    @property
    def rating_kw(self) -> float:
        return self.asset.max_kw

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return {"temperature_c": (-100.0, 300.0), "demand_kw": any_demand(site_kw)}

    def plausible_rates(self) -> Rates:
        most_kw = 2 * self.asset.max_kw * min(self.asset.cop.extremes[1], HIGHEST_COP) + TAP_KW
        return {"temperature_c": Rate(most_kw / self.asset.capacity_kwh_per_k, SENSOR_STEP_K)}

    def observe(self, image: ProcessImage) -> None:
        port, values = self.port, self.read(image, "temperature_c")
        self._temperature_c = values.get("temperature_c")
        self._since_switch_s += image.elapsed_s
        port.flow_kw, port.is_metered = -values.get("demand_kw", self._awarded_kw), "demand_kw" in values
        port.controlled_kw = port.flow_kw * self._is_steerable
        measured = image.decision.measured[self.name] = {f"{port.bus}_kw": port.flow_kw}
        if self._temperature_c is not None:
            measured["temperature_c"] = self._temperature_c

    @property
    def _is_steerable(self) -> bool:
        return (
            not self.unavailable_reason and self._temperature_c is not None and "on" in self.points.writable
        )

    def expected_kw(self, image: ProcessImage) -> float:
        call = self._call(image)
        return -self._draw_kw if call and call.is_wanted else 0.0

    @property
    def _draw_kw(self) -> float:
        """Return what it draws when on. Its own thermostat may have cut out, which only its meter shows."""
        port, most_kw = self.port, self.asset.max_kw
        has_settled = self._on and self._since_switch_s > port.timing.patience_s + port.timing.age_s
        if not (has_settled and port.is_metered and self.is_electric):
            return most_kw
        draw_kw = -(port.flow_kw or 0.0)
        return draw_kw if draw_kw > tolerance_for_kw(most_kw) else 0.0

    def offers(self, image: ProcessImage) -> list[Offer]:
        if (call := self._call(image)) is None:
            return []
        draw_kw = self._draw_kw
        reference_kw = -draw_kw * call.is_wanted

        def apply(award: Award) -> Response:
            on = award.power_kw < -NOTICEABLE_KW if draw_kw else call.is_wanted
            waits = on and self._on is False and award.must_wait
            on &= not waits
            if on != self._on:
                self._on, self._since_switch_s = on, 0.0
            self._awarded_kw = 0.0 if waits else -award.power_kw
            reason = award.reason(call.reason) if call.is_wanted != on else call.reason
            self.send(image, "on", float(on), "waiting for room" if waits else reason)
            self.port.expect(image.tick.clock_s, -self._awarded_kw)
            return Response({})

        flows, up = [Flow(self.port)], [Segment(0.0, priority=call.priority, rank=-inf)]
        if not self.is_electric:
            # An open valve takes what the bus has, and stays open for a unit that is only late.
            return [Offer(flows, reference_kw, up, [], apply, ResponseClass.SLOW, turn=call.turn)]
        forbidden_kw = (-draw_kw, 0.0) if draw_kw else None
        return [Offer(flows, reference_kw, up, [], apply, ResponseClass.STEPPED, forbidden_kw, call.turn)]

    def finish(self, image: ProcessImage) -> None:
        if self.name not in image.decision.setpoints and self.unavailable_reason != LOCAL_MODE:
            self.make_safe(image, "its own thermostat decides")
            self.send_overrides(image, "on")

    def safe_values(self) -> Mapping[str, float]:
        return {"on": 1.0}

    def reset_setpoints(self) -> None:
        self._on, self._awarded_kw = None, 0.0

    def state(self, image: ProcessImage) -> State:
        measured_c = self._temperature_c
        return State() if measured_c is None else State(temperatures_c={self.name: measured_c})

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return None if self._is_steerable else self.fixed_at_present(image)

    def _call(self, image: ProcessImage) -> Call | None:
        """Return None while it cannot be steered."""
        asset, plan, temperature_c = self.asset, image.reference.plan, self._temperature_c
        min_c, max_c = self.series(image, "min_c", -inf), self.series(image, "max_c", inf)
        if not self._is_steerable or temperature_c is None or max_c - min_c == inf:
            return None
        if (forced := image.overrides.get((self.name, "on"))) is not None:
            return Call(bool(forced), Priority.OVERRIDE, "override")
        sign, half_k = 1 if asset.mode == "heat" else -1, max(max_c - min_c, 0.0) / 2
        k_per_h = asset.max_kw * self.series(image, "cop", 1.0) / asset.capacity_kwh_per_k
        # The band is narrowed by what one tick at full power does, so that it holds at any period.
        aim_c = middle_c = min_c + half_k
        swing_k = free_k = max(half_k - k_per_h * image.elapsed_s / 3600, 0.0)
        if plan is not None:
            swing_k = min(2 * SWING * half_k, k_per_h * LARGEST_SWING_H, free_k)
            planned_c = level_at(plan, self.name, "temperature_c", image.tick.time_s)
            aim_c = clamp(planned_c, middle_c - free_k + swing_k, middle_c + free_k - swing_k)
        error_k = sign * (aim_c - temperature_c)
        turn = -error_k / (2 * half_k or 1.0) - TURN_SHARE * bool(self._on)
        if abs(temperature_c - middle_c) >= free_k:
            is_resting = not self._on and self._since_switch_s < REST_S / 2
            # Heat that a unit can make is worth a start, as any other demand for heat is.
            priority = Priority.TEMPERATURE if self.is_electric else Priority.THERMAL_LOAD
            return Call(
                sign * (middle_c - temperature_c) > 0 and not is_resting,
                priority,
                "the edge of its band",
                turn,
            )
        is_wanted = error_k > -swing_k if self._on else error_k > swing_k
        if self._since_switch_s < REST_S:
            is_wanted = bool(self._on)
        return Call(is_wanted, Priority.COMFORT, image.reference.name, turn)
