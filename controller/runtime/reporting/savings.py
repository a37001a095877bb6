"""Works out what recorded steps cost and emitted, and what they saved against the baseline."""

from collections.abc import Iterable, Mapping

import numpy as np

from controller.network.topology import POWER
from controller.runtime.accounts import asset_accounts
from controller.runtime.reporting.baseline import Flags, RecordedSteps, Supply, baseline_flows, supplies_of
from controller.runtime.reporting.document import Document
from controller.runtime.reporting.recording import Recording
from controller.runtime.reporting.stock import Stock, StoreSteps
from controller.series.timegrid import Floats
from controller.site.model import Site
from controller.site.roles import GRID_FACTORS, Connection, Storing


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
    """The part of `savings` that is made on these. A billing month's is spread evenly over its records."""
    asset_cost: float = 0.0
    """The part of `cost` that is not on the grid's bill, such as fuel and wear."""
    use_kwh: float = 0.0
    """The electric energy that the site used, apart from what went into stores."""
    self_sufficiency: float | None = None
    """The share of `use_kwh` that import did not have to cover."""
    peak_kw: float | None = None
    """The highest import over a recorded quarter-hour."""


def total_of(parts: Iterable[Figures]) -> Figures:
    sums: dict[str, float] = {}
    for part in parts:
        for key, value in vars(part).items():
            if value is not None:
                before = sums.get(key, 0.0)
                sums[key] = max(before, value) if key == "peak_kw" else before + value
    return _with_self_sufficiency(Figures(**sums))


def left_out_of_cost(site: Site) -> list[str]:
    """List what this site pays or earns that its history does not record."""
    parts = [part for account in asset_accounts(site).values() for part in account.unrecorded_costs]
    return list(dict.fromkeys([*parts, *(["trades"] if site.market else [])]))


def figures_of(site: Site, recording: Recording, stocks: Mapping[str, Stock]) -> tuple[Figures, Floats]:
    """Return the figures and the baseline's flow at the meter, and book the steps into the stocks.

    Where there is no baseline, that flow is the real one. The figures lack the charges of billing periods.
    """
    grid = site.grid_name
    baseline_kw = recording.column(grid or "", "power_kw").copy()
    # Prices are recorded with the plan, and a grid's only while it answers.
    priced = np.any(
        [_known(recording, name, "planned_kw") for name in site.of(Connection) or site.assets], axis=0
    )
    if not priced.any():
        return Figures(), baseline_kw
    recorded = RecordedSteps(site, recording, priced)
    figures = Figures(
        hours=recorded.hours.sum(),
        cost=recorded.real[0],
        emissions_kg=recorded.real[1],
        use_kwh=_use_kwh(recorded),
    )
    figures.asset_cost = figures.cost
    if grid:
        figures.asset_cost -= recorded.own_cost_and_kg(grid, recorded.columns[grid])[0]
        import_kw = recorded.get(grid, "power_kw").clip(min=0)
        figures.import_kwh = float(import_kw @ recorded.hours)
        figures.export_kwh = float((import_kw - recorded.get(grid, "power_kw")) @ recorded.hours)
        figures.peak_kw = max(import_kw[recorded.hours >= 0.25].tolist(), default=None)
        needed = [(name, it.flow_column) for name, (it, _) in recorded.entries.items() if it.needs_meter]
        if (complete := np.all([priced, *(_known(recording, *each) for each in needed)], axis=0)).any():
            recorded = recorded if (complete == priced).all() else RecordedSteps(site, recording, complete)
            supplies = supplies_of(recorded, grid)
            if baseline := baseline_flows(recorded, supplies, grid):
                baseline_kw[complete] = baseline[grid]["power_kw"]
                saved = recorded.cost_and_kg(baseline) - recorded.real + _shifted(recorded, supplies)
                saved += _stored(recorded, recording, supplies, stocks)
                figures.savings, figures.emissions_saved_kg = saved.tolist()
    return _with_self_sufficiency(figures), baseline_kw


def _known(recording: Recording, name: str, column: str) -> Flags:
    return ~np.isnan(recording.column(name, column))


def _with_self_sufficiency(figures: Figures) -> Figures:
    figures.self_sufficiency = max(1 - figures.import_kwh / figures.use_kwh, 0.0) if figures.use_kwh else None
    return figures


def _use_kwh(recorded: RecordedSteps) -> float:
    """Add up the supply, so that a load without a meter counts too."""
    carriers, supply_kw = recorded.site.carriers, 0 * recorded.hours
    for name, asset in recorded.site.assets.items():
        flows_kw = (recorded.get(name, f"{bus}_kw") for bus in asset.buses if carriers[bus] == "power")
        flow_kw = sum(flows_kw, 0 * recorded.hours)
        supply_kw += flow_kw if isinstance(asset, Connection | Storing) else flow_kw.clip(min=0)
    return float(supply_kw.clip(min=0) @ recorded.hours)


def _shifted(recorded: RecordedSteps, supplies: Mapping[str, Supply]) -> Floats:
    """Return the value of the demand that was met ahead of its time, at the mean price."""
    values = (
        account.advanced_kwh(record) * supplies[account.asset.main_bus].per_kwh
        for account, record in recorded.entries.values()
        if account.asset.main_bus in supplies
    )
    return sum(values, np.zeros(2))


def _stored(
    recorded: RecordedSteps, recording: Recording, supplies: Mapping[str, Supply], stocks: Mapping[str, Stock]
) -> Floats:
    """Return the value that the stores have gained."""
    stores = {name: it for name, it in recorded.site.of(Storing).items() if it.main_bus in supplies}
    given_kwh = {name: _given_kwh(recording, name, it)[recorded.steps] for name, it in stores.items()}
    drawn_kwh = (
        supplies[it.main_bus].grid_kwh * (-given_kwh[name]).clip(min=0) for name, it in stores.items()
    )
    premiums = (
        _power_prices(recorded, sum(drawn_kwh, 0 * recorded.hours) / recorded.hours) - supplies[POWER].per_kwh
    )
    gained, starts_s, ends_s = (
        np.zeros(2),
        recording.starts_s[recorded.steps],
        recording.ends_s[recorded.steps],
    )
    for name, store in stores.items():
        supply, level_kwh = supplies[store.main_bus], recording.column(name, "soc") * store.capacity_kwh
        charging = {f"{store.main_bus}_kw": -np.ones_like(recorded.hours)}
        wear = recorded.own_cost_and_kg(name, charging) / recorded.hours.sum()
        prices = supply.per_kwh + supply.grid_kwh * premiums + wear
        seen = _known(recording, name, "soc")[recorded.steps]
        columns = starts_s, ends_s, level_kwh[recorded.steps], given_kwh[name], prices
        gained += stocks[name].book(StoreSteps(*(each[seen] for each in columns)), supply.per_kwh)
    return gained


def _given_kwh(recording: Recording, name: str, store: Storing) -> Floats:
    """Return what a store gave in each step. Without a meter, its level tells."""
    metered_kwh = recording.column(name, f"{store.main_bus}_kw") * recording.hours
    fall_kwh = -np.diff(recording.column(name, "soc")) * store.capacity_kwh
    fall_kwh = np.append(0.0, np.nan_to_num(fall_kwh) * (recording.starts_s[1:] == recording.ends_s[:-1]))
    return np.where(np.isnan(metered_kwh), fall_kwh, metered_kwh)


def _power_prices(recorded: RecordedSteps, drawn_kw: Floats) -> Floats:
    """Return each step's cost and emissions for a kWh of some load. Surplus that would be lost is free."""
    site = recorded.site
    assert site.grid and site.grid_name
    name, least_kw, weights = site.grid_name, -site.grid.export_max_kw, site.planning.emission_weights
    with_kw = recorded.get(name, "power_kw").clip(min=least_kw)
    without_kw = (with_kw - drawn_kw).clip(min=least_kw)
    imported_kw = with_kw.clip(min=0) - without_kw.clip(min=0)
    unsold_kw = with_kw - without_kw - imported_kw
    cost = imported_kw * recorded.get(name, "import_price") + unsold_kw * recorded.get(
        name, site.grid.credit_key
    )
    kg = imported_kw * sum(
        getattr(weights, each) * recorded.get(name, key) for each, key in GRID_FACTORS.items()
    )
    prices: Floats = np.column_stack([cost, kg]) / np.where(drawn_kw, drawn_kw, 1.0)[:, np.newaxis]
    return prices
