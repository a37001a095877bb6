"""Plays recorded data through the closed loop, and says what it came to."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from math import ceil, gcd
from typing import Any, TextIO

import numpy as np

from controller.control.episodes import Episode
from controller.forecast.forecaster import Forecaster
from controller.runtime.accounts import Accountant, Accounts, asset_accounts
from controller.runtime.averaging import Row
from controller.runtime.export import write_csv
from controller.runtime.request import as_wired
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.simulation.closed_loop import TICK_S, ClosedLoop, Strategy
from controller.simulation.plant.plant import Plant
from controller.simulation.revenue_meter import RevenueMeter
from controller.simulation.settlement import energy_prices
from controller.simulation.trace import Columns, Trace, expected_series
from controller.site.errors import InputError
from controller.site.model import SeriesKey, Site
from controller.site.roles import Connection, Storing
from controller.site.times import midnight_s, parse_time
from controller.tariff.charge import Item
from controller.tariff.tariff import parts_of

TRACED = ("on", "soc", "temperature_c", "shifted_kw", "curtailed_kw", "lost_kw")
"""The columns of a trace beside the flows."""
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
    bill: Sequence[Item] = ()
    """The grid's items, whose sums are its parts in `accounts`."""
    episodes: Sequence[Episode] = ()

    @property
    def peak_kw(self) -> float:
        return max([0.0, *(float(self.columns[name]["power_kw"].max()) for name in self.site.of(Connection))])

    @property
    def cycles(self) -> dict[str, float]:
        """Return what each store gave out, in multiples of its capacity."""
        return {
            name: float(self.columns[name][f"{store.main_bus}_kw"].clip(min=0) @ self.grid.hours)
            / store.capacity_kwh
            for name, store in self.site.of(Storing).items()
        }

    def document(self) -> dict[str, Any]:
        return {
            "strategy": self.strategy,
            "start": iso(self.grid.start_s),
            "end": iso(self.grid.end_s),
            "cost": self.accounts.cost,
            "cost_parts": self.accounts.cost_parts,
            "bill": [item.document() for item in self.bill],
            "emissions_kg": self.accounts.emissions_kg,
            "pollutants_kg": self.accounts.pollutants_kg,
            "peak_kw": self.peak_kw,
            "starts": self.accounts.starts,
            "cycles": self.cycles,
            "shortfalls": [{"asset": name, "amount": kwh} for name, kwh in self.shortfalls_kwh.items()],
            "signals": [episode.document(self.grid.end_s) for episode in self.episodes],
            "replans": self.replans,
            "failed_plans": self.failed_plans,
        }

    def _circuit_columns(self) -> Columns:
        """Return the power that flowed towards each circuit's loads."""
        network = self.site.network
        circuits = {name: {"power_kw": np.zeros(len(self.grid))} for name in self.site.circuits}
        for name, asset in self.site.assets.items():
            for circuit in circuits.keys() & network.path(asset.circuit):
                circuits[circuit]["power_kw"] -= self.columns[name].get("power_kw", 0.0)
        return circuits

    def write_trace(self, file: TextIO) -> None:
        flows = [f"{bus}_kw" for bus in self.site.network.carriers]
        traced = {
            f"{name}.{column}": (values.astype(int) if column == "on" else values.round(6) + 0.0).tolist()
            for name, columns in (self.columns | self._circuit_columns()).items()
            for column in (*flows, *TRACED)
            if (values := columns.get(column)) is not None
        }
        write_csv(
            file, [["time", *traced], *zip(map(iso, self.grid.starts_s), *traced.values(), strict=True)]
        )


def span_of(site: Site, start: date | str, days: int) -> TimeGrid:
    """Return the steps of whole local days."""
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
    """Run the closed loop, and call `progress` after each step of the grid."""
    source = SeriesSource(site)
    source.list_start_s = grid.start_s
    plant = Plant(site, source, grid.start_s)
    # Also finds data that runs out, before any time is spent.
    truth = Forecaster(site, source).scenario_set(grid, grid.start_s, "perfect")
    for key, from_s in truth.estimated.items():
        log.warning("%s lacks values from %s on; the bill uses estimates there", ".".join(key), iso(from_s))
    series = expected_series(truth)
    loop = ClosedLoop(site, source, plant, strategy)
    if strategy == "perfect":
        from controller.simulation.perfect_foresight import needed_peaks

        loop.mpc.persistent.standing = needed_peaks(as_wired(site, loop.wiring), source, grid)
    unmetered = {name: it.planned_columns for name, it in asset_accounts(site).items() if it.planned_columns}
    trace, scheduled_kw, meter = Trace(), np.zeros(len(grid)), RevenueMeter(site, grid)
    for step, hours in enumerate(grid.hours.tolist()):
        step_s = round(hours * 3600)
        tick_s = gcd(step_s, int(TICK_S))
        for _ in range(step_s // tick_s):
            trace.add(row := loop.tick(tick_s, may_skip=True), tick_s)
            meter.add(row, tick_s)
        trace.add(_as_planned(unmetered, loop), step_s)
        trace.end_step()
        scheduled_kw[step] = loop.mpc.memory.schedule.at(grid.starts_s[step : step + 1])[0]
        progress()
    columns = trace.columns()
    for name in site.of(Connection):
        series.setdefault((name, "schedule_kw"), scheduled_kw)
    accountant = Accountant(site, grid, columns, series, from_initial=True)
    accounts = accountant.accounts()
    if bill := meter.bill(source, series):
        accounts.cost_parts |= {name: parts_of(bill) for name in site.of(Connection)}
    _settle(site, accountant, accounts)
    shortfalls_kwh = _shortfalls_kwh(accountant, plant)
    return Backtest(
        site,
        strategy,
        grid,
        columns,
        series,
        accounts,
        shortfalls_kwh,
        loop.mpc.plans_made,
        loop.failed_plans,
        bill,
        [*loop.episodes, *loop.mpc.persistent.episodes.values()],
    )


def _as_planned(columns: Mapping[str, tuple[str, ...]], loop: ClosedLoop) -> Row:
    """Return what the plan had in these assets' columns for the step just ended, or zero without a plan."""
    plan = loop.mpc.plan
    step = plan.grid.step_at(loop.plant.time_s - 1) if plan else None
    row = {name: dict.fromkeys(keys, 0.0) for name, keys in columns.items()}
    if plan and step is not None:
        for name, values in row.items():
            values |= {
                key: float(plan.expected[name][key][step]) for key in values if key in plan.expected[name]
            }
    return row


def _settle(site: Site, accountant: Accountant, accounts: Accounts) -> None:
    """Charge each store for what it ends with less than it began."""
    entries = accountant.entries
    prices = energy_prices(
        [route for account, record in entries.values() for route in account.routes(record)]
    )
    for name, store in site.of(Storing).items():
        _, record = entries[name]
        used_kwh = (store.initial_soc - float(record.columns["soc"][-1])) * store.capacity_kwh
        accounts.cost_parts.setdefault(name, {})["settlement"] = used_kwh * prices.get(store.main_bus, 0.0)


def _shortfalls_kwh(accountant: Accountant, plant: Plant) -> dict[str, float]:
    missing_kwh = {
        name: account.shortfall_kwh(record) for name, (account, record) in accountant.entries.items()
    }
    for park, session, delivered_kwh in plant.departures:
        missing_kwh[park] += max(session.energy_kwh - delivered_kwh, 0.0)
    return {name: kwh for name, kwh in missing_kwh.items() if kwh > NOTICEABLE_KWH}
