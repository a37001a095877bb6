"""The order book: in each step, supply meets demand.

To give up a purchase is to supply. So with every purchase assumed made, all orders lie on one rising
curve of supply, and the cheapest of them are taken until the step balances.
"""

from collections.abc import Iterable
from functools import cached_property

import numpy as np

from controller.market.bids import MOST_ORDERS, NEGLIGIBLE_KW, Orders
from controller.series.timegrid import Floats


class Book:
    def __init__(self, parts: Iterable[Orders]) -> None:
        self._parts = list(parts)
        self._kw = np.vstack([part.kw for part in self._parts])
        self._price = np.vstack([part.price for part in self._parts]).round(10)
        order = np.argsort(self._price, axis=0)
        self._rising = np.take_along_axis(self._price, order, axis=0)
        self._sizes_kw = np.take_along_axis(np.abs(self._kw), order, axis=0)
        self._wanted_kw = self._kw.clip(min=0).sum(axis=0)
        self._tops_kw = self._sizes_kw.cumsum(axis=0) - self._wanted_kw
        """What the book supplies once each order is taken."""

    def price_at(self, supplied_kw: Floats | float) -> Floats:
        """Return the price of the marginal order. It is infinite beyond the book's ends."""
        marginal = (self._tops_kw < supplied_kw).sum(axis=0)
        prices = np.vstack([self._rising, np.full_like(self._wanted_kw, np.inf)])
        price = np.take_along_axis(prices, marginal[None], axis=0)[0]
        return np.where(supplied_kw < -self._wanted_kw, -np.inf, price)

    @cached_property
    def filled_kw(self) -> list[Floats]:
        """Return what each part buys. Orders at the marginal price share in proportion."""
        sizes_kw, price = np.abs(self._kw), self.price_at(-1e-12)
        cheaper, marginal = self._price < price, self._price == price
        left_kw = self._wanted_kw - (sizes_kw * cheaper).sum(axis=0)
        share = (left_kw / np.maximum((sizes_kw * marginal).sum(axis=0), 1e-300)).clip(0, 1)
        filled_kw = self._kw.clip(min=0) - sizes_kw * (cheaper + marginal * share)
        firsts = np.cumsum([0, *(len(part.kw) for part in self._parts[:-1])])
        return list(np.add.reduceat(filled_kw, firsts, axis=0))

    def gain(self, hours: Floats) -> float:
        """Return the surplus: what the matched purchases are worth beyond the matched sales."""
        taken_kw = (self._sizes_kw - self._tops_kw).clip(0, self._sizes_kw)
        worth = (self._kw.clip(min=0) * self._price).sum(axis=0) - (taken_kw * self._rising).sum(axis=0)
        return float(worth @ hours)

    def merged(self, near_kw: Floats, reach_kw: float, count: int = MOST_ORDERS) -> Orders:
        """Return what is left for someone who trades up to `reach_kw`, as a few anonymous orders.

        Where there are too many prices, the largest steps close to `near_kw` are kept.
        """
        sizes_kw, tops_kw, rising = self._sizes_kw, self._tops_kw, self._rising
        jumps = np.diff(rising, axis=0, append=rising[-1:])
        # An empty order between two others splits one jump in two; both halves stand at the same place.
        weights = jumps * (np.abs(tops_kw) < reach_kw) / (np.abs(tops_kw - near_kw) + reach_kw / 100)
        kept = np.argsort(-weights, axis=0, kind="stable")[: count - 2]
        ends_kw = [-self._wanted_kw, 0 * near_kw, tops_kw[-1].clip(min=0)]
        edges_kw = np.sort(np.vstack([np.take_along_axis(tops_kw, kept, axis=0), *ends_kw]), axis=0)
        edges_kw = edges_kw.clip(-reach_kw, reach_kw)
        costs = np.array(
            [((edge - tops_kw + sizes_kw).clip(0, sizes_kw) * rising).sum(axis=0) for edge in edges_kw]
        )
        widths_kw = np.diff(edges_kw, axis=0)
        used = widths_kw > NEGLIGIBLE_KW / 10
        prices = np.diff(costs, axis=0) / np.where(used, widths_kw, np.inf)
        return Orders(np.where(edges_kw[1:] > 0, -widths_kw, widths_kw) * used, prices)
