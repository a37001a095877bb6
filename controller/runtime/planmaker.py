"""Answers a request: forecasts, then a checked plan. Runs in the planner process, or in a backtest."""

from dataclasses import replace

import numpy as np

from controller.forecast.forecaster import Forecaster
from controller.forecast.scenario_set import Foresight, ScenarioSet
from controller.planning.plan import Plan
from controller.planning.planner import make_plan
from controller.planning.problem import Problem
from controller.planning.state import State
from controller.runtime.request import PlanRequest
from controller.series.source import SeriesSource
from controller.site.model import Site
from controller.tariff.tariff import Tariff

LONGEST_SHARED_MIN = 60
"""Setpoints hold until the next plan; left to each scenario, they would promise foresight."""


class PlanMaker:
    def __init__(
        self, site: Site, source: SeriesSource, foresight: Foresight, *, repeatable: bool = False
    ) -> None:
        self._site, self._foresight, self._repeatable = site, foresight, repeatable
        self._forecaster = Forecaster(site, source, rolling=True)

    def make(self, request: PlanRequest) -> tuple[Problem, Plan]:
        # Where cars are booked ahead, guessing at more would count them twice.
        booked = any(car.arrival_s > request.time_s for cars in request.state.cars.values() for car in cars)
        scenario_set = self._forecaster.scenario_set(
            request.grid, request.time_s, self._foresight, request.observations, expect_cars=not booked
        )
        problem = Problem(
            self._site,
            _with_bands(self._with_event_prices(scenario_set, request), request),
            self._anticipating(request),
            rolling=True,
            shared_until_s=request.grid.start_s
            + 60 * min(self._site.planning.replan_min, LONGEST_SHARED_MIN),
            previous=request.previous,
            compromise=request.compromise,
            repeatable=self._repeatable,
        )
        return problem, make_plan(problem)

    def _anticipating(self, request: PlanRequest) -> State:
        """Return the state with the bill as a plan must see it to allow for the rest of the month."""
        state = request.state
        if state.standing is None:
            return state
        return replace(state, standing=Tariff(self._site).anticipated(state.standing, request.grid))

    def _with_event_prices(self, scenario_set: ScenarioSet, request: PlanRequest) -> ScenarioSet:
        series = dict(scenario_set.series)
        if name := self._site.grid_name:
            for event in request.events:
                share = request.grid.overlap(event.start_s, event.end_s)
                for key, price in (
                    ("import_price", event.import_price),
                    ("export_price", event.export_price),
                ):
                    if price is not None:
                        series[name, key] = (1 - share) * np.atleast_2d(series[name, key]) + share * price
        return replace(scenario_set, series=series)


def _with_bands(scenario_set: ScenarioSet, request: PlanRequest) -> ScenarioSet:
    series = dict(scenario_set.series)
    for name, band in request.bands.items():
        for key, value_c in (((name, "min_c"), band.min_c), ((name, "max_c"), band.max_c)):
            if key in series:
                series[key] = np.where(request.grid.starts_s < band.until_s, value_c, series[key])
    return replace(scenario_set, series=series)
