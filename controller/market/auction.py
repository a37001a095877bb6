"""Runs the rounds of bidding, in which sites take turns to improve their bids against the book.

Alone, that stalls wherever two sites must move together, as when one's CHP is to fill another's battery. So a
market maker joins the book, and its depth is annealed to zero; no result counts on it. Unit commitments can
still settle in a local optimum, so the remaining rounds perturb them.
"""

import logging
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from controller.market.bids import Bid, BidRequest, Entry, Member, NoAnswerError, Orders
from controller.market.book import Book
from controller.market.maker import Maker
from controller.series.timegrid import Floats
from controller.site.asset import TradedCarrier

GROUP = 25
"""Sites that take their turns against one summary of all the others, which keeps the work linear."""
SUMMARY_ORDERS = 64
WORK = 2000
"""Turns times the root of the steps. Few sites get more rounds, since each unit weighs more among them."""
FEWEST_ROUNDS, MOST_ROUNDS = 6, 200
FIRST_ROUNDS, TRIAL_ROUNDS = 16, 6
FIRST_DEPTH, TRIAL_DEPTH, LAST_DEPTH = 1.0, 0.3, 0.05
HOLDING_DEPTHS = (0.6, 0.3)
"""These are for each member, since the maker stands in for them all."""
PERTURBING_DEPTHS = (1.5, 30.0)
MOST_PRICE_OFFSET = 0.25
MAX_FAILED_PERTURBATIONS = 40

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Iterate:
    """Everyone's bid after a round, and the maker's prices."""

    bids: Mapping[str, Bid]
    prices: Mapping[TradedCarrier, Floats]


def rounds_for(members: int, steps: int) -> int:
    return min(max(int(WORK / steps**0.5 / max(members, 1)), FEWEST_ROUNDS), MOST_ROUNDS)


def book_of(bids: Mapping[str, Bid], carrier: TradedCarrier, *more: Orders) -> tuple[list[str], Book]:
    """Return the sites that trade the carrier, and a book of their orders in the same order."""
    names = [name for name, bid in bids.items() if carrier in bid.orders]
    return names, Book([*(bids[name].orders[carrier] for name in names), *more])


class Auction:
    def __init__(
        self, members: Mapping[str, Member], entries: Mapping[str, Entry], hours: Floats, fee_per_kwh: float
    ) -> None:
        self.members, self.entries, self.hours, self.fee_per_kwh = dict(members), entries, hours, fee_per_kwh
        self.no_orders = Orders(0 * hours[None], 0 * hours[None])
        self.left_out: dict[str, str] = {}
        """The sites that were left out, each with the reason."""
        self._bids = {name: entries[name].bid for name in members}
        self.makers: dict[TradedCarrier, Maker] = {}
        for carrier in ("power", "heat"):
            if len(terms := [e.terms[carrier] for e in entries.values() if carrier in e.terms]) > 1:
                self.makers[carrier] = Maker(carrier, terms, fee_per_kwh)
        self._iterates = [self._iterate()]
        self._costs: dict[tuple[int, ...], float] = {}
        self._random, self._turns = np.random.default_rng(0), 0

    def run(
        self,
        rounds: int,
        go_on: Callable[[], bool] = lambda: True,
        progress: Callable[[float], None] = lambda _: None,
    ) -> None:
        """Hold the rounds. After each one, `progress` is told the share of the work that is done."""
        most_turns = rounds * len(self.members)
        for _ in self._schedule(rounds) if self.makers and rounds else ():
            self._iterates.append(self._iterate())
            progress(min(self._turns / most_turns, 1.0))
            if len(self.members) < 2 or not go_on():
                return

    def ranked(self) -> list[Iterate]:
        """Return the iterates of the members still present, best first, and last the one without trade."""
        present = [
            Iterate({name: each.bids[name] for name in self.members}, each.prices) for each in self._iterates
        ]
        distinct = {tuple(bid.number for bid in each.bids.values()): each for each in present}
        self._costs |= {key: self._cost(each) for key, each in distinct.items() if key not in self._costs}
        return [*(distinct[key] for key in sorted(distinct, key=self._costs.__getitem__)), present[0]]

    def leave_out(self, name: str, reason: object) -> None:
        log.warning("%s is left out: %s", name, reason)
        self.left_out[name] = str(reason)
        self.members.pop(name, None)
        self._bids.pop(name, None)

    def _iterate(self) -> Iterate:
        return Iterate(dict(self._bids), {carrier: maker.price for carrier, maker in self.makers.items()})

    def _cost(self, iterate: Iterate) -> float:
        gains = (
            book_of(iterate.bids, carrier, self.no_orders)[1].gain(self.hours) for carrier in self.makers
        )
        return sum(bid.cost for bid in iterate.bids.values()) - sum(gains)

    def _schedule(self, rounds: int) -> Iterator[None]:
        """Run the rounds in their order, and yield after each."""
        yield from self._anneal_depth(FIRST_DEPTH, min(rounds, FIRST_ROUNDS))
        if rounds < 2 * FIRST_ROUNDS:
            return
        yield from self._trials(until_turn=(rounds - FIRST_ROUNDS) * len(self.members))
        self._return_to_best()
        self._round(self.members, 0.0, thorough=True)
        yield
        yield from self._anneal_depth(TRIAL_DEPTH, FIRST_ROUNDS - 1)

    def _trials(self, until_turn: int) -> Iterator[None]:
        """Perturb one site into a new commitment, and hold it there while the others adapt."""
        tried = {self._patterns()}
        failures = 0
        while self._turns < until_turn and failures < MAX_FAILED_PERTURBATIONS:
            self._return_to_best()
            if not (switching := [name for name, bid in self._bids.items() if bid.pattern]):
                break
            self._perturb(name := switching[self._random.integers(len(switching))])
            failures += 1
            if self._patterns() not in tried:
                tried.add(self._patterns())
                for depth in HOLDING_DEPTHS:
                    self._round(self.members.keys() - {name}, depth)
                    yield
                yield from self._anneal_depth(TRIAL_DEPTH, TRIAL_ROUNDS)
                failures = 0

    def _anneal_depth(self, depth: float, rounds: int) -> Iterator[None]:
        for each in (*np.geomspace(depth, LAST_DEPTH, rounds - 1), 0.0):
            self._round(self.members, each)
            yield

    def _perturb(self, name: str) -> None:
        """Give one site a turn in which the maker's depth or price differs in a random window of steps."""
        steps, random = len(self.hours), self._random
        window = np.abs(np.arange(steps) + 0.5 - random.uniform(0, steps)) < steps * random.uniform(0.05, 0.4)
        depth = np.exp(random.uniform(*np.log(PERTURBING_DEPTHS)))
        depths, price_offset = np.where(window, depth, LAST_DEPTH), np.zeros(steps)
        if random.random() < 0.5:
            # Prices have come to suit the switching in force, so depth alone never moves a run away.
            depths, price_offset = (
                np.full(steps, depth),
                np.where(window, 1, -1) * random.uniform(0, MOST_PRICE_OFFSET),
            )
        makers = {carrier: maker.orders(depths, price_offset) for carrier, maker in self.makers.items()}
        self._turns_of([name], makers)

    def _patterns(self) -> tuple[int, ...]:
        return tuple(bid.pattern for bid in self._bids.values())

    def _return_to_best(self) -> None:
        best = self.ranked()[0]
        self._bids = dict(best.bids)
        for carrier, maker in self.makers.items():
            maker.price = best.prices[carrier]

    def _round(self, names: Iterable[str], depth: float, thorough: bool = False) -> None:
        depth *= len(self.members)
        makers = {carrier: maker.orders(depth) for carrier, maker in self.makers.items()}
        self._turns_of(self._random.permutation(sorted(names)).tolist(), makers, thorough)
        for carrier, maker in self.makers.items():
            maker.follow(book_of(self._bids, carrier, makers[carrier])[1].filled_kw[-1], depth)

    def _turns_of(
        self, names: list[str], makers: Mapping[TradedCarrier, Orders], thorough: bool = False
    ) -> None:
        self._turns += len(names)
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
                if books:
                    self._ask(name, BidRequest(self._bids[name].number, books, thorough))

    def _ask(self, name: str, request: BidRequest) -> None:
        try:
            self._bids[name] = self.members[name].bid(request)
        except NoAnswerError as reason:
            self.leave_out(name, reason)

    def _rest(
        self, group: Sequence[str], carrier: TradedCarrier, maker: Orders, filled_kw: Mapping[str, Floats]
    ) -> Orders:
        """Return the merged orders of the maker and of everyone outside the group."""
        inside = [name for name in group if name in filled_kw]
        outside = {name: bid for name, bid in self._bids.items() if name not in inside}
        near_kw = sum((filled_kw[name] for name in inside), 0 * self.hours)
        reach_kw = sum(self.entries[name].terms[carrier].most_kw for name in inside) or 1.0
        return book_of(outside, carrier, maker)[1].merged(near_kw, reach_kw, SUMMARY_ORDERS)

    def _view(
        self, name: str, group: Sequence[str], carrier: TradedCarrier, rest: Orders, near_kw: Floats
    ) -> Orders:
        """Return what one site is shown: the rest and the others of its group, as one curve."""
        others = {other: self._bids[other] for other in group if other != name and other in self._bids}
        book = book_of(others, carrier, rest)[1].merged(near_kw, self.entries[name].terms[carrier].most_kw)
        top_price = np.where(book.kw > 0, self.makers[carrier].top_price, np.inf)
        return Orders(book.kw, np.minimum(book.price, top_price))
