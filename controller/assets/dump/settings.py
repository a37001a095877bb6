"""Settings of dump loads and coolers."""

from collections.abc import Mapping
from typing import Literal

from controller.site.asset import OnOneBus, SingleDeviceAsset
from controller.site.base import Amount
from controller.site.look import Look
from drivers.trial import Move

FINS = "M5 4v16M10 4v16M15 4v16M20 4v16M3 12h19"


class AnyDump(SingleDeviceAsset, OnOneBus):
    reads = ("demand_kw",)
    writes = ("setpoint_kw",)

    max_kw: Amount

    def setpoint_range(self, point: str) -> tuple[float, float]:
        return 0.0, self.max_kw

    def flows_when_set(self, point: str, value: float) -> Mapping[str, float]:
        return {self.bus: -value}

    @property
    def trial_move(self) -> Move:
        return lambda trial: trial.add_demand("setpoint_kw", self.max_kw, self.max_kw, {"setpoint_kw": 0.0})


class Dump(AnyDump):
    """Takes a surplus off any bus."""

    look = Look("Dump load", FINS, (205, 18, 50), 175, is_sink=True)
    also_called = ("dump_load", "load_bank", "flare")

    type: Literal["dump"]


class HeatDump(AnyDump):
    look = Look("Heat dump", FINS, (200, 22, 62), 170, is_sink=True)
    also_called = ("dry_cooler", "cooling_tower")

    type: Literal["heat_dump"]
    bus: str = "heat"
