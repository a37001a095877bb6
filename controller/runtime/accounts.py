"""What a run cost and emitted, worked out from what the plant did."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np

from controller.assets.converter.settings import UNIT_CURVES, Unit
from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand
from controller.assets.source.settings import Renewable
from controller.assets.storage.settings import Store
from controller.planning.state import LONG_H
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import SeriesKey, Site
from controller.site.roles import GRID_FACTORS


@dataclass
class Accounts:
    cost_parts: dict[str, dict[str, float]] = field(default_factory=dict)
    pollutants_kg: dict[str, float] = field(default_factory=lambda: dict.fromkeys(GRID_FACTORS, 0.0))
    emissions_kg: float = 0.0
    starts: dict[str, int] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        return sum(sum(parts.values()) for parts in self.cost_parts.values())


class Accountant:
    """Columns are named as in a plan, one value a step. A column or series that is absent is zero.

    With `from_initial`, the run began in the site's `initial` state, and is charged for the peak.
    """

    def __init__(
        self,
        site: Site,
        grid: TimeGrid,
        columns: Mapping[str, Mapping[str, Floats]],
        series: Mapping[SeriesKey, Floats],
        *,
        from_initial: bool,
    ) -> None:
        self._site, self._grid, self._columns, self._series = site, grid, columns, series
        self._from_initial, self._zero = from_initial, np.zeros(len(grid))
        self._accounts = Accounts()

    def accounts(self) -> Accounts:
        accounts = self._accounts = Accounts()
        for name, asset in self._site.assets.items():
            flow_kw = self._column(name, f"{asset.main_bus}_kw")
            given_kw, taken_kw = flow_kw.clip(min=0), (-flow_kw).clip(min=0)
            match asset:
                case Grid():
                    self._charge_grid(name, asset, given_kw, taken_kw)
                case Demand():
                    self._charge_load(name, asset)
                case Unit():
                    self._charge_unit(name, asset)
                case Renewable():
                    self._charge(name, "energy", given_kw * self._price(name, "price"))
                case Store():
                    self._charge(name, "wear", given_kw * asset.discharge_cost + taken_kw * asset.charge_cost)
                case EvChargers():
                    self._charge(name, "wear", given_kw * asset.discharge_cost)
        weights = self._site.planning.emission_weights
        accounts.emissions_kg = sum(getattr(weights, key) * kg for key, kg in accounts.pollutants_kg.items())
        return accounts

    def _column(self, name: str, column: str) -> Floats:
        return self._columns.get(name, {}).get(column, self._zero)

    def _price(self, name: str, key: str) -> Floats:
        return self._series.get((name, key), self._zero)

    def _charge(self, name: str, part: str, per_h: Floats) -> None:
        self._add(name, part, float(per_h @ self._grid.hours))

    def _add(self, name: str, part: str, amount: float) -> None:
        if abs(amount) > 1e-9:
            parts = self._accounts.cost_parts.setdefault(name, {})
            parts[part] = parts.get(part, 0.0) + amount

    def _charge_grid(self, name: str, grid: Grid, import_kw: Floats, export_kw: Floats) -> None:
        self._charge(name, "import", import_kw * self._price(name, "import_price"))
        self._charge(name, "export", -export_kw * self._price(name, "export_price"))
        if (scheduled_kw := self._series.get((name, "schedule_kw"))) is not None:
            self._charge(
                name,
                "deviation",
                np.nan_to_num(abs(import_kw - export_kw - scheduled_kw)) * grid.deviation_price,
            )
        for pollutant, key in GRID_FACTORS.items():
            self._accounts.pollutants_kg[pollutant] += float(
                import_kw * self._price(name, key) @ self._grid.hours
            )
        if self._from_initial:
            months = np.array([moment.year * 12 + moment.month for moment in self._grid.local])
            for month in np.unique(months):
                paid_kw = grid.initial.peak_kw if month == months[0] else 0.0
                self._add(
                    name,
                    "peak",
                    max(import_kw[months == month].max() - paid_kw, 0.0) * grid.peak_price_per_kw,
                )

    def _charge_load(self, name: str, load: Demand) -> None:
        self._charge(
            name, "shift", (-self._column(name, "shifted_kw")).clip(min=0) * self._price(name, "shift.price")
        )
        self._charge(name, "reserve", self._column(name, "reserve_kw") * self._price(name, "reserve.price"))
        left_kw = self._column(name, "curtailed_kw")
        for bid_kw, price in bids(self._series, name, load, self._column(name, "demand_kw")):
            taken_kw = np.minimum(left_kw, bid_kw)
            self._charge(name, "curtailment", taken_kw * price)
            left_kw = left_kw - taken_kw
        self._charge(
            name, "lost load", (left_kw + self._column(name, "lost_kw")) * (load.lost_load_price or 0.0)
        )

    def _charge_unit(self, name: str, unit: Unit) -> None:
        power_kw, heat_kw = (
            self._column(name, "power_kw").clip(min=0),
            self._column(name, "heat_kw").clip(min=0),
        )
        on = self._column(name, "on") > 0.5
        fuel_cost = unit.fuel.per_h(power_kw, heat_kw, on) * self._price(name, "fuel_price")
        self._charge(name, "running", unit.cost.per_h(power_kw, heat_kw, on) + fuel_cost)
        for pollutant, key in UNIT_CURVES.items():
            curve = getattr(unit, key)
            self._accounts.pollutants_kg[pollutant] += float(
                curve.per_h(power_kw, heat_kw, on) @ self._grid.hours
            )
        running = unit.initially_running if self._from_initial else bool(on[0])
        for_h = LONG_H if unit.initial.for_h is None or not self._from_initial else unit.initial.for_h
        self._accounts.starts[name] = 0
        for now_on, hours in zip(on.tolist(), self._grid.hours.tolist(), strict=True):
            if now_on != running:
                cold = unit.cold_start if unit.cold_start and for_h > unit.cold_start.after_h + 1e-9 else None
                self._add(
                    name, "switching", unit.stop_cost if running else cold.cost if cold else unit.start_cost
                )
                self._accounts.starts[name] += now_on
                running, for_h = now_on, 0.0
            for_h += hours


def bids(
    series: Mapping[SeriesKey, Floats], name: str, load: Demand, demand_kw: Floats
) -> list[tuple[Floats, Floats]]:
    """Size and price of a load's bids to curtail, in the order in which they are taken."""
    found = []
    for index, bid in enumerate(load.curtail):
        share, max_kw, price = (
            series.get((name, f"curtail.{index}.{key}")) for key in ("share", "max_kw", "price")
        )
        size_kw = np.minimum(
            demand_kw * (1.0 if share is None else share), np.inf if max_kw is None else max_kw
        )
        found.append((bid.priority, size_kw, np.zeros_like(demand_kw) if price is None else price))
    return [(size_kw, price) for _, size_kw, price in sorted(found, key=lambda bid: (bid[0], bid[2].mean()))]
