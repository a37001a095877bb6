"""Holds a chosen point of the front while the day unfolds."""

from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from controller.series.timegrid import Floats


@dataclass(frozen=True)
class Compromise:
    """An emission price, trimmed by a budget. Its JSON form is a stored format.

    A price alone cannot hold a point on a straight or non-convex stretch of the front: the plan would
    jump to one end of it. So the price rises while the budget is overspent, and falls while it is not.
    """

    costs: list[float]
    emissions_kg: list[float]
    chosen: int
    preference: str
    """The settings that it was chosen under, as JSON."""
    price: float
    """The price of a kg while emissions are on budget."""
    lowest_price: float
    highest_price: float
    swing_kg: float
    """How far off budget the price reaches the end of its range."""
    edges_s: list[float]
    """The edges of the steps from this choice to the next one."""
    allowed_kg: list[float]
    """Summed up to each edge."""
    planned_kg: list[float]
    """Summed up to each edge, by the plans that were in force and then by the latest."""

    def front(self) -> dict[str, Any]:
        pairs = zip(self.costs, self.emissions_kg, strict=True)
        return {"points": [{"cost": cost, "emissions_kg": kg} for cost, kg in pairs], "chosen": self.chosen}

    def covers(self, time_s: float) -> bool:
        return self.edges_s[0] <= time_s < self.edges_s[-1]

    def price_at(self, time_s: float) -> float:
        overspent_kg = np.interp(time_s, self.edges_s, np.subtract(self.planned_kg, self.allowed_kg))
        prices = self.lowest_price, self.price, self.highest_price
        return float(np.interp(overspent_kg, (-self.swing_kg, 0.0, self.swing_kg), prices))

    def followed_by(self, edges_s: Floats, emitted_kg: Floats) -> Self:
        """Return the compromise once a new plan is in force, which emits `emitted_kg` in each step."""
        now_s = edges_s[0]
        ours_s = np.union1d(self.edges_s, edges_s[edges_s < self.edges_s[-1]])
        past_kg = np.interp(np.minimum(ours_s, now_s), self.edges_s, self.planned_kg)
        ahead_kg = np.interp(ours_s, edges_s, np.append(0.0, emitted_kg.cumsum()))
        # Of the past only the sum matters, so what is stored does not grow.
        kept = (ours_s >= now_s) | (ours_s == ours_s[0])
        return replace(
            self,
            edges_s=ours_s[kept].tolist(),
            allowed_kg=np.interp(ours_s[kept], self.edges_s, self.allowed_kg).round(6).tolist(),
            planned_kg=(past_kg + ahead_kg)[kept].round(6).tolist(),
        )
