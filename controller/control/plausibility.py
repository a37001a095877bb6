"""Keeps impossible readings from becoming data."""

from collections.abc import Mapping
from math import inf
from typing import NamedTuple

from controller.control.asset import Ranges, Rate, Rates
from controller.control.offers import clamp
from controller.control.tick import CycleOutput, Readings
from controller.network.topology import PHASE_CURRENTS

SOC_RANGE = (-0.02, 1.02)
"""A gauge may be a little off at either end."""
MOST_A_PER_KW = 1000 / (3 * 230)
SOC_STEP = 0.025
"""A whole-percent gauge may skip a value."""
HOLD_S, HOLD_READINGS = 5.0, 3
"""A jump is believed once it has stood for this long and for this many readings."""
LONGEST_HOLD_S = 30.0
"""A device that reports seldom is believed after this long, however few its readings."""
SAME_READING_S = 0.02
"""The time of one reading, worked out from its age, differs by less than this from tick to tick."""


def meter_ranges(site_kw: float) -> Ranges:
    """Return wide ranges on purpose: an overload is a fact to act on, not an error."""
    most_kw = 10 * site_kw + 100
    most_a = most_kw * MOST_A_PER_KW
    return {"power_kw": (-most_kw, most_kw)} | dict.fromkeys(PHASE_CURRENTS, (-most_a, most_a))


def any_demand(site_kw: float) -> tuple[float, float]:
    """Return the range for a consumer whose peak the site file does not tell."""
    return -0.02 * site_kw - 1, 10 * site_kw + 100


def either_way(rating_kw: float) -> tuple[float, float]:
    return -2 * rating_kw - 5, 2 * rating_kw + 5


def one_way(rating_kw: float) -> tuple[float, float]:
    return -0.2 * rating_kw - 0.5, 2 * rating_kw + 5


def soc_rate(rating_kw: float, capacity_kwh: float, *subject_points: str) -> Rate:
    """Allow twice the rating, for losses, overload and a capacity that has faded."""
    return Rate(2 * rating_kw / capacity_kwh, SOC_STEP, subject_points)


class Jump(NamedTuple):
    """A reading that is held back, and for how long it has stood."""

    value: float
    since_s: float
    read_s: float
    """When the device last gave it."""
    readings: int
    doubted_s: float
    """When the first of an unbroken run of jumps came."""


class PlausibilityCheck:
    """The last believable value stands in for one that is out of range, or that has jumped."""

    def __init__(
        self, ranges: Mapping[str, Ranges], rates: Mapping[str, Rates], stale_after_s: float
    ) -> None:
        self._ranges, self._rates, self._stale_after_s = ranges, rates, stale_after_s
        self._believed: dict[tuple[str, str], tuple[float, float]] = {}
        self._jumps: dict[tuple[str, str], Jump] = {}
        self._subjects: dict[tuple[str, str], list[float | None]] = {}
        self._clock_s: float | None = None

    def filter(
        self,
        readings: Readings,
        clock_s: float,
        decision: CycleOutput,
        ages_s: Mapping[str, float] | None = None,
    ) -> Readings:
        is_long_tick = self._clock_s is not None and clock_s - self._clock_s >= LONGEST_HOLD_S
        self._clock_s, checked = clock_s, {}
        if is_long_tick:
            # Three such ticks would leave control blind for minutes.
            self._jumps.clear()
        for device, values in readings.items():
            checked[device] = kept = dict(values)
            rates = None if is_long_tick else self._rates.get(device)
            if rates:
                self._forget_former_subjects(device, rates, values)
            for point, (low, high) in self._ranges.get(device, {}).items():
                if (value := kept.get(point)) is None:
                    continue
                key = device, point
                if low <= value <= high:
                    kept[point] = value = clamp(value, 0.0, 1.0) if point == "soc" else value
                    jump = None
                    if rates and point in rates:
                        age_s = ages_s.get(device, 0.0) if ages_s else 0.0
                        jump = self._held_jump(key, value, rates[point], clock_s, clock_s - age_s)
                    if jump is None:
                        self._believed[key] = value, clock_s
                        continue
                    is_lost = clock_s - jump.doubted_s > 2 * LONGEST_HOLD_S
                    problem = f"a {point} that keeps jumping; check its sensor, type and word order"
                else:
                    is_lost = clock_s - self._believed.get(key, (value, -inf))[1] > self._stale_after_s
                    problem = f"an impossible {point}; check its scale, sign and word order"
                decision.impossible.add(key)
                if is_lost:
                    del kept[point]
                    decision.alarms[f"reading:{device}.{point}"] = f"{device} gives {problem}"
                else:
                    kept[point] = self._believed[key][0]
        return checked

    def _forget_former_subjects(self, device: str, rates: Rates, values: Mapping[str, float]) -> None:
        for point, rate in rates.items():
            subject = [values.get(it) for it in rate.subject_points]
            if self._subjects.setdefault((device, point), subject) != subject:
                self._subjects[device, point] = subject
                self._believed.pop((device, point), None)

    def _held_jump(
        self, key: tuple[str, str], value: float, rate: Rate, clock_s: float, read_s: float
    ) -> Jump | None:
        """Return the jump that this reading is part of, or None if it is to be believed."""
        jump = self._jumps.pop(key, None)
        believed, believed_s = self._believed.get(key, (value, clock_s))
        if rate.allows(value - believed, clock_s - believed_s):
            return None
        if jump is None or not rate.allows(value - jump.value, clock_s - jump.read_s):
            jump = Jump(value, clock_s, read_s, 1, jump.doubted_s if jump else clock_s)
        elif read_s > jump.read_s + SAME_READING_S:
            jump = jump._replace(value=value, read_s=read_s, readings=jump.readings + 1)
        if clock_s - jump.since_s >= (HOLD_S if jump.readings >= HOLD_READINGS else LONGEST_HOLD_S):
            return None
        self._jumps[key] = jump
        return jump
