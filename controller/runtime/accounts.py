"""What a run cost and emitted, worked out from what the plant did.

A kind may have an `accounts.py` with a class `Account`, derived from `AssetAccount`. A kind without one
costs nothing, and draws in the savings baseline as it did.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cache
from importlib.util import find_spec
from typing import Any, Generic, NamedTuple, TypeVar

import numpy as np

from controller.network.registry import kinds, module_of
from controller.network.topology import POWER
from controller.runtime.bonuses import export_bonuses
from controller.series.timegrid import Floats, TimeGrid
from controller.site.asset import Asset
from controller.site.model import SeriesKey, Site
from controller.site.roles import GRID_FACTORS

AssetColumns = Mapping[str, Floats]
Kind = TypeVar("Kind", bound=Asset)


@dataclass
class Accounts:
    cost_parts: dict[str, dict[str, float]] = field(default_factory=dict)
    pollutants_kg: dict[str, float] = field(default_factory=lambda: dict.fromkeys(GRID_FACTORS, 0.0))
    emissions_kg: float = 0.0
    starts: dict[str, int] = field(default_factory=dict)

    @property
    def cost(self) -> float:
        return sum(sum(parts.values()) for parts in self.cost_parts.values())


@dataclass(frozen=True)
class Record:
    """One asset's part of a run. Columns are named as in a plan, and hold one value a step."""

    grid: TimeGrid
    columns: AssetColumns
    series: AssetColumns
    """Each asset's series, by the dotted path in its settings."""
    from_initial: bool
    """True if the run began in the site's `initial` state, and pays the charges of its billing periods."""

    def column(self, key: str) -> Floats:
        """Return a column, or zeros if it is absent."""
        return self.columns.get(key, np.zeros(len(self.grid)))

    def values(self, path: str) -> Floats:
        """Return a series, or zeros if it is absent."""
        return self.series.get(path, np.zeros(len(self.grid)))

    def total(self, per_h: Floats) -> float:
        return float(per_h @ self.grid.hours)

    def mean(self, path: str) -> float:
        return float(np.average(self.values(path), weights=self.grid.hours))


class Route(NamedTuple):
    """A way to make one kWh on a bus."""

    bus: str
    cost: float
    takes_kwh: Mapping[str, float] = {}
    """The energy that it takes from other buses."""
    is_reference: bool = False
    """True if it sets the price of the power bus or the heat bus, as the grid and a boiler do."""


class AssetAccount(Generic[Kind]):
    """Says what a run means for one asset. Every method has a default."""

    recorded_series: tuple[str, ...] = ()
    """The series that history keeps for it, beside prices and emission factors."""

    def __init__(self, asset: Kind, site: Site) -> None:
        self.asset, self.site = asset, site
        self.flow_column = f"{asset.main_bus}_kw"

    def costs(self, record: Record) -> Iterable[tuple[str, float]]:
        """List what it cost, by part."""
        return ()

    def pollutants_kg(self, record: Record) -> Mapping[str, float]:
        return {}

    def starts(self, record: Record) -> int | None:
        return None

    def moved_kwh(self, record: Record) -> float:
        """Return the energy that shows it at work."""
        return record.total(abs(record.column(self.flow_column)))

    def shortfall_kwh(self, record: Record) -> float:
        """Return the demand that it did not get, apart from that of visits."""
        return 0.0

    def routes(self, record: Record) -> Iterable[Route]:
        """List how it makes energy, at the run's mean prices. Stores are settled by the cheapest way."""
        return ()

    @property
    def planned_columns(self) -> tuple[str, ...]:
        """Name what is paid for but leaves no mark on a meter, so that a backtest takes it from the plan."""
        return ()

    @property
    def unrecorded_costs(self) -> tuple[str, ...]:
        """Name what it pays or earns that history cannot tell."""
        return ()

    def derived_columns(self, record: Record) -> AssetColumns:
        """Work out the columns that its costs need and history lacks."""
        return {}

    @property
    def needs_meter(self) -> bool:
        """Say whether savings need its own readings. The grid's meter stands in on the power bus."""
        return self.asset.main_bus != POWER

    def baseline(self, record: Record) -> AssetColumns:
        """Return what it would have done without control, if all its buses have another supply."""
        return record.columns

    def advanced_kwh(self, record: Record) -> float:
        """Return the energy that it took ahead of its baseline, apart from a store's content."""
        return 0.0

    @property
    def supplies(self) -> tuple[str, ...]:
        """Name the buses that it can balance in the baseline, once its other buses have a supply."""
        return ()

    def supply(self, record: Record, bus: str, need_kw: Floats) -> AssetColumns:
        """Return what it does to meet a bus's need, which is negative for a surplus."""
        raise NotImplementedError


@cache
def _keeps_accounts(package: str) -> bool:
    return find_spec(f"{package}.accounts") is not None


def asset_accounts(site: Site) -> dict[str, AssetAccount[Any]]:
    return {
        name: module_of(asset, "accounts").Account(asset, site)
        if _keeps_accounts(kinds()[asset.type].package)
        else AssetAccount(asset, site)
        for name, asset in site.assets.items()
    }


class Accountant:
    """Adds up a run. `from_initial` is as in `Record`."""

    def __init__(
        self,
        site: Site,
        grid: TimeGrid,
        columns: Mapping[str, AssetColumns],
        series: Mapping[SeriesKey, Floats],
        *,
        from_initial: bool,
    ) -> None:
        self._site = site
        by_asset: dict[str, dict[str, Floats]] = {}
        for (name, path), values in series.items():
            by_asset.setdefault(name, {})[path] = values
        self.entries = {
            name: (account, Record(grid, columns.get(name, {}), by_asset.get(name, {}), from_initial))
            for name, account in asset_accounts(site).items()
        }
        """Each asset's account and record, by name."""

    def accounts(self) -> Accounts:
        accounts = Accounts()
        for name, (account, record) in self.entries.items():
            for part, amount in account.costs(record):
                if abs(amount) > 1e-9:
                    parts = accounts.cost_parts.setdefault(name, {})
                    parts[part] = parts.get(part, 0.0) + amount
            for pollutant, kg in account.pollutants_kg(record).items():
                accounts.pollutants_kg[pollutant] += kg
            if (starts := account.starts(record)) is not None:
                accounts.starts[name] = starts
        for name, earned in export_bonuses(self._site, {key: it[1] for key, it in self.entries.items()}):
            parts = accounts.cost_parts.setdefault(name, {})
            parts["bonus"] = parts.get("bonus", 0.0) - earned
        weights = self._site.planning.emission_weights
        accounts.emissions_kg = sum(getattr(weights, key) * kg for key, kg in accounts.pollutants_kg.items())
        return accounts
