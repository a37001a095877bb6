"""Control of a thermal mass whose heat pump takes only SG Ready's four states."""

from collections.abc import Mapping
from math import inf

from controller.assets.thermal_mass.settings import Thermostat
from controller.assets.thermal_mass.switching import ThermostatControl
from controller.control.asset import LOCAL_MODE, Context
from controller.control.image import ProcessImage
from controller.control.offers import Offer
from controller.control.sg_ready import POINT, Mode, Need, SgReady
from controller.network.priority import Priority
from controller.planning.state import FixedOutput

RATE_MARGIN = 2.0
"""A plan's series are means over its steps, so the temperature may move this much faster than they say."""


class SgReadyThermostat(ThermostatControl):
    """Its own controller holds the temperature, so it can be steered without a thermometer too."""

    def __init__(self, context: Context[Thermostat]) -> None:
        super().__init__(context)
        self._states = SgReady(self.name, self.port, Priority.TEMPERATURE)

    def observe(self, image: ProcessImage) -> None:
        self._awarded_kw = self._states.planned_kw(image)
        super().observe(image)
        need = Need.NONE
        if self._temperature_c is not None:
            is_cold = self._temperature_c < self.series(image, "min_c", -inf)
            if is_cold or self._temperature_c > self.series(image, "max_c", inf):
                need = Need.BOOST if is_cold == (self.asset.mode == "heat") else Need.NO_BOOST
        self._states.observe(image, self.asset.max_kw, not self.unavailable_reason, need)

    def expected_kw(self, image: ProcessImage) -> float:
        return self.port.controlled_kw

    def offers(self, image: ProcessImage) -> list[Offer]:
        return self._states.offers(image)

    def finish(self, image: ProcessImage) -> None:
        if not self.unavailable_reason:
            self.send(image, POINT, *self._states.finish(image))
        elif self.unavailable_reason != LOCAL_MODE:
            self.make_safe(image, "its own controller decides")

    def safe_values(self) -> Mapping[str, float]:
        return {POINT: float(Mode.NORMAL)}

    def steady_s(self, image: ProcessImage) -> float:
        """Return the time until its state may change, or its temperature may pass an edge of the band."""
        if not self.port.is_metered:
            return 0.0
        return min(self._states.steady_s(image), self._least_to_edge_s(image))

    def _least_to_edge_s(self, image: ProcessImage) -> float:
        if (now_c := self._temperature_c) is None:
            return inf
        asset, edges_c = self.asset, (self.series(image, "min_c", -inf), self.series(image, "max_c", inf))
        loss_kw = asset.loss_kw_per_k * abs(now_c - self.series(image, "ambient_c", now_c))
        most_kw = asset.max_kw * self.series(image, "cop", 1.0) + loss_kw + abs(self.series(image, "draw_kw"))
        gap_kwh = asset.capacity_kwh_per_k * min(abs(now_c - edge_c) for edge_c in edges_c)
        return 3600 * gap_kwh / (RATE_MARGIN * most_kw)

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return self.fixed_at_present(image) if self.unavailable_reason else None
