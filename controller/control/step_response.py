"""Identifies dead time, lag and gain from a step response, by the two-point method."""

from typing import NamedTuple

EARLY, LATE = 0.15, 0.85
"""A first-order lag passes these shares of a step after 0.16 and 1.9 time constants."""


class Dynamics(NamedTuple):
    """A first-order lag after a dead time, as one meter sees it."""

    dead_time_s: float
    lag_s: float
    gain: float

    @property
    def settle_s(self) -> float:
        """Return the time to 95 % of a step."""
        return self.dead_time_s + 3 * self.lag_s


class StepResponse:
    def __init__(self, start_s: float, before: float, change: float) -> None:
        self.start_s, self.change, self._before = start_s, change, before
        self._early_s: float | None = None
        self._late_s: float | None = None
        self._share = 0.0

    @property
    def dynamics(self) -> Dynamics | None:
        """Return what the response shows, once most of the step has arrived."""
        if self._early_s is None or self._late_s is None:
            return None
        lag_s = (self._late_s - self._early_s) / 1.74
        return Dynamics(max(self._early_s - 0.16 * lag_s, 0.0), lag_s, self._share)

    def extend(self, clock_s: float, change: float) -> bool:
        """Take a further move into the step, and say whether the step can still be timed."""
        if self._late_s is not None:
            return True
        if self._early_s is None and change / self.change > 1:
            # A step that is made in parts counts from their centre of gravity.
            self.start_s += (clock_s - self.start_s) * (1 - self.change / change)
            self.change = change
        return 0.8 < change / self.change < 1.25

    def add(self, clock_s: float, value: float) -> None:
        share = self._share = (value - self._before) / self.change
        if self._late_s is not None:
            return
        if share < 0 and self._early_s is None:
            # The disturbance that caused the step may still be arriving, so the response starts from here.
            self._before = value
        if share >= EARLY and self._early_s is None:
            self._early_s = clock_s - self.start_s
        if share >= LATE:
            self._late_s = clock_s - self.start_s
