"""A car park's chargers."""

import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import time
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, TypeAdapter, field_validator, model_validator

from controller.network.topology import EVEN, IMPORT, PHASE_CURRENTS, PHASES, Carrier, Phase, Phases
from controller.site.asset import STATUS_POINTS, OnOneBus
from controller.site.base import Amount, Efficiency, Positive, Settings, Share
from controller.site.contracts import Consumer, Dimmable
from controller.site.errors import Finding, InputError
from controller.site.look import Look
from controller.site.roles import Forecasted, Visited
from controller.site.sessions import LONGEST_PREHEAT_MIN, ChargeMode
from controller.site.tariffs import HOLIDAY, WEEKDAYS, Weekdays
from controller.site.times import parse_clock
from drivers.ocpp.settings import Supply
from drivers.ocpp.tags import tag_number
from drivers.points import MIN_CHARGE_A
from drivers.settings import DeviceSettings
from drivers.trial import Move

if TYPE_CHECKING:
    from controller.site.model import Site

LEAST_ON_THREE_PHASES_KW = MIN_CHARGE_A * 3 * 230 / 1000
CAR = "M3 17v-5l3-6h12l3 6v5zM3 12h18M7 17v3M17 17v3"


def _by_weekday(ready_by: dict[str, time]) -> list[time | None]:
    """Return the time of each weekday, from Monday."""
    times: list[time | None] = [None] * 7
    for days, clock in ready_by.items():
        for day in TypeAdapter(Weekdays).validate_python(days):
            if day == HOLIDAY:
                raise ValueError("holidays are not known here; name weekdays, such as mon-fri")
            if times[day - 1] is not None:
                raise ValueError(f"{WEEKDAYS[day - 1]} is given twice; give each day one time")
            times[day - 1] = clock
    return times


class DefaultSession(Settings):
    stay_h: Positive = 8.0
    energy_kwh: Amount = 20.0
    ready_by: dict[str, time] = {}
    """In place of `stay_h`: a local time such as "07:00", or times by weekday as in `{mon-fri: "07:00"}`."""
    target_soc: Annotated[float, Field(gt=0, le=1)] | None = None
    """In place of `energy_kwh`, for a car that reports its state of charge."""
    capacity_kwh: Positive | None = None
    """The capacity of the car's battery. Without it, that is measured while the car charges."""
    mode: ChargeMode = "cheapest"
    """Charge at once, in the cheapest hours before the departure, or from surplus sun only."""
    preheat_min: Annotated[float, Field(ge=0, le=LONGEST_PREHEAT_MIN)] = 0.0
    """A car that has its energy is offered power again from this long before its departure."""

    @property
    def ready_by_weekday(self) -> list[time | None] | None:
        return _by_weekday(self.ready_by) if self.ready_by else None

    @field_validator("ready_by", mode="before", json_schema_input_type=str | dict[str, str])
    @classmethod
    def _one_time_for_all_days(cls, raw: object) -> object:
        try:
            return raw if isinstance(raw, dict) else {"mon-sun": parse_clock(str(raw))}
        except InputError as error:
            raise ValueError(f"{error.cause}; {error.remedy}") from None

    @field_validator("ready_by")
    @classmethod
    def _names_days(cls, ready_by: dict[str, time]) -> dict[str, time]:
        _by_weekday(ready_by)
        return ready_by


class Driver(DefaultSession):
    """Keys that are left out are those of `default_session`."""

    tags: Annotated[list[str], Field(min_length=1)]
    """The ids of the driver's RFID tags, as the charger reports them."""

    def on_top_of(self, usual: DefaultSession) -> DefaultSession:
        given = {key: getattr(self, key) for key in self.model_fields_set - {"tags"}}
        # A stay or an energy that the driver gives is not to be overruled by its alternative.
        cleared: dict[str, tuple[str, object]] = {
            "stay_h": ("ready_by", {}),
            "energy_kwh": ("target_soc", None),
        }
        return usual.model_copy(update=dict(cleared[key] for key in cleared.keys() & given) | given)


def _tag_numbers(tag: str) -> set[float]:
    """Return the readings that stand for a tag. OCPP gives a hash of its id, and a register the id itself."""
    numbers = {tag_number(tag)}
    if re.fullmatch("[0-9a-fA-F]{1,14}", tag):
        numbers |= {float(int(tag, 16)), *([float(tag)] if tag.isdecimal() else [])}
    return numbers


class EvChargers(Visited, Dimmable, OnOneBus):
    reads = (
        *("plugged", "charge_kw", "import_kwh", "sample_age_s", "phases", *PHASE_CURRENTS),
        *("session", "tag", "requested_kwh", "departure_in_h", "soc", "target_soc", "capacity_kwh"),
    )
    writes = ("limit_kw", "limit_a", "discharge_kw", "phase_count")
    columns = ("expected_kw",)
    profile_kinds = ("charger",)
    look = Look("Car chargers", CAR, (188, 64, 46), 50, part_label="Charger")
    also_called = ("ev", "wallbox", "car_park")

    type: Literal["ev_chargers"]
    min_kw: Amount = 0.0
    """A charger gives nothing, or at least this."""
    total_max_kw: Amount | None = None
    """The limit for all chargers together."""
    max_active: Annotated[int, Field(ge=1)] | None = None
    """How many cars are served at once."""
    phases: Literal[1, 3] = 3
    """With `voltage_v`, turns kW into amperes. Defaults to 1 where `max_kw` is below 4.14."""
    voltage_v: Positive = 230.0
    """From phase to neutral. Defaults to the grid's."""
    on_phases: list[Phase] | None = None
    """For each charger, the phase that feeds a car on one phase. Without it, such a car counts on all."""
    switches_phases: bool | None = None
    """True if chargers with the point `phase_count` are switched. Defaults to true with `devices`."""
    min_on_s: Annotated[float, Field(ge=0, le=3600)] = 300.0
    """Price alone does not stop a car sooner than this after its start."""
    min_off_s: Annotated[float, Field(ge=0, le=3600)] = 300.0
    """A car that was stopped for price is not started again for price sooner than this."""
    departure_margin_min: Annotated[float, Field(ge=0, le=1440)] = 30.0
    """Plans finish a car this long before its departure, or a tenth of its stay if that is less."""
    discharge_max_kw: Amount = 0.0
    """The most that each charger can feed back. Above 0 it allows vehicle-to-grid."""
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    discharge_cost: Amount = 0.0
    """Per kWh at the meter."""
    min_soc: Share = 0.2
    """No car is discharged below this."""
    max_soc: Share = 1.0
    offers_reserve: bool = False
    default_session: DefaultSession = DefaultSession()
    """The needs that are assumed for a car that plugs in unannounced."""
    drivers: dict[str, Driver] = {}
    """Needs by RFID tag, under a name for each driver."""
    devices: list[DeviceSettings] = []
    """One for each charger."""
    safe: dict[str, float] = {}
    """Setpoints for each charger that replace the safe value of 0."""

    @property
    def feeder_max_kw(self) -> float:
        return self.count * self.max_kw if self.total_max_kw is None else self.total_max_kw

    @property
    def kw_per_a(self) -> float:
        return self.phases * self.voltage_v / 1000

    @property
    def round_trip(self) -> float:
        return self.charge_efficiency * self.discharge_efficiency

    @property
    def may_switch_phases(self) -> bool:
        return self.phases == 3 and (
            bool(self.devices) if self.switches_phases is None else self.switches_phases
        )

    @property
    def safe_a(self) -> float:
        return self.safe.get(
            "limit_a", self.safe.get("limit_kw", 0.0) * 1000 / (self.phases * self.voltage_v)
        )

    @property
    def safe_kw(self) -> float:
        return self.safe.get("limit_kw", self.safe_a * self.phases * self.voltage_v / 1000)

    @property
    def trial_move(self) -> Move:
        return lambda trial: trial.charge_car(self.min_kw, self.max_kw, self.phases, self.voltage_v)

    def warnings(self, site: "Site") -> Iterator[Finding]:
        yield from super().warnings(site)
        if not any(asset.follows_sun for asset in site.of(Forecasted).values()):
            drivers = {("drivers", name): driver for name, driver in self.drivers.items()}
            for keys, needs in [(("default_session",), self.default_session), *drivers.items()]:
                if needs.mode == "solar":
                    yield (*keys, "mode"), "the site has no PV, so such a car never charges", "use cheapest"

    def driver_of(self, tag: float) -> str | None:
        return next(
            (name for name, it in self.drivers.items() if any(tag in _tag_numbers(each) for each in it.tags)),
            None,
        )

    def setpoint_range(self, point: str) -> tuple[float, float]:
        if point == "discharge_kw":
            return 0.0, self.discharge_max_kw
        if point == "phase_count":
            return 1.0, float(self.phases)
        per_kw = 1 / self.kw_per_a if point == "limit_a" else 1.0
        return self.min_kw * per_kw, self.max_kw * per_kw

    def flows_when_set(self, point: str, value: float) -> Mapping[str, float] | None:
        kw_each = {"limit_kw": -1.0, "limit_a": -self.kw_per_a, "discharge_kw": 1.0}.get(point)
        return None if kw_each is None else {self.bus: value * kw_each}

    def consumers(self, carriers: Mapping[str, Carrier]) -> list[Consumer]:
        return [Consumer("charging", self.max_kw)] * self.count

    def at_voltage(self, voltage_v: float) -> Self:
        if "voltage_v" in self.model_fields_set or voltage_v == self.voltage_v:
            return self
        park = self.model_copy(update={"voltage_v": voltage_v})
        return park.model_copy(update={"devices": park._fitted_devices()})

    def _fitted_devices(self) -> list[DeviceSettings]:
        supply = Supply(self.phases, self.voltage_v)
        return [device.serving(self.fit_in(vars(self)), self.safe_a, supply) for device in self.devices]

    def phases_at(self, charger: int | None, count: int, direction: int = IMPORT) -> Phases:
        """Return the phases that a car on `count` phases loads at a charger, which counts from 0."""
        if count >= len(PHASES):
            return EVEN
        if self.on_phases is None or charger is None or count > 1:
            return Phases.unknown(count, direction)
        return Phases.on([self.on_phases[charger]])

    def device_settings(self, name: str) -> dict[str, DeviceSettings | None]:
        devices: Sequence[DeviceSettings | None] = self.devices or [None] * self.count
        return {f"{name}.{number}": device for number, device in enumerate(devices, start=1)}

    @model_validator(mode="before")
    @classmethod
    def _small_chargers_have_one_phase(cls, raw: object) -> object:
        """Default to one phase for a rating below 6 A on three, which could never charge a car."""
        if isinstance(raw, dict) and isinstance(max_kw := raw.get("max_kw"), int | float):
            return {"phases": 1 if max_kw < LEAST_ON_THREE_PHASES_KW else 3} | raw
        return raw

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        self.require_order("min_kw", "max_kw")
        self.require_order("min_soc", "max_soc")
        if self.devices and len(self.devices) != self.count:
            raise ValueError(
                f"count is {self.count} but there are {len(self.devices)} devices; list one for each charger"
            )
        if self.on_phases is not None and len(self.on_phases) != self.count:
            raise ValueError(
                f"count is {self.count} but on_phases has {len(self.on_phases)}; name one for each charger"
            )
        if "phase_count" in self.safe:
            raise ValueError(
                "phases cannot be switched safely without readings; remove phase_count from safe"
            )
        owners: dict[str, str] = {}
        for name, driver in self.drivers.items():
            for tag in driver.tags:
                if (owner := owners.setdefault(tag.casefold(), name)) != name:
                    raise ValueError(f"the drivers {owner} and {name} have the same tag; give it to one")
        for device in self.devices:
            self.check_points(device.written_as, (*self.reads, *self.writes, *STATUS_POINTS))
        self.devices[:] = self._fitted_devices()
        return self
