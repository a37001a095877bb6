"""Settings of a demand, and how far it may be moved or bought off."""

from collections.abc import Iterable
from typing import Literal, Self

from pydantic import model_validator

from controller.site.base import Amount, Settings
from controller.site.look import Look
from controller.site.roles import Forecasted
from controller.site.series import ZERO, Series
from drivers.trial import Move, Trial

BUILDING = "M5 21V4h10v17M15 10h4v11M3 21h18M9 8h2M9 12h2M9 16h2"
WAVES = "M7 20c-3-6 3-10 0-16M12 20c-3-6 3-10 0-16M17 20c-3-6 3-10 0-16"
SIGN_HINT = "positive adds load"


class Shift(Settings):
    share: Series
    """The share of a step's demand that may be added or taken. Each local day sums to zero."""
    price: Series = ZERO
    """The price of each kWh that is moved away from its step."""


class Offer(Settings):
    """A part of the demand, at a price. With both `share` and `max_kw`, the smaller counts."""

    share: Series | None = None
    """A share of the step's demand."""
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
    profile_kinds = ("load_switch",)
    columns = ("shifted_kw", "curtailed_kw", "lost_kw", "bid_[0-9]*_kw")

    demand_kw: Series | None = None
    """A forecast. A running daemon needs neither this nor `history`."""
    shift: Shift | None = None
    curtail: list[Bid] = []
    """Bids to use less."""
    lost_load_price: Amount | None = None
    """Per kWh not served. Without it, load is shed only as a last resort, at no `cost`."""
    priority: int = 0
    """When loads must be shed, the one with the lowest number goes first."""

    @property
    def trial_move(self) -> Move:
        return Trial.move_demand


class Load(Demand):
    look = Look("Load", BUILDING, (217, 66, 60), 10, sign_hint=SIGN_HINT)
    also_called = ("demand", "consumer", "cold_load", "cooling_load")

    type: Literal["load"]
    reserve: Offer | None = None
    """Demand that stands ready to be dropped, priced per kW and hour."""

    @classmethod
    def draft_for(cls, kind: str, rating: str, writable: Iterable[str]) -> list[str] | None:
        return [] if kind == "meter" else None


class HeatLoad(Demand):
    look = Look("Heat load", WAVES, (352, 62, 63), 20, sign_hint=SIGN_HINT)

    type: Literal["heat_load"]
    bus: str = "heat"
