"""Learns from ordinary operation how late each device and each meter is.

Whenever a setpoint takes a clear step, the response is timed on the device's own meter and on the grid
meter. Until that has happened, cautious times stand in. They never delay the answer to a new disturbance,
only the correction of a small error that follows it.
"""

from collections import deque
from collections.abc import Mapping, Sequence
from math import inf
from statistics import median, median_high

from controller.control.image import ProcessImage
from controller.control.learned import TIMES, figures_of, learn, set_timing
from controller.control.meter_clock import MeterClock
from controller.control.offers import Port
from controller.control.step_response import StepResponse
from controller.control.tuning import (
    CAUTIOUS_DELAY_S,
    CAUTIOUS_RESPONSE_S,
    DAMPED_FOR_S,
    LEAST_STEP_NOISES,
    LEAST_STEP_SHARE,
    LONGEST_STEP_S,
    RINGING_GAIN,
    RINGING_REVERSALS,
    RINGING_SHARE,
    RINGING_WITHIN_S,
    STEPS_KEPT,
    TIMING_MARGIN,
)
from controller.site.control import Control


class ReversalCounter:
    """Notes when a setpoint turns back by more than a band."""

    def __init__(self) -> None:
        self._reversals_s: deque[float] = deque(maxlen=RINGING_REVERSALS)
        self._direction, self._extreme_kw = 1.0, 0.0

    def is_swinging(self, clock_s: float, power_kw: float, band_kw: float) -> bool:
        travel_kw = self._direction * (power_kw - self._extreme_kw)
        if travel_kw < -band_kw:
            self._direction = -self._direction
            self._reversals_s.append(clock_s)
        if not -band_kw <= travel_kw <= 0:
            self._extreme_kw = power_kw
        return self.are_within(clock_s, RINGING_WITHIN_S)

    def are_within(self, clock_s: float, span_s: float) -> bool:
        return len(self._reversals_s) == RINGING_REVERSALS and clock_s - self._reversals_s[0] < span_s


class _Device:
    """One device's port, with the step that is being timed on it."""

    def __init__(self, port: Port) -> None:
        self.port, self.clock, self.reversals = port, MeterClock(), ReversalCounter()
        self.own: StepResponse | None = None
        self.at_grid: StepResponse | None = None
        self.moved_kw = self.from_kw = self.all_from_kw = self.first_step_kw = 0.0
        self.is_timing, self.stepped_s, self.damped_until_s = False, -inf, -inf


class Identification:
    def __init__(
        self, ports: Sequence[Port], grid: str | None, on_power: Sequence[Port], control: Control
    ) -> None:
        """Watch `ports`, one for each controlled device. The grid meter sees those in `on_power`."""
        self._devices, self._grid, self._control = [_Device(port) for port in ports], grid, control
        self._on_power, self._grid_clock = list(on_power), MeterClock()
        self._grid_kw: float | None = None
        self._has_timings = False
        self._results: dict[tuple[str, str], deque[float]] = {}

    def begin(self, image: ProcessImage) -> None:
        """Date the readings, before the assets take them in."""
        if not self._has_timings:
            self._has_timings = True
            for device in self._devices:
                self._retime(image, device)
        if not _is_short(image):
            return
        if self._grid:
            self._grid_kw = image.values(self._grid).get("power_kw")
            image.sampled_s -= self._grid_clock.age_s(image, self._grid_kw)
            image.noise_kw = self._grid_clock.noise_kw
            if refresh_s := self._grid_clock.refresh_s:
                learn(image.persistent.learned, self._grid, {"refresh_s": refresh_s})

    def observe(self, image: ProcessImage) -> None:
        """Time the steps that are under way."""
        for device in self._devices if _is_short(image) else ():
            port = device.port
            own_kw = port.flow_kw if port.is_metered else None
            port.timing.age_s = device.clock.age_s(image, own_kw) + image.tick.ages_s.get(port.device, 0.0)
            if device.is_timing:
                self._follow(image, device, own_kw)
            if port.timing.is_damped != (image.tick.clock_s < device.damped_until_s):
                self._retime(image, device)
            if port.timing.is_damped:
                cure = "remove control.settle_s, or check" if self._control.settle_s else "check"
                image.decision.alarms[f"ringing:{port.device}"] = (
                    f"the setpoint of {port.device} kept swinging, so it is moved more slowly; "
                    f"{cure} its scale with emsd nudge"
                )

    def conclude(self, image: ProcessImage) -> None:
        """Note the steps that this tick's setpoints have made."""
        if not _is_short(image):
            return
        all_kw = sum(port.moved_kw for port in self._on_power)
        for device in self._devices:
            port = device.port
            if port.moved_kw != device.moved_kw:
                band_kw = max(RINGING_SHARE * port.rating_kw, LEAST_STEP_NOISES * image.noise_kw, 0.1)
                if device.reversals.is_swinging(image.tick.clock_s, port.moved_kw, band_kw):
                    self._damp(image, device)
                device.moved_kw = port.moved_kw
                self._note_move(image, device, port.moved_kw - device.from_kw)
        for device in self._devices:
            if not device.is_timing:
                device.from_kw, device.all_from_kw = device.port.moved_kw, all_kw
            elif device.at_grid and not device.at_grid.dynamics:
                together_kw, own_kw = all_kw - device.all_from_kw, device.port.moved_kw - device.from_kw
                # On the grid meter, a step can be timed only while no other device works against it.
                if not (
                    0.75 < together_kw / own_kw < 4
                    and device.at_grid.extend(image.tick.clock_s, -together_kw)
                ):
                    device.at_grid = None

    def _damp(self, image: ProcessImage, device: _Device) -> None:
        clock_s, name = image.tick.clock_s, device.port.device
        if self._explains_ringing(image, device.port):
            device.damped_until_s = clock_s + DAMPED_FOR_S
        elif device.reversals.are_within(clock_s, CAUTIOUS_RESPONSE_S):
            # Steps that follow so fast cannot be timed, and times that are too short may be their cause.
            device.is_timing, device.own, device.at_grid = False, None, None
            device.stepped_s = clock_s
            for key in TIMES:
                self._results.pop((name, key), None)
            if not (figures := image.persistent.learned.get(name, {})).keys().isdisjoint(TIMES):
                image.persistent.learned[name] = {key: it for key, it in figures.items() if key not in TIMES}
                self._retime(image, device)

    def _explains_ringing(self, image: ProcessImage, port: Port) -> bool:
        """Say whether the device is later or stronger than assumed.

        If it is not, the swings of its setpoint come from a cycling load.
        """
        learned = image.persistent.learned.get(port.device, {})
        is_later = (
            learned.get("settle_s", 0.0) > TIMING_MARGIN * port.timing.settle_s + self._control.period_s
        )
        return is_later or (not port.is_metered and learned.get("gain", 1.0) > RINGING_GAIN)

    def _note_move(self, image: ProcessImage, device: _Device, move_kw: float) -> None:
        port, clock_s = device.port, image.tick.clock_s
        if device.is_timing:
            if move_kw / device.first_step_kw < 0.8:
                self._finish(image, device)
            elif device.own and not device.own.extend(clock_s, move_kw):
                device.own = device.at_grid = None
            return
        if abs(move_kw) < max(LEAST_STEP_SHARE * port.rating_kw, LEAST_STEP_NOISES * image.noise_kw, 0.1):
            return
        if port.is_metered and port.flow_kw is not None:
            is_at_rest = abs(port.gap_kw - move_kw) < 0.3 * abs(move_kw)
            is_at_rest &= not device.reversals.are_within(clock_s, 2 * CAUTIOUS_RESPONSE_S)
        else:
            is_at_rest = clock_s - device.stepped_s > port.timing.settle_s and port.flow_kw is not None
        device.stepped_s = clock_s
        if is_at_rest and port.flow_kw is not None:
            device.is_timing, device.first_step_kw = True, move_kw
            device.own = StepResponse(clock_s, port.flow_kw, move_kw) if port.is_metered else None
            is_seen = self._grid_kw is not None and port in self._on_power and not image.persistent.islanded
            device.at_grid = StepResponse(clock_s, self._grid_kw or 0.0, -move_kw) if is_seen else None

    def _follow(self, image: ProcessImage, device: _Device, own_kw: float | None) -> None:
        clock_s, responses = image.tick.clock_s, []
        for response, value in ((device.own, own_kw), (device.at_grid, self._grid_kw)):
            if response and value is not None:
                response.add(clock_s, value)
                responses.append(response)
        found = [response.dynamics for response in responses]
        passed_s = clock_s - min((response.start_s for response in responses), default=-inf)
        if passed_s > LONGEST_STEP_S or all(each and passed_s >= each.settle_s for each in found):
            self._finish(image, device)

    def _finish(self, image: ProcessImage, device: _Device) -> None:
        own, at_grid = (response.dynamics if response else None for response in (device.own, device.at_grid))
        device.is_timing, device.own, device.at_grid = False, None, None
        if (dynamics := own or at_grid) is None or dynamics.settle_s > LONGEST_STEP_S:
            return
        if (
            own
            and at_grid
            and not -2 * CAUTIOUS_DELAY_S < at_grid.settle_s - own.settle_s < 1.5 * CAUTIOUS_DELAY_S
        ):
            at_grid = None  # No meter is that late, so the load has moved meanwhile.
        figures = figures_of(dynamics, at_grid)
        if device.port.is_metered:
            del figures["gain"]  # Its monitor measures that better, at rest.
        self._note(image, device.port.device, figures)
        if own and at_grid and self._grid:
            self._note(image, self._grid, {"delay_s": max(at_grid.settle_s - own.settle_s, 0.0)})
        if own and (refresh_s := device.clock.refresh_s):
            learn(image.persistent.learned, device.port.device, {"refresh_s": refresh_s})
        for each in self._devices:
            self._retime(image, each)

    def _note(self, image: ProcessImage, device: str, figures: Mapping[str, float]) -> None:
        """Learn the upper median of the last few results, which one disturbed step does not move."""
        seeds, medians = {"gain": 1.0} | image.persistent.learned.get(device, {}), {}
        for key, value in figures.items():
            results = self._results.setdefault(
                (device, key), deque([seeds[key]] if key in seeds else [], STEPS_KEPT)
            )
            results.append(value)
            medians[key] = median(results) if key == "gain" else median_high(results)
        learn(image.persistent.learned, device, medians)

    def _retime(self, image: ProcessImage, device: _Device) -> None:
        port, learned = device.port, image.persistent.learned
        port.timing.is_damped = image.tick.clock_s < device.damped_until_s
        set_timing(
            port.timing, learned.get(port.device, {}), learned.get(self._grid or "", {}), self._control
        )


def _is_short(image: ProcessImage) -> bool:
    """Say whether ticks come often enough to time a response by."""
    return image.elapsed_s <= CAUTIOUS_RESPONSE_S
