"""Tells from a source's output and its recent limits whether it is held back, and so hides what it has."""

from collections import deque
from math import inf

from controller.control.estimate import MOVES_KEPT, InFlightSetpoints, Timing
from controller.control.image import ProcessImage
from controller.control.tuning import CAUTIOUS_DELAY_S

LEAD_SHARE = 0.015
"""A source's limit stays this share of its rating above its output, so that it can show that it has more."""
RISING_WITHIN_S = 2.0
"""An output that has not risen for this long is no longer on its way to a limit."""


class Curtailment:
    def __init__(self, name: str, rated_kw: float, timing: Timing) -> None:
        self._name, self._rated_kw, self._timing = name, rated_kw, timing
        self.is_held_back = False
        self.ceiling_kw = inf
        """The most that it can lately have given."""
        self._outputs, self._wishes = InFlightSetpoints(), InFlightSetpoints()
        self._old_limits: deque[tuple[float, float]] = deque(maxlen=MOVES_KEPT)
        """When each was replaced."""
        self._output_kw, self._wish_kw = 0.0, rated_kw

    def observe(
        self, image: ProcessImage, output_kw: float, limit_kw: float | None, was_hiding: bool
    ) -> None:
        clock_s, timing, noticeable_kw = image.tick.clock_s, self._timing, 0.6 * LEAD_SHARE * self._rated_kw
        self._outputs.add(clock_s, output_kw, self._output_kw)
        self._output_kw = output_kw
        # A limit that has only just been raised may still be what holds it back.
        since_s = clock_s - max(timing.dead_time_s, CAUTIOUS_DELAY_S) - timing.age_s
        while self._old_limits and self._old_limits[0][0] < since_s:
            self._old_limits.popleft()
        is_at_limit = limit_kw is not None and (
            output_kw > limit_kw - noticeable_kw
            or any(abs(output_kw - old_kw) < noticeable_kw for _, old_kw in self._old_limits)
        )
        lowest_kw, _ = self._outputs.span(clock_s - RISING_WITHIN_S - timing.age_s, output_kw)
        self.is_held_back = is_at_limit or (was_hiding and output_kw > lowest_kw + noticeable_kw)
        # A limit that it has had the time to reach, and has not, was never in flight.
        allowed_kw = max(self.ceiling_kw, limit_kw or 0.0) if self.is_held_back else 0.0
        self.ceiling_kw = max(allowed_kw, self._outputs.span(image.sampled_s - timing.skew_s, output_kw)[1])

    def note_limit(self, clock_s: float, before_kw: float | None, limit_kw: float) -> None:
        if before_kw is not None and before_kw != limit_kw:
            self._old_limits.append((clock_s, before_kw))

    def after_slower_devices(self, image: ProcessImage, wish_kw: float) -> float:
        """Return a limit whose rises wait, so that the output does not arrive before the room for it."""
        clock_s, learned = image.tick.clock_s, image.persistent.learned
        self._wishes.add(clock_s, min(self._wish_kw, self._rated_kw), wish_kw)
        self._wish_kw = wish_kw
        late_s = {name: it.get("dead_time_s", 0.0) + it.get("lag_s", 0.0) for name, it in learned.items()}
        hold_s = max(late_s.values(), default=0.0) - late_s.get(self._name, CAUTIOUS_DELAY_S / 2)
        return self._wishes.span(clock_s - hold_s + image.elapsed_s, wish_kw)[0]
