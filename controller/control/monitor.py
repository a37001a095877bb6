"""Watches over time whether meters are alive and devices do as they are told."""

from collections.abc import Mapping, Sequence

from controller.control.estimate import InFlightSetpoints
from controller.control.offers import clamp
from controller.control.tuning import (
    FIRST_RETRY_S,
    LONG_TICK_SHARE,
    LONGEST_RETRY_S,
    STUCK_AFTER_S,
    TRACKING_TOLERANCE,
)
from controller.site.operation import Control


class OnDelayTimer:
    """Elapses once something has been wrong for a while without a break."""

    def __init__(self, limit_s: float) -> None:
        self.used_s, self._limit_s = 0.0, limit_s

    def has_elapsed(self, wrong: bool, elapsed_s: float) -> bool:
        self.used_s = self.used_s + min(elapsed_s, LONG_TICK_SHARE * self._limit_s) if wrong else 0.0
        return self.used_s > self._limit_s

    def reset(self) -> None:
        self.used_s = 0.0


class StuckValueDetector:
    """Finds a meter that shows the very same power for long, though the other flows have moved."""

    def __init__(self, noticeable_kw: float, settle_s: float) -> None:
        self._noticeable_kw, self._settle_s = noticeable_kw, settle_s
        self._disagreement = OnDelayTimer(settle_s)
        self._shown_kw: float | None = None
        self._others_kw: Sequence[Mapping[int, float]] = ()
        self._unchanged_s, self._contradicted = 0.0, False

    def is_stuck_at(self, power_kw: float | None) -> bool:
        return power_kw == self._shown_kw and self._unchanged_s > STUCK_AFTER_S and self._contradicted

    def compare(
        self, power_kw: float | None, others_kw: Sequence[Mapping[int, float]], elapsed_s: float
    ) -> None:
        """`others_kw` are accounts of the other flows. It takes all of them to contradict the meter."""
        if power_kw is None or power_kw != self._shown_kw:
            self._shown_kw, self._others_kw = power_kw, others_kw
            self._unchanged_s, self._contradicted = 0.0, False
            self._disagreement.reset()
            return
        self._unchanged_s += elapsed_s
        if self._unchanged_s <= self._settle_s:
            # Slower meters may still be catching up with its last change.
            self._others_kw = others_kw
        moved_kw = min(
            abs(sum(flow_kw - before.get(name, flow_kw) for name, flow_kw in now.items()))
            for before, now in zip(self._others_kw, others_kw, strict=True)
        )
        self._contradicted |= self._disagreement.has_elapsed(moved_kw > self._noticeable_kw, elapsed_s)


def tolerance_for_kw(rated_kw: float) -> float:
    return max(TRACKING_TOLERANCE * rated_kw, 0.05)


class SetpointMonitor:
    """Judges by measured power whether a device does as it is told."""

    def __init__(self, control: Control, rated_kw: float, *, is_limit: bool = False) -> None:
        self.tolerance_kw = tolerance_for_kw(rated_kw)
        self.commanded_kw: float | None = None
        self.is_unresponsive = False
        """Set after `response_s` of deviation, and cleared only when the device is seen to follow again."""
        self.retry_in_s = 0.0
        """While above zero, plans do without the device."""
        self.resend = False
        self._control, self._is_limit = control, is_limit
        self._in_flight = InFlightSetpoints()
        self._deviating_s = self._deviating_at_kw = 0.0
        self._pause_s = FIRST_RETRY_S
        self._saturated_kw = self._saturated_towards = 0.0

    @property
    def is_deviating(self) -> bool:
        """Say whether it has missed its setpoint for `settle_s`, or is sent past where it last saturated."""
        doubtful = (
            self.commanded_kw is not None and self._past_saturation_kw(self.commanded_kw) > self.tolerance_kw
        )
        return doubtful or self.is_unresponsive or self._deviating_s > self._control.settle_s

    def _past_saturation_kw(self, power_kw: float) -> float:
        return (power_kw - self._saturated_kw) * self._saturated_towards

    def command(self, clock_s: float, power_kw: float) -> None:
        if self.commanded_kw is not None:
            self._in_flight.add(clock_s, self.commanded_kw, power_kw)
        self.commanded_kw = power_kw

    def reset(self) -> None:
        self.commanded_kw = None

    def trusted_kw(self, measured_kw: float | None) -> float:
        """Return the setpoint while the device is near it, so that a steady offset is regulated away."""
        if measured_kw is None:
            return self.commanded_kw or 0.0
        if self.commanded_kw is None or self.is_deviating:
            return measured_kw
        return clamp(self.commanded_kw, measured_kw - self.tolerance_kw, measured_kw + self.tolerance_kw)

    def observe(
        self, measured_kw: float | None, since_s: float, elapsed_s: float, grace_s: float = 0
    ) -> None:
        self.resend = False
        self.retry_in_s = max(self.retry_in_s - elapsed_s, 0.0)
        low_kw, high_kw = self._in_flight.span(since_s, self.commanded_kw or 0.0)
        if measured_kw is None or self._past_saturation_kw(measured_kw) > self.tolerance_kw / 2:
            self._saturated_towards = 0.0
        if measured_kw is None or self.commanded_kw is None:
            self._deviating_s = 0.0
            return
        moved = abs(measured_kw - self._deviating_at_kw) > self.tolerance_kw / 2
        too_low = measured_kw < low_kw - self.tolerance_kw and not self._is_limit
        if not too_low and measured_kw <= high_kw + self.tolerance_kw:
            self._deviating_s = 0.0
            if self.is_unresponsive and moved:
                self.is_unresponsive, self.retry_in_s, self._pause_s = False, 0.0, FIRST_RETRY_S
            return
        nearer = abs(measured_kw - self.commanded_kw) < abs(self._deviating_at_kw - self.commanded_kw)
        if not self._deviating_s or (moved and nearer):
            self._deviating_at_kw, self._deviating_s = (
                measured_kw,
                min(self._deviating_s, self._control.settle_s),
            )
        # A device that has rebooted only needs to be told again.
        self.resend = not self._deviating_s
        self._deviating_s += min(elapsed_s, LONG_TICK_SHARE * self._control.response_s)
        if self._deviating_s > self._control.settle_s:
            self._saturated_kw, self._saturated_towards = measured_kw, 1.0 if too_low else -1.0
        if self._deviating_s > self._control.response_s + grace_s and not self.retry_in_s:
            self.give_up()

    def give_up(self) -> None:
        self.is_unresponsive = self.resend = True
        self.retry_in_s, self._pause_s = self._pause_s, min(2 * self._pause_s, LONGEST_RETRY_S)
