"""Settings of batteries, tanks and other stores."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.base import Amount, Efficiency, Settings, Share
from controller.site.roles import Storing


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

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        self.require_order("min_soc", "max_soc")
        return self


class SupportingStore(Store):
    """May support the power bus."""

    offers_reserve: bool = False
    """Counts unused discharge as reserve."""
    grid_forming: bool = False
    """It holds the balance of an island, and gets no setpoint there."""


class Battery(SupportingStore):
    type: Literal["battery"]


class EnergyStore(SupportingStore):
    """A battery by a name that suits any bus."""

    type: Literal["store"]


class HeatStore(Store):
    type: Literal["heat_store"]
    bus: str = "heat"
