"""Joins control to planning: which plan is in force, and what a new one starts from.

It does no I/O, so the daemon and the backtest run the very same logic.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from math import inf, isnan

import numpy as np

from controller.control.cycle import Controller
from controller.control.tick import CycleInput, CycleOutput, Readings, Wiring
from controller.planning.plan import Plan
from controller.runtime.aggregation import HistoryAggregator, Period
from controller.runtime.daemon_state import DaemonState, Schedule
from controller.runtime.observations import QUARTER_S
from controller.runtime.replanning import Replanning
from controller.runtime.request import PlanRequest, agreed_trades, rolling_grid
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.model import SeriesKey, Site
from controller.site.roles import Visited
from controller.site.sessions import Session

EARLIEST_VALID_S = 1e9
"""A clock that shows a time before September 2001 has not been set."""
CLOCK_STEP_S = 5.0
SERIES_STEP_S, SERIES_STEPS = 300, 288
FIRST_PLAN_WAIT_S = 120.0
VALID_FOR_S = 6 * 3600.0
"""How long a plan holds without a successor."""


class RecedingHorizon:
    def __init__(
        self, site: Site, wiring: Wiring, memory: DaemonState, *, acting: bool = True, planning: bool = True
    ) -> None:
        self.site, self.memory, self.persistent = site, memory, memory.persistent
        self.controller = Controller(site, wiring, memory.persistent, acting=acting)
        self.plan: Plan | None = None
        self.plans_made = 0
        self.failure: str | None = None
        """Why the last request brought no plan."""
        self.bookings: Mapping[str, Sequence[Session]] = {}
        self.clock_stepped = False
        self.finished: list[Period] = []
        """The history that the last tick completed."""
        self._planning, self._grid_name = planning, site.grid_name
        self._aggregator, self._replanning = (
            HistoryAggregator(site),
            Replanning(self.controller, self._grid_name),
        )
        self._charges_deviation = bool(site.grid and site.grid.deviation_price)
        self._series: tuple[TimeGrid, dict[SeriesKey, list[float]]] | None = None
        self._tick: CycleInput | None = None
        self._started_s = -inf
        self._plan_islanded = False
        self._overdue: dict[str, str] = {}

    @property
    def awaiting_first_plan(self) -> bool:
        waited_s = self._tick.clock_s - self._started_s if self._tick else 0.0
        return self._planning and not self.plans_made and not self.failure and waited_s < FIRST_PLAN_WAIT_S

    def ask(self, reason: str) -> None:
        """Have a new plan made soon."""
        self._replanning.ask(reason)

    def ask_at_once(self, reason: str) -> None:
        """Have a new plan made, without the wait that follows a failure."""
        self._replanning.end_backoff()
        self.ask(reason)

    def adopt(self, plan: Plan) -> None:
        """Follow a plan from before a reload or a restart, until its successor is there."""
        self.plan, self._plan_islanded = plan, self.persistent.islanded

    def continue_from(self, before: "RecedingHorizon") -> None:
        """Finish the minute, quarter-hour and hour of history that were begun before a reload."""
        self._aggregator.continue_from(before._aggregator)

    @property
    def wants_plan(self) -> bool:
        return self._planning and self._replanning.is_pending

    def steady_s(self) -> float:
        """Return how long the last step's setpoints stay right while no flow changes."""
        assert self._tick
        # History is kept by the quarter-hour, and the series beside the plan have steps of their own.
        time_s, series = self._tick.time_s, self._tick.series
        ends_s = range(
            int(time_s // SERIES_STEP_S + 1) * SERIES_STEP_S, int(time_s + QUARTER_S), SERIES_STEP_S
        )
        changes_s = (end_s for end_s in ends_s if end_s % QUARTER_S == 0 or self._series_at(end_s) != series)
        return min(self.controller.steady_s(self.plan), next(changes_s, time_s + QUARTER_S) - time_s)

    def skip(self, seconds: float) -> None:
        """Leave out a step within `steady_s`. The next one counts the last values as having held."""
        self._aggregator.skipped_s += seconds

    def read_bookings(self, source: SeriesSource, time_s: float) -> None:
        """Keep the bookings that the next plans can reach. A day-ahead plan reaches up to two days."""
        until_s = time_s + 3600 * (max(self.site.planning.horizon_h, 48) + 24)
        self.bookings = {
            park: [
                session
                for session in source.sessions(park)
                if session.departure.timestamp() > time_s and session.arrival.timestamp() < until_s
            ]
            for park in self.site.of(Visited)
        }

    def read_series(self, source: SeriesSource, time_s: float) -> None:
        """Keep a day of the series that the rules need, such as a comfort band, for when no plan comes."""
        if keys := self.controller.series_keys:
            grid, forms = (
                TimeGrid.regular(
                    time_s - time_s % SERIES_STEP_S, SERIES_STEPS, SERIES_STEP_S, self.site.timezone
                ),
                self.site.series,
            )
            self._series = grid, {key: source.values(forms[key], grid).mean(axis=0).tolist() for key in keys}

    def step(
        self,
        time_s: float,
        clock_s: float,
        readings: Readings,
        ages_s: Mapping[str, float],
        plan_at_once: Callable[[PlanRequest], None] | None = None,
    ) -> CycleOutput:
        """Run one control step. A simulated clock can wait for a plan, which `plan_at_once` then makes."""
        elapsed_s = self._follow_clock(time_s, clock_s)
        if self.plan and not self._is_valid(self.plan, time_s):
            self.plan = None
        self._tick = CycleInput(
            time_s,
            clock_s,
            readings,
            ages_s,
            self.plan,
            awaiting_plan=self.awaiting_first_plan,
            time_is_valid=time_s > EARLIEST_VALID_S,
            scheduled_kw=self._scheduled_kw(time_s),
            bookings=self.bookings,
            series=self._series_at(time_s) | self._bands_at(time_s),
            skipped_s=self._aggregator.skipped_s,
        )
        decision = self.controller.observe(self._tick)
        self._learn(self._tick, elapsed_s, decision)
        if plan_at_once and (request := self.next_request()):
            plan_at_once(request)
        if self._plan_islanded != self.persistent.islanded:
            self.plan = None
        self.controller.decide(self.plan)
        decision.alarms |= self._overdue if self.plan else {}
        if self.failure:
            decision.alarms["planner"] = f"no new plan: {self.failure}"
        return decision

    def shut_down(self, time_s: float, clock_s: float) -> CycleOutput:
        return self.controller.fail_safe(CycleInput(time_s, clock_s, {}), "emsd is stopping")

    def abandon_step(self, time_s: float, clock_s: float) -> CycleOutput:
        """Return the safe values after a step that raised. Drop the plan too, since it may be the cause."""
        self.plan, self.finished = None, []
        return self.controller.fail_safe(CycleInput(time_s, clock_s, {}), "the control step failed")

    def next_request(self) -> PlanRequest | None:
        """Return a request if the last step made a plan due. Answer each with `accept` or `reject`."""
        tick = self._tick
        if not (self._planning and tick and tick.time_is_valid):
            return None
        if (due := self._replanning.begin(tick.clock_s, self.plan is not None)) is None:
            return None
        reason, day_ahead = due
        self._settle_baselines()
        grid = rolling_grid(self.site, tick.time_s, day_ahead=day_ahead)
        return self.request(tick.time_s, reason, grid, day_ahead=day_ahead)

    def request(self, time_s: float, reason: str, grid: TimeGrid, *, day_ahead: bool) -> PlanRequest:
        """Return a request for a plan over these steps, from where the site stood at the last step."""
        schedule = self.memory.schedule
        state = replace(
            self.controller.state(),
            grid_schedule_kw=schedule.at(grid.starts_s),
            trades=agreed_trades(self.persistent.deliveries, grid),
        )
        return PlanRequest(
            time_s,
            reason,
            day_ahead,
            grid,
            state,
            self.memory.forecast_history.observations(self.persistent.stays),
            list(self.persistent.events),
            self.plan,
            None if reason == "day-ahead" else schedule.compromise,
            dict(self.persistent.bands),
        )

    def accept(self, request: PlanRequest, plan: Plan) -> None:
        self.plan, self._plan_islanded, self.failure = plan, request.state.islanded, None
        self.plans_made += 1
        self._replanning.succeed()
        if self._settle_baselines():
            self.ask("a demand-response event")
        # Of a plan's warnings, those about a series that had to be estimated need a person.
        names = [".".join(key) for key in plan.estimated]
        self._overdue = {
            f"data:{name}": text for name in names for text in plan.warnings if text.startswith(name)
        }
        memory = self.memory
        if request.day_ahead and self._grid_name and not request.state.islanded:
            columns, agreed_kw = plan.expected[self._grid_name], memory.schedule.at(plan.grid.starts_s)
            planned_kw = columns.get("schedule_kw", columns["power_kw"])
            power_kw = np.where(np.isnan(agreed_kw), planned_kw, agreed_kw).round(3)
            memory.schedule = Schedule(plan.grid.starts_s.tolist(), power_kw.tolist(), plan.grid.end_s)
        if plan.compromise != memory.schedule.compromise:
            memory.schedule = replace(memory.schedule, compromise=plan.compromise)

    def reject(self, request: PlanRequest, failure: str) -> None:
        assert self._tick
        self.failure = failure
        self._replanning.fail(request, self._tick.clock_s)

    def _is_valid(self, plan: Plan, time_s: float) -> bool:
        lifetime_s = max(VALID_FOR_S, 2 * 60 * self.site.planning.replan_min)
        return plan.grid.start_s <= time_s < min(plan.grid.end_s, plan.grid.start_s + lifetime_s)

    def _series_at(self, time_s: float) -> dict[SeriesKey, float]:
        """Return the kept values. Once they have run out, each day is taken to be like the one kept."""
        if self._series is None:
            return {}
        grid, series = self._series
        step = int((time_s - grid.start_s) // SERIES_STEP_S) % SERIES_STEPS
        return {key: values[step] for key, values in series.items() if not isnan(values[step])}

    def _bands_at(self, time_s: float) -> dict[SeriesKey, float]:
        """Return the comfort bands that replace the site file's, and drop those that have run out."""
        bands = self.persistent.bands
        for name in [name for name, band in bands.items() if band.until_s <= time_s]:
            del bands[name]
            self.ask("the end of a comfort band")
        return {(name, key): getattr(band, key) for name, band in bands.items() for key in ("min_c", "max_c")}

    def _scheduled_kw(self, time_s: float) -> float | None:
        if not self._charges_deviation:
            return None
        scheduled_kw = float(self.memory.schedule.at(np.array([time_s]))[0])
        return None if isnan(scheduled_kw) else scheduled_kw

    def _settle_baselines(self) -> bool:
        """Measure each relative event against the plan that did not know it. Say whether there was one."""
        plan, events, has_settled = self.plan, self.persistent.events, False
        if plan is None or self._grid_name is None:
            return False
        exchange_kw = plan.expected[self._grid_name]["power_kw"]
        for index, event in enumerate(events):
            hours = plan.grid.overlap(event.start_s, event.end_s) * plan.grid.hours
            if event.needs_baseline and event.baseline_kw is None and hours.sum():
                planned_kw = exchange_kw.clip(min=0) if event.change_kw is None else exchange_kw
                events[index] = replace(event, baseline_kw=float(hours @ planned_kw / hours.sum()))
                has_settled = True
        return has_settled

    def _follow_clock(self, time_s: float, clock_s: float) -> float:
        """Return the time that has really passed since the last step."""
        self.clock_stepped = False
        if self._tick is None:
            self._started_s, away_s = clock_s, time_s - self.persistent.time_s
            if self.persistent.time_s and (away_s < 0 or self.persistent.time_s < EARLIEST_VALID_S):
                self.persistent.follow_clock(away_s)
            elif self.persistent.time_s:
                self.persistent.pass_time(away_s)
            return 0.0
        elapsed_s = clock_s - self._tick.clock_s
        if abs(jump_s := time_s - self._tick.time_s - elapsed_s) > CLOCK_STEP_S:
            self.persistent.follow_clock(jump_s)
            self.clock_stepped = True
            self.ask("a step of the clock")
        return elapsed_s

    def _learn(self, tick: CycleInput, elapsed_s: float, decision: CycleOutput) -> None:
        """Keep what was measured, for history and for forecasts."""
        forecast_history, self.finished = self.memory.forecast_history, []
        forecast_history.note_present(decision.measured, elapsed_s)
        if not tick.time_is_valid:
            decision.alarms["clock"] = "the clock is not set, so the rules are in control"
            return
        for park, stay in decision.departed:
            forecast_history.note_session(park, stay, tick.time_s)
        for_s = elapsed_s or self.site.control.period_s
        self.finished = self._aggregator.add(tick.time_s, for_s, decision.measured, self.plan)
        for period in self.finished:
            if period.step_s == QUARTER_S:
                forecast_history.note_quarter(period.start_s, period.means)
