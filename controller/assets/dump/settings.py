"""Settings of dump loads and coolers."""

from typing import Literal

from controller.site.asset import OnOneBus, SingleDeviceAsset
from controller.site.base import Amount


class AnyDump(SingleDeviceAsset, OnOneBus):
    reads = ("demand_kw",)
    writes = ("setpoint_kw",)

    max_kw: Amount


class Dump(AnyDump):
    """Takes a surplus off any bus."""

    type: Literal["dump"]


class HeatDump(AnyDump):
    type: Literal["heat_dump"]
    bus: str = "heat"
