"""Decides when to ask for the next plan: on schedule, on an event, or again after a failure."""

from collections.abc import Mapping
from math import inf

from controller.control.cycle import Controller
from controller.runtime.request import PlanRequest

EVENT_SPACING_S = 10.0
DRIFT_SPACING_S = 900.0
FIRST_RETRY_S, LONGEST_RETRY_S = 15.0, 900.0


class Replanning:
    """One request is under way at a time. Times are monotonic."""

    def __init__(self, controller: Controller, grid_name: str | None) -> None:
        self._controller, self._grid_name = controller, grid_name
        self._reason: str | None = "the start"
        self._day_ahead, self._under_way = True, False
        self._signature: Mapping[str, object] = {}
        self._asked_s = self._not_before_s = -inf
        self._retry_s, self._has_changed = FIRST_RETRY_S, False

    @property
    def is_pending(self) -> bool:
        """Say whether a plan has been asked for, or a change is waiting for one."""
        return self._reason is not None or self._has_changed

    def ask(self, reason: str) -> None:
        self._day_ahead |= reason == "day-ahead"
        self._reason = "day-ahead" if self._reason == "day-ahead" else reason

    def begin(self, clock_s: float, has_plan: bool) -> tuple[str, bool] | None:
        """If a plan is due, return why, and whether it is a day-ahead plan."""
        if self._under_way or self._controller.is_gathering or clock_s < self._not_before_s:
            return None
        signature = self._controller.replan_signature()
        self._has_changed = signature != self._signature
        if (
            reason := self._reason or self._replan_event(clock_s - self._asked_s, signature, has_plan)
        ) is None:
            return None
        day_ahead, self._day_ahead, self._reason = self._day_ahead, False, None
        self._signature, self._asked_s, self._under_way = signature, clock_s, True
        self._has_changed = False
        return reason, day_ahead

    def end_backoff(self) -> None:
        self._not_before_s, self._retry_s = -inf, FIRST_RETRY_S

    def succeed(self) -> None:
        self._under_way, self._retry_s = False, FIRST_RETRY_S

    def fail(self, request: PlanRequest, clock_s: float) -> None:
        self._reason = self._reason or request.reason
        self._day_ahead |= request.day_ahead
        self._under_way, self._not_before_s = False, clock_s + self._retry_s
        self._retry_s = min(2 * self._retry_s, LONGEST_RETRY_S)

    def _replan_event(self, quiet_s: float, signature: Mapping[str, object], has_plan: bool) -> str | None:
        changed = next((name for name, part in signature.items() if part != self._signature.get(name)), None)
        if changed and (quiet_s >= EVENT_SPACING_S or changed == self._grid_name):
            return f"a change at {changed}"
        if not has_plan and quiet_s >= EVENT_SPACING_S:
            return "the lack of a plan"
        if quiet_s >= DRIFT_SPACING_S and (drifted := self._controller.drifted()):
            return f"drift of {drifted}"
        return None
