"""A site's retailer, who supplies or takes whatever passes the meter beyond the trades."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from controller.forecast.scenario_set import ScenarioSet
from controller.market.bids import FIRM, MOST_ORDERS, NEGLIGIBLE_KW, Orders
from controller.market.book import Book
from controller.planning.emissions import emission_weights
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.series.timegrid import Floats
from controller.site.roles import GRID_FACTORS
from controller.tariff.charge import Scenarios
from controller.tariff.tariff import Tariff

MARGIN = 1e-5
"""The loss that is put on resale, as a share of the import price."""

Mask = NDArray[np.bool_]


class Retail:
    """Public arrays and orders cover the market's steps. An island has no retailer, and all is zero."""

    def __init__(self, problem: Problem, first_step: int) -> None:
        self._scenario_set, self._open = problem.scenario_set, np.s_[..., first_step:]
        self._name, grid = problem.site.grid_name or "", problem.site.grid
        self._standing = problem.state.standing
        self._tariff = Tariff(problem.site) if grid and (grid.tiers or grid.net_metering) else None
        self._random = np.random.default_rng(0)
        self._weights = self._scenario_set.probabilities / self._scenario_set.probabilities.sum()
        self._buy, self._sell = (
            self._series("import_price"),
            self._series(grid.credit_key if grid else "export_price"),
        )
        weights = emission_weights(problem.site.planning)
        self._kg = np.sum([weights[key] * self._series(path) for key, path in GRID_FACTORS.items()], axis=0)
        agreed = problem.state.trades.get("power")
        self._agreed_kw = agreed.kw if agreed else np.zeros(len(self._scenario_set.grid))
        self.import_price, self.export_price = (self._expected(p) for p in (self._buy, self._sell))
        connected = grid and not problem.state.islanded
        self.most_kw = max(grid.import_limit_kw, grid.export_limit_kw) if grid and connected else 0.0

    @property
    def cost_per_kg(self) -> float:
        """Return the highest price divided by the highest emission factor."""
        return max(float(self._buy.max() / self._kg.max()), 0.0) if self._kg.max() > 0 else 0.0

    def replacing(self, plan: Plan, bought_kw: Floats) -> tuple[float, float]:
        """Return how cost and emissions change if this is bought in place of what the plan assumed."""
        meter_kw, hours = self._meter_kw(plan), plan.grid.hours
        retail_kw = meter_kw - self._agreed_kw
        retail_kw[self._open] -= bought_kw
        planned_kw = meter_kw - plan.traded_kw.get("power", 0.0)
        cost = self._weights @ (retail_kw * np.where(retail_kw > 0, self._buy, self._sell)) @ hours
        kg = self._weights @ ((retail_kw.clip(min=0) - planned_kw.clip(min=0)) * self._kg) @ hours
        cost += self._by_the_month(plan, retail_kw) - self._by_the_month(plan, planned_kw)
        parts = plan.cost_parts.get(self._name, {})
        return float(cost) - parts.get("import", 0.0) - parts.get("export", 0.0), float(kg)

    def orders(self, plan: Plan, kg_price: float, excess_kg: float) -> tuple[Orders, float]:
        """Return orders that value a kW at the import price where it is needed, else at the export price.

        Purchases that keep `excess_kg` from being emitted are firm. The sum of their premium is returned too.
        """
        meter_kw = self._meter_kw(plan)[self._open]
        firm_kw = self._firm_kw(plan, excess_kg)
        bends_kw = [0 * firm_kw, firm_kw] if firm_kw.any() else [firm_kw]
        edges_kw = np.sort(np.vstack([meter_kw, *bends_kw]), axis=0)
        middles_kw, widths_kw = (edges_kw[1:] + edges_kw[:-1]) / 2, np.diff(edges_kw, axis=0)
        buy, sell = (self._buy + kg_price * self._kg)[self._open], self._sell[self._open]
        prices = np.array([self._weights @ np.where(meter_kw > kw, buy, sell) for kw in middles_kw])
        premium = FIRM * float(np.abs(self.import_price).max())
        prices += premium * ((middles_kw > 0) & (middles_kw < firm_kw))
        orders = Orders(np.sign(middles_kw) * widths_kw * (widths_kw > NEGLIGIBLE_KW / 10), prices)
        if len(prices) > MOST_ORDERS:
            orders = Book([orders]).merged(-self._weights @ meter_kw, self.most_kw)
        return orders, premium * float(firm_kw @ plan.grid.hours[self._open])

    def without_resale(
        self, others: Orders, standing: Plan, kg_price: float, thorough: bool
    ) -> Iterator[tuple[ScenarioSet, Orders]]:
        """Yield prices at which passing power between the retailer and the neighbours gains nothing.

        Resale pays only where tariffs differ. There each step is taken as one of import or one of export, and
        the prices for the other way are made worse. Each such pattern is worth a plan.
        """
        margin = MARGIN * np.abs(self.import_price)
        top, bottom = self._expected(self._buy + kg_price * self._kg) - margin, self.export_price + margin
        buying, selling = others.kw > 0, others.kw < 0
        # By how much a neighbour would pay more than the retailer asks, or ask less than it pays.
        above = np.where(buying, others.price - top, 0).max(axis=0).clip(min=0)
        below = np.where(selling, bottom - others.price, 0).max(axis=0).clip(min=0)
        resale_pays = np.maximum(above, below) > 100 * margin + 1e-6
        meter_kw = self._expected(self._meter_kw(standing))
        as_is = np.where(np.abs(meter_kw) > NEGLIGIBLE_KW, meter_kw < 0, above > below)
        guesses = [as_is, *self._candidate_patterns(as_is, above - below, resale_pays, thorough)]
        for exports in {(guess & resale_pays).tobytes(): guess for guess in guesses}.values():
            price = np.where(buying & ~exports, np.minimum(others.price, top), others.price)
            price = np.where(selling & exports, np.maximum(price, bottom), price)
            buy, sell = self._buy.copy(), self._sell.copy()
            buy[self._open] += above * exports
            sell[self._open] -= below * ~exports
            tariff = {(self._name, "import_price"): buy, (self._name, "export_price"): sell}
            yield (
                replace(self._scenario_set, series={**self._scenario_set.series, **tariff}),
                Orders(others.kw, price),
            )

    def _by_the_month(self, plan: Plan, retail_kw: Floats) -> float:
        """Return what tiers and net metering add to the cost of these flows with the retailer."""
        if (tariff := self._tariff) is None:
            return 0.0
        horizon = tariff.horizon(plan.grid, self._scenario_set.series, self._weights)
        before = tariff.standing_at(plan.grid.start_s, self._standing)
        scenarios = Scenarios(horizon, retail_kw, retail_kw, horizon.series)
        return sum(float(self._weights @ each.planned_costs(before, scenarios)) for each in tariff.by_volume)

    def _candidate_patterns(
        self, exports: Mask, export_premium: Floats, resale_pays: Mask, thorough: bool
    ) -> Iterator[Mask]:
        """Yield candidate patterns of import and export.

        They follow the sign of the export premium, flip one or two steps of the present pattern, or
        alternate.
        """
        if not resale_pays.any():
            return
        steps, random = np.arange(len(exports)), self._random
        by_price = [export_premium > 0, export_premium < 0]
        yield from by_price if thorough else [by_price[random.integers(2)]]
        yield exports ^ np.isin(steps, random.choice(steps[resale_pays], random.integers(1, 3)))
        if thorough:
            yield from (steps % 2 == 0, steps % 2 == 1)

    def _firm_kw(self, plan: Plan, excess_kg: float) -> Floats:
        """Return as much of the plan's purchases as keeps `excess_kg` from being emitted."""
        nothing_kw = np.zeros_like(self.import_price)
        if excess_kg <= 1e-6:
            return nothing_kw
        most_kw = self._meter_kw(plan)[self._open].max(axis=0).clip(min=0)
        bought_kw: Floats = plan.traded_kw.get("power", self._agreed_kw)[self._open].clip(0, most_kw)
        avoided_kg = self.replacing(plan, nothing_kw)[1] - self.replacing(plan, bought_kw)[1]
        return bought_kw * excess_kg / max(avoided_kg, excess_kg)

    def _series(self, path: str) -> Floats:
        shape = len(self._weights), len(self._scenario_set.grid)
        return np.broadcast_to(self._scenario_set.series.get((self._name, path), 0.0), shape)

    def _expected(self, values: Floats) -> Floats:
        expected: Floats = self._weights @ values[self._open]
        return expected

    def _meter_kw(self, plan: Plan) -> Floats:
        return plan.assets[self._name]["power_kw"] if self._name else np.zeros(self._buy.shape)
