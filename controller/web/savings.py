"""What recorded operation cost and emitted, and what the same site would have without control.

The baseline has the same demand, cars, sun and wind at the same prices. Its stores and generators stand
idle, and no load is shifted or curtailed. Each bus is supplied by its cheapest boiler, or else by the
converter that is nearest to the grid, and the grid takes the balance. Without any supply, the heat bus runs
as it did; for any other bus there is then no baseline.
"""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from controller.network.topology import HEAT, POWER
from controller.runtime.accounts import Accountant, AssetColumns, asset_accounts
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import Site
from controller.site.roles import Connection, Storing
from controller.web.replies import Document
from controller.web.timeline import Recording

Steps = NDArray[np.intp]
UNMET_SHARE = 0.01
"""A baseline that leaves more than this of a bus's need unmet would not have been the same site."""


class Figures(Document):
    hours: float = 0.0
    """How long the figures cover: the time with known prices and a grid reading."""
    cost: float = 0.0
    """Without what the history's `leaves_out` names."""
    emissions_kg: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    savings: float | None = None
    """Against the baseline, while all that it needs was measured. Null where there is no baseline."""
    emissions_saved_kg: float | None = None
    period_cost: float = 0.0
    """The part of `cost` that depends on whole billing periods: demand charges, tiers and fixed charges."""
    period_savings: float | None = None
    """The part of `savings` that is made on these."""

    def add_period_charges(self, cost: float, savings: float) -> None:
        self.cost, self.period_cost = self.cost + cost, cost
        if self.savings is not None:
            self.savings, self.period_savings = self.savings + savings, savings


def total_of(parts: Iterable[Figures]) -> Figures:
    sums: dict[str, float] = {}
    for part in parts:
        for key, value in part:
            if value is not None:
                sums[key] = sums.get(key, 0.0) + value
    return Figures(**sums)


def left_out_of_cost(site: Site) -> list[str]:
    """List what this site pays or earns that its history does not record."""
    parts = [part for account in asset_accounts(site).values() for part in account.unrecorded_costs]
    return list(dict.fromkeys([*parts, *(["trades"] if site.market else [])]))


class Books:
    """Some steps of a recording, ready for the accountant."""

    def __init__(self, site: Site, recording: Recording, steps: Steps) -> None:
        self.site, self.hours = site, recording.hours[steps]
        self.columns = {
            name: {column: np.nan_to_num(values[steps]) for column, values in each.items()}
            for name, each in recording.columns.items()
        }
        # With the gaps closed up, nothing is charged for them and no unit seems to start again after one.
        self._grid = TimeGrid(np.append(0.0, self.hours.cumsum() * 3600), site.timezone)
        self._series = {
            (name, key): values for name, each in self.columns.items() for key, values in each.items()
        }
        self.entries = self._accountant(self.columns).entries
        for name, (account, record) in self.entries.items():
            self.columns[name] |= account.derived_columns(record)

    def _accountant(self, flows: Mapping[str, AssetColumns]) -> Accountant:
        return Accountant(self.site, self._grid, flows, self._series, from_initial=False)

    def get(self, name: str, column: str) -> Floats:
        return self.columns[name].get(column, 0 * self.hours)

    def total_kw(self, flows: Mapping[str, AssetColumns], bus: str) -> Floats:
        zero = 0 * self.hours
        return sum((each.get(f"{bus}_kw", zero) for each in flows.values()), zero)

    def cost_and_kg(self, flows: Mapping[str, AssetColumns]) -> Floats:
        accounts = self._accountant(flows).accounts()
        return np.array([accounts.cost, accounts.emissions_kg])


class Supply(NamedTuple):
    """How the baseline feeds a bus."""

    assets: list[str]
    """Each takes the need that those before it leave."""
    per_kwh: Floats
    """The mean cost and emissions of one more kWh."""


def _known(recording: Recording, name: str, column: str) -> NDArray[np.bool_]:
    values = recording.columns[name].get(column)
    return np.zeros(len(recording.hours), dtype=bool) if values is None else ~np.isnan(values)


def _priced(site: Site, recording: Recording) -> NDArray[np.bool_]:
    """Say which steps have prices. They are recorded with the plan, and a grid's only while it answers."""
    names = site.of(Connection) or site.assets
    priced: NDArray[np.bool_] = np.any([_known(recording, name, "planned_kw") for name in names], axis=0)
    return priced


def _complete(site: Site, recording: Recording) -> NDArray[np.bool_]:
    """Say in which steps all was measured that the baseline needs."""
    accounts = asset_accounts(site).items()
    seen = [_known(recording, name, it.flow_column) for name, it in accounts if it.needs_meter]
    complete: NDArray[np.bool_] = np.all([_priced(site, recording), *seen], axis=0)
    return complete


def baseline_kw(site: Site, recording: Recording, grid: str) -> Floats:
    """Return the baseline's flow at the meter, or the real one where there is no baseline."""
    power_kw = recording.columns[grid].get("power_kw", np.nan * recording.hours).copy()
    if (steps := np.flatnonzero(_complete(site, recording))).size:
        books = Books(site, recording, steps)
        if flows := _baseline(books, _supplies(books, grid), grid):
            power_kw[steps] = flows[grid]["power_kw"]
    return power_kw


def figures_of(site: Site, recording: Recording, steps: Steps) -> Figures:
    priced = _priced(site, recording)[steps]
    if not priced.any():
        return Figures()
    books = Books(site, recording, steps[priced])
    cost, emissions_kg = books.cost_and_kg(books.columns)
    figures = Figures(hours=books.hours.sum(), cost=cost, emissions_kg=emissions_kg)
    if grid := site.grid_name:
        figures.import_kwh = float(books.get(grid, "power_kw").clip(min=0) @ books.hours)
        figures.export_kwh = float((-books.get(grid, "power_kw")).clip(min=0) @ books.hours)
        if (complete := _complete(site, recording)[steps]).any():
            saved = _saved(Books(site, recording, steps[complete]), recording, steps[complete], grid)
            if saved is not None:
                figures.savings, figures.emissions_saved_kg = saved.tolist()
    return figures


def _saved(books: Books, recording: Recording, steps: Steps, grid: str) -> Floats | None:
    """Return the money and emissions saved, with stored energy and shifted load settled."""
    supplies = _supplies(books, grid)
    if (baseline := _baseline(books, supplies, grid)) is None:
        return None
    saved = books.cost_and_kg(baseline) - books.cost_and_kg(books.columns)
    follows_on = abs(np.diff(recording.starts_s) - recording.hours[:-1] * 3600) < 1
    for name, (account, record) in books.entries.items():
        asset, gained_kwh = account.asset, account.advanced_kwh(record)
        if isinstance(asset, Storing) and (soc := recording.columns[name].get("soc")) is not None:
            rises = np.append(0.0, np.diff(soc) * follows_on)
            gained_kwh += float(np.nansum(rises[steps])) * asset.capacity_kwh
        if asset.main_bus in supplies:
            saved += gained_kwh * supplies[asset.main_bus].per_kwh
    return saved


def _supplies(books: Books, grid: str) -> dict[str, Supply]:
    """Find each bus's supply, working outwards from the grid."""
    one_kw, hours = np.ones_like(books.hours), float(books.hours.sum())
    supplies = {POWER: Supply([], books.cost_and_kg({grid: {"power_kw": one_kw}}) / hours)}

    def per_kwh(name: str, bus: str) -> Floats:
        account, record = books.entries[name]
        # An inverter that cannot feed its DC side still prices it, by what it does with a surplus.
        for need_kw in (one_kw, -one_kw):
            flows = {key: kw for key, kw in account.supply(record, bus, need_kw).items() if key != "on"}
            if given_kwh := record.total(flows[f"{bus}_kw"]):
                others = (each for each in account.asset.buses if each != bus)
                taken = sum(-record.total(flows[f"{each}_kw"]) * supplies[each].per_kwh for each in others)
                return (books.cost_and_kg({name: flows}) + taken) / given_kwh
        return np.zeros(2)

    while True:
        offers = [
            (len(account.asset.buses) > 1, per_kwh(name, bus), name, bus)
            for name, (account, _) in books.entries.items()
            for bus in account.supplies
            if set(account.asset.buses) - supplies.keys() == {bus}
        ]
        if not offers:
            return supplies
        for _, price, name, bus in sorted(offers, key=lambda offer: (offer[0], offer[1][0])):
            supplies.setdefault(bus, Supply([], price)).assets.append(name)


def _baseline(books: Books, supplies: Mapping[str, Supply], grid: str) -> dict[str, AssetColumns] | None:
    flows: dict[str, AssetColumns] = {}
    for name, (account, record) in books.entries.items():
        unsupplied = set(account.asset.buses) - supplies.keys()
        if unsupplied - {HEAT}:
            return None
        flows[name] = record.columns if unsupplied else account.baseline(record)
    for bus, supply in reversed(list(supplies.items())[1:]):
        needed_kwh = (-books.total_kw(flows, bus)).clip(min=0) @ books.hours
        for name in supply.assets:
            account, record = books.entries[name]
            flows[name] = account.supply(record, bus, -books.total_kw(flows, bus))
        if (-books.total_kw(flows, bus)).clip(min=0) @ books.hours > UNMET_SHARE * needed_kwh + 0.1:
            return None
    # As a change to what the meter showed, so that whatever has no meter of its own stays in.
    power_kw = (
        books.get(grid, "power_kw") + books.total_kw(books.columns, POWER) - books.total_kw(flows, POWER)
    )
    flows[grid] = {"power_kw": power_kw.clip(min=-books.site.of(Connection)[grid].export_max_kw)}
    return flows
