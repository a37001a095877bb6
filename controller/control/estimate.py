"""Dead-time compensation: estimates from meters that lag behind setpoints."""

from collections import deque
from math import inf

Span = tuple[float, float]
MOVES_KEPT = 1000
"""Old moves are dropped when a span is asked for, and at some ports none ever is."""


class InFlightSetpoints:
    """The values that a quantity may still show on some meter."""

    def __init__(self) -> None:
        self._moves: deque[tuple[float, float, float]] = deque(maxlen=MOVES_KEPT)

    def add(self, clock_s: float, before: float, after: float) -> None:
        if before != after:
            self._moves.append((clock_s, min(before, after), max(before, after)))

    def span(self, since_s: float, present: float) -> Span:
        while self._moves and self._moves[0][0] < since_s:
            self._moves.popleft()
        low = high = present
        for _, move_low, move_high in self._moves:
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

    def update(self, low: float, high: float, revised: float = 0.0) -> float:
        """Return the new estimate. `revised` is a change that is known without a meter."""
        self.value = (low + high) / 2 if self.value is None else min(max(self.value + revised, low), high)
        return self.value


class HeadroomProbe:
    """Finds a flow that is hidden by its own limit. The extra doubles for as long as it is taken up."""

    def __init__(self, pause_s: float = 0.0) -> None:
        """`pause_s` passes between two tries that come to nothing."""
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
