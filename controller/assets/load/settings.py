"""Settings of a demand, and how far it may be moved or bought off."""

from typing import Literal, Self

from pydantic import model_validator

from controller.site.base import Amount, Settings
from controller.site.roles import Forecasted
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


class Demand(Forecasted):
    level_key, consumes = "demand_kw", True
    reads = ("demand_kw", "natural_kw")
    writes = ("shift_kw", "limit_kw", "on")

    demand_kw: Series | None = None
    """A forecast. A running daemon needs neither this nor `history`."""
    shift: Shift | None = None
    curtail: list[Bid] = []
    """Bids to use less."""
    lost_load_price: Amount | None = None
    """Per kWh not served. Without it, load is shed only as a last resort, at no `cost`."""
    priority: int = 0
    """Of loads shed as a last resort, the one with the lowest number goes first."""


class Load(Demand):
    type: Literal["load"]
    reserve: Offer | None = None
    """Demand that stands ready to be dropped, priced per kW and hour."""


class HeatLoad(Demand):
    type: Literal["heat_load"]
    bus: str = "heat"
