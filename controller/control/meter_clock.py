"""Finds how often a meter has a new value, and how noisy that is."""

from collections import deque
from math import inf

from controller.control.image import ProcessImage
from controller.control.tuning import (
    CAUTIOUS_DELAY_S,
)


class MeterClock:
    """Dates a reading by when it last changed, since a meter may refresh more seldom than it is read."""

    def __init__(self) -> None:
        self.noise_kw = 0.0
        self._value: float | None = None
        self._changed_s = -inf
        self._intervals_s: deque[float] = deque(maxlen=8)

    @property
    def refresh_s(self) -> float | None:
        return min(self._intervals_s, default=None)

    def age_s(self, image: ProcessImage, value: float | None) -> float:
        clock_s = image.tick.clock_s
        if value != self._value:
            if value is not None and self._value is not None:
                self._intervals_s.append(min(clock_s - self._changed_s, CAUTIOUS_DELAY_S))
                # This follows the median change, which steps of the load do not disturb.
                change_kw = abs(value - self._value)
                self.noise_kw = (
                    min(change_kw, 1.2 * self.noise_kw + 0.002)
                    if change_kw > self.noise_kw
                    else self.noise_kw / 1.2
                )
            self._value, self._changed_s = value, clock_s
        elif clock_s - self._changed_s > CAUTIOUS_DELAY_S:
            self.noise_kw = 0.0
        return min(
            clock_s - self._changed_s, max((self.refresh_s or CAUTIOUS_DELAY_S) - image.elapsed_s, 0.0)
        )
