"""Settings of batteries, tanks and other stores."""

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
SIGN_HINT = "positive to discharge"


class StoreInitial(Settings):
    soc: Share | None = None
    """Defaults to the middle of the band."""


class Store(Storing):
    meters_its_buses = True
    reads = ("soc", "power_kw", "charge_max_kw", "discharge_max_kw")
    writes = ("setpoint_kw",)

    charge_max_kw: Amount
    """At the bus."""
    discharge_max_kw: Amount
    """At the bus."""
    charge_efficiency: Efficiency = 1.0
    """The share of what the bus gives that is stored."""
    discharge_efficiency: Efficiency = 1.0
    """The share of what leaves the store that reaches the bus."""
    min_soc: Share = 0.0
    max_soc: Share = 1.0
    loss_per_h: Annotated[float, Field(ge=0, lt=1)] = 0.0
    """The share of its content that it loses in an hour."""
    charge_cost: float = 0.0
    """Per kWh at the bus."""
    discharge_cost: float = 0.0
    """Per kWh at the bus."""
    initial: StoreInitial = StoreInitial()
    final_soc: Share | None = None
    """The least that is left at the end of a plan."""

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
