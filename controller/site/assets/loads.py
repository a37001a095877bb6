"""Demand for power or heat, and how far it may be moved or bought off."""

from typing import Literal, Self

from pydantic import model_validator

from controller.site.assets.base import SingleDeviceAsset
from controller.site.base import Amount, Settings
from controller.site.series import ZERO, Series


class Shift(Settings):
    share: Series
    """The share of a step's demand that may be added or taken. Each local day sums to zero."""
    price: Series = ZERO
    """Per kWh taken."""


class Offer(Settings):
    """A part of the demand, at a price. With both `share` and `max_kw`, the smaller counts."""

    share: Series | None = None
    """Of the step's demand."""
    max_kw: Series | None = None
    price: Series

    @model_validator(mode="after")
    def _has_size(self) -> Self:
        if self.share is None and self.max_kw is None:
            raise ValueError("the offer has no size; give share or max_kw")
        return self


class Bid(Offer):
    priority: int = 0
    """A bid is taken only once the load's bids with a lower number are taken in full."""
    consumer_class: str | None = None
    """A label, such as `industrial`, under which curtailed energy is reported."""


class Demand(SingleDeviceAsset):
    reads = ("demand_kw", "natural_kw")
    writes = ("shift_kw", "limit_kw", "on")

    demand_kw: Series | None = None
    """A forecast. A running daemon needs neither this nor `history`."""
    history: Series | None = None
    """Measured demand, from which emsd forecasts."""
    shift: Shift | None = None
    curtail: list[Bid] = []
    """Bids to use less."""
    lost_load_price: Amount | None = None
    """Per kWh not served. Without it, load is shed only as a last resort, at no `cost`."""
    priority: int = 0
    """Of loads shed as a last resort, the one with the lowest number goes first."""

    @model_validator(mode="after")
    def _one_source(self) -> Self:
        if self.demand_kw is not None and self.history is not None:
            raise ValueError("both demand_kw and history are given; keep the forecast or the measurements")
        return self


class Load(Demand):
    type: Literal["load"]
    reserve: Offer | None = None
    """Demand that stands ready to be dropped, priced per kW and hour."""


class HeatLoad(Demand):
    carrier = "heat"

    type: Literal["heat_load"]
