"""Plays recorded data through the closed loop, and says what it came to."""

import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date, timedelta
from itertools import pairwise
from math import ceil
from typing import Any, TextIO

import numpy as np

from controller.control.episodes import Episode
from controller.forecast.forecaster import Forecaster
from controller.runtime.accounts import Accountant, Accounts
from controller.runtime.export import write_csv
from controller.series.files import Files
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.simulation.closed_loop import Strategy
from controller.simulation.plant.plant import Plant
from controller.simulation.recording import RaisedAlarm, Recording, record
from controller.simulation.revenue_meter import RevenueMeter
from controller.simulation.settlement import energy_prices
from controller.simulation.trace import Columns, expected_series
from controller.site.errors import InputError
from controller.site.model import SeriesKey, Site
from controller.site.roles import Connection, Storing
from controller.site.times import midnight_s, parse_time
from controller.tariff.charge import Item
from controller.tariff.parts import common_parts
from controller.tariff.tariff import parts_of

TRACED = ("on", "soc", "temperature_c", "shifted_kw", "curtailed_kw", "lost_kw")
"""The columns of a trace beside the flows."""
NOTICEABLE_KWH = 0.05
LEAST_SAVING = 0.005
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
    """The costs, with the energy in stores, cars and thermal masses as the part `settlement`."""
    shortfalls_kwh: Mapping[str, float]
    replans: int
    failed_plans: int
    bill: Sequence[Item] = ()
    """The grid's items, whose sums are its parts in `accounts`."""
    episodes: Sequence[Episode] = ()
    seams: Sequence[float] = ()
    """Between periods that were run apart, the worth of the energy by which their states differ."""
    alarms: Sequence[RaisedAlarm] = ()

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
            "costs": common_parts(self.accounts.cost_parts),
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
            "alarms": [
                {"key": it.key, "message": it.message, "first": iso(it.first_s), "minutes": it.seconds / 60}
                for it in self.alarms
            ],
            "seams": list(self.seams),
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
    site: Site,
    grid: TimeGrid,
    strategy: Strategy,
    progress: Callable[[], None] = lambda: None,
    files: Files | None = None,
) -> Backtest:
    """Run the closed loop, and call `progress` after each step of the grid."""
    source, series = true_series(site, grid, files)
    recording = record(site, source, grid, strategy, progress=progress)
    return backtest_of(site, grid, strategy, source, series, [recording])


def true_series(
    site: Site, grid: TimeGrid, files: Files | None = None
) -> tuple[SeriesSource, Mapping[SeriesKey, Floats]]:
    """Return what really holds in each step. This finds data that runs out, before any time is spent."""
    source = SeriesSource(site, files=files)
    source.list_start_s = grid.start_s
    # Only the plant can name the asset and the instant that lack data.
    Plant(site, source, grid.start_s)
    truth = Forecaster(site, source).scenario_set(grid, grid.start_s, "perfect")
    for key, from_s in truth.estimated.items():
        log.warning("%s lacks values from %s on; the bill uses estimates there", ".".join(key), iso(from_s))
    return source, expected_series(truth)


def backtest_of(
    site: Site,
    grid: TimeGrid,
    strategy: Strategy,
    source: SeriesSource,
    series: Mapping[SeriesKey, Floats],
    recordings: Sequence[Recording],
) -> Backtest:
    """Bill some recordings that follow one another as one run."""
    columns = {
        name: {key: np.concatenate([each.columns[name][key] for each in recordings]) for key in own}
        for name, own in recordings[0].columns.items()
    }
    scheduled_kw = np.concatenate([each.scheduled_kw for each in recordings])
    series = {(name, "schedule_kw"): scheduled_kw for name in site.of(Connection)} | dict(series)
    accountant, meter = Accountant(site, grid, columns, series, from_initial=True), RevenueMeter(site, grid)
    accounts, meter.kwh = accountant.accounts(), np.concatenate([each.metered_kwh for each in recordings])
    if bill := meter.bill(source, series):
        accounts.cost_parts |= {name: parts_of(bill) for name in site.of(Connection)}
    entries = accountant.entries
    prices = energy_prices([route for account, own in entries.values() for route in account.routes(own)])
    seams = [0.0] * (len(recordings) - 1)
    for name in recordings[0].owed_after_kwh:
        price = prices.get(site.assets[name].main_bus, 0.0)
        owed_kwh = sum(each.owed_after_kwh[name] - each.owed_before_kwh.get(name, 0.0) for each in recordings)
        if owed_kwh or name in site.of(Storing):
            accounts.cost_parts.setdefault(name, {})["settlement"] = price * owed_kwh
        for at, (before, after) in enumerate(pairwise(recordings)):
            seams[at] += abs(price * (after.owed_before_kwh[name] - before.owed_after_kwh[name]))
    short_kwh = {
        name: account.shortfall_kwh(own) + sum(each.missed_kwh.get(name, 0.0) for each in recordings)
        for name, (account, own) in entries.items()
    }
    return Backtest(
        site,
        strategy,
        grid,
        columns,
        series,
        accounts,
        {name: kwh for name, kwh in short_kwh.items() if kwh > NOTICEABLE_KWH},
        sum(each.replans for each in recordings),
        sum(each.failed_plans for each in recordings),
        bill,
        [episode for each in recordings for episode in each.episodes],
        seams,
        [alarm for each in recordings for alarm in each.alarms],
    )


def shares_of_saving(runs: Sequence[Backtest]) -> dict[Strategy, float]:
    """Return how much of the way from `rules` to `perfect` each run gets. Nothing if there is no way."""
    costs = {run.strategy: run.accounts.cost for run in runs}
    if not {"rules", "perfect"} <= costs.keys() or costs["rules"] - costs["perfect"] < LEAST_SAVING:
        return {}
    return {
        each: (costs["rules"] - cost) / (costs["rules"] - costs["perfect"]) for each, cost in costs.items()
    }
