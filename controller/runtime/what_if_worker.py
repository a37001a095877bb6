"""Plans with and without a change, in a process of its own."""

import contextlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.control.persistent_state import Event, Override
from controller.planning.plan import Plan, Shortfall
from controller.planning.planner import make_plan
from controller.planning.problem import Problem
from controller.planning.state import FixedOutput, GridLimit, GridSetpoint
from controller.runtime.planmaker import PlanMaker
from controller.runtime.request import PlanRequest
from controller.runtime.what_if import Comparison, Outage, Question
from controller.runtime.worker import serve
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats
from controller.site.errors import InputError
from controller.site.model import Site
from controller.site.roles import Forecasted, Storing

TIME_LIMIT_S = 15.0
"""The limit for each of the two plans. It is short, since a person is waiting."""
NOTICEABLE = 0.1


class Comparer:
    def __init__(self, site: Site, source: SeriesSource) -> None:
        planning = site.planning.model_copy(
            update={"time_limit_s": min(site.planning.time_limit_s, TIME_LIMIT_S)}
        )
        self._site = site.model_copy(update={"planning": planning})
        self._maker = PlanMaker(self._site, source, "stochastic")

    def compare(self, question: Question) -> Comparison:
        (request, change), site = question, self._site
        cut: list[Shortfall] = []
        start_s = change.start_s if isinstance(change, Event) else request.time_s
        if start_s >= request.grid.end_s:
            raise InputError("the event begins after the plan ends", "its cost is not known yet")
        problem, before = self._maker.make(request)
        if isinstance(change, Event):
            after = self._maker.make(self._with_event(replace(request, previous=before), change, before))[1]
        else:
            problem, cut = self._with_held_device(replace(problem, previous=before), change)
            after = make_plan(problem)
        had = {(each.asset, each.what): each.amount for each in before.shortfalls}
        added = [replace(it, amount=it.amount - had.get((it.asset, it.what), 0.0)) for it in after.shortfalls]
        peaks_kw = [
            max(float(it.expected[name]["power_kw"].max()), 0.0)
            for it in (before, after)
            if (name := site.grid_name)
        ]
        return Comparison(
            end_s=request.grid.end_s,
            cost=before.cost,
            extra_cost=after.cost - before.cost + self._value_used_up(before, after),
            extra_emissions_kg=after.emissions_kg - before.emissions_kg,
            peaks_kw=(peaks_kw[0], peaks_kw[1]) if peaks_kw else None,
            shortfalls=[each for each in (*added, *cut) if each.amount >= NOTICEABLE],
        )

    def _value_used_up(self, before: Plan, after: Plan) -> float:
        """Return the worth of what the stores end with less, as the plan without the change values it."""
        return sum(
            float(
                (before.expected[name]["soc"][-1] - after.expected[name]["soc"][-1])
                * before.energy_values[name][-1]
            )
            * store.capacity_kwh
            for name, store in self._site.of(Storing).items()
            if name in before.energy_values
        )

    def _with_event(self, request: PlanRequest, event: Event, before: Plan) -> PlanRequest:
        state, span = request.state, (event.start_s, event.end_s)
        exchange_kw = before.expected[self._site.grid_name or ""]["power_kw"]
        planned_kw = exchange_kw.clip(min=0) if event.change_kw is None else exchange_kw
        hours = request.grid.overlap(*span) * request.grid.hours
        event = replace(event, baseline_kw=float(np.average(planned_kw, weights=hours)))
        limits = [GridLimit(*span, kw, event.export_max_kw) for kw in (event.import_max_kw, event.shed_to_kw)]
        setpoints = [] if event.dispatched_kw is None else [GridSetpoint(*span, event.dispatched_kw)]
        state = replace(
            state,
            grid_limits=[*state.grid_limits, *limits],
            grid_setpoints=[*state.grid_setpoints, *setpoints],
        )
        return replace(request, state=state, events=[*request.events, event])

    def _with_held_device(
        self, problem: Problem, change: Override | Outage
    ) -> tuple[Problem, list[Shortfall]]:
        """Return the problem with the change, and the demand that the change itself cuts off."""
        device = change.asset if isinstance(change, Outage) else change.device
        name = device if device in self._site.assets else device.rpartition(".")[0]
        asset, state = self._site.assets[name], problem.state
        if isinstance(asset, Forecasted):
            return _with_level(problem, name, asset, change)
        flows_kw = {} if isinstance(change, Outage) else asset.flows_when_set(change.point, change.value)
        if flows_kw is None:
            raise InputError(
                f"a plan cannot tell what {device} does at this setpoint", "its cost is not known"
            )
        # A charger is pinned by the car at it.
        held = [device] if device != name else [name, *asset.device_settings(name)]
        pins = dict.fromkeys(held[1:] or held, FixedOutput(change.until_s, flows_kw))
        return replace(problem, state=replace(state, pins={**state.pins, **pins})), []


def _with_level(
    problem: Problem, name: str, asset: Forecasted, change: Override | Outage
) -> tuple[Problem, list[Shortfall]]:
    """Apply the change to the forecast, which is what a fixed load or renewable follows."""
    scenario_set, state = problem.scenario_set, problem.state
    level_kw, grid = np.atleast_2d(scenario_set.series[name, asset.level_key]), scenario_set.grid
    point, value = ("limit_kw", 0.0) if isinstance(change, Outage) else (change.point, change.value)
    held_kw: Floats = {
        "limit_kw": level_kw.clip(max=value),
        "shift_kw": (level_kw + value).clip(min=0),
    }.get(point, level_kw * value)
    changed_kw = np.where(grid.starts_s < change.until_s, held_kw, level_kw)
    scenario_set = replace(scenario_set, series={**scenario_set.series, (name, asset.level_key): changed_kw})
    cut_kwh = float(np.mean((level_kw - changed_kw) @ grid.hours))
    if not asset.consumes:
        return replace(problem, scenario_set=scenario_set), []
    state = replace(state, pins={**state.pins, name: FixedOutput(change.until_s)})
    if point == "shift_kw":
        owed_kwh = {**state.shift_owed_kwh, name: state.shift_owed_kwh.get(name, 0.0) + cut_kwh}
        state, cut_kwh = replace(state, shift_owed_kwh=owed_kwh), 0.0
    return replace(problem, scenario_set=scenario_set, state=state), [
        Shortfall(name, cut_kwh, "demand not served")
    ]


def _set_up(site: Site, cache_dir: Path) -> Callable[[Question], object]:
    # If memory runs out, the kernel is to kill this process before the daemon or its planner.
    with contextlib.suppress(OSError):
        Path("/proc/self/oom_score_adj").write_text("1000")
    comparer = Comparer(site, SeriesSource(site, cache_dir))

    def answer(question: Question) -> Comparison | tuple[str, str]:
        try:
            return comparer.compare(question)
        except InputError as error:
            return error.cause, error.remedy

    return answer


if __name__ == "__main__":
    serve(_set_up)
