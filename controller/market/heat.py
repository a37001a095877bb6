"""A site's link to the heat network. Heat has no retailer, but a plain boiler or a dump can play one."""

import numpy as np

from controller.market.bids import Orders
from controller.market.book import Book
from controller.network.topology import HEAT
from controller.planning.emissions import emission_weights
from controller.planning.kinds import flexible_range
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.series.timegrid import Floats

UNMATCHED_KW = 1e-4


class HeatLink:
    """`firm_price` is that of an order which must be filled. A site with `capped` emissions fires no more."""

    def __init__(self, problem: Problem, most_kw: float, firm_price: float, capped: bool) -> None:
        site, self._most_kw, self._firm_price, self._capped = problem.site, most_kw, firm_price, capped
        self._kg_price, self._weights = site.planning.emission_price, emission_weights(site.planning)
        self._assets = site.assets

    def orders(self, plan: Plan) -> tuple[Orders, float]:
        """Return the plan's orders, and what it would add to the site's objective if none were filled."""
        planned_kw = plan.traded_kw.get("heat", 0 * plan.grid.hours)
        firm, hours = self._firm(planned_kw), plan.grid.hours
        book = Book([firm, *(orders for orders, _ in self._flexible_orders(plan))])
        unfilled = float(firm.kw[0] * firm.price[0] @ hours) - book.gain(hours)
        return book.merged(-planned_kw, self._most_kw), unfilled

    def cap_prices(self, others: Orders, hours: Floats) -> tuple[Orders, float]:
        """Cap the others' orders at the site's own firm price. Also return what filling firm ones earns."""
        price = others.price.clip(-self._firm_price, self._firm_price)
        windfall = (others.kw * price).clip(min=0) * (np.abs(price) > self._firm_price / 4)
        return Orders(others.kw, price), float(windfall.sum(axis=0) @ hours)

    def replacing(self, plan: Plan, bought_kw: Floats) -> tuple[float, float]:
        """Return the changes that `Retail.replacing` does. Both are infinite if the plan cannot adapt."""
        missing_kw, flexible = plan.traded_kw.get("heat", 0.0) - bought_kw, self._flexible_orders(plan)
        made_up_kw, *taken_kw = Book([self._firm(missing_kw), *(orders for orders, _ in flexible)]).filled_kw
        if np.abs(made_up_kw - missing_kw).max() > UNMATCHED_KW:
            return np.inf, np.inf
        objective = kg = 0.0
        for (orders, kg_per_kwh), kw in zip(flexible, taken_kw, strict=True):
            objective -= float(kw * orders.price[0] @ plan.grid.hours)
            kg -= kg_per_kwh * float(kw @ plan.grid.hours)
        return objective - self._kg_price * kg, kg

    def _firm(self, kw: Floats) -> Orders:
        return Orders(kw[None], np.where(kw[None] > 0, self._firm_price, -self._firm_price))

    def _flexible_orders(self, plan: Plan) -> list[tuple[Orders, float]]:
        """Return orders for what each asset can change without a new plan, and its kg per kWh."""
        flexible = []
        for name, asset in self._assets.items():
            if span := flexible_range(plan, name, asset, HEAT):
                kg = sum(self._weights[key] * amount for key, amount in span.kg_per_kwh.items())
                sizes_kw = np.array([span.down_kw, -span.up_kw * (not (self._capped and kg))])
                flexible.append(
                    (Orders(sizes_kw, 0 * sizes_kw + span.cost_per_kwh + self._kg_price * kg), kg)
                )
        return flexible
