"""Joins control to planning: which plan is in force, and when a new one is asked for.

It does no I/O, so the daemon and the backtest run the very same logic.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from math import inf

import numpy as np

from controller.control.base import Wiring
from controller.control.ledger import Ledger
from controller.control.step import Controller
from controller.control.tick import Decision, Readings, Tick
from controller.planning.compromise import Compromise
from controller.planning.plan import Plan
from controller.runtime.averaging import Averager, Row
from controller.runtime.experience import QUARTER_S, Experience
from controller.runtime.request import PlanRequest, agreed_trades, rolling_grid
from controller.runtime.timetable import Occasion
from controller.series.timegrid import Floats, TimeGrid
from controller.site.assets.grid import Grid
from controller.site.model import Site
from controller.site.sessions import Session

EARLIEST_SOUND_S = 1e9
"""A clock that shows a time before September 2001 has not been set."""
CLOCK_STEP_S = 5.0
FIRST_PLAN_WAIT_S = 120.0
SOUND_FOR_S = 6 * 3600.0
"""How long a plan holds without a successor."""
EVENT_SPACING_S = 10.0
DRIFT_SPACING_S = 900.0
FIRST_RETRY_S, LONGEST_RETRY_S = 15.0, 900.0


@dataclass
class Schedule:
    """The exchange and the trade-off that the day-ahead plan settled. Its JSON form is a stored format."""

    starts_s: list[float] = field(default_factory=list)
    power_kw: list[float] = field(default_factory=list)
    end_s: float = 0.0
    compromise: Compromise | None = None

    def at(self, times_s: Floats) -> Floats:
        """NaN where there is none."""
        values = np.array([np.nan, *self.power_kw, np.nan])
        found: Floats = values[np.searchsorted([*self.starts_s, self.end_s], times_s, side="right")]
        return found if self.starts_s else np.full(len(times_s), np.nan)


class Pilot:
    def __init__(
        self,
        site: Site,
        wiring: Wiring,
        ledger: Ledger,
        experience: Experience,
        schedule: Schedule,
        *,
        acting: bool = True,
        planning: bool = True,
    ) -> None:
        self.site, self.ledger, self.experience, self.schedule = site, ledger, experience, schedule
        self.controller = Controller(site, wiring, ledger, acting=acting)
        self.plan: Plan | None = None
        self.plans_made = 0
        self.failure: str | None = None
        """Why the last request brought no plan."""
        self.bookings: Mapping[str, Sequence[Session]] = {}
        self.clock_stepped = False
        self.finished: list[tuple[int, float, Row]] = []
        """Length, start and means of the steps of history that the last tick completed."""
        self._planning, self._grid_name = planning, next(iter(site.of(Grid)), None)
        self._averagers = [Averager(step_s) for step_s in (60, QUARTER_S, 3600)]
        self._tick: Tick | None = None
        self._started_s = self._asked_s = self._not_before_s = -inf
        self._retry_s = FIRST_RETRY_S
        self._reason: str | None = "the start"
        self._day_ahead = True
        self._in_flight = self._plan_islanded = False
        self._overdue: dict[str, str] = {}
        self._outline: Mapping[str, object] = {}

    @property
    def awaiting_first_plan(self) -> bool:
        waited_s = self._tick.clock_s - self._started_s if self._tick else 0.0
        return self._planning and not self.plans_made and not self.failure and waited_s < FIRST_PLAN_WAIT_S

    def ask(self, reason: Occasion | str) -> None:
        self._day_ahead |= reason == "day-ahead"
        self._reason = "day-ahead" if self._reason == "day-ahead" else reason

    def step(
        self,
        time_s: float,
        clock_s: float,
        readings: Readings,
        ages_s: Mapping[str, float],
        plan_at_once: Callable[[PlanRequest], None] | None = None,
    ) -> Decision:
        """`plan_at_once` answers a request within the step, where the clock can wait for that."""
        elapsed_s = self._follow_clock(time_s, clock_s)
        sound = time_s > EARLIEST_SOUND_S
        if self.plan and not self._is_sound(self.plan, time_s):
            self.plan = None
        scheduled_kw = None
        if self._grid_name and self.site.of(Grid)[self._grid_name].deviation_price:
            scheduled_kw = float(self.schedule.at(np.array([time_s]))[0])
        self._tick = Tick(
            time_s,
            clock_s,
            readings,
            ages_s,
            self.plan,
            awaiting_plan=self.awaiting_first_plan,
            time_is_sound=sound,
            scheduled_kw=None if scheduled_kw is None or np.isnan(scheduled_kw) else scheduled_kw,
            bookings=self.bookings,
        )
        decision, self.finished = self.controller.observe(self._tick), []
        self.experience.note_present(decision.measured, elapsed_s)
        if sound:
            self._record(time_s, elapsed_s or self.site.control.period_s, decision)
        else:
            decision.alarms["clock"] = "the clock is not set, so the rules are in control"
        if plan_at_once and (request := self.next_request()):
            plan_at_once(request)
        if self._plan_islanded != self.ledger.islanded:
            self.plan = None
        self.controller.decide(self.plan)
        decision.alarms |= self._overdue if self.plan else {}
        if self.failure:
            decision.alarms["planner"] = f"no new plan: {self.failure}"
        return decision

    def shut_down(self, time_s: float, clock_s: float) -> Decision:
        return self.controller.let_go(Tick(time_s, clock_s, {}), "emsd is stopping")

    def abandon_step(self, time_s: float, clock_s: float) -> Decision:
        """After a step that raised. The plan goes too, since it may be the cause."""
        self.plan, self.finished = None, []
        return self.controller.let_go(Tick(time_s, clock_s, {}), "the control step failed")

    def next_request(self) -> PlanRequest | None:
        """Call after a step. Each request must be answered with `accept` or `reject`."""
        tick = self._tick
        if (
            not (self._planning and tick and tick.time_is_sound)
            or self._in_flight
            or self.controller.is_gathering
        ):
            return None
        if tick.clock_s < self._not_before_s:
            return None
        self._settle_baselines()
        outline = self.controller.outline()
        if (reason := self._reason or self._surprise(tick, outline)) is None:
            return None
        grid = rolling_grid(self.site, tick.time_s, day_ahead=self._day_ahead)
        request = self.request(tick.time_s, reason, grid, day_ahead=self._day_ahead)
        self._reason, self._day_ahead, self._in_flight = None, False, True
        self._outline, self._asked_s = outline, tick.clock_s
        return request

    def accept(self, request: PlanRequest, plan: Plan) -> None:
        self.plan, self._plan_islanded = plan, request.state.islanded
        self.plans_made += 1
        # Of a plan's warnings, those about a series that had to be estimated need a person.
        names = [".".join(key) for key in plan.estimated]
        self._overdue = {
            f"data:{name}": text for name in names for text in plan.warnings if text.startswith(name)
        }
        self.failure, self._in_flight, self._retry_s = None, False, FIRST_RETRY_S
        if request.day_ahead and self._grid_name and not request.state.islanded:
            columns, agreed_kw = plan.expected[self._grid_name], self.schedule.at(plan.grid.starts_s)
            power_kw = np.where(
                np.isnan(agreed_kw), columns.get("schedule_kw", columns["power_kw"]), agreed_kw
            )
            self.schedule = Schedule(plan.grid.starts_s.tolist(), power_kw.round(3).tolist(), plan.grid.end_s)
        if plan.compromise != self.schedule.compromise:
            self.schedule = replace(self.schedule, compromise=plan.compromise)

    def reject(self, request: PlanRequest, failure: str) -> None:
        assert self._tick
        self.failure, self._in_flight = failure, False
        self._reason, self._day_ahead = self._reason or request.reason, self._day_ahead or request.day_ahead
        self._not_before_s, self._retry_s = (
            self._tick.clock_s + self._retry_s,
            min(2 * self._retry_s, LONGEST_RETRY_S),
        )

    def request(self, time_s: float, reason: str, grid: TimeGrid, *, day_ahead: bool) -> PlanRequest:
        """For a plan over these steps, from where the site stood at the last step."""
        state = replace(
            self.controller.state(),
            grid_schedule_kw=self.schedule.at(grid.starts_s),
            trades=agreed_trades(self.ledger.deliveries, grid),
        )
        return PlanRequest(
            time_s,
            reason,
            day_ahead,
            grid,
            state,
            self.experience.observations(self.ledger.stays),
            list(self.ledger.events),
            self.plan,
            None if reason == "day-ahead" else self.schedule.compromise,
        )

    def _surprise(self, tick: Tick, outline: Mapping[str, object]) -> str | None:
        quiet_s = tick.clock_s - self._asked_s
        changed = next((name for name, part in outline.items() if part != self._outline.get(name)), None)
        if changed and (quiet_s >= EVENT_SPACING_S or changed == self._grid_name):
            return f"a change at {changed}"
        if self.plan is None and quiet_s >= EVENT_SPACING_S:
            return "the lack of a plan"
        if quiet_s >= DRIFT_SPACING_S and (drifted := self.controller.drifted()):
            return f"drift of {drifted}"
        return None

    def _is_sound(self, plan: Plan, time_s: float) -> bool:
        lifetime_s = max(SOUND_FOR_S, 2 * 60 * self.site.planning.replan_min)
        return plan.grid.start_s <= time_s < min(plan.grid.end_s, plan.grid.start_s + lifetime_s)

    def _settle_baselines(self) -> None:
        """A shed event is measured against what was planned before it was known."""
        for index, event in enumerate(self.ledger.events):
            if event.shed_share is not None and event.baseline_kw is None and self.plan and self._grid_name:
                hours = self.plan.grid.overlap(event.start_s, event.end_s) * self.plan.grid.hours
                if hours.sum():
                    import_kw = self.plan.expected[self._grid_name]["power_kw"].clip(min=0)
                    self.ledger.events[index] = replace(
                        event, baseline_kw=float(hours @ import_kw / hours.sum())
                    )

    def _follow_clock(self, time_s: float, clock_s: float) -> float:
        """Returns the time that has really passed since the last step."""
        self.clock_stepped = False
        if self._tick is None:
            self._started_s, away_s = clock_s, time_s - self.ledger.time_s
            if self.ledger.time_s and (away_s < 0 or self.ledger.time_s < EARLIEST_SOUND_S):
                self.ledger.follow_clock(away_s)
            elif self.ledger.time_s:
                self.ledger.pass_time(away_s)
            return 0.0
        elapsed_s = clock_s - self._tick.clock_s
        if abs(jump_s := time_s - self._tick.time_s - elapsed_s) > CLOCK_STEP_S:
            self.ledger.follow_clock(jump_s)
            self.clock_stepped = True
            self.ask("a step of the clock")
        return elapsed_s

    def _record(self, time_s: float, for_s: float, decision: Decision) -> None:
        for park, stay in decision.departed:
            self.experience.note_session(park, stay, time_s)
        minutes, *longer = self._averagers
        if minute := minutes.add(time_s, for_s, decision.measured):
            self._add_planned(*minute)
            self.finished.append((60, *minute))
            for averager in longer:
                averager.add(minute[0], 60, minute[1])
                if time_s // averager.step_s != minute[0] // averager.step_s and (row := averager.close()):
                    self.finished.append((int(averager.step_s), *row))
                    if averager.step_s == QUARTER_S:
                        self.experience.note_quarter(*row)

    def _add_planned(self, start_s: float, row: Row) -> None:
        """History keeps the prices and the plan beside what happened."""
        if (
            self.plan is None
            or (step := self.plan.grid.step_at(max(start_s, self.plan.grid.start_s))) is None
        ):
            return
        for (name, key), values in self.plan.series.items():
            if key.endswith(("price", "kg_per_kwh")) and name in row and values.any():
                row[name][key] = float(values[step])
        for name, columns in self.plan.expected.items():
            column = f"{self.site.assets[name].carrier}_kw"
            if name in row and column in columns:
                row[name]["planned_kw"] = float(columns[column][step])
