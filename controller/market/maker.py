"""The market maker, who stands in for the sites that have yet to move.

It trades any amount at a price that slides away from its own, and after each round it moves its price
to where the book cleared. With the sites as the blocks, that is the method of multipliers.
"""

from collections.abc import Sequence

import numpy as np

from controller.market.bids import MemberTariff, Orders
from controller.series.timegrid import Floats
from controller.site.asset import TradedCarrier

RUNGS = 3.0 ** np.arange(-5, 2)
EDGES = np.concatenate([-RUNGS[::-1], [0.0], RUNGS])[:, None]
"""Where its price changes, in shares of its depth and of the spread."""


class Maker:
    """The market maker. At a depth of 1, a usual site's power moves its price by the retail spread."""

    def __init__(self, carrier: TradedCarrier, terms: Sequence[MemberTariff], fee_per_kwh: float) -> None:
        low = np.array([each.low_price for each in terms])
        high = np.array([each.high_price for each in terms])
        self._spread = max(float(np.mean(high - low)), float(np.abs(high).mean()) / 4) or 1.0
        self._usual_kw = float(np.mean([each.usual_kw for each in terms])) or terms[0].most_kw
        self.price: Floats = high.mean(axis=0) if carrier == "heat" else (low + high).mean(axis=0) / 2
        self.top_price: Floats = high.max(axis=0) + (np.inf if carrier == "heat" else -fee_per_kwh)
        """No seller can be paid more."""

    def orders(self, depth: Floats | float, price_offset: Floats | float = 0.0) -> Orders:
        """Return its orders at a depth. `price_offset` raises its prices by a share of the spread."""
        middles = (EDGES[1:] + EDGES[:-1]) / 2
        kw = -np.sign(middles) * np.diff(EDGES, axis=0) * depth * self._usual_kw
        return Orders(kw + 0 * self.price, self.price + self._spread * (middles + price_offset))

    def follow(self, bought_kw: Floats, depth: float) -> None:
        """Move its price to where it has just bought this much."""
        if depth:
            self.price = self.price - self._spread * bought_kw / (depth * self._usual_kw)
