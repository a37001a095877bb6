"""Steers a heat pump through SG Ready's four states, within the times that the standard sets.

The heat pump keeps its own controller, so the states only shift its work in time. It is locked while the
plan has it off and power is dear, and boosted while the plan has it on and power is cheap. For a limit, the
allocator may end a boost or lock it. In every other respect its flow is not controlled.
"""

from dataclasses import replace
from enum import Enum, IntEnum, auto
from math import inf

import numpy as np

from controller.control.image import ProcessImage
from controller.control.monitor import tolerance_for_kw
from controller.control.offers import Award, Flow, Offer, Port, Response, ResponseClass, Segment
from controller.control.persistent_state import SgReadyState
from controller.control.tick import Points
from controller.network.priority import Priority
from controller.planning.plan import Plan
from drivers.times import DAY_S, HOUR_S

POINT = "sg_ready"
LEAST_S = 600.0
"""A lock or a boost lasts this long, and so does the pause before the next."""
LONGEST_LOCK_S = 2 * HOUR_S
LOCKS_PER_DAY = 3
PLANNED_LOCKS_PER_DAY = LOCKS_PER_DAY - 1
"""The last one is kept for a limit."""
RUN_DOWN_S = 30.0
"""How long a heat pump that gives way to a limit is waited for, before the next one must."""
PLANNED_SHARE = 0.05
"""A plan that gives it less than this share of its power has it off."""


class Mode(IntEnum):
    LOCKED = 1
    NORMAL = 2
    BOOSTED = 3
    """A recommendation to run."""
    STARTED = 4
    """A command to run."""


class Need(Enum):
    """What the temperatures say, whatever the plan does."""

    NONE = auto()
    NO_BOOST = auto()
    NO_LOCK = auto()
    BOOST = auto()


def is_sg_ready(points: Points | None) -> bool:
    """Say whether the four states are all that a device takes. Any finer setpoint is used in their place."""
    return points is not None and points.writable == {POINT}


class SgReady:
    """Each tick calls `observe`, and then `offers` and `finish` unless the safe state is sent."""

    def __init__(self, name: str, port: Port, priority: Priority) -> None:
        """Control the heat pump that draws through `port`. A lock gives up demand of this `priority`."""
        self._name, self._port, self._priority = name, port, priority
        self._choice: tuple[Mode, str] | None = None
        self._wanted = self._last = Mode.NORMAL, ""
        self._rated_kw = self._run_down_s = 0.0
        self._levels: tuple[Plan, float, float] | None = None
        self._is_usable = self._is_unfinished = False
        self.is_refused = False
        """True if its present state was forced on it by a limit."""

    def observe(self, image: ProcessImage, rated_kw: float, is_usable: bool, need: Need = Need.NONE) -> None:
        """Choose a state from the plan, the need and the times."""
        state = self._state(image)
        if self._is_unfinished:
            state = _entered(state, Mode.NORMAL)  # The last tick sent its safe value.
        image.persistent.sg_ready[self._name] = state = state.after(image.elapsed_s)
        self._rated_kw, self._is_usable, self._is_unfinished, self._choice = rated_kw, is_usable, True, None
        self._wanted = self._allowed(image, state, *self._asked(image, state, need))
        self._run_down_s = (self._run_down_s - image.elapsed_s) * is_usable
        is_offered = self._run_down_s > 0 or self._refused_mode(image, state) is not None
        self._port.controlled_kw = -self._draw_kw * is_offered

    def is_locked(self, image: ProcessImage) -> bool:
        return self._state(image).mode == Mode.LOCKED

    def planned_kw(self, image: ProcessImage) -> float:
        """Return the power that the plan gives it, which stands in for a meter."""
        planned_kw = -image.reference.target(self._name, f"{self._port.bus}_kw")
        return 0.0 if self.is_locked(image) else max(planned_kw, 0.0)

    def offers(self, image: ProcessImage) -> list[Offer]:
        state, (wanted, reason) = self._state(image), self._wanted
        if self._run_down_s > 0:
            return [Offer([Flow(self._port)], 0.0, [], [], lambda _: None, ResponseClass.STEPPED)]
        if (refused := self._refused_mode(image, state)) is None:
            return []
        draw_kw = max(self._draw_kw, self._rated_kw * (wanted > state.mode))
        # Without a boost it may go on as it is. Only a lock is sure to stop it.
        left_kw = self._draw_kw if refused == Mode.NORMAL and state.mode <= Mode.NORMAL else 0.0

        def apply(award: Award) -> Response:
            is_served = draw_kw <= left_kw or -award.power_kw > (draw_kw + left_kw) / 2
            waits = is_served and wanted > state.mode and award.must_wait
            if waits:
                self._choice = Mode(state.mode), "waiting for room"
            else:
                self._choice = (wanted, reason) if is_served else (refused, award.reason(reason))
            if not is_served and self._draw_kw > left_kw and refused != state.mode:
                self._run_down_s = RUN_DOWN_S
                self._port.expect(image.tick.clock_s, 0.0)
            # It starts when its own controller likes, so only its meter is counted on.
            return Response({self._port: self._port.controlled_kw} if is_served else {})

        priority = self._priority if refused == Mode.LOCKED else Priority.COMFORT
        up = [Segment(-left_kw, priority=priority)]
        forbidden_kw = (-draw_kw, -left_kw) if draw_kw > left_kw else None
        return [Offer([Flow(self._port)], -draw_kw, up, [], apply, ResponseClass.STEPPED, forbidden_kw)]

    def finish(self, image: ProcessImage) -> tuple[float, str]:
        """Return the state to send, and why."""
        mode, reason = self._choice or (self._last if self._run_down_s > 0 else self._wanted)
        if self._choice or mode != self._last[0]:
            self.is_refused = mode < self._wanted[0]
        self._last = mode, reason
        image.persistent.sg_ready[self._name] = _entered(self._state(image), mode)
        self._is_unfinished = False
        return float(mode), reason

    def steady_s(self, image: ProcessImage) -> float:
        """Return the time until one of the standard's times allows or demands another state."""
        # A plan that was made within this tick came after the state was chosen.
        if self._run_down_s > 0 or self.is_refused or image.tick.plan is not image.reference.plan:
            return 0.0
        state = self._state(image)
        timers_s = [
            *(least_s - state.for_s for least_s in (LEAST_S, LONGEST_LOCK_S)),
            *(rest_s - state.unlocked_s for rest_s in (LEAST_S, state.last_lock_s)),
            *(DAY_S - ago_s for ago_s in state.locks_ago_s),
        ]
        return min((left_s for left_s in timers_s if left_s > 0), default=inf)

    def _state(self, image: ProcessImage) -> SgReadyState:
        return image.persistent.sg_ready.get(self._name) or SgReadyState()

    @property
    def _draw_kw(self) -> float:
        draw_kw = -(self._port.flow_kw or 0.0)
        return draw_kw if draw_kw > tolerance_for_kw(self._rated_kw) else 0.0

    def _asked(self, image: ProcessImage, state: SgReadyState, need: Need) -> tuple[Mode, str]:
        reference = image.reference
        if (forced := image.overrides.get((self._name, POINT))) is not None:
            return Mode(min(max(round(forced), Mode.LOCKED), Mode.STARTED)), "override"
        if need is not Need.BOOST and reference.plan is None:
            return Mode.NORMAL, "its own controller decides"
        planned_kw = -reference.target(self._name, f"{self._port.bus}_kw")
        is_on, price = planned_kw > PLANNED_SHARE * self._rated_kw, reference.price(self._port.bus)
        cheap, dear = self._price_levels(reference.plan) if reference.plan else (price, price)
        is_cheap = is_on and price < cheap - reference.deadband
        if need is Need.BOOST or (is_cheap and need is not Need.NO_BOOST):
            is_ignored = self._port.is_metered and not self._draw_kw and state.for_s >= LEAST_S
            insists = state.mode == Mode.STARTED or (state.mode == Mode.BOOSTED and is_ignored)
            return Mode.STARTED if insists else Mode.BOOSTED, "plan" if is_cheap else "the edge of its band"
        # A lock is not spent on a heat pump that is standing still.
        is_worth_it = state.mode == Mode.LOCKED or self._draw_kw or not self._port.is_metered
        is_dear = price >= dear - reference.deadband and price > cheap + reference.deadband
        if is_worth_it and is_dear and not is_on and need is not Need.NO_LOCK:
            return Mode.LOCKED, "plan"
        return Mode.NORMAL, "its own controller decides"

    def _allowed(self, image: ProcessImage, state: SgReadyState, mode: Mode, reason: str) -> tuple[Mode, str]:
        """Return the state that the standard's times allow in place of the one asked for."""
        present = Mode(state.mode)
        if present == Mode.LOCKED and _is_lock_over(image, state):
            return Mode.NORMAL, "a lock lasts at most two hours"
        if mode == present:
            return mode, reason
        is_override = reason == "override"
        if state.for_s < LEAST_S and not (is_override and mode != Mode.LOCKED):
            return present, "a state lasts at least ten minutes"
        if mode == Mode.LOCKED and not _may_lock(state, is_urgent=is_override):
            return Mode.NORMAL, "it may not be locked again yet"
        return mode, reason

    def _refused_mode(self, image: ProcessImage, state: SgReadyState) -> Mode | None:
        """Return the state that it takes if there is no room for the wanted one, or None if it has none."""
        wanted = self._wanted[0]
        if wanted == Mode.LOCKED or not self._is_usable:
            return None
        if state.mode == Mode.LOCKED:
            return None if _is_lock_over(image, state) else Mode.LOCKED
        # A boost is given up before a lock is spent.
        if wanted > Mode.NORMAL and (state.mode > Mode.NORMAL or not self._draw_kw):
            return Mode.NORMAL
        if self._draw_kw and _may_lock(state, is_urgent=True):
            return Mode.LOCKED
        return Mode.NORMAL if wanted > Mode.NORMAL else None

    def _price_levels(self, plan: Plan) -> tuple[float, float]:
        """Return the mean price of the plan's first day, and the least of the hours that locks can cover."""
        if self._levels is None or self._levels[0] is not plan:
            edges_s = np.asarray(plan.grid.edges_s)
            seconds = np.diff(np.minimum(edges_s, edges_s[0] + DAY_S))
            prices = np.asarray(plan.marginal_prices.get(self._port.bus, np.zeros(len(seconds))))
            order = np.argsort(-prices)
            last = int(np.searchsorted(np.cumsum(seconds[order]), PLANNED_LOCKS_PER_DAY * LONGEST_LOCK_S))
            mean = float(np.average(prices, weights=seconds))
            self._levels = plan, mean, float(prices[order[min(last, len(order) - 1)]])
        return self._levels[1:]


def _is_lock_over(image: ProcessImage, state: SgReadyState) -> bool:
    return state.for_s + image.period_s > LONGEST_LOCK_S


def _may_lock(state: SgReadyState, is_urgent: bool) -> bool:
    """Say whether a lock may begin. A planned one also waits until the last has been made up for."""
    rest_s = LEAST_S if is_urgent else max(LEAST_S, state.last_lock_s)
    most = LOCKS_PER_DAY if is_urgent else PLANNED_LOCKS_PER_DAY
    return len(state.locks_ago_s) < most and state.unlocked_s >= rest_s


def _entered(state: SgReadyState, mode: Mode) -> SgReadyState:
    if mode == state.mode:
        return state
    if mode == Mode.LOCKED:
        state = replace(state, locks_ago_s=(*state.locks_ago_s, 0.0))
    elif state.mode == Mode.LOCKED:
        state = replace(state, last_lock_s=state.for_s, unlocked_s=0.0)
    return replace(state, mode=int(mode), for_s=0.0)
