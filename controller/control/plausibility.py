"""Keeps impossible readings from becoming data."""

from collections.abc import Mapping
from math import inf

from controller.control.asset import Ranges
from controller.control.offers import clamp
from controller.control.tick import Decision, Readings
from controller.network.topology import PHASE_CURRENTS

SOC_RANGE = (-0.02, 1.02)
"""A gauge may be a little off at either end."""
MOST_A_PER_KW = 1000 / (3 * 230)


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


class RangeCheck:
    """The last believable value stands in for an impossible one, until it would be stale."""

    def __init__(self, ranges: Mapping[str, Ranges], stale_after_s: float) -> None:
        self._ranges, self._stale_after_s = ranges, stale_after_s
        self._believed: dict[tuple[str, str], tuple[float, float]] = {}

    def filter(self, readings: Readings, clock_s: float, decision: Decision) -> Readings:
        checked = {}
        for device, values in readings.items():
            checked[device] = kept = dict(values)
            for point, (low, high) in self._ranges.get(device, {}).items():
                if (value := kept.get(point)) is None:
                    continue
                if low <= value <= high:
                    kept[point] = clamp(value, 0.0, 1.0) if point == "soc" else value
                    self._believed[device, point] = kept[point], clock_s
                    continue
                decision.impossible.add((device, point))
                kept[point], seen_s = self._believed.get((device, point), (value, -inf))
                if clock_s - seen_s > self._stale_after_s:
                    del kept[point]
                    decision.alarms[f"reading:{device}.{point}"] = (
                        f"{device} gives an impossible {point}; check its scale, sign and word order"
                    )
        return checked
