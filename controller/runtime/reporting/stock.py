"""Values the content of a store at what it cost, last in, first out.

Filling a store then neither saves nor loses anything. The saving is made when the energy is used, and a
closed cycle saves exactly the difference in price, less its losses.
"""

from dataclasses import dataclass
from math import nan

import numpy as np

from controller.series.timegrid import Floats


@dataclass(frozen=True)
class StoreSteps:
    starts_s: Floats
    ends_s: Floats
    level_kwh: Floats
    """The content at each step's end."""
    given_kwh: Floats
    """The energy that it gave to the bus, which is negative while it charges."""
    prices: Floats
    """The cost and the emissions of charging one kWh, as a pair for each step."""


class Stock:
    def __init__(self) -> None:
        # Each layer has the level of its top, and the cost and emissions of all that lies below it.
        self._layers: list[tuple[float, Floats]] = [(0.0, np.zeros(2))]
        self._end_s = nan

    def copy(self) -> "Stock":
        other = Stock()
        other._layers, other._end_s = list(self._layers), self._end_s
        return other

    def book(self, steps: StoreSteps, mean_price: Floats) -> Floats:
        """Return the value that the steps have added. Energy that came in unseen is worth `mean_price`."""
        paid = (-steps.given_kwh).clip(min=0)[:, np.newaxis] * steps.prices
        unseen, before = np.zeros(2), self._value
        rows = np.column_stack([steps.starts_s, steps.ends_s, steps.level_kwh, steps.given_kwh]).tolist()
        for index, (start_s, end_s, level_kwh, given_kwh) in enumerate(rows):
            if start_s != self._end_s:
                opening_kwh, value = max(level_kwh + given_kwh, 0.0), self._value
                self._move_to(opening_kwh, max(opening_kwh - self._layers[-1][0], 0.0) * mean_price)
                unseen += self._value - value
            if given_kwh < 0 or level_kwh != self._layers[-1][0]:
                self._move_to(max(level_kwh, 0.0), paid[index])
            self._end_s = end_s
        return self._value - before - unseen

    @property
    def _value(self) -> Floats:
        return self._layers[-1][1]

    def _move_to(self, level_kwh: float, paid: Floats) -> None:
        layers = self._layers
        while layers[-1][0] > level_kwh:
            (top_kwh, top), (below_kwh, below) = layers.pop(), layers[-1]
            if below_kwh < level_kwh:
                layers.append(
                    (level_kwh, below + (top - below) * (level_kwh - below_kwh) / (top_kwh - below_kwh))
                )
        # A coarse gauge may show no rise yet. The cost then joins the top layer.
        top = layers.pop()[1] if 0 < level_kwh == layers[-1][0] else self._value
        layers.append((level_kwh, top + paid))
