"""What every asset has: its place in the network, its devices, and the points that they may offer."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any, ClassVar, Literal

from pydantic import Field, ValidationInfo, field_validator

from controller.network.topology import EVEN, POWER, ROOT, Phase, Phases
from controller.site.base import Settings
from controller.site.errors import quoted, suggestion
from drivers.settings import DeviceSettings

Carrier = Literal["power", "heat"]
STATUS_POINTS = ("fault", "remote")


class Asset(Settings):
    reads: ClassVar[tuple[str, ...]] = ()
    writes: ClassVar[tuple[str, ...]] = ()
    meters_its_buses: ClassVar[bool] = False
    """Whether it also reads its flow into each bus `X` as the point `X_kw`."""
    signed_keys: ClassVar[tuple[str, ...]] = ()
    """The series in kW that may well be negative."""

    type: str
    circuit: str = ROOT
    """The circuit that feeds it, if it is on the power bus."""
    on_phases: Annotated[list[Phase], Field(min_length=1)] | None = None
    """The phases over which its power is spread. Defaults to all three."""

    @classmethod
    def buses_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        """Return the buses that these settings name, the main one first."""
        return (keys.get("bus", POWER),)

    @classmethod
    def readable_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        flows = (f"{bus}_kw" for bus in cls.buses_in(keys) if cls.meters_its_buses)
        return tuple(dict.fromkeys((*cls.reads, *flows)))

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
        """Return the most that it can give to its main bus. It is infinite where the site file cannot tell."""
        return 0.0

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
            cls.check_points(device.written_as, (*cls.readable_in(info.data), *cls.writes, *STATUS_POINTS))
        return device and device.serving(info.data["type"])
