"""All that passes between a site and the market. Arrays go by step; kW are positive when bought."""

from dataclasses import dataclass
from typing import Annotated, Protocol

import numpy as np
from pydantic import Field, PlainSerializer, PlainValidator

from controller.series.timegrid import Floats
from controller.site.asset import TradedCarrier

LARGEST = 1e9
MOST_ORDERS = 18
"""The most orders in one step of a bid or of a request for one."""
NEGLIGIBLE_KW = 1e-6
FIRM = 20.0
"""The price of an order that must be filled, in multiples of the site's dearest."""


def _array(given: object) -> Floats:
    try:
        values = np.array(given)
    except (ValueError, OverflowError):
        raise ValueError("not an array of numbers") from None
    if values.dtype.kind not in "if" or not (np.abs(values) <= LARGEST).all():
        raise ValueError("not an array of numbers")
    return values.astype(np.float64)


Array = Annotated[Floats, PlainValidator(_array), PlainSerializer(np.ndarray.tolist)]
Number = Annotated[float, Field(ge=-LARGEST, le=LARGEST)]


@dataclass(frozen=True, eq=False)
class Orders:
    """Orders by steps. Each buys up to its `kw` at its price or less, or sells at its price or more."""

    kw: Array
    price: Array

    @property
    def most_bought_kw(self) -> Floats:
        return np.asarray(self.kw.clip(min=0).sum(axis=0))

    @property
    def most_sold_kw(self) -> Floats:
        return np.asarray(-self.kw.clip(max=0).sum(axis=0))


@dataclass(frozen=True, eq=False)
class Bid:
    """One way to run a site for the whole day. Of a site's bids, the market takes one."""

    number: int
    cost: Number
    """The cost above the site's day alone, by its own objective, if no order is filled."""
    orders: dict[TradedCarrier, Orders]
    pattern: int = 0
    """The same in bids that switch the site's units alike; 0 for a site that has none to switch."""


@dataclass(frozen=True, eq=False)
class MemberTariff:
    """What a site tells of itself for one carrier."""

    most_kw: Number
    usual_kw: Number
    """The scale of its flows, which sets the market maker's depth."""
    low_price: Array
    """What the site gets for a kWh without the market."""
    high_price: Array
    """What it pays for one."""


@dataclass(frozen=True, eq=False)
class Entry:
    """A site's first word: the carriers it trades, and the bid of its day alone."""

    terms: dict[TradedCarrier, MemberTariff]
    bid: Bid


@dataclass(frozen=True, eq=False)
class BidRequest:
    """Asks for a better bid than the standing one, given everyone else's orders, merged."""

    standing: int
    book: dict[TradedCarrier, Orders]
    thorough: bool = False
    """Worth a plan that takes its time."""


@dataclass(frozen=True, eq=False)
class Award:
    """Which of a site's bids the market takes, and how much of its orders it fills."""

    bid: int
    kw: dict[TradedCarrier, Array]


@dataclass(frozen=True)
class Consent:
    most_payment: Number | None
    """The payment at which the award leaves the site as well off as alone. None refuses it."""


class NoAnswerError(Exception):
    """The member is silent, or its answer is of no use."""


class Member(Protocol):
    def bid(self, call: BidRequest) -> Bid: ...

    def consent(self, award: Award) -> Consent: ...
