"""Settings of buses and circuits."""

from pydantic import field_validator

from controller.network.topology import PHASE_CURRENTS, ROOT, Carrier
from controller.site.asset import STATUS_POINTS, Asset
from controller.site.base import Amount, Positive, Settings
from drivers.profile import Fit
from drivers.settings import DeviceSettings

METER_POINTS = ("power_kw", *PHASE_CURRENTS)


class BusSettings(Settings):
    carrier: Carrier
    """What it carries. A DC link carries `power`."""


class CircuitSettings(Settings):
    """A part of the power bus behind a limit of its own, such as a sub-distribution board."""

    parent: str = ROOT
    """The circuit that feeds this one, or the grid."""
    max_kw: Amount | None = None
    """The limit on its power, in either direction."""
    phase_max_a: Positive | None = None
    """The fuse of each phase."""
    device: DeviceSettings | None = None
    """A meter, positive towards the circuit's loads. Without one, its assets' own meters are added up."""

    @field_validator("device")
    @classmethod
    def _is_a_meter(cls, device: DeviceSettings | None) -> DeviceSettings | None:
        if device:
            Asset.check_points(device.written_as, (*METER_POINTS, *STATUS_POINTS))
        return device and device.serving(Fit())
