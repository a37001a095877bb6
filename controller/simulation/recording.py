"""Runs the closed loop over recorded data, and keeps what the plant did."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from math import gcd

import numpy as np

from controller.control.episodes import Episode
from controller.runtime.accounts import asset_accounts
from controller.runtime.averaging import Row
from controller.runtime.request import as_wired
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.simulation.closed_loop import TICK_S, ClosedLoop, Strategy
from controller.simulation.plant.plant import Plant
from controller.simulation.revenue_meter import RevenueMeter
from controller.simulation.trace import Columns, Trace
from controller.site.model import Site


@dataclass
class RaisedAlarm:
    """Sums up all the times at which the control step raised one alarm."""

    key: str
    message: str
    first_s: float
    seconds: float = 0.0


@dataclass(frozen=True)
class Recording:
    columns: Columns
    scheduled_kw: Floats
    metered_kwh: Floats
    """The energy in each interval of the revenue meter."""
    owed_before_kwh: Mapping[str, float]
    owed_after_kwh: Mapping[str, float]
    """What each asset lacks at the end against its `initial` state, as `owed_before_kwh` at the start."""
    missed_kwh: Mapping[str, float]
    """What cars left without."""
    replans: int
    failed_plans: int
    episodes: Sequence[Episode]
    alarms: Sequence[RaisedAlarm]


def record(
    site: Site,
    source: SeriesSource,
    grid: TimeGrid,
    strategy: Strategy,
    *,
    warm_up_s: float = 0.0,
    progress: Callable[[], None] = lambda: None,
) -> Recording:
    """Run over the steps of the grid, and call `progress` after each. The warm-up before them is not kept."""
    plant = Plant(site, source, grid.start_s - warm_up_s)
    loop = ClosedLoop(site, source, plant, strategy)
    if strategy == "perfect":
        from controller.simulation.perfect_foresight import needed_peaks

        loop.mpc.persistent.standing = needed_peaks(as_wired(site, loop.wiring), source, grid)
    for _ in range(round(warm_up_s / TICK_S)):
        loop.tick(may_skip=True)
    owed_before_kwh, plans_before = plant.owed_kwh() if warm_up_s else {}, loop.mpc.plans_made
    plant.departures.clear()
    loop.episodes.clear()

    unmetered = {name: it.planned_columns for name, it in asset_accounts(site).items() if it.planned_columns}
    trace, scheduled_kw, meter = Trace(), np.zeros(len(grid)), RevenueMeter(site, grid)
    alarms: dict[str, RaisedAlarm] = {}
    for step, hours in enumerate(grid.hours.tolist()):
        step_s = round(hours * 3600)
        tick_s = gcd(step_s, int(TICK_S))
        for _ in range(step_s // tick_s):
            trace.add(row := loop.tick(tick_s, may_skip=True), tick_s)
            meter.add(row, tick_s)
            for key, message in loop.decision.alarms.items():
                alarms.setdefault(key, RaisedAlarm(key, message, plant.time_s - tick_s)).seconds += tick_s
        trace.add(_as_planned(unmetered, loop), step_s)
        trace.end_step()
        scheduled_kw[step] = loop.mpc.memory.schedule.at(grid.starts_s[step : step + 1])[0]
        progress()
    missed_kwh = defaultdict[str, float](float)
    for park, session, delivered_kwh in plant.departures:
        missed_kwh[park] += max(session.energy_kwh - delivered_kwh, 0.0)
    return Recording(
        trace.columns(),
        scheduled_kw,
        meter.kwh,
        owed_before_kwh,
        plant.owed_kwh(),
        missed_kwh,
        loop.mpc.plans_made - plans_before,
        loop.failed_plans,
        [*loop.episodes, *loop.mpc.persistent.episodes.values()],
        list(alarms.values()),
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
