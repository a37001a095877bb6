"""Control of a dump, which takes a surplus once nothing else wants it."""

from collections.abc import Mapping
from math import inf

from controller.assets.dump.settings import AnyDump
from controller.control.asset import LOCAL_MODE, AssetControl, Context, Ranges, respond, response_class
from controller.control.image import ProcessImage
from controller.control.monitor import SetpointMonitor
from controller.control.offers import Award, Flow, Offer, Response, Segment, clamp
from controller.control.plausibility import one_way
from controller.network.priority import Priority
from controller.planning.state import FixedOutput


class DumpControl(AssetControl[AnyDump]):
    def __init__(self, context: Context[AnyDump]) -> None:
        super().__init__(context)
        self._monitor = SetpointMonitor(self.site.control, self.asset.max_kw)
        self._is_on_grid = self.site.grid_name is not None

    @property
    def rating_kw(self) -> float:
        return self.asset.max_kw

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return {"demand_kw": one_way(self.rating_kw)}

    @property
    def _is_usable(self) -> bool:
        """Say whether it can take a surplus. A cooler opens by itself, but an electric dump must be told."""
        return not self.unavailable_reason and (not self.is_electric or "setpoint_kw" in self.points.writable)

    def observe(self, image: ProcessImage) -> None:
        port, demand_kw = self.port, self.read(image, "demand_kw").get("demand_kw")
        self._is_on_grid = self.site.grid_name is not None and not image.persistent.islanded
        measured_kw = None if demand_kw is None else -demand_kw
        if measured_kw is not None:
            image.decision.measured[self.name] = {f"{port.bus}_kw": measured_kw}
        self.track(image, self._monitor, measured_kw if self.is_electric else None)
        trusted_kw = self._monitor.trusted_kw(measured_kw) if self.is_electric else measured_kw or 0.0
        port.flow_kw, port.is_metered = (
            trusted_kw if measured_kw is None else measured_kw,
            measured_kw is not None,
        )
        port.controlled_kw = trusted_kw * self._is_usable

    def offers(self, image: ProcessImage) -> list[Offer]:
        if not self._is_usable:
            return []
        reference, forced_kw = image.reference, image.overrides.get((self.name, "setpoint_kw"))

        def apply(award: Award) -> Response | None:
            at_reference = f"no surplus {self.port.bus}" if forced_kw is None else "override"
            power_kw = self._monitor.command(image, award.power_kw)
            setpoint_kw = abs(self._monitor.probed_kw(-self.asset.max_kw, 0.0))
            self.send(image, "setpoint_kw", setpoint_kw, award.reason(at_reference))
            response = respond(image, self.port, self._monitor, power_kw)
            return response if self._monitor.is_deviating else None

        low_kw, high_kw = self._monitor.within_reach(-self.asset.max_kw, 0.0)
        # Even worthless energy is stored or curtailed before it is thrown away.
        taking = Segment(low_kw, reference.down(reference.price(self.port.bus), 0.0, deadbands=2))
        if forced_kw is not None:
            taking = Segment(low_kw, priority=Priority.OVERRIDE)
        reference_kw = clamp(-(forced_kw or 0.0), low_kw, high_kw)
        up, response = [Segment(high_kw, 1.0, Priority.OVERRIDE)], response_class(self._monitor)
        return [
            Offer(
                [Flow(self.port)],
                reference_kw,
                up,
                [taking],
                apply,
                response,
                is_passive=not self.is_electric,
            )
        ]

    def finish(self, image: ProcessImage) -> None:
        if self.unavailable_reason and self.unavailable_reason != LOCAL_MODE:
            self.make_safe(image, f"it {self.unavailable_reason}")

    def safe_values(self) -> Mapping[str, float]:
        """Switch an electric dump off while on the grid. In an island it may be the engine's only load."""
        return {"setpoint_kw": 0.0} if self.is_electric and self._is_on_grid else {}

    def reset_setpoints(self) -> None:
        self._monitor.reset()

    def steady_s(self, image: ProcessImage) -> float:
        return inf

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return None if self._is_usable else self.fixed_at_present(image)


create = DumpControl
