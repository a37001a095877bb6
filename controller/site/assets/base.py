"""What every asset has: series, a device, and the points that the device may offer."""

from collections.abc import Iterable
from typing import ClassVar, Literal

from pydantic import ValidationInfo, field_validator

from controller.site.base import Settings
from controller.site.errors import quoted, suggestion
from drivers.settings import DeviceSettings

Carrier = Literal["power", "heat"]
STATUS_POINTS = ("fault", "remote")


class Asset(Settings):
    carrier: ClassVar[Carrier] = "power"
    reads: ClassVar[tuple[str, ...]] = ()
    writes: ClassVar[tuple[str, ...]] = ()

    type: str

    def device_settings(self, name: str) -> dict[str, DeviceSettings | None]:
        """The asset's devices by id, with None for one that is not wired up."""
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
            cls.check_points(device.written_as, (*cls.reads, *cls.writes, *STATUS_POINTS))
        return device and device.serving(info.data["type"])
