"""A converter between two electric buses, such as a hybrid inverter.

It passes on whatever its DC side leaves, so it is commanded through the battery's setpoint and the PV limit.
Its offer only tells the allocator how much can pass, and at what loss.
"""

from collections.abc import Mapping
from dataclasses import replace

from controller.assets.converter.settings import Converter, Unit
from controller.assets.converter.unit import UnitControl
from controller.control.asset import COMM_LOSS, Context
from controller.control.fallback import Needs
from controller.control.image import ProcessImage
from controller.control.offers import Response, ResponseClass
from controller.network.topology import POWER
from controller.planning.state import FixedOutput

DEADBANDS = 0.1
"""It adds next to no reluctance to that of the assets behind it."""


class InverterControl(UnitControl):
    asset: Converter

    def __init__(self, context: Context[Unit]) -> None:
        # It passes a small flow too, so its `min_kw` is for plans only. A stop would shut in PV and battery.
        super().__init__(replace(context, asset=context.asset.model_copy(update={"min_kw": 0.0})))
        self.passes_on = self.asset.output if self.asset.input == POWER else self.asset.input
        self._response = ResponseClass.FAST

    @property
    def is_usable(self) -> bool:
        """Count it as usable also while silent, since it needs neither a meter nor a setpoint."""
        return self.unavailable_reason in (None, COMM_LOSS)

    def carry(self, image: ProcessImage, net_kw: float, is_metered: bool) -> None:
        shape, index = self._shape, self.asset.buses.index(self.passes_on or "")
        is_forward = net_kw * shape.per_kw[index] <= 0
        per_kw = shape.per_kw if is_forward or not shape.reverse_max_kw else shape.reverse_per_kw
        measured, has_meter = image.decision.measured[self.name], self._output_kw is not None
        for port, gain in zip(self.ports, per_kw, strict=True):
            passed_kw = -net_kw * gain / per_kw[index]
            port.controlled_kw = passed_kw * self.is_usable
            if not has_meter:
                port.flow_kw, port.is_metered = passed_kw, is_metered
                measured[f"{port.bus}_kw"] = passed_kw

    def pin(self, image: ProcessImage) -> FixedOutput | None:
        return None if self.unavailable_reason == COMM_LOSS else super().pin(image)

    def rule(self, image: ProcessImage, needs: Needs) -> Mapping[str, float]:
        return {"on": 1.0}

    @property
    def _must_track(self) -> bool:
        return False

    @property
    def _deadbands(self) -> tuple[float, float]:
        return DEADBANDS, DEADBANDS

    def _prices(self, image: ProcessImage, output_kw: float) -> tuple[float, float]:
        if image.reference.plan:
            return super()._prices(image, output_kw)
        return (DEADBANDS * image.reference.deadband,) * 2

    def _counted_kw(self, image: ProcessImage, output_kw: float) -> list[float]:
        return self._flows_kw(image, output_kw)

    def _respond(self, image: ProcessImage) -> Response | None:
        return None

    def finish(self, image: ProcessImage) -> None:
        if self.is_usable and not self.is_grid_forming:
            for port, flow_kw in zip(self.ports, self._flows_kw(image, self._target_kw), strict=True):
                port.expect(image.tick.clock_s, flow_kw)
        super().finish(image)
