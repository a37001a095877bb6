"""Settings of batteries, tanks and other stores."""

import re
from collections.abc import Iterable, Mapping
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.network.topology import Carrier
from controller.site.base import Amount, Efficiency, Settings, Share
from controller.site.contracts import Consumer, ContractedStore, Dimmable
from controller.site.look import Look
from controller.site.roles import Storing
from drivers.trial import Move, Nudge, Trial

CELL = "M3 7h16v10H3zM22 11v2M7 10v4M11 10v4"
TANK = "M6 7a6 4 0 0 1 12 0v10a6 4 0 0 1-12 0zM6 12c4-3 8 3 12 0"
SENSOR_RANGE_C = (-100, 1000)
Celsius = Annotated[float, Field(ge=SENSOR_RANGE_C[0], le=SENSOR_RANGE_C[1])]
SIGN_HINT = "positive to discharge"


class StoreInitial(Settings):
    soc: Share | None = None
    """Defaults to the middle of the band."""


class Store(Storing):
    meters_its_buses = True
    reads = ("soc", "power_kw", "charge_max_kw", "discharge_max_kw")
    numbered_reads = r"temperature(_\w+)?_c"
    writes = ("setpoint_kw",)

    charge_max_kw: Amount
    """The highest charging power, measured at the bus."""
    discharge_max_kw: Amount
    """The highest discharging power, measured at the bus."""
    charge_efficiency: Efficiency = 1.0
    """The share of what the bus gives that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what leaves the store that reaches the bus."""
    min_soc: Share = 0.0
    max_soc: Share = 1.0
    loss_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its content that it loses in an hour."""
    charge_cost: float = 0.0
    """The wear of charging, per kWh at the bus."""
    discharge_cost: float = 0.0
    """The wear of discharging, per kWh at the bus."""
    initial: StoreInitial = StoreInitial()
    final_soc: Share | None = None
    """The least that is left at the end of a plan."""
    empty_c: Celsius | None = None
    """For a tank with thermometers in place of `soc`: the temperature at which a layer is empty."""
    full_c: Celsius | None = None
    """The temperature at which a layer is full. For a store of cold it is the lower one."""

    @property
    def thermometers(self) -> list[str]:
        """Return the points from which its `soc` is worked out, each for a layer of the same size."""
        if self.device is None or self.empty_c is None:
            return []
        return sorted(name for name in self.device.readable if re.fullmatch(self.numbered_reads, name))

    @property
    def supply_kw(self) -> float:
        return self.discharge_max_kw

    @property
    def initial_soc(self) -> float:
        return (self.min_soc + self.max_soc) / 2 if self.initial.soc is None else self.initial.soc

    @property
    def grid_floor_soc(self) -> float:
        """Return the least that it keeps while the grid is there."""
        return self.min_soc

    def setpoint_range(self, point: str) -> tuple[float, float]:
        return -self.charge_max_kw, self.discharge_max_kw

    def flows_when_set(self, point: str, value: float) -> Mapping[str, float]:
        return {self.bus: value}

    @property
    def trial_move(self) -> Move:
        def towards_the_middle(trial: Trial) -> Nudge:
            charges = trial.now.get("soc", 0.0) < (self.min_soc + self.max_soc) / 2
            most_kw = -self.charge_max_kw if charges else self.discharge_max_kw
            return trial.step_from_zero(most_kw, trial.flow_point(self.bus))

        return towards_the_middle

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        self.require_order("min_soc", "max_soc")
        return self

    @model_validator(mode="after")
    def _takes_soc_from_thermometers(self) -> Self:
        device, empty_c, full_c = self.device, self.empty_c, self.full_c
        if (empty_c is None) != (full_c is None) or (empty_c is not None and empty_c == full_c):
            raise ValueError("empty_c and full_c go together, and must differ; give both, such as 40 and 80")
        if device is None or "soc" in device.readable:
            return self
        if empty_c is None or full_c is None:
            if any(re.fullmatch(self.numbered_reads, name) for name in device.written_as):
                raise ValueError(
                    "its thermometers say nothing of soc without a range; add empty_c and full_c"
                )
        elif self.thermometers:
            # The last factor divides by zero, and so gives no value, for a broken sensor's reading.
            layer = "min(max(({0} - {1!r}) / {2!r}, 0), 1) / ({3} <= {0} <= {4})"
            layers = (
                layer.format(name, empty_c, full_c - empty_c, *SENSOR_RANGE_C) for name in self.thermometers
            )
            vars(self)["device"] = device.deriving("soc", f"mean({', '.join(layers)})")
        return self


class SupportingStore(ContractedStore, Store, Dimmable):
    """May support the power bus."""

    profile_kinds = ("battery",)

    offers_reserve: bool = False
    """Counts unused discharge as reserve."""
    grid_forming: bool = False
    """It holds the balance of an island, and gets no setpoint there."""

    @property
    def soc_band(self) -> tuple[float, float]:
        return self.min_soc, self.max_soc

    @property
    def grid_floor_soc(self) -> float:
        return max(self.min_soc, self.backup_soc or 0.0)

    def consumers(self, carriers: Mapping[str, Carrier]) -> list[Consumer]:
        return [Consumer("charging", self.charge_max_kw)]


class Battery(SupportingStore):
    look = Look("Battery", CELL, (153, 52, 46), 140, sign_hint=SIGN_HINT)
    also_called = ("bess",)

    type: Literal["battery"]

    @classmethod
    def draft_for(cls, kind: str, rating: str, writable: Iterable[str]) -> list[str] | None:
        keys = ["capacity_kwh: 10  # fill in", f"charge_max_kw: {rating}", f"discharge_max_kw: {rating}"]
        return keys if kind == "battery" else None


class EnergyStore(SupportingStore):
    """A battery by a name that suits any bus."""

    look = Look("Store", TANK, (194, 62, 40), 160, sign_hint=SIGN_HINT)
    also_called = ("storage", "tank", "ice", "ice_store", "cold_store", "flywheel")

    type: Literal["store"]


class HeatStore(Store):
    look = Look("Heat store", TANK, (45, 58, 52), 150, sign_hint=SIGN_HINT)

    type: Literal["heat_store"]
    bus: str = "heat"
