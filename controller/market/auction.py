"""The rounds of bidding.

Sites take turns to better their bids against the book. Alone, that stalls wherever two sites must
move together, as when one's CHP is to fill another's battery. So a market maker stands in for whoever
has yet to move: it trades any amount at a price that slides away from its own, and after each round it
moves its price to where the book cleared. Its depth ebbs to nothing, and no result counts on it.
This is the method of multipliers, with the sites as its blocks.
"""

import logging
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from controller.market.bids import Bid, Call, Entry, Member, NoAnswerError, Orders, Terms
from controller.market.book import Book
from controller.series.timegrid import Floats
from controller.site.assets.base import Carrier

RUNGS = np.array([0.0, *(3.0 ** np.arange(-5, 2))])
"""Where the maker's price changes, in shares of its depth and of the spread."""
GROUP = 25
"""Sites that take their turns against one summary of all the others, which keeps the work linear."""
SUMMARY_ORDERS = 64
TURNS = 450
"""Small neighbourhoods spend these on more rounds, since each lumpy unit weighs more there."""
FEWEST_ROUNDS, MOST_ROUNDS = 14, 150
TIDE_ROUNDS = 24
FIRST_DEPTHS, LAST_DEPTH = (2.0, 8.0, 0.5), 0.02
"""In multiples of a usual site's power."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Standing:
    """Everyone's bid after a round, and the maker's prices."""

    bids: Mapping[str, Bid]
    prices: Mapping[Carrier, Floats]


@dataclass
class Maker:
    price: Floats
    spread: float
    usual_kw: float
    top_price: Floats | float
    """No seller can be paid more."""

    def orders(self, depth: float) -> Orders:
        edges = np.concatenate([-RUNGS[:0:-1], RUNGS])
        middles = (edges[1:] + edges[:-1])[:, None] / 2
        kw = -np.sign(middles) * np.diff(edges)[:, None] * depth * self.usual_kw
        return Orders(kw + 0 * self.price, self.price + self.spread * middles)

    def follow(self, bought_kw: Floats, depth: float) -> None:
        if depth:
            self.price = self.price - self.spread * bought_kw / (depth * self.usual_kw)


def rounds_for(members: int) -> int:
    return min(max(TURNS // max(members, 1), FEWEST_ROUNDS), MOST_ROUNDS)


def book_of(bids: Mapping[str, Bid], carrier: Carrier, *more: Orders) -> tuple[list[str], Book]:
    """The sites that trade the carrier, and their orders in that order."""
    names = [name for name, bid in bids.items() if carrier in bid.orders]
    return names, Book([*(bids[name].orders[carrier] for name in names), *more])


class Auction:
    def __init__(
        self, members: Mapping[str, Member], entries: Mapping[str, Entry], hours: Floats, fee_per_kwh: float
    ) -> None:
        self.members, self.entries, self.hours, self.fee_per_kwh = dict(members), entries, hours, fee_per_kwh
        self.left_out: dict[str, str] = {}
        """With the reason."""
        self._bids = {name: entries[name].bid for name in members}
        self._makers: dict[Carrier, Maker] = {}
        for carrier in ("power", "heat"):
            if len(terms := [e.terms[carrier] for e in entries.values() if carrier in e.terms]) > 1:
                self._makers[carrier] = _maker(carrier, terms, fee_per_kwh)
        self._standings = [self._standing()]

    def run(self, rounds: int, go_on: Callable[[], bool] = lambda: True) -> None:
        """`go_on` is asked after each round."""
        shuffler = np.random.default_rng(0)
        for depth in _depths(rounds) if self._makers else ():
            names = [str(name) for name in shuffler.permutation(sorted(self.members))]
            self._round(names, depth, thorough=not depth and rounds > 2 * FEWEST_ROUNDS)
            self._standings.append(self._standing())
            if len(self.members) < 2 or not go_on():
                return

    def ranked(self) -> list[Standing]:
        """The standings of those still present, best first; last of all, everyone's day alone."""
        present = [
            Standing({name: each.bids[name] for name in self.members}, each.prices)
            for each in self._standings
        ]
        distinct = {tuple(bid.number for bid in each.bids.values()): each for each in present}
        return [*sorted(distinct.values(), key=self._cost), present[0]]

    def leave_out(self, name: str, reason: object) -> None:
        log.warning("%s is left out: %s", name, reason)
        self.left_out[name] = str(reason)
        self.members.pop(name, None)
        self._bids.pop(name, None)

    def _standing(self) -> Standing:
        return Standing(dict(self._bids), {carrier: maker.price for carrier, maker in self._makers.items()})

    def _cost(self, standing: Standing) -> float:
        nobody = Orders(0 * self.hours[None], 0 * self.hours[None])
        gains = (book_of(standing.bids, carrier, nobody)[1].gain(self.hours) for carrier in self._makers)
        return sum(bid.cost for bid in standing.bids.values()) - sum(gains)

    def _round(self, names: list[str], depth: float, thorough: bool) -> None:
        makers = {carrier: maker.orders(depth) for carrier, maker in self._makers.items()}
        filled_kw = {}
        for carrier, orders in makers.items():
            traders, book = book_of(self._bids, carrier, orders)
            filled_kw[carrier] = dict(zip(traders, book.filled_kw, strict=False))
        for first in range(0, len(names), GROUP):
            group = names[first : first + GROUP]
            rest = {c: self._rest(group, c, orders, filled_kw[c]) for c, orders in makers.items()}
            for name in group:
                view = partial(self._view, name, group)
                books = {c: view(c, rest[c], filled_kw[c][name]) for c in makers if name in filled_kw[c]}
                try:
                    if books:
                        self._bids[name] = self.members[name].bid(
                            Call(self._bids[name].number, books, thorough)
                        )
                except NoAnswerError as reason:
                    self.leave_out(name, reason)
        for carrier, maker in self._makers.items():
            maker.follow(book_of(self._bids, carrier, makers[carrier])[1].filled_kw[-1], depth)

    def _rest(
        self, group: Sequence[str], carrier: Carrier, maker: Orders, filled_kw: Mapping[str, Floats]
    ) -> Orders:
        inside = [name for name in group if name in filled_kw]
        outside = {name: bid for name, bid in self._bids.items() if name not in inside}
        near_kw = sum((filled_kw[name] for name in inside), 0 * self.hours)
        reach_kw = sum(self.entries[name].terms[carrier].most_kw for name in inside) or 1.0
        return book_of(outside, carrier, maker)[1].merged(near_kw, reach_kw, SUMMARY_ORDERS)

    def _view(
        self, name: str, group: Sequence[str], carrier: Carrier, rest: Orders, near_kw: Floats
    ) -> Orders:
        others = {other: self._bids[other] for other in group if other != name and other in self._bids}
        book = book_of(others, carrier, rest)[1].merged(near_kw, self.entries[name].terms[carrier].most_kw)
        top_price = np.where(book.kw > 0, self._makers[carrier].top_price, np.inf)
        return Orders(book.kw, np.minimum(book.price, top_price))


def _maker(carrier: Carrier, terms: Sequence[Terms], fee_per_kwh: float) -> Maker:
    low, high = np.array([each.low_price for each in terms]), np.array([each.high_price for each in terms])
    spread = max(float(np.mean(high - low)), float(np.abs(high).mean()) / 4) or 1.0
    usual_kw = float(np.mean([each.usual_kw for each in terms])) or max(each.most_kw for each in terms)
    if carrier == "heat":
        return Maker(high.mean(axis=0), spread, usual_kw, np.inf)
    return Maker((low + high).mean(axis=0) / 2, spread, usual_kw, high.max(axis=0) - fee_per_kwh)


def _depths(rounds: int) -> Iterator[float]:
    """Tides: each starts deep, where sites try new schedules, and ends with two rounds without the maker."""
    tides = max(rounds // TIDE_ROUNDS, 1)
    for tide in range(tides):
        length = rounds * (tide + 1) // tides - rounds * tide // tides
        yield from np.geomspace(
            FIRST_DEPTHS[tide % len(FIRST_DEPTHS)], LAST_DEPTH, max(length - 2, 0)
        ).tolist()
        yield from [0.0] * min(length, 2)
