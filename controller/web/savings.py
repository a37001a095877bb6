"""What recorded operation cost and emitted, and what the same site would have without control.

The baseline has the same demand, cars, sun and wind at the same prices. Its stores and generators stand
idle, no load is shifted or curtailed, the cheapest boiler makes the heat and the grid takes the balance.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from controller.runtime.accounts import Accountant, Accounts
from controller.series.timegrid import Floats, TimeGrid
from controller.site.assets.grid import Grid
from controller.site.assets.loads import Demand
from controller.site.assets.stores import Battery, HeatDump, HeatStore, Store
from controller.site.assets.units import Boiler, Chp, Generator, HeatPump
from controller.site.model import Site
from controller.web.status import Document

Columns = dict[str, dict[str, Floats]]


@dataclass(frozen=True)
class Recording:
    """Steps that may have gaps between them. NaN is a value that was not recorded."""

    starts_s: Floats
    hours: Floats
    columns: Columns


class Figures(Document):
    hours: float = 0.0
    """How long the figures cover: the time with known prices and a grid reading."""
    cost: float = 0.0
    """Without the monthly peak charge."""
    emissions_kg: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    savings: float | None = None
    """The baseline's cost less `cost`, plus the worth of what the stores gained. Null for an island."""
    emissions_saved_kg: float | None = None


def total_of(parts: Iterable[Figures]) -> Figures:
    sums: dict[str, float] = {}
    for part in parts:
        for key, value in part:
            if value is not None:
                sums[key] = sums.get(key, 0.0) + value
    return Figures(**sums)


def figures_of(site: Site, recording: Recording, span: slice) -> Figures:
    steps = _accountable(site, recording, span)
    if not len(steps):
        return Figures()
    hours = recording.hours[steps]
    # With the gaps closed up, nothing is charged for them and no unit seems to start again after one.
    grid = TimeGrid(np.append(0.0, hours.cumsum() * 3600), site.timezone)
    columns = {
        name: {column: np.nan_to_num(values[steps]) for column, values in each.items()}
        for name, each in recording.columns.items()
    }
    for name, load in site.of(Demand).items():
        drawn_kw, shifted_kw, curtailed_kw = (
            columns[name].get(key, 0 * hours) for key in (f"{load.carrier}_kw", "shifted_kw", "curtailed_kw")
        )
        columns[name]["demand_kw"] = -drawn_kw - shifted_kw + curtailed_kw
    series = {(name, key): values for name, each in columns.items() for key, values in each.items()}

    def accounts(flows: Columns) -> Accounts:
        return Accountant(site, grid, flows, series, from_initial=False).accounts()

    actual = accounts(columns)
    figures = Figures(hours=hours.sum(), cost=actual.cost, emissions_kg=actual.emissions_kg)
    for name in site.of(Grid):
        power_kw = columns[name]["power_kw"]
        figures.import_kwh = float(power_kw.clip(min=0) @ hours)
        figures.export_kwh = float((-power_kw).clip(min=0) @ hours)
        heat_prices = _heat_prices(site, columns, hours)
        boiler = min(heat_prices, key=heat_prices.__getitem__, default=None)
        baseline = accounts(_baseline(site, columns, name, boiler))
        prices = {
            "power": _mean(columns[name], "import_price", hours),
            "heat": min(heat_prices.values(), default=0.0),
        }
        figures.savings = baseline.cost - actual.cost + _stored_worth(site, recording, steps, prices)
        figures.emissions_saved_kg = baseline.emissions_kg - actual.emissions_kg
    return figures


def _accountable(site: Site, recording: Recording, span: slice) -> NDArray[np.intp]:
    """Prices are recorded along with the plan, so a step without one has none."""
    steps, columns = np.arange(len(recording.hours))[span], recording.columns

    def known(name: str, column: str) -> NDArray[np.bool_]:
        values = columns[name].get(column)
        return np.zeros(len(steps), dtype=bool) if values is None else ~np.isnan(values[span])

    # The grid has a `planned_kw` only where it also has a reading.
    witnesses = site.of(Grid) or site.assets
    return steps[np.any([known(name, "planned_kw") for name in witnesses], axis=0)]


def _mean(columns: dict[str, Floats], key: str, hours: Floats) -> float:
    return float(np.average(columns[key], weights=hours)) if key in columns else 0.0


def _heat_prices(site: Site, columns: Columns, hours: Floats) -> dict[str, float]:
    return {
        name: boiler.cost.heat + boiler.fuel.heat * _mean(columns[name], "fuel_price", hours)
        for name, boiler in site.of(Boiler).items()
    }


def _baseline(site: Site, columns: Columns, grid: str, boiler: str | None) -> Columns:
    """Without a boiler, heat is made as it was."""
    idle: tuple[type, ...] = (Generator, Battery)
    if boiler:
        idle += (Chp, HeatPump, Boiler, HeatStore, HeatDump)
    zero = 0 * columns[grid]["power_kw"]
    flows = dict(columns)
    for name, asset in site.assets.items():
        if isinstance(asset, idle):
            flows[name] = {}
        elif isinstance(asset, Demand) and (boiler or asset.carrier == "power"):
            flows[name] = {f"{asset.carrier}_kw": -columns[name]["demand_kw"]}

    def total_kw(of: Columns, column: str) -> Floats:
        return sum((each.get(column, zero) for each in of.values()), zero)

    # As a change to what the meter showed, so that whatever has no meter of its own stays in.
    power_kw = columns[grid]["power_kw"] + total_kw(columns, "power_kw") - total_kw(flows, "power_kw")
    flows[grid] = {"power_kw": power_kw.clip(min=-site.of(Grid)[grid].export_max_kw)}
    if boiler:
        heat_kw = (-total_kw(flows, "heat_kw")).clip(min=0)
        flows[boiler] = {"heat_kw": heat_kw, "on": (heat_kw > 0).astype(float)}
    return flows


def _stored_worth(
    site: Site, recording: Recording, steps: NDArray[np.intp], prices: dict[str, float]
) -> float:
    """Of what the stores gained, so that emptying them does not pass for a saving."""
    worth = 0.0
    follows_on = abs(np.diff(recording.starts_s) - recording.hours[:-1] * 3600) < 1
    for name, store in site.of(Store).items():
        if (soc := recording.columns[name].get("soc")) is not None:
            gains = np.append(0.0, np.diff(soc) * follows_on)[steps]
            worth += float(np.nansum(gains)) * store.capacity_kwh * prices[store.carrier]
    return worth
