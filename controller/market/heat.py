"""A site's link to the heat network. Heat has no retailer, but a plain boiler or a dump can play one."""

import numpy as np

from controller.assets.converter.settings import UNIT_CURVES, Boiler
from controller.assets.dump.settings import HeatDump
from controller.market.bids import Orders
from controller.market.book import Book
from controller.planning.assets.units import is_switched
from controller.planning.emissions import emission_weights
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.series.timegrid import Floats

UNMATCHED_KW = 1e-4


class HeatLink:
    """`firm_price` is that of an order which must be filled. A site with `capped` emissions fires no more."""

    def __init__(self, problem: Problem, most_kw: float, firm_price: float, capped: bool) -> None:
        site, self._most_kw, self._firm_price, self._capped = problem.site, most_kw, firm_price, capped
        self._kg_price, self._weights = site.planning.emission_price, emission_weights(site.planning)
        self._boilers = {name: boiler for name, boiler in site.of(Boiler).items() if _is_plain(boiler)}
        self._dumps = site.of(HeatDump)

    def orders(self, plan: Plan) -> tuple[Orders, float]:
        """With what it would add to the site's objective if none were filled."""
        planned_kw = plan.traded_kw.get("heat", 0 * plan.grid.hours)
        firm, hours = self._firm(planned_kw), plan.grid.hours
        book = Book([firm, *(orders for orders, _ in self._leeway(plan))])
        unfilled = float(firm.kw[0] * firm.price[0] @ hours) - book.gain(hours)
        return book.merged(-planned_kw, self._most_kw), unfilled

    def within_reason(self, others: Orders, hours: Floats) -> tuple[Orders, float]:
        """Their orders at no more than the site's own firm price, and what filling the firm ones earns."""
        price = others.price.clip(-self._firm_price, self._firm_price)
        windfall = (others.kw * price).clip(min=0) * (np.abs(price) > self._firm_price / 4)
        return Orders(others.kw, price), float(windfall.sum(axis=0) @ hours)

    def replacing(self, plan: Plan, bought_kw: Floats) -> tuple[float, float]:
        """As `Retail.replacing`. Both are infinite where the schedule cannot do with that."""
        missing_kw, leeway = plan.traded_kw.get("heat", 0.0) - bought_kw, self._leeway(plan)
        made_up_kw, *taken_kw = Book([self._firm(missing_kw), *(orders for orders, _ in leeway)]).filled_kw
        if np.abs(made_up_kw - missing_kw).max() > UNMATCHED_KW:
            return np.inf, np.inf
        objective = kg = 0.0
        for (orders, kg_per_kwh), kw in zip(leeway, taken_kw, strict=True):
            objective -= float(kw * orders.price[0] @ plan.grid.hours)
            kg -= kg_per_kwh * float(kw @ plan.grid.hours)
        return objective - self._kg_price * kg, kg

    def _firm(self, kw: Floats) -> Orders:
        return Orders(kw[None], np.where(kw[None] > 0, self._firm_price, -self._firm_price))

    def _leeway(self, plan: Plan) -> list[tuple[Orders, float]]:
        """What each boiler and dump can change in every scenario, step by step, and its kg per kWh."""
        leeway = []
        for name, boiler in self._boilers.items():
            kw = plan.assets[name]["heat_kw"]
            kg = sum(self._weights[key] * getattr(boiler, curve).heat for key, curve in UNIT_CURVES.items())
            fuel_cost = boiler.fuel.heat * plan.series[name, "fuel_price"]
            price = boiler.cost.heat + fuel_cost + self._kg_price * kg
            room_kw = (boiler.max_kw - kw.max(axis=0)) * (not (self._capped and kg))
            leeway.append((Orders(np.array([kw.min(axis=0), -room_kw]), np.array([price, price])), kg))
        for name, dump in self._dumps.items():
            kw = -plan.assets[name]["heat_kw"]
            sizes_kw = np.array([dump.max_kw - kw.max(axis=0), -kw.min(axis=0)])
            leeway.append((Orders(sizes_kw, 0 * sizes_kw), 0.0))
        return leeway


def _is_plain(boiler: Boiler) -> bool:
    """Its output is free in each step, at a constant rate."""
    curves = (boiler.cost, boiler.fuel, boiler.emission, boiler.so2, boiler.nox)
    return not (is_switched(boiler) or any(curve.heat2 for curve in curves))
