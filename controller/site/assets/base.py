"""What every asset has: series, a device, and the points that the device may offer."""

from typing import ClassVar, Literal

from controller.site.base import Settings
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


class SingleDeviceAsset(Asset):
    device: DeviceSettings | None = None
    safe: dict[str, float] = {}
    """Setpoints that replace the default safe values."""

    def device_settings(self, name: str) -> dict[str, DeviceSettings | None]:
        return {name: self.device}
