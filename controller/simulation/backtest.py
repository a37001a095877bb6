"""Plays recorded data through the closed loop, and says what it came to."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import date, timedelta
from math import ceil, gcd
from typing import Any, TextIO

import numpy as np

from controller.assets.converter.settings import Boiler
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand, Load
from controller.assets.storage.settings import Store
from controller.forecast.forecaster import Forecaster
from controller.runtime.accounts import Accountant, Accounts, bids
from controller.runtime.averaging import Row
from controller.runtime.export import write_csv
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.simulation.closed_loop import TICK_S, ClosedLoop, Strategy
from controller.simulation.plant.plant import Plant
from controller.simulation.trace import Columns, Trace, expected_series
from controller.site.errors import InputError
from controller.site.model import SeriesKey, Site
from controller.site.times import midnight_s, parse_time

TRACED = ("power_kw", "heat_kw", "on", "soc", "temperature_c", "shifted_kw", "curtailed_kw", "lost_kw")
NOTICEABLE_KWH = 0.05
MOST_DAYS = 732

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Backtest:
    site: Site
    strategy: Strategy
    grid: TimeGrid
    columns: Columns
    """What the plant did, by asset, one value a step."""
    series: Mapping[SeriesKey, Floats]
    accounts: Accounts
    """With the stores settled, as the part `settlement`."""
    shortfalls_kwh: Mapping[str, float]
    replans: int
    failed_plans: int

    @property
    def peak_kw(self) -> float:
        return max([0.0, *(float(self.columns[name]["power_kw"].max()) for name in self.site.of(Grid))])

    @property
    def cycles(self) -> dict[str, float]:
        """What each store gave out, in multiples of its capacity."""
        return {
            name: float(self.columns[name][f"{store.main_bus}_kw"].clip(min=0) @ self.grid.hours)
            / store.capacity_kwh
            for name, store in self.site.of(Store).items()
        }

    def document(self) -> dict[str, Any]:
        return {
            "strategy": self.strategy,
            "start": iso(self.grid.start_s),
            "end": iso(self.grid.end_s),
            "cost": self.accounts.cost,
            "cost_parts": self.accounts.cost_parts,
            "emissions_kg": self.accounts.emissions_kg,
            "pollutants_kg": self.accounts.pollutants_kg,
            "peak_kw": self.peak_kw,
            "starts": self.accounts.starts,
            "cycles": self.cycles,
            "shortfalls": [{"asset": name, "amount": kwh} for name, kwh in self.shortfalls_kwh.items()],
            "replans": self.replans,
            "failed_plans": self.failed_plans,
        }

    def write_trace(self, file: TextIO) -> None:
        traced = {
            f"{name}.{column}": (values.astype(int) if column == "on" else values.round(6) + 0.0).tolist()
            for name, columns in self.columns.items()
            for column in TRACED
            if (values := columns.get(column)) is not None
        }
        write_csv(
            file, [["time", *traced], *zip(map(iso, self.grid.starts_s), *traced.values(), strict=True)]
        )


def span_of(site: Site, start: date | str, days: int) -> TimeGrid:
    """Whole local days."""
    day = parse_time(str(start), site.timezone).astimezone(site.timezone).date()
    if not 1 <= days <= MOST_DAYS:
        raise InputError(f"a backtest cannot last {days} days", f"give 1 to {MOST_DAYS}")
    start_s, end_s = midnight_s(day, site.timezone), midnight_s(day + timedelta(days), site.timezone)
    step_s = site.planning.step_min * 60
    return TimeGrid(
        np.minimum(start_s + step_s * np.arange(ceil((end_s - start_s) / step_s) + 1.0), end_s), site.timezone
    )


def run_backtest(
    site: Site, grid: TimeGrid, strategy: Strategy, progress: Callable[[], None] = lambda: None
) -> Backtest:
    """`progress` is called after each step of the grid."""
    source = SeriesSource(site)
    source.list_start_s = grid.start_s
    plant = Plant(site, source, grid.start_s)
    # Also finds data that runs out, before any time is spent.
    truth = Forecaster(site, source).outlook(grid, grid.start_s, "perfect")
    for key, from_s in truth.estimated.items():
        log.warning("%s lacks values from %s on; the bill uses estimates there", ".".join(key), iso(from_s))
    series = expected_series(truth)
    loop = ClosedLoop(site, source, plant, strategy)
    if strategy == "perfect":
        from controller.simulation.hindsight import needed_peaks_kw

        loop.pilot.ledger.peaks_kw |= needed_peaks_kw(site, source, grid)
    trace, scheduled_kw = Trace(), np.zeros(len(grid))
    for step, hours in enumerate(grid.hours.tolist()):
        step_s = round(hours * 3600)
        tick_s = gcd(step_s, int(TICK_S))
        for _ in range(step_s // tick_s):
            trace.add(loop.tick(tick_s), tick_s)
        trace.add(_standing_by(site, loop), step_s)
        trace.end_step()
        scheduled_kw[step] = loop.pilot.memory.schedule.at(grid.starts_s[step : step + 1])[0]
        progress()
    columns = trace.columns()
    for name in site.of(Grid):
        series.setdefault((name, "schedule_kw"), scheduled_kw)
    accounts = Accountant(site, grid, columns, series, from_initial=True).accounts()
    _settle(site, grid, columns, series, accounts)
    shortfalls_kwh = _shortfalls_kwh(site, grid, columns, series, plant)
    return Backtest(
        site,
        strategy,
        grid,
        columns,
        series,
        accounts,
        shortfalls_kwh,
        loop.pilot.plans_made,
        loop.failed_plans,
    )


def _standing_by(site: Site, loop: ClosedLoop) -> Row:
    """The reserve that loads are paid for leaves no mark on a meter, so it is taken from the plan."""
    plan = loop.pilot.plan
    step = plan.grid.step_at(loop.plant.time_s - 1) if plan else None
    row = {name: {"reserve_kw": 0.0} for name, load in site.of(Load).items() if load.reserve}
    for name in row:
        if plan and step is not None and "reserve_kw" in plan.expected[name]:
            row[name]["reserve_kw"] = float(plan.expected[name]["reserve_kw"][step])
    return row


def _settle(
    site: Site, grid: TimeGrid, columns: Columns, series: Mapping[SeriesKey, Floats], accounts: Accounts
) -> None:
    """Charges what the stores lost: power at the mean import price, heat at the boiler's cost."""
    power_prices = [
        float(np.average(series[name, "import_price"], weights=grid.hours)) for name in site.of(Grid)
    ]
    heat_prices = [
        boiler.cost.heat + boiler.fuel.heat * float(series[name, "fuel_price"].mean())
        for name, boiler in site.of(Boiler).items()
    ]
    prices = {"power": min(power_prices, default=0.0), "heat": min(heat_prices, default=0.0)}
    for name, store in site.of(Store).items():
        used_kwh = (store.initial_soc - float(columns[name]["soc"][-1])) * store.capacity_kwh
        accounts.cost_parts.setdefault(name, {})["settlement"] = used_kwh * prices[store.main_bus]


def _shortfalls_kwh(
    site: Site, grid: TimeGrid, columns: Columns, series: Mapping[SeriesKey, Floats], plant: Plant
) -> dict[str, float]:
    missing_kwh: dict[str, float] = {}
    for name, load in site.of(Demand).items():
        offered_kw = sum(size_kw for size_kw, _ in bids(series, name, load, columns[name]["demand_kw"]))
        shed_kw = (columns[name]["curtailed_kw"] - offered_kw).clip(min=0) + columns[name]["lost_kw"]
        unpaid_kwh = -float(columns[name]["shifted_kw"] @ grid.hours)
        missing_kwh[name] = float(shed_kw @ grid.hours) + max(unpaid_kwh, 0.0)
    for park, session, delivered_kwh in plant.departures:
        missing_kwh[park] = missing_kwh.get(park, 0.0) + max(session.energy_kwh - delivered_kwh, 0.0)
    return {name: kwh for name, kwh in missing_kwh.items() if kwh > NOTICEABLE_KWH}
