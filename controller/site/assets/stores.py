"""Batteries and heat stores, and the dump that takes heat nobody wants."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.assets.base import SingleDeviceAsset
from controller.site.base import Amount, Efficiency, Positive, Settings, Share


class StoreInitial(Settings):
    soc: Share | None = None
    """Defaults to the middle of the band."""


class Store(SingleDeviceAsset):
    reads = ("soc", "power_kw", "charge_max_kw", "discharge_max_kw")
    writes = ("setpoint_kw",)

    capacity_kwh: Positive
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
    def initial_soc(self) -> float:
        return (self.min_soc + self.max_soc) / 2 if self.initial.soc is None else self.initial.soc

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        self.require_order("min_soc", "max_soc")
        return self


class Battery(Store):
    type: Literal["battery"]
    offers_reserve: bool = False
    """Counts unused discharge as reserve."""
    grid_forming: bool = False
    """It holds the balance of an island, and gets no setpoint there."""


class HeatStore(Store):
    carrier = "heat"

    type: Literal["heat_store"]


class HeatDump(SingleDeviceAsset):
    carrier = "heat"
    reads = ("demand_kw",)
    writes = ("setpoint_kw",)

    type: Literal["heat_dump"]
    max_kw: Amount
