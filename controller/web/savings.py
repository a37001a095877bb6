"""What recorded operation cost and emitted, and what the same site would have without control.

The baseline has the same demand, cars, sun and wind at the same prices. Its stores and generators stand
idle, no load is shifted or curtailed, the cheapest boiler makes the heat and the grid takes the balance.
"""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from controller.assets.converter.settings import Boiler, Chp, Generator, HeatPump, Unit
from controller.assets.dump.settings import HeatDump
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand, HeatLoad, Load
from controller.assets.storage.settings import Battery, HeatStore, Store
from controller.runtime.accounts import Accountant
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import Site
from controller.web.replies import Document
from controller.web.timeline import Columns, Recording

Steps = NDArray[np.intp]


class Figures(Document):
    hours: float = 0.0
    """How long the figures cover: the time with known prices and a grid reading."""
    cost: float = 0.0
    """Without what the history's `leaves_out` names."""
    emissions_kg: float = 0.0
    import_kwh: float = 0.0
    export_kwh: float = 0.0
    savings: float | None = None
    """Against the baseline, while every unit and heat load was measured. Null for an island."""
    emissions_saved_kg: float | None = None


def total_of(parts: Iterable[Figures]) -> Figures:
    sums: dict[str, float] = {}
    for part in parts:
        for key, value in part:
            if value is not None:
                sums[key] = sums.get(key, 0.0) + value
    return Figures(**sums)


def left_out_of_cost(site: Site) -> list[str]:
    """What this site pays or earns that its history does not record."""
    grids, loads = site.of(Grid).values(), site.of(Load).values()
    applies = {
        "peak charges": any(grid.peak_price_per_kw for grid in grids),
        "deviation charges": any(grid.deviation_price for grid in grids),
        "reserve payments": any(load.reserve for load in loads),
        "trades": site.market is not None,
    }
    return [part for part in applies if applies[part]]


class Books:
    """Some steps of a recording, ready for the accountant."""

    def __init__(self, site: Site, recording: Recording, steps: Steps) -> None:
        self.hours = recording.hours[steps]
        self.columns = {
            name: {column: np.nan_to_num(values[steps]) for column, values in each.items()}
            for name, each in recording.columns.items()
        }
        for name, load in site.of(Demand).items():
            drawn_kw = -self.get(name, f"{load.main_bus}_kw")
            self.columns[name]["demand_kw"] = (
                drawn_kw - self.get(name, "shifted_kw") + self.get(name, "curtailed_kw")
            )
        self._site = site

    def get(self, name: str, column: str) -> Floats:
        return self.columns[name].get(column, 0 * self.hours)

    def per_kwh(self, name: str) -> Floats:
        """The mean cost and emissions of one more kWh from the grid or a boiler."""
        one_kw = {f"{self._site.assets[name].main_bus}_kw": np.ones_like(self.hours)}
        return self.cost_and_kg({name: one_kw}) / float(self.hours.sum())

    def cost_and_kg(self, flows: Columns) -> Floats:
        # With the gaps closed up, nothing is charged for them and no unit seems to start again after one.
        grid = TimeGrid(np.append(0.0, self.hours.cumsum() * 3600), self._site.timezone)
        prices = {(name, key): values for name, each in self.columns.items() for key, values in each.items()}
        accounts = Accountant(self._site, grid, flows, prices, from_initial=False).accounts()
        return np.array([accounts.cost, accounts.emissions_kg])


def figures_of(site: Site, recording: Recording, steps: Steps) -> Figures:
    def known(name: str, column: str) -> NDArray[np.bool_]:
        values = recording.columns[name].get(column)
        return np.zeros(len(steps), dtype=bool) if values is None else ~np.isnan(values[steps])

    # Prices are recorded along with the plan, and a grid's only while its meter answers.
    priced = np.any([known(name, "planned_kw") for name in site.of(Grid) or site.assets], axis=0)
    if not priced.any():
        return Figures()
    books = Books(site, recording, steps[priced])
    cost, emissions_kg = books.cost_and_kg(books.columns)
    figures = Figures(hours=books.hours.sum(), cost=cost, emissions_kg=emissions_kg)
    if grid := site.grid_name:
        figures.import_kwh = float(books.get(grid, "power_kw").clip(min=0) @ books.hours)
        figures.export_kwh = float((-books.get(grid, "power_kw")).clip(min=0) @ books.hours)
        # A silent unit would seem to burn no fuel, and a silent heat meter to need no heat.
        needed = [(name, asset) for name, asset in site.assets.items() if isinstance(asset, Unit | HeatLoad)]
        seen = [known(name, f"{asset.main_bus}_kw") for name, asset in needed]
        if (complete := np.all([priced, *seen], axis=0)).any():
            figures.savings, figures.emissions_saved_kg = _saved(site, recording, steps[complete], grid)
    return figures


def _saved(site: Site, recording: Recording, steps: Steps, grid: str) -> list[float]:
    """Money and emissions. What the stores gained and what shifted load is still owed are settled."""
    books = Books(site, recording, steps)
    boiler = min(site.of(Boiler), key=lambda name: books.per_kwh(name)[0], default=None)
    saved = books.cost_and_kg(_baseline(site, books.columns, grid, boiler)) - books.cost_and_kg(books.columns)

    gained_kwh = {name: float(books.get(name, "shifted_kw") @ books.hours) for name in site.of(Demand)}
    follows_on = abs(np.diff(recording.starts_s) - recording.hours[:-1] * 3600) < 1
    for name, store in site.of(Store).items():
        if (soc := recording.columns[name].get("soc")) is not None:
            rises = np.append(0.0, np.diff(soc) * follows_on)
            gained_kwh[name] = float(np.nansum(rises[steps])) * store.capacity_kwh
    for carrier, source in (("power", grid), ("heat", boiler)):
        if source:
            kwh = sum(kwh for name, kwh in gained_kwh.items() if site.assets[name].main_bus == carrier)
            saved += kwh * books.per_kwh(source)
    return [float(amount) for amount in saved]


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
        elif isinstance(asset, Demand) and (boiler or asset.main_bus == "power"):
            flows[name] = {f"{asset.main_bus}_kw": -columns[name]["demand_kw"]}

    def total_kw(of: Columns, column: str) -> Floats:
        return sum((each.get(column, zero) for each in of.values()), zero)

    # As a change to what the meter showed, so that whatever has no meter of its own stays in.
    power_kw = columns[grid]["power_kw"] + total_kw(columns, "power_kw") - total_kw(flows, "power_kw")
    flows[grid] = {"power_kw": power_kw.clip(min=-site.of(Grid)[grid].export_max_kw)}
    if boiler:
        heat_kw = (-total_kw(flows, "heat_kw")).clip(min=0)
        flows[boiler] = {"heat_kw": heat_kw, "on": (heat_kw > 0).astype(float)}
    return flows
