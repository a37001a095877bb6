"""The roles in which the rest of emsd knows assets. A kind takes a role by deriving its settings from it."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace
from importlib.util import find_spec
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.network.topology import ROOT
from controller.site.asset import Asset, OnOneBus, SingleDeviceAsset
from controller.site.base import Amount, Positive, Settings
from controller.site.billing import (
    PARTS,
    PEAK,
    DemandCharge,
    NetMetering,
    Peaks,
    TariffFile,
    Tier,
    tier_mistakes,
)
from controller.site.errors import Finding, quoted, suggestion
from controller.site.series import ZERO, Series, SeriesForm
from controller.site.sessions import Sessions
from drivers.profile import Fit

if TYPE_CHECKING:
    from controller.series.timegrid import Floats
    from controller.site.model import Site

GRID_FACTORS = {"co2": "emission_kg_per_kwh", "so2": "so2_kg_per_kwh", "nox": "nox_kg_per_kwh"}


class GridInitial(Settings):
    peak_kw: Amount = 0.0
    """The month's highest step of import so far."""
    peaks_kw: dict[str, Peaks] = {}
    """The `initial_kw` of demand charges by name, for those that come from a `tariff`."""
    import_kwh: Amount = 0.0
    """The billing month's import so far, from which `tiers` count."""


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
    """The voltage from phase to neutral."""
    import_price: Series = Field(default_factory=lambda: ZERO)
    """Per kWh, with all fees. Required unless a `tariff` gives it."""
    export_price: Series = ZERO
    """Paid for export."""
    emission_kg_per_kwh: Series = ZERO
    """CO2 of imported power."""
    so2_kg_per_kwh: Series = ZERO
    nox_kg_per_kwh: Series = ZERO
    peak_price_per_kw: Amount = 0.0
    """A demand charge on the month's highest step of import."""
    demand_charges: Annotated[list[DemandCharge], Field(max_length=50)] = []
    """Each is billed by itself, on import."""
    billing_day: Annotated[int, Field(ge=1, le=31)] = 1
    """The day of the month on which a billing month begins."""
    tiers: Annotated[list[Tier], Field(max_length=50)] = []
    """Other prices beyond some import in a billing month, in rising order."""
    net_metering: NetMetering | None = None
    """`true`, or its terms. Without it, each kWh of export earns `export_price` (net billing)."""
    fixed_per_month: float = 0.0
    """A charge for each billing month, whatever is used."""
    fixed_per_day: float = 0.0
    minimum_per_month: Amount = 0.0
    """The least that a billing month's bill comes to."""
    minimum_per_day: Amount = 0.0
    tariff: TariffFile | None = None
    """In place of `import_price`, demand charges, tiers, and fixed and minimum charges."""
    deviation_price: Amount = 0.0
    """Per kWh by which the exchange leaves the day-ahead schedule, either way."""
    schedule_kw: Series | None = None
    """A schedule agreed elsewhere, in place of emsd's own day-ahead one."""
    offers_reserve: bool = False
    """Counts unused import as reserve."""
    initial: GridInitial = GridInitial()

    @classmethod
    def fit_in(cls, keys: Mapping[str, Any]) -> Fit:
        return replace(super().fit_in(keys), meter_sign=1)

    @property
    def supply_kw(self) -> float:
        return self.import_max_kw

    @property
    def import_limit_kw(self) -> float:
        return max(self.import_max_kw - self.margin_kw, 0.0)

    @property
    def export_limit_kw(self) -> float:
        return max(self.export_max_kw - self.margin_kw, 0.0)

    @property
    def charges_demand(self) -> bool:
        return bool(self.peak_price_per_kw or self.demand_charges)

    @property
    def demand_names(self) -> list[str]:
        return [each.name or f"demand {at}" for at, each in enumerate(self.demand_charges, start=1)]

    @property
    def credit_key(self) -> str:
        """Name the series at which a kWh of export is credited."""
        return "import_price" if self.net_metering else "export_price"

    @property
    def unbilled(self) -> tuple[str, ...]:
        """Name what its contract charges and emsd does not."""
        return ()

    def mistakes(self, site: "Site") -> Iterator[Finding]:
        if self.circuit != ROOT:
            yield ("circuit",), "the grid feeds every circuit, and lies in none", "remove circuit"
        names = self.demand_names
        for at, (name, charge) in enumerate(zip(names, self.demand_charges, strict=True)):
            for keys, cause, remedy in charge.mistakes():
                yield ("demand_charges", at, *keys), cause, remedy
            if name in (*PARTS, *names[:at]) or name.startswith("tier "):
                yield ("demand_charges", at, "name"), f"the bill already has {quoted(name)}", "choose another"
        for name in self.initial.peaks_kw.keys() - {PEAK, *names}:
            cause = f"there is no demand charge {quoted(name)}"
            yield ("initial", "peaks_kw", name), cause, suggestion(name, names or [PEAK])
        yield from tier_mistakes(self.tiers, self.net_metering)

    def warnings(self, site: "Site") -> Iterator[Finding]:
        if self.export_price != ZERO and not self.tariff and "export_max_kw" not in self.model_fields_set:
            yield ("export_price",), "nothing may be exported", "set export_max_kw"

    @field_validator("net_metering", mode="before", json_schema_input_type=bool | NetMetering | None)
    @classmethod
    def _switched(cls, raw: Any) -> Any:
        return ({} if raw else None) if isinstance(raw, bool) else raw

    @model_validator(mode="after")
    def _margin_leaves_room(self) -> Self:
        if self.import_max_kw:
            self.require_order("margin_kw", "import_max_kw")
        return self


class Forecasted(SingleDeviceAsset, OnOneBus):
    """Has a level that people or the weather set, and that is forecast.

    The level is a demand if the asset `consumes`. Otherwise it is an available output, up to `supply_kw`.
    """

    level_key: ClassVar[str]
    """The series that holds the level."""
    follows_sun: ClassVar[bool] = False
    """True if its output follows the sun's course."""
    weather_key: ClassVar[str | None] = None
    """The series of a weather forecast from which `output_kw` works out the level."""

    history: Series | None = None
    """What was measured, from which emsd forecasts."""

    @property
    def weather(self) -> SeriesForm | None:
        return getattr(self, self.weather_key) if self.weather_key else None

    @property
    def plane_deg(self) -> tuple[float, float] | None:
        """Return the tilt and azimuth onto which a forecast of horizontal irradiance is transposed."""
        return None

    def output_kw(self, weather: "Floats", air_c: Callable[[], "Floats | None"]) -> "Floats":
        """Return what it can give in this weather. `air_c` forecasts the temperature, if that is needed."""
        raise NotImplementedError

    def mistakes(self, site: "Site") -> Iterator[Finding]:
        if self.plane_deg is None or self.weather is None:
            return
        if site.location.latitude is None or site.location.longitude is None:
            remedy = "give location: {latitude, longitude}, or no tilt and the irradiance on the panels"
            yield ("tilt_deg",), "a tilt needs the site's place", remedy
        if find_spec("pvlib") is None:
            remedy = "in your clone of emsd, run: pip install '.[solar]'"
            yield ("tilt_deg",), "a tilt needs pvlib, which is not installed", remedy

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
    def source_buses(self) -> tuple[str, ...]:
        return ()

    @property
    def initial_soc(self) -> float:
        raise NotImplementedError


class Visited(Asset):
    """Serves visits that each want some energy by a departure."""

    consumes = True

    count: Annotated[int, Field(ge=1, le=1000)]
    """The number of chargers."""
    max_kw: Positive
    """The rating of each charger."""
    sessions: Sessions = []
    """Known to a plan and to the daemon; a backtest learns of each on arrival."""
