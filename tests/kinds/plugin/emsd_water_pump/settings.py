"""Settings of a pump and its reservoir."""

from typing import Literal, Self

from pydantic import model_validator

from controller.site.asset import OnOneBus, SingleDeviceAsset
from controller.site.base import Amount, Positive
from controller.site.look import Look
from controller.site.series import Series

DROP = "M12 3c3 5 6 8 6 12a6 6 0 0 1-12 0c0-4 3-7 6-12z"


class WaterPump(SingleDeviceAsset, OnOneBus):
    """Fills a reservoir from which water is drawn. Its fill is reported as `soc`."""

    look = Look("Reservoir pump", DROP, (180, 100, 25), 45)
    consumes = True
    reads = ("level_m3", "demand_kw")
    writes = ("setpoint_kw",)
    columns = ("lost_kw",)

    type: Literal["water_pump"]
    max_kw: Positive
    kwh_per_m3: Positive
    capacity_m3: Positive
    """Where a float switch stops the pump."""
    min_m3: Amount
    max_m3: Positive
    initial_m3: Amount
    draw_m3_per_h: Series
    price_per_m3: Amount = 0.0
    """The fee for the water that is pumped."""

    @model_validator(mode="after")
    def _band_fits(self) -> Self:
        self.require_order("min_m3", "max_m3")
        self.require_order("max_m3", "capacity_m3")
        self.require_order("initial_m3", "capacity_m3")
        return self
