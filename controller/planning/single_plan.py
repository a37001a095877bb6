"""Makes one plan from a site file alone, with its car sessions taken as known."""

import math
import time
from collections.abc import Iterable

import numpy as np

from controller.forecast.forecaster import Forecaster
from controller.planning.plan import Plan
from controller.planning.planner import make_plan
from controller.planning.problem import Problem
from controller.planning.state import Car, State
from controller.series.files import Files
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import Site
from controller.site.roles import Visited
from controller.site.sessions import Session


def plan_site(site: Site, start_s: float | None = None) -> Plan:
    return make_plan(problem_of(site, start_s))


def problem_of(site: Site, start_s: float | None = None, files: Files | None = None) -> Problem:
    """Return the problem. `files` are the site's tables, if they have been read already."""
    grid, source = _grid(site, start_s), SeriesSource(site, files=files)
    source.list_start_s = grid.start_s
    scenario_set = Forecaster(site, source).scenario_set(grid, grid.start_s, "stochastic")
    cars = {name: _cars(name, source.sessions(name), grid) for name in site.of(Visited)}
    return Problem(site, scenario_set, State(cars=cars))


def clock_hours_s(grid: TimeGrid) -> Floats:
    """Return the start of the local hour in which each step begins."""
    return np.array([moment.replace(minute=0, second=0).timestamp() for moment in grid.local])


def _cars(park: str, sessions: Iterable[Session], grid: TimeGrid) -> list[Car]:
    return [
        Car(
            f"{park} session {number}",
            arrival_s,
            departure_s,
            one.energy_kwh,
            one.capacity_kwh,
            one.arrival_soc,
        )
        for number, one in enumerate(sessions, start=1)
        if (arrival_s := one.arrival.timestamp()) < grid.end_s
        and (departure_s := one.departure.timestamp()) > grid.start_s
    ]


def _grid(site: Site, start_s: float | None) -> TimeGrid:
    planning, step_s = site.planning, site.planning.step_min * 60
    if start_s is None and planning.start:
        start_s = planning.start.timestamp()
    if start_s is None:
        start_s = time.time() // min(step_s, 3600) * min(step_s, 3600)
    steps = math.ceil(planning.horizon_h * 3600 / step_s - 1e-9)
    edges_s = start_s + np.minimum(step_s * np.arange(steps + 1.0), planning.horizon_h * 3600)
    grid = TimeGrid(edges_s, site.timezone)
    if planning.coarse_after_h is None or step_s >= 3600:
        return grid
    # Merged steps follow the local clock, so that none straddles a change of tariff or of day.
    first_merged = np.searchsorted(grid.starts_s, start_s + planning.coarse_after_h * 3600)
    begins = (np.arange(steps) <= first_merged) | (np.diff(clock_hours_s(grid), prepend=0) != 0)
    return TimeGrid(grid.edges_s[np.append(begins, True)], site.timezone)
