"""Control of a heat pump that takes only SG Ready's four states."""

from collections.abc import Mapping

from controller.assets.converter.characteristic import TYPICAL_COP
from controller.assets.converter.settings import HeatPump
from controller.control.asset import LOCAL_MODE, AssetControl, Context, Ranges
from controller.control.fallback import STORED_VALUE
from controller.control.image import ProcessImage
from controller.control.offers import Award, Flow, Offer, Segment
from controller.control.plausibility import either_way
from controller.control.sg_ready import POINT, Mode, Need, SgReady
from controller.control.tuning import NOTICEABLE_KW
from controller.network.priority import Priority
from controller.planning.state import FixedOutput

RECOVERY_S = 3600.0
"""How long it is not locked for the price once heat has run out."""


class SgReadyHeatPump(AssetControl[HeatPump]):
    series_keys = ("cop",)

    def __init__(self, context: Context[HeatPump]) -> None:
        super().__init__(context)
        self._heat, self._power = self.ports
        self._states = SgReady(self.name, self._power, Priority.THERMAL_LOAD)
        self._cop, self._needed_s = TYPICAL_COP, 0.0

    @property
    def rating_kw(self) -> float:
        return self.asset.max_kw

    def plausible_ranges(self, site_kw: float) -> Ranges:
        return dict.fromkeys(self.asset.readable, either_way(self.asset.max_kw)) | {"running": (0.0, 1.0)}

    def observe(self, image: ProcessImage) -> None:
        values, power, heat = self.read(image, *self.asset.readable), self._power, self._heat
        cop = self._cop = max(self.series(image, "cop", TYPICAL_COP), 0.1)
        heat_kw = values.get(f"{heat.bus}_kw", values.get("heat_kw"))
        draw_kw = values.get(f"{power.bus}_kw", values.get("power_kw"))
        if draw_kw is None and heat_kw is not None:
            draw_kw = heat_kw / cop
        power.is_metered = heat.is_metered = draw_kw is not None
        if draw_kw is None:
            draw_kw = self._states.planned_kw(image) * values.get("running", 1.0)
        power.flow_kw, heat.flow_kw = -abs(draw_kw), abs(draw_kw) * cop if heat_kw is None else heat_kw
        flows = {f"{port.bus}_kw": port.flow_kw or 0.0 for port in self.ports}
        image.decision.measured[self.name] = flows | {"on": float(abs(draw_kw) > NOTICEABLE_KW)}
        heat.controlled_kw = 0.0 if self.unavailable_reason else heat.flow_kw
        need = Need.NO_LOCK if self._needed_s > 0 else Need.NONE
        self._needed_s -= image.elapsed_s
        self._states.observe(image, self.asset.max_kw / cop, not self.unavailable_reason, need)

    def offers(self, image: ProcessImage) -> list[Offer]:
        return [] if self.unavailable_reason else [*self._states.offers(image), self._heat_offer(image)]

    def _heat_offer(self, image: ProcessImage) -> Offer:
        """Offer what its own controller gives when heat is missing, or no load would be allowed to ask."""
        reference, heat_kw = image.reference, self._heat.controlled_kw
        worth, cost = reference.price(self._heat.bus), reference.price(self._power.bus) / self._cop
        is_locked, most_kw = self._states.is_locked(image), max(self.asset.max_kw, heat_kw)
        if is_locked:
            # Only a lock for the price can be ended for heat, and only when nothing else gives any.
            up = [] if self._states.is_refused else [Segment(most_kw, priority=Priority.RESERVE)]
        else:
            up = [Segment(most_kw, reference.up(worth, cost, 2.0) if reference.plan else 2 * STORED_VALUE)]

        def apply(award: Award) -> None:
            if is_locked and award.power_kw > heat_kw + NOTICEABLE_KW:
                self._needed_s = RECOVERY_S

        down = [Segment(0.0, reference.down(worth, cost, 0.5))]
        return Offer([Flow(self._heat)], heat_kw, up, down, apply, is_passive=True)

    def finish(self, image: ProcessImage) -> None:
        if not self.unavailable_reason:
            self.send(image, POINT, *self._states.finish(image))
        elif self.unavailable_reason != LOCAL_MODE:
            self.make_safe(image, f"it {self.unavailable_reason}")

    def safe_values(self) -> Mapping[str, float]:
        return {POINT: float(Mode.NORMAL)}

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return self.fixed_at_present(image) if self.unavailable_reason else None
