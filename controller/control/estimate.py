"""Dead-time compensation: estimates from meters that lag behind setpoints."""

from collections import deque
from dataclasses import dataclass
from math import inf

from controller.control.tuning import CAUTIOUS_DELAY_S, CAUTIOUS_RESPONSE_S, FIRST_PATIENCE_S

Span = tuple[float, float]
MOVES_KEPT = 500
"""More than the slowest device has in flight at the shortest period."""


@dataclass(slots=True)
class Timing:
    """How late one device is. The defaults are cautious, and `identification` replaces them."""

    settle_s: float = CAUTIOUS_RESPONSE_S + CAUTIOUS_DELAY_S
    """The time from a new setpoint until the grid meter shows all of it."""
    skew_s: float = CAUTIOUS_DELAY_S
    """The time from a change on its own meter until the grid meter shows that too."""
    response_s: float = CAUTIOUS_RESPONSE_S + CAUTIOUS_DELAY_S
    """The time from a new setpoint until its own meter shows all of it."""
    patience_s: float = FIRST_PATIENCE_S
    """The time from a new setpoint until its own meter must have begun to move."""
    dead_time_s: float = CAUTIOUS_RESPONSE_S
    """The same, but long until it has been measured. It is for waits that put no limit at risk."""
    age_s: float = 0.0
    """The age of its present reading."""
    is_damped: bool = False
    step_share: float = 1.0
    """Below 1 for a device that overreacts: it gets this share of each step, and one step at a time."""


class InFlightSetpoints:
    """The values that a quantity may still show on some meter."""

    def __init__(self) -> None:
        self._moves: deque[tuple[float, float, float]] = deque(maxlen=MOVES_KEPT)

    def add(self, clock_s: float, before: float, after: float) -> None:
        if before != after:
            self._moves.append((clock_s, min(before, after), max(before, after)))

    def span(self, since_s: float, present: float) -> Span:
        low = high = present
        for clock_s, move_low, move_high in reversed(self._moves):
            if clock_s < since_s:
                break
            low, high = min(low, move_low), max(high, move_high)
        return low, high


class DeadTimeEstimator:
    """Estimates a disturbance from readings that were taken at different moments.

    While a setpoint is in flight, the readings only place the disturbance within a span. The estimate moves
    no further than it must to stay inside. So it answers a real change at once, and never takes the late
    effect of a setpoint for one, which is what makes a controller oscillate.
    """

    def __init__(self) -> None:
        self.value: float | None = None
        self.doubt = 0.0
        """The width of the last span."""
        self._recent = InFlightSetpoints()

    def explain(self, change: float, since_s: float) -> None:
        """Take back recent moves of the estimate that a slower meter has now shown to be its own flow."""
        if self.value is not None:
            low, high = self._recent.span(since_s, self.value)
            self.value = min(max(self.value + change, low), high)

    def update(self, low: float, high: float, revised: float = 0.0, clock_s: float = -inf) -> float:
        """Return the new estimate. `revised` is a change that is known without a meter."""
        before = (low + high) / 2 if self.value is None else self.value + revised
        self.value, self.doubt = min(max(before, low), high), high - low
        self._recent.add(clock_s, before, self.value)
        return self.value


class HeadroomProbe:
    """Finds a flow that is hidden by its own limit. The extra doubles for as long as it is taken up."""

    def __init__(self, pause_s: float = 0.0) -> None:
        """Begin with no extra. After a probe that finds nothing, the next waits for `pause_s`."""
        self._pause_s = pause_s
        self._extra_kw = self._shown_kw = 0.0
        self._raised_s = -inf

    def extra_kw(self, shown_kw: float, rated_kw: float, since_s: float, clock_s: float) -> float:
        if self._extra_kw and shown_kw > self._shown_kw + self._extra_kw / 2:
            self._extra_kw = min(2 * self._extra_kw, rated_kw / 4)
        elif self._raised_s + self._pause_s < since_s:
            self._extra_kw = 0.02 * shown_kw + 0.002 * rated_kw
        else:
            self._extra_kw = self._extra_kw if self._raised_s >= since_s else 0.0
            return self._extra_kw
        self._shown_kw, self._raised_s = shown_kw, clock_s
        return self._extra_kw
