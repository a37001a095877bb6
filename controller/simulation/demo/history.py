"""Makes up the demo's past, far more cheaply than the closed loop could.

Each week is one plan in steps of an hour, with the future known. In each quarter-hour, power demand and sun
then differ from their hour's mean as the generated data says, and the grid takes the difference.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from controller.forecast.forecaster import Forecaster
from controller.network.topology import POWER
from controller.planning.planner import make_plan
from controller.planning.problem import Problem
from controller.planning.state import Car, State
from controller.runtime.accounts import asset_accounts
from controller.runtime.observations import QUARTER_S
from controller.runtime.store import StateWriter
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.simulation.trace import Columns, expected_series
from controller.site.model import Site
from controller.site.roles import Forecasted, Visited
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff, Usage
from drivers.times import DAY_S, HOUR_S

WEEKS, WEEK_HOURS = 5, 168
DAYS = 7 * WEEKS
GAP = 0.05
PEAK_KW = 90.0
"""The plans take this peak as paid for. Knowing the future, they would reach one that no forecast could."""
KEPT = ("on", "soc", "shifted_kw", "curtailed_kw")


def make_up_history(site: Site, source: SeriesSource, store: StateWriter, end_s: float) -> Standing:
    """Hand the store the weeks before an instant, and return where they leave the bill."""
    tariff, start_s = Tariff(site, watches_peak=True), end_s - DAYS * DAY_S
    standing = tariff.standing_at(start_s)
    for grid, columns in _weeks(site, source, start_s):
        lists = {name: {key: it.tolist() for key, it in each.items()} for name, each in columns.items()}
        for step, time_s in enumerate(grid.starts_s.tolist()):
            row = {name: {key: it[step] for key, it in each.items()} for name, each in lists.items()}
            store.add_history(QUARTER_S, time_s, row)
        metered = columns[tariff.asset]
        series = {path: metered[path] for path in tariff.paths if path in metered}
        standing = tariff.after(standing, Usage.on(grid, metered["power_kw"], series))
    return replace(standing, metered_s=end_s)


def _paid_for(tariff: Tariff, grid: TimeGrid) -> Standing:
    standing = Standing()
    for charge in tariff.demands:
        for time_s in (grid.start_s, grid.end_s):
            charge.set_peaks(standing, tariff.calendar.day_at(time_s).labels[charge.terms.period], [PEAK_KW])
    return standing


def _cars(site: Site, source: SeriesSource, grid: TimeGrid) -> dict[str, list[Car]]:
    return {
        name: [
            Car(f"{name} {number}", arrival_s, departure_s, session.energy_kwh)
            for number, session in enumerate(source.sessions(name))
            if (arrival_s := session.arrival.timestamp()) >= grid.start_s
            and (departure_s := session.departure.timestamp()) <= grid.end_s
        ]
        for name in site.of(Visited)
    }


def _weeks(site: Site, source: SeriesSource, start_s: float) -> Iterator[tuple[TimeGrid, Columns]]:
    forecaster, accounts = Forecaster(site, source), asset_accounts(site)
    weekly = site.model_copy(
        update={"planning": site.planning.model_copy(update={"gap": GAP, "step_min": 60})}
    )
    quarters_each = round(HOUR_S / QUARTER_S)
    for first_s in start_s + WEEK_HOURS * HOUR_S * np.arange(WEEKS):
        hours = TimeGrid.regular(first_s, WEEK_HOURS, HOUR_S, site.timezone)
        quarters = TimeGrid.regular(first_s, WEEK_HOURS * quarters_each, QUARTER_S, site.timezone)
        known = forecaster.scenario_set(hours, first_s, "perfect", expect_cars=False)
        state = State(cars=_cars(site, source, hours), standing=_paid_for(Tariff(site), hours))
        plan = make_plan(Problem(weekly, known, state, repeatable=True))
        truth = expected_series(forecaster.scenario_set(quarters, first_s, "perfect", expect_cars=False))
        columns: Columns = {}
        for name, asset in site.assets.items():
            planned = {key: values.repeat(quarters_each) for key, values in plan.expected[name].items()}
            keys = (*(f"{bus}_kw" for bus in asset.buses), *KEPT)
            columns[name] = {key: planned[key] for key in keys if key in planned}
            columns[name]["planned_kw"] = planned[accounts[name].flow_column]
            if "soc" in planned:
                levels = np.append(getattr(asset, "initial_soc", 0.0), plan.expected[name]["soc"])
                columns[name]["soc"] = np.interp(quarters.edges_s[1:], hours.edges_s, levels)
        for (name, key), values in truth.items():
            if values.any() and (
                key.endswith(("price", "kg_per_kwh")) or key in accounts[name].recorded_series
            ):
                columns[name][key] = values
        for name, asset in site.of(Forecasted).items():
            if asset.main_bus == POWER:
                mean_kw = plan.series[name, asset.level_key].repeat(quarters_each)
                change_kw = (
                    columns[name]["power_kw"] * (truth[name, asset.level_key] - mean_kw) / mean_kw.clip(min=1)
                )
                for each, sign in ((name, 1), (site.grid_name or "", -1)):
                    columns[each]["power_kw"] = columns[each]["power_kw"] + sign * change_kw
        yield quarters, columns
