"""Balancing a bus by merit order: every kW goes to whoever supplies it cheapest."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import groupby
from math import inf
from operator import itemgetter
from typing import NamedTuple

TINY_KW = 1e-6

# Last resorts, dearer than any real price, in the order in which they are given up.
RESERVE = 1e8
COMFORT = 2e8
DEADLINE = 3e8
OVERRIDE = 4e8
SHED = 5e8


class Band(NamedTuple):
    """A stretch of a lever's range, with what a kWh put into the bus costs there."""

    to_kw: float
    price: float


class Stage(IntEnum):
    """Levers are settled in this order, so that later ones make up for what earlier ones cannot do."""

    SLOW = 0
    LAGGING = 1
    STEPPED = 2
    SMOOTH = 3


@dataclass(eq=False, slots=True)
class Lever:
    """What one asset can put into one bus. Bands lead away from `rest_kw`, nearest first."""

    rest_kw: float
    up: Sequence[Band]
    down: Sequence[Band]
    commit: Callable[[float, "Clearing"], float]
    """Turns the lever's share into setpoints, and returns what the bus can count on."""
    stage: Stage = Stage.SMOOTH
    attainable: Callable[[float], float] | None = None
    """Where its range has gaps: what it would put in, given a share. Never less than that share."""
    low_kw: float = field(init=False)
    segments: list[tuple[float, float]] = field(init=False)
    """Price and width of each stretch."""

    def __post_init__(self) -> None:
        self.segments = []
        for sign, bands in ((1, self.up), (-1, self.down)):
            edge_kw, floor = self.rest_kw, -inf
            for to_kw, price in bands:
                if (width_kw := sign * (to_kw - edge_kw)) > TINY_KW:
                    # A further band is never more attractive than a nearer one.
                    edge_kw, floor = to_kw, max(floor, sign * price)
                    self.segments.append((sign * floor, width_kw))
        self.low_kw = edge_kw

    def from_kw(self, low_kw: float) -> "Lever":
        """Without the range below a flow."""
        down = [Band(max(to_kw, low_kw), price) for to_kw, price in self.down]
        return Lever(max(self.rest_kw, low_kw), self.up, down, self.commit, self.stage)

    def sparing(self, headroom_kw: float) -> "Lever":
        """With the top of its range held back: half of that as reserve, and half for good."""
        top_kw = self.low_kw + sum(width_kw for _, width_kw in self.segments)
        free_kw = max(top_kw - headroom_kw, self.low_kw)
        up = [Band(min(to_kw, free_kw), price) for to_kw, price in self.up]
        up.append(Band(top_kw - headroom_kw / 2, RESERVE))
        return Lever(min(self.rest_kw, free_kw), up, self.down, self.commit, self.stage)


@dataclass(slots=True)
class Clearing:
    shares_kw: dict[Lever, float]
    price: float
    unmet_kw: float
    """Demand that nobody can cover; negative for a surplus that nobody can take."""
    cause: str = ""
    """Why levers left their rest."""

    def supply_kw(self, price: float, without: Lever | None = None) -> float:
        """How much more than their shares the levers would put in below a price; negative for less."""
        return sum(
            lever.low_kw + sum(width_kw for cost, width_kw in lever.segments if cost < price) - share_kw
            for lever, share_kw in self.shares_kw.items()
            if lever is not without
        )

    def spare_kw(self, price: float, without: Lever | None = None) -> float:
        """How much more demand could be covered below a price."""
        return self.supply_kw(price, without) - self.unmet_kw

    def room_kw(self, price: float, without: Lever | None = None) -> float:
        """How much more supply would be taken by levers that value it at a price or more."""
        return self.unmet_kw - self.supply_kw(price, without)


def clear(levers: Iterable[Lever], demand_kw: float) -> Clearing:
    shares_kw = {lever: lever.low_kw for lever in levers}
    unmet_kw = demand_kw - sum(shares_kw.values())
    offers = [(price, width_kw, lever) for lever in shares_kw for price, width_kw in lever.segments]
    offers.sort(key=itemgetter(0))
    clearing_price = -inf
    for price, group in groupby(offers, itemgetter(0)):
        if unmet_kw <= TINY_KW:
            break
        equals = list(group)
        offered_kw = sum(width_kw for _, width_kw, _ in equals)
        taken = min(unmet_kw / offered_kw, 1.0)
        for _, width_kw, lever in equals:
            shares_kw[lever] += taken * width_kw
        unmet_kw -= taken * offered_kw
        clearing_price = price
    return Clearing(shares_kw, clearing_price, unmet_kw)


def clamp(value: float, low: float, high: float) -> float:
    # As min(max(value, low), high), but quicker; a backtest spends much of its time here.
    value = low if value < low else value
    return high if value > high else value
