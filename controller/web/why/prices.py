"""Reads from a plan what energy costs on each bus, and when an asset works."""

from dataclasses import dataclass
from itertools import groupby
from math import isfinite

import numpy as np

from controller.network.topology import POWER
from controller.planning.plan import Plan
from controller.runtime.accounts import Record, asset_accounts
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import Site

IDLE_KW, IDLE_SHARE = 0.02, 0.1
"""A mean over scenarios is seldom exactly zero, so a flow below this share of its highest counts as none."""
LEVEL_SHARE = 0.03
"""Imports that differ by less are taken to be held at the same limit."""
PENALTY_RATIO = 10.0
"""A price this far above the usual ones is the plan's penalty for a shortfall."""


@dataclass(frozen=True)
class Run:
    """Steps in a row in which a flow has one sign, or is idle."""

    sign: int
    steps: range


def runs_of(flow_kw: Floats) -> list[Run]:
    signs = np.sign(flow_kw) * (abs(flow_kw) >= max(IDLE_KW, IDLE_SHARE * abs(flow_kw).max()))
    groups = ((int(sign), list(steps)) for sign, steps in groupby(range(len(signs)), signs.__getitem__))
    return [Run(sign, range(steps[0], steps[-1] + 1)) for sign, steps in groups]


class PlanPrices:
    def __init__(self, site: Site, plan: Plan) -> None:
        self._site, self._plan, self._accounts = site, plan, asset_accounts(site)
        self._zero, grid = np.zeros(len(plan.grid)), site.grid_name or ""
        self.import_kw = self.column(grid, "power_kw")
        self._buy = plan.series.get((grid, "import_price")) if self.import_kw.any() else None
        self._sell = plan.series.get((grid, site.grid.credit_key if site.grid else ""), self._zero)
        usual = [np.median(abs(each)) for each in plan.marginal_prices.values()]
        self.penalty = PENALTY_RATIO * float(
            max(usual, default=0.0) if self._buy is None else abs(self._buy).max()
        )

    def column(self, name: str, key: str) -> Floats:
        return self._plan.expected.get(name, {}).get(key, self._zero)

    def marginal(self, bus: str) -> Floats:
        return self._plan.marginal_prices.get(bus, self._zero)

    def on(self, bus: str, sign: int) -> Floats:
        """Return what a kWh costs an asset that takes it, or saves if `sign` is positive and it gives it.

        People know the tariff, so its prices stand wherever the grid takes up a change.
        """
        marginal = self.marginal(bus)
        if bus != POWER or self._buy is None:
            return marginal
        least_kw = max(IDLE_KW, LEVEL_SHARE * abs(self.import_kw).max())
        balanced = self._buy if sign > 0 else np.minimum(np.maximum(marginal, self._sell), self._buy)
        return np.select(
            [self.import_kw > least_kw, self.import_kw < -least_kw], [self._buy, self._sell], balanced
        )

    def mean(self, bus: str, flow_kw: Floats, run: Run) -> float:
        """Return the price over a run, weighted by the energy moved."""
        kwh = (abs(flow_kw) * self._plan.grid.hours)[run.steps]
        return float(self.on(bus, run.sign)[run.steps] @ kwh / kwh.sum())

    def held_import_kw(self, step: int) -> float | None:
        """Return the import if the plan holds it down in this step, for a peak or a limit."""
        kw, marginal = self.import_kw[step], self.marginal(POWER)[step]
        if (
            self._buy is None
            or kw <= IDLE_KW
            or marginal <= self._buy[step] + 0.02 * abs(self._buy[step]) + 1e-3
        ):
            return None
        around_kw = [
            self.import_kw.max(),
            *self.import_kw[max(step - 1, 0) : step],
            *self.import_kw[step + 1 :][:1],
        ]
        return float(kw) if any(abs(kw - each) <= LEVEL_SHARE * kw for each in around_kw) else None

    def unit_cost(self, name: str, step: int, is_running: bool) -> float | None:
        """Return what a kWh from a unit costs, with its inputs and less its by-products.

        A unit that stands still is taken at full load.
        """
        account, plan, within = self._accounts[name], self._plan, slice(step, step + 1)
        asset, grid = account.asset, TimeGrid(plan.grid.edges_s[step : step + 2], plan.grid.zone)
        series = {key: values[within] for (each, key), values in plan.series.items() if each == name}
        if is_running:
            flows_kw = {bus: float(self.column(name, f"{bus}_kw")[step]) for bus in asset.buses}
        else:
            rated_kw = asset.supply_kw if isfinite(asset.supply_kw) else 1.0
            routes = (
                it for it in account.routes(Record(grid, {}, series, False)) if it.bus == asset.main_bus
            )
            flows_kw = {bus: -kwh * rated_kw for it in routes for bus, kwh in it.takes_kwh.items()}
            flows_kw |= asset.flows_when_set("setpoint_kw", rated_kw) or {}
        if (output_kw := flows_kw.get(asset.main_bus, 0.0)) <= 0:
            return None
        columns = {f"{bus}_kw": np.array([kw]) for bus, kw in flows_kw.items()} | {"on": np.ones(1)}
        per_h = (
            sum(amount for _, amount in account.costs(Record(grid, columns, series, False))) / grid.hours[0]
        )
        for bus in flows_kw.keys() - {asset.main_bus}:
            # While the import is held down, the tariff is not what more power costs.
            is_scarce = bus == POWER and self.held_import_kw(step)
            prices = self.marginal(bus) if is_scarce else self.on(bus, int(np.sign(flows_kw[bus])))
            per_h -= flows_kw[bus] * prices[step]
        return float(per_h / output_kw)
