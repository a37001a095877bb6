"""Follows the planned power, as far as the level allows."""

from collections.abc import Mapping

from controller.control.asset import LOCAL_MODE, AssetControl, Context, Ranges, respond, response_class
from controller.control.fallback import Needs
from controller.control.image import ProcessImage
from controller.control.monitor import SetpointMonitor
from controller.control.offers import Award, Flow, Offer, Response, Segment, clamp
from controller.control.plausibility import one_way
from controller.network.priority import Priority
from controller.planning.state import FixedOutput, State

from .settings import WaterPump


class PumpControl(AssetControl[WaterPump]):
    """It has no safe values, since a pump that is released runs on its own level switches."""

    def __init__(self, context: Context[WaterPump]) -> None:
        super().__init__(context)
        self._monitor = SetpointMonitor(self.site.control, self.asset.max_kw)
        self._level_m3: float | None = None

    @property
    def rating_kw(self) -> float:
        return self.asset.max_kw

    @property
    def _is_steerable(self) -> bool:
        is_known = self._level_m3 is not None and not self.unavailable_reason
        return is_known and "setpoint_kw" in self.points.writable

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return {"demand_kw": one_way(self.rating_kw), "level_m3": (0.0, 1.1 * self.asset.capacity_m3)}

    def observe(self, image: ProcessImage) -> None:
        port, values = self.port, self.read(image, "level_m3")
        self._level_m3 = values.get("level_m3")
        measured_kw = -values["demand_kw"] if "demand_kw" in values else None
        self.track(image, self._monitor, measured_kw)
        trusted_kw = self._monitor.trusted_kw(measured_kw)
        port.is_metered = measured_kw is not None
        port.flow_kw = measured_kw if port.is_metered else trusted_kw
        port.controlled_kw = trusted_kw * self._is_steerable
        measured = image.decision.measured[self.name] = {}
        if measured_kw is not None:
            measured[f"{port.bus}_kw"] = measured_kw
        if self._level_m3 is not None:
            measured["soc"] = self._level_m3 / self.asset.capacity_m3

    def expected_kw(self, image: ProcessImage) -> float:
        """Without a plan, it pumps the harder the lower the level is."""
        if not self._is_steerable:
            return 0.0
        pump = self.asset
        empty_share = (pump.max_m3 - self._level_m3) / (pump.max_m3 - pump.min_m3 or 1.0)
        return -pump.max_kw * clamp(empty_share, 0.0, 1.0)

    def rule(self, image: ProcessImage, needs: Needs) -> Mapping[str, float]:
        return {f"{self.port.bus}_kw": self.expected_kw(image)}

    def offers(self, image: ProcessImage) -> list[Offer]:
        if not self._is_steerable:
            return []
        wanted_kw, priority, reason = self._call(image)

        def apply(award: Award) -> Response:
            self.send(image, "setpoint_kw", abs(award.power_kw), award.reason(reason))
            self._monitor.command(image, award.power_kw)
            return respond(image, self.port, self._monitor, award.power_kw)

        giving_way = [Segment(0.0, priority=priority)]
        return [Offer([Flow(self.port)], -wanted_kw, giving_way, [], apply, response_class(self._monitor))]

    def _call(self, image: ProcessImage) -> tuple[float, Priority, str]:
        """Return what it should draw, what is at stake if it cannot, and why."""
        pump, reference = self.asset, image.reference
        if (forced_kw := image.overrides.get((self.name, "setpoint_kw"))) is not None:
            return clamp(forced_kw, 0.0, pump.max_kw), Priority.OVERRIDE, "override"
        if self._level_m3 < pump.min_m3:
            return pump.max_kw, Priority.DEADLINE, "the reservoir is low"
        if self._level_m3 > pump.max_m3:
            return 0.0, Priority.SHIFT, "the reservoir is full"
        return -reference.target(self.name, f"{self.port.bus}_kw"), Priority.SHIFT, reference.name

    def finish(self, image: ProcessImage) -> None:
        if not self._is_steerable and self.unavailable_reason != LOCAL_MODE:
            self.make_safe(image, "its level switches decide")

    def reset_setpoints(self) -> None:
        self._monitor.reset()

    def state(self, image: ProcessImage) -> State:
        return State() if self._level_m3 is None else State(by_kind={self.name: self._level_m3})

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return None if self._is_steerable else self.fixed_at_present(image)


create = PumpControl
