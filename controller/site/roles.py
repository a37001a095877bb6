"""The roles in which the rest of emsd knows assets. A kind takes a role by deriving its settings from it."""

from typing import ClassVar, Literal, Self

from pydantic import model_validator

from controller.site.asset import Asset, OnOneBus, SingleDeviceAsset
from controller.site.base import Amount, Positive, Settings
from controller.site.series import ZERO, Series
from controller.site.sessions import Sessions

GRID_FACTORS = {"co2": "emission_kg_per_kwh", "so2": "so2_kg_per_kwh", "nox": "nox_kg_per_kwh"}


class GridInitial(Settings):
    peak_kw: Amount = 0.0
    """The month's highest step of import so far."""


class Connection(SingleDeviceAsset):
    """Joins the root circuit to the public grid. A site has at most one."""

    signed_keys = ("schedule_kw",)

    bus: Literal["power"] = "power"
    import_max_kw: Amount
    """Never exceeded while anything can give way."""
    export_max_kw: Amount = 0.0
    """Without it, nothing is exported."""
    margin_kw: Amount = 0.0
    """Kept clear of both limits."""
    phase_max_a: Positive | None = None
    """The fuse of each phase, for import and export. The meter should give the phase currents."""
    voltage_v: Positive = 230.0
    """From phase to neutral."""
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
    def supply_kw(self) -> float:
        return self.import_max_kw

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


class Forecasted(SingleDeviceAsset, OnOneBus):
    """Has a level that people or the weather set, and that is forecast."""

    level_key: ClassVar[str]
    """The series that holds the level."""
    consumes: ClassVar[bool]
    """Whether the level is a demand, and not an available output."""

    history: Series | None = None
    """What was measured, from which emsd forecasts."""

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        if getattr(self, self.level_key) is not None and self.history is not None:
            raise ValueError(
                f"both {self.level_key} and history are given; keep the forecast or the measurements"
            )
        return self


class Storing(SingleDeviceAsset, OnOneBus):
    """Holds energy, and reports how much as `soc`."""

    capacity_kwh: Positive

    @property
    def initial_soc(self) -> float:
        raise NotImplementedError


class Visited(Asset):
    """Serves visits that each want some energy by a departure."""

    sessions: Sessions = []
    """Known to a plan and to the daemon; a backtest learns of each on arrival."""
