"""A car park's chargers."""

from collections.abc import Mapping, Sequence
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.network.topology import EVEN, IMPORT, PHASE_CURRENTS, PHASES, Carrier, Phase, Phases
from controller.site.asset import STATUS_POINTS, OnOneBus
from controller.site.base import Amount, Efficiency, Positive, Settings, Share
from controller.site.contracts import Consumer, Dimmable
from controller.site.look import Look
from controller.site.roles import Visited
from drivers.points import MIN_CHARGE_A
from drivers.settings import DeviceSettings
from drivers.trial import Move

LEAST_ON_THREE_PHASES_KW = MIN_CHARGE_A * 3 * 230 / 1000
CAR = "M3 17v-5l3-6h12l3 6v5zM3 12h18M7 17v3M17 17v3"


class DefaultSession(Settings):
    stay_h: Positive = 8.0
    energy_kwh: Amount = 20.0


class EvChargers(Visited, Dimmable, OnOneBus):
    reads = (
        *("plugged", "charge_kw", "import_kwh", "phases", *PHASE_CURRENTS),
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
    """For all together."""
    max_active: Annotated[int, Field(ge=1)] | None = None
    """How many cars are served at once."""
    phases: Literal[1, 3] = 3
    """With `voltage_v`, turns kW into amperes. Defaults to 1 where `max_kw` is below 4.14."""
    voltage_v: Positive = 230.0
    """From phase to neutral. Defaults to the grid's."""
    on_phases: list[Phase] | None = None
    """For each charger, the phase that feeds a car on one phase. Without it, such a car counts on all."""
    discharge_max_kw: Amount = 0.0
    """For each charger; above 0 it allows vehicle-to-grid."""
    charge_efficiency: Efficiency = 1.0
    discharge_efficiency: Efficiency = 1.0
    discharge_cost: Amount = 0.0
    """Per kWh at the meter."""
    min_soc: Share = 0.2
    """No car is discharged below this."""
    max_soc: Share = 1.0
    offers_reserve: bool = False
    default_session: DefaultSession = DefaultSession()
    """For a car that plugs in unannounced."""
    devices: list[DeviceSettings] = []
    """One for each charger."""
    safe: dict[str, float] = {}
    """Setpoints for each charger that replace the safe value of 0."""

    @property
    def feeder_max_kw(self) -> float:
        return self.count * self.max_kw if self.total_max_kw is None else self.total_max_kw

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

    def consumers(self, carriers: Mapping[str, Carrier]) -> list[Consumer]:
        return [Consumer("charging", self.max_kw)] * self.count

    def at_voltage(self, voltage_v: float) -> Self:
        if "voltage_v" in self.model_fields_set or voltage_v == self.voltage_v:
            return self
        park = self.model_copy(update={"voltage_v": voltage_v})
        return park.model_copy(update={"devices": park._fitted_devices()})

    def _fitted_devices(self) -> list[DeviceSettings]:
        return [device.serving(self.fit_in(vars(self)), self.safe_a) for device in self.devices]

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
        """Below 6 A on three phases, no other reading of the rating would ever charge a car."""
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
        for device in self.devices:
            self.check_points(device.written_as, (*self.reads, *self.writes, *STATUS_POINTS))
        self.devices[:] = self._fitted_devices()
        return self
