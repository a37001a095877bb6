"""The connection to the public grid."""

from typing import Literal, Self

from pydantic import model_validator

from controller.site.assets.base import SingleDeviceAsset
from controller.site.base import Amount, Positive, Settings
from controller.site.series import ZERO, Series

GRID_FACTORS = {"co2": "emission_kg_per_kwh", "so2": "so2_kg_per_kwh", "nox": "nox_kg_per_kwh"}
PHASE_CURRENTS = ("current_l1_a", "current_l2_a", "current_l3_a")


class GridInitial(Settings):
    peak_kw: Amount = 0.0
    """The month's highest step of import so far."""


class Grid(SingleDeviceAsset):
    reads = ("power_kw", "connected", *PHASE_CURRENTS)

    type: Literal["grid"]
    import_max_kw: Amount
    """Never exceeded while anything can give way."""
    export_max_kw: Amount = 0.0
    """Without it, nothing is exported."""
    margin_kw: Amount = 0.0
    """Kept clear of both limits."""
    phase_max_a: Positive | None = None
    """The fuse of each phase; needs the meter's phase currents."""
    import_price: Series
    """Per kWh, with all fees."""
    export_price: Series = ZERO
    """Paid for export."""
    emission_kg_per_kwh: Series = ZERO
    """CO2 of imported power."""
    so2_kg_per_kwh: Series = ZERO
    nox_kg_per_kwh: Series = ZERO
    peak_price_per_kw: Amount = 0.0
    """On the month's highest step of import."""
    deviation_price: Amount = 0.0
    """Per kWh by which the exchange leaves the day-ahead schedule, either way."""
    schedule_kw: Series | None = None
    """A schedule agreed elsewhere, in place of emsd's own day-ahead one."""
    offers_reserve: bool = False
    """Counts unused import as reserve."""
    initial: GridInitial = GridInitial()

    @property
    def import_limit_kw(self) -> float:
        return max(self.import_max_kw - self.margin_kw, 0.0)

    @property
    def export_limit_kw(self) -> float:
        return max(self.export_max_kw - self.margin_kw, 0.0)

    @model_validator(mode="after")
    def _margin_leaves_room(self) -> Self:
        if self.import_max_kw:
            self.require_order("margin_kw", "import_max_kw")
        return self
