"""Watches over time whether meters are alive and devices do as they are told."""

from collections.abc import Mapping, Sequence
from math import inf

from controller.control.estimate import Timing
from controller.control.image import ProcessImage
from controller.control.offers import clamp
from controller.control.tuning import (
    CAUTIOUS_DELAY_S,
    FIRST_PROBE,
    FIRST_RETRY_S,
    GAIN_RANGE,
    GAIN_STEP,
    LONG_TICK_SHARE,
    LONGEST_RETRY_S,
    REFRESH_S,
    SATURATION_KEPT_S,
    STUCK_AFTER_S,
    TRACKING_TOLERANCE,
    WRITE_DEADBAND,
    WRITE_DEADBAND_NOISES,
)
from controller.site.control import Control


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

    def __init__(self, noticeable_kw: float) -> None:
        self._noticeable_kw = noticeable_kw
        self._disagreement = OnDelayTimer(CAUTIOUS_DELAY_S)
        self._shown_kw: float | None = None
        self._others_kw: Sequence[Mapping[int, float]] = ()
        self._unchanged_s, self._contradicted = 0.0, False

    def is_stuck_at(self, power_kw: float | None) -> bool:
        return power_kw == self._shown_kw and self._unchanged_s > STUCK_AFTER_S and self._contradicted

    def compare(
        self, power_kw: float | None, others_kw: Sequence[Mapping[int, float]], elapsed_s: float
    ) -> None:
        """Compare the meter with several estimates of the other flows.

        The meter is contradicted only if all of `others_kw` have moved while it has not.
        """
        if power_kw is None or power_kw != self._shown_kw:
            self._shown_kw, self._others_kw = power_kw, others_kw
            self._unchanged_s, self._contradicted = 0.0, False
            self._disagreement.reset()
            return
        self._unchanged_s += elapsed_s
        if self._unchanged_s <= CAUTIOUS_DELAY_S:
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
    """Judges by measured power what a device does with its setpoints, in each direction.

    A device that has not begun to move in time is late: it keeps its setpoint, and others make up for it.
    One that has stopped short has saturated: it is offered only at what it reached. While more is wanted it
    is sent a little more, and that probe doubles for as long as it is followed.
    """

    def __init__(self, control: Control, rated_kw: float, *, is_limit: bool = False) -> None:
        """Begin with no setpoint. With `is_limit`, only too much power is a deviation."""
        self.rated_kw, self.tolerance_kw = rated_kw, tolerance_for_kw(rated_kw)
        self.commanded_kw: float | None = None
        """What it is counted on for. A probe goes beyond this."""
        self.saturated_kw: dict[int, float] = {}
        """The power at which it stopped short, by direction: 1 for more, and -1 for less."""
        self.is_deviating = self.is_stalled = self.is_unresponsive = self.resend = False
        self.retry_in_s = 0.0
        """While this is above zero, plans do without the device."""
        self.is_expected = False
        """True if its kind knows why it stops short, so that this is no fault."""
        self.cure = "check that remote control is on, and the setpoint's scale"
        self._control, self.is_limit, self._timing = control, is_limit, Timing()
        self._sent_kw, self._sent_s = 0.0, -inf
        self._direction = self._probing = 0
        self._from_kw = self._waiting_s = self._failing_s = self._unused_s = self._probe_kw = 0.0
        self._probed_s = 0.0
        self._pause_s, self._rested_s, self._rest_kw = FIRST_RETRY_S, 0.0, 0.0
        self._late_kw: dict[int, float] = {}
        """Where it was when it was last late, until it has been seen beyond."""
        self._unproven: set[int] = set()
        """Directions in which it may only have been late. The first move further frees them altogether."""
        self.gain: float | None = None
        """Its power at rest over its setpoint. Setpoints are corrected by it, within `GAIN_RANGE`."""
        self._used_gain = 1.0

    @property
    def proven_kw(self) -> dict[int, float]:
        """Return the saturated powers at which it has had its whole response time to go further."""
        return {it: power_kw for it, power_kw in self.saturated_kw.items() if it not in self._unproven}

    @property
    def is_at_rest(self) -> bool:
        """Say whether the device follows, so that no probe or pause is being timed."""
        return not (self.is_deviating or self.saturated_kw or self.retry_in_s)

    def within_reach(self, low_kw: float, high_kw: float) -> tuple[float, float]:
        """Narrow a range to what the device has been seen to do."""
        if (gain := self._used_gain) < 1:
            low_kw, high_kw = max(low_kw, gain * low_kw), max(min(high_kw, gain * high_kw), low_kw)
        if not self.saturated_kw:
            return low_kw, high_kw
        least_kw, most_kw = self.saturated_kw.get(-1, -inf), self.saturated_kw.get(1, inf)
        return min(max(low_kw, least_kw), most_kw), max(min(high_kw, most_kw), least_kw)

    def command(self, image: ProcessImage, power_kw: float, deadband: float = WRITE_DEADBAND) -> float:
        """Return what the device is counted on for, which is its last setpoint if little has changed."""
        last_kw, passed_s = self.commanded_kw, image.tick.clock_s - self._sent_s
        if last_kw is not None and self._timing.step_share < 1 and not self.is_limit:
            power_kw = (
                last_kw
                if passed_s < self._timing.settle_s
                else last_kw + (power_kw - last_kw) * self._timing.step_share
            )
        elif last_kw is not None and power_kw and passed_s < REFRESH_S:
            deadband_kw = min(deadband * self.rated_kw, WRITE_DEADBAND_NOISES * image.noise_kw)
            power_kw = last_kw if abs(power_kw - last_kw) < deadband_kw else power_kw
        if power_kw != last_kw:
            self._sent_s = image.tick.clock_s
            if self.gain is not None and abs(self.gain - self._used_gain) > 0.015:
                self._used_gain = clamp(self.gain, *GAIN_RANGE)
        self.commanded_kw = power_kw
        return power_kw

    def probed_kw(self, low_kw: float, high_kw: float) -> float:
        """Return the setpoint to send, within this range. It lies a little past a saturated power."""
        power_kw, self._probing = self.commanded_kw or 0.0, 0
        sent_kw = power_kw / self._used_gain
        for direction, saturated_kw in self.saturated_kw.items():
            if direction * (power_kw - saturated_kw) > -self.tolerance_kw / 4:
                # The gain may be what is wrong, so it must not eat up the probe.
                beyond_kw = max(direction * power_kw, direction * sent_kw) + self._probe_kw
                sent_kw, self._probing = direction * beyond_kw, direction
        self._sent_kw = clamp(sent_kw, min(low_kw, power_kw), max(high_kw, power_kw))
        return self._sent_kw

    def reset(self) -> None:
        self.commanded_kw, self._probing = None, 0

    def forget_saturation(self) -> None:
        self.saturated_kw.clear()
        self._late_kw.clear()
        self._unproven.clear()
        self.is_unresponsive, self._failing_s = False, 0.0

    def trusted_kw(self, measured_kw: float | None) -> float:
        """Return the setpoint while the device is near it, so that a steady offset is regulated away."""
        if measured_kw is None:
            return self.commanded_kw or 0.0
        if self.commanded_kw is None or self.is_deviating or self._probing:
            return measured_kw
        return clamp(self.commanded_kw, measured_kw - self.tolerance_kw, measured_kw + self.tolerance_kw)

    def observe(
        self, measured_kw: float | None, timing: Timing, elapsed_s: float, grace_s: float = 0
    ) -> None:
        self._timing, self.resend = timing, False
        self.retry_in_s = max(self.retry_in_s - elapsed_s, 0.0)
        if measured_kw is None or self.commanded_kw is None:
            self.is_deviating = self.is_stalled = False
            self._direction = 0
            return
        if self.saturated_kw:
            self._follow_probe(measured_kw, elapsed_s)
        was_deviating, waiting_s = (
            self.is_deviating,
            self._time_error(measured_kw, elapsed_s) - timing.age_s - grace_s,
        )
        self.is_deviating, self.is_stalled = waiting_s > timing.patience_s, waiting_s > timing.response_s
        self._remember_lateness(measured_kw)
        self._measure_gain(measured_kw, elapsed_s)
        # A device that has rebooted only needs to be told again.
        self.resend = self.is_deviating and not was_deviating
        if self.is_stalled and not self.is_limit:
            self._unproven.discard(self._direction)
            self.saturated_kw[self._direction], self._probe_kw = measured_kw, FIRST_PROBE * self.rated_kw
        is_failing = self.is_deviating or (
            self._probing and abs(self._sent_kw - measured_kw) > self.tolerance_kw
        )
        self._failing_s = (
            self._failing_s + self._counted_s(elapsed_s) if is_failing and not self.is_expected else 0.0
        )
        is_overdue = self._failing_s > max(self._control.response_s - timing.patience_s, 0.0)
        if is_overdue and not self.retry_in_s and self._probing not in self._unproven:
            self.give_up()

    def _remember_lateness(self, measured_kw: float) -> None:
        """Cap a late device at the power that it had then, until it is measured beyond that."""
        for direction, late_kw in list(self._late_kw.items()):
            if direction * (measured_kw - late_kw) > self.tolerance_kw / 2:
                del self._late_kw[direction]
                if direction in self._unproven:
                    self._unproven.remove(direction)
                    self.saturated_kw.pop(direction, None)
            elif not (self.is_limit or direction == self._direction or direction in self.saturated_kw):
                # Others have taken over its part. Were it trusted for that, it would get the part back.
                self.saturated_kw[direction], self._probe_kw = late_kw, FIRST_PROBE * self.rated_kw
                self._unproven.add(direction)
        if self.is_deviating:
            self._late_kw[self._direction] = measured_kw
        elif self._direction in self._late_kw:
            beyond_kw = self._direction * ((self.commanded_kw or 0.0) - self._late_kw[self._direction])
            self.is_deviating = beyond_kw > self.tolerance_kw

    def give_up(self) -> None:
        self.is_unresponsive = self.resend = True
        self.retry_in_s, self._pause_s = self._pause_s, min(2 * self._pause_s, LONGEST_RETRY_S)

    def _measure_gain(self, measured_kw: float, elapsed_s: float) -> None:
        self._rested_s += elapsed_s
        if self._direction or self._probing or abs(self._sent_kw - self._rest_kw) > self.tolerance_kw / 8:
            self._rested_s, self._rest_kw = 0.0, self._sent_kw
        is_at_rest = self._rested_s > self._timing.response_s + self._timing.age_s and elapsed_s < REFRESH_S
        if is_at_rest and not self.is_limit and abs(self._sent_kw) > self.rated_kw / 4:
            before = 1.0 if self.gain is None else self.gain
            self.gain = before + GAIN_STEP * (measured_kw / self._sent_kw - before)

    def _counted_s(self, elapsed_s: float) -> float:
        return min(elapsed_s, LONG_TICK_SHARE * self._control.response_s)

    def _is_past(self, direction: int, measured_kw: float) -> bool:
        return (
            direction * (measured_kw - self.saturated_kw.get(direction, direction * inf))
            > self.tolerance_kw / 2
        )

    def _time_error(self, measured_kw: float, elapsed_s: float) -> float:
        """Return for how long it has been away from its setpoint without getting nearer."""
        error_kw = (self.commanded_kw or 0.0) - measured_kw
        direction = (error_kw > self.tolerance_kw and not self.is_limit) - (error_kw < -self.tolerance_kw)
        moved_kw = measured_kw - self._from_kw
        if not direction:
            if abs(moved_kw) > self.tolerance_kw / 2:
                self.is_unresponsive, self.retry_in_s, self._pause_s = False, 0.0, FIRST_RETRY_S
                self._from_kw = measured_kw
            self._waiting_s = 0.0
        elif direction != self._direction or direction * moved_kw > self.tolerance_kw / 2:
            is_new = direction != self._direction
            self._from_kw, self._waiting_s = measured_kw, self._counted_s(elapsed_s) * is_new
        else:
            self._from_kw = min(self._from_kw, measured_kw, key=lambda kw: direction * kw)
            self._waiting_s += self._counted_s(elapsed_s)
        self._direction = direction
        return self._waiting_s

    def _follow_probe(self, measured_kw: float, elapsed_s: float) -> None:
        self._unused_s = 0.0 if self._probing else self._unused_s + elapsed_s
        self._probed_s = self._probed_s + self._counted_s(elapsed_s) if self._probing else 0.0
        if self._probed_s > self._timing.response_s:
            self._unproven.discard(self._probing)
        if self._unused_s > SATURATION_KEPT_S:
            self.forget_saturation()
        for direction in list(self.saturated_kw):
            if self._is_past(direction, measured_kw):
                self.saturated_kw[direction], self._probe_kw = (
                    measured_kw,
                    min(2 * self._probe_kw, self.rated_kw / 2),
                )
                if direction == self._probing:
                    self.commanded_kw = measured_kw
                if direction * measured_kw > self.rated_kw - self.tolerance_kw:
                    del self.saturated_kw[direction]
                    self._late_kw.pop(direction, None)
            elif direction == self._probing and not self._direction and not self._waiting_s:
                # A taper falls slowly, and the power that it has reached is followed down.
                fallen_kw = max(direction * (self.saturated_kw[direction] - measured_kw), 0.0)
                self.saturated_kw[direction] -= 0.1 * direction * fallen_kw
                if direction * measured_kw < 0:
                    # Going toward rest can do no harm, so that probe grows even if it is not followed.
                    grown_kw = self._probe_kw + self.tolerance_kw * elapsed_s / self._timing.response_s
                    self._probe_kw = max(min(grown_kw, abs(measured_kw)), self._probe_kw)
