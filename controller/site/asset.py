"""What every asset has: its place in the network, its devices, and the points that they may offer."""

import re
from collections.abc import Callable, Iterable, Iterator, Mapping
from math import inf
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, ValidationInfo, field_validator

from controller.network.topology import EVEN, POWER, ROOT, Phase, Phases
from controller.site.base import Settings
from controller.site.errors import Finding, quoted, suggestion
from controller.site.look import Look
from controller.site.series import SeriesForm
from controller.site.simulation import Simulation
from drivers.points import SWITCHES
from drivers.profile import Fit, Kind
from drivers.settings import DeviceSettings
from drivers.trial import Move

if TYPE_CHECKING:
    from controller.site.model import Site

TradedCarrier = Literal["power", "heat"]
STATUS_POINTS = ("fault", "remote")
SIGNED_POINTS = ("setpoint_kw", "shift_kw")
"""The setpoints that may be negative."""
Conversion = dict[str, float]
"""The kW into each bus, negative for what is taken, in the proportion in which they flow together."""
ValueOf = Callable[[SeriesForm], float]


class Asset(Settings):
    # The class variables and methods are the hooks by which a kind describes itself. Each has a default.
    look: ClassVar[Look] = Look()
    also_called: ClassVar[tuple[str, ...]] = ()
    """Words that a user may try as its `type`."""
    consumes: ClassVar[bool] = False
    """True if it is a demand, which its main bus must be able to supply."""
    reads: ClassVar[tuple[str, ...]] = ()
    writes: ClassVar[tuple[str, ...]] = ()
    meters_its_buses: ClassVar[bool] = False
    """True if it also reads its flow into each bus `X` as the point `X_kw`."""
    numbered_reads: ClassVar[str] = ""
    """A pattern for further points that it reads, of which a device may have any number."""
    profile_kinds: ClassVar[tuple[Kind, ...]] = ()
    """The kinds of device profile that suit it, beside a meter and a switch."""
    columns: ClassVar[tuple[str, ...]] = ()
    """What plans and traces hold in kW beside its flows and points, as patterns such as `bid_*_kw`."""
    signed_keys: ClassVar[tuple[str, ...]] = ()
    """The series in kW that may well be negative."""
    any_size_keys: ClassVar[tuple[str, ...]] = ()
    """The series whose size says nothing about their unit."""
    positive_keys: ClassVar[tuple[str, ...]] = ()
    """The series that must be above zero at all times."""
    usually_positive_keys: ClassVar[tuple[str, ...]] = ()
    """The series that earn a warning if they are not."""
    ordered_keys: ClassVar[tuple[tuple[str, str], ...]] = ()
    """The pairs of series of which the first may never be above the second."""

    type: str
    display_name: Annotated[str, Field(min_length=1, max_length=80)] | None = None
    """What people see in place of its name. Routes, topics and stored data keep the name."""
    circuit: str = ROOT
    """The circuit that feeds it, if it is on the power bus."""
    on_phases: Annotated[list[Phase], Field(min_length=1)] | None = None
    """The phases over which its power is spread. Defaults to all three."""
    simulation: Simulation | None = None
    """How the simulated plant plays it. Nothing else reads this."""

    @classmethod
    def buses_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the buses that these settings name, the main one first."""
        return (keys.get("bus", POWER),)

    @classmethod
    def readable_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        flows = (f"{bus}_kw" for bus in cls.buses_in(keys) if cls.meters_its_buses)
        return tuple(dict.fromkeys((*cls.reads, *flows)))

    @classmethod
    def fit_in(cls, keys: Mapping[str, Any]) -> Fit:
        """Return what an asset with these settings needs of a device profile."""
        consumed_as = next((point for point in ("demand_kw", "charge_kw") if point in cls.reads), None)
        return Fit(
            subject=f"a {keys['type']} asset",
            kinds=(*cls.profile_kinds, "meter", "switch"),
            metered_as=consumed_as or "power_kw",
            meter_sign=1 if consumed_as else -1,
            switched_as="run" if "run" in cls.writes else "on",
        )

    @classmethod
    def draft_for(cls, kind: str, rating: str, writable: Iterable[str]) -> list[str] | None:
        """Return its keys as lines of YAML, if it suits a device of this kind that `emsd scan` found."""
        return None

    @property
    def buses(self) -> tuple[str, ...]:
        return self.buses_in(vars(self))

    @property
    def main_bus(self) -> str:
        """Return the bus that its ratings speak of."""
        return self.buses[0]

    @property
    def readable(self) -> tuple[str, ...]:
        return self.readable_in(vars(self))

    @property
    def wired_phases(self) -> Phases:
        return Phases.on(self.on_phases) if self.on_phases else EVEN

    @property
    def forms_grid(self) -> bool:
        """Say whether it can hold an island's voltage and frequency."""
        return bool(getattr(self, "grid_forming", False))

    @property
    def supply_kw(self) -> float:
        """Return the most that it can give to its main bus. It is infinite where only a table tells."""
        return 0.0

    @property
    def source_buses(self) -> tuple[str, ...]:
        """Return the buses that it feeds with energy from outside the site."""
        return (self.main_bus,) if self.supply_kw and not self.conversions(lambda _: 1.0) else ()

    @property
    def trial_move(self) -> Move | None:
        """Return how `emsd nudge` moves it, if it can."""
        return None

    def setpoint_range(self, point: str) -> tuple[float, float]:
        """Return the values that its rating allows a setpoint, beside zero. An open end is infinite."""
        if point in SWITCHES:
            return 0.0, 1.0
        return -inf if point in SIGNED_POINTS else 0.0, inf

    def flows_when_set(self, point: str, value: float) -> Mapping[str, float] | None:
        """Return the flows of a device that is held at a setpoint, by bus, or None if they are unknown."""
        return None if value else {}

    def conversions(self, value_of: ValueOf) -> list[Conversion]:
        """Return each way in which it passes energy between buses, given the values of its series."""
        return []

    def at_voltage(self, voltage_v: float) -> Self:
        """Return it as it is at the grid's voltage."""
        return self

    def mistakes(self, site: "Site") -> Iterator[Finding]:
        """Yield what is wrong with it in this site. A finding's keys start within the asset."""
        yield from ()

    def warnings(self, site: "Site") -> Iterator[Finding]:
        """Yield its settings that are allowed, but have no effect or not the one they seem to have."""
        yield from ()

    def device_settings(self, name: str) -> dict[str, DeviceSettings | None]:
        """Return the asset's devices by id, with None for one that is not wired up."""
        raise NotImplementedError

    @field_validator("safe", check_fields=False)
    @classmethod
    def _safe_names_setpoints(cls, safe: dict[str, float]) -> dict[str, float]:
        cls.check_points(safe, cls.writes)
        return safe

    @staticmethod
    def check_points(names: Iterable[str], known: tuple[str, ...]) -> None:
        for name in sorted(set(names) - set(known)):
            raise ValueError(f"this asset has no point {quoted(name)}; {suggestion(name, known)}")


class OnOneBus(Asset):
    """Goes last among a model's bases, so that the bus is known when the device's points are checked."""

    bus: str = POWER
    """The bus that it is on."""


class SingleDeviceAsset(Asset):
    device: DeviceSettings | None = None
    """How it is read and steered."""
    safe: dict[str, float] = {}
    """Setpoints that replace the default safe values."""

    def device_settings(self, name: str) -> dict[str, DeviceSettings | None]:
        return {name: self.device}

    @field_validator("device")
    @classmethod
    def _fit_to_asset(cls, device: DeviceSettings | None, info: ValidationInfo) -> DeviceSettings | None:
        if device:
            named = (name for name in device.written_as if not re.fullmatch(cls.numbered_reads, name))
            cls.check_points(named, (*cls.readable_in(info.data), *cls.writes, *STATUS_POINTS))
        return device and device.serving(cls.fit_in(info.data))
