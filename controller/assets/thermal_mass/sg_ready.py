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
        return 0.0

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return self.fixed_at_present(image) if self.unavailable_reason else None
