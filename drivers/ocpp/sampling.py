"""Keeps a connector's latest meter readings, and learns how often they come."""

import math
from collections import deque
from collections.abc import Iterable, Mapping
from typing import Any

from drivers.driver import Clock, Reading
from drivers.ocpp.clock import Stamp
from drivers.ocpp.energy_counter import EnergyCounter
from drivers.ocpp.metering import PHASES, TOGETHER_S, Meter
from drivers.ocpp.settings import Supply

FLOWS = ("charge_kw", *(f"current_{phase.lower()}_a" for phase in PHASES))
USUAL_INTERVAL_S, LONGEST_INTERVAL_S = 60.0, 300.0
STALE_INTERVALS = 2.5
LARGE_CHANGE = 0.1


class Samples:
    def __init__(self, supply: Supply, now_s: Clock, stale_after_s: float, *, adapts: bool) -> None:
        """Begin with no readings. With `adapts`, they last longer if the charger samples seldom."""
        self.stated_interval_s: float | None = None
        self.flow_s = -math.inf
        """When the power was last measured, or the energy where there is no power."""
        self.are_of_station = False
        """The readings come from connector 0."""
        self._now_s, self._least_stale_s, self._adapts = now_s, stale_after_s, adapts
        self._meter, self._counter = Meter(supply), EnergyCounter()
        self._values: dict[str, tuple[float, float]] = {}
        self._gaps_s: deque[float] = deque(maxlen=3)
        self._own_s = self._measured_power_s = -math.inf
        self._is_charging: bool | None = None
        self.offered_a = 0.0

    @property
    def stale_after_s(self) -> float:
        # A charger may state an interval that it will keep only after its next reboot.
        interval_s = max([*self._gaps_s, self.stated_interval_s or 0.0]) or USUAL_INTERVAL_S
        lasts_s = STALE_INTERVALS * min(interval_s, LONGEST_INTERVAL_S) if self._adapts else 0.0
        return max(self._least_stale_s, lasts_s)

    def readings(self) -> dict[str, Reading]:
        now_s, stale_after_s = self._now_s(), self.stale_after_s
        # A connector that is not charging need not send meter values.
        idle = dict.fromkeys(FLOWS, Reading(0.0, 0.0)) if self._is_charging is False else {}
        return idle | {
            point: Reading(value, max(now_s - at_s, 0.0))
            for point, (value, at_s) in self._values.items()
            if now_s - at_s <= stale_after_s
        }

    def set_charging(self, is_charging: bool) -> None:
        if not is_charging:
            self.forget(FLOWS)
        elif self._is_charging is False and not self.readings()["charge_kw"].value:
            self.forget(FLOWS)  # A zero from before would pass for the car's answer to its offer.
        if is_charging != self._is_charging:
            self._counter.restart()
            self._is_charging, self.flow_s = is_charging, -math.inf

    def set_offer(self, offered_a: float) -> None:
        if not math.isclose(offered_a, self.offered_a, rel_tol=LARGE_CHANGE):
            self._counter.restart()
        self.offered_a = offered_a

    def put(self, point: str, value: float) -> None:
        self._values[point] = value, self._now_s()

    def forget(self, points: Iterable[str]) -> None:
        for point in points:
            self._values.pop(point, None)

    def lose_contact(self) -> None:
        self._values.clear()
        self._is_charging = None

    def take(
        self, samples: Iterable[Mapping[str, Any]], stamp: Stamp, *, of_station: bool, has_flows: bool
    ) -> dict[str, float]:
        """Keep and return the points of one entry, unless it is too old."""
        at_s, stale_after_s = self._now_s() - stamp.age_s, self.stale_after_s
        # Connector 0 may be a meter of the whole building, so it only stands in for a missing one.
        is_needless = of_station and (not self._is_charging or at_s - self._own_s <= stale_after_s)
        if is_needless or stamp.age_s > self._least_stale_s:
            return {}
        points = self._meter.points(samples, stamp.charger_s, of_station=of_station)
        is_counted = "import_kwh" in points and at_s - self._measured_power_s > stale_after_s
        if "charge_kw" in points:
            self._measured_power_s, is_counted = at_s, False
        elif is_counted and self._is_charging:
            self.forget(["charge_kw"])
            power_kw = self._counter.power_kw(points["import_kwh"], stamp.charger_s)
            points |= {} if power_kw is None else {"charge_kw": power_kw}
        if not has_flows:
            points = {point: value for point, value in points.items() if point == "import_kwh"}
        elif "charge_kw" in points or is_counted:
            if self._is_charging and TOGETHER_S < at_s - self.flow_s < math.inf:
                self._gaps_s.append(at_s - self.flow_s)
            self.flow_s, self.are_of_station = at_s, of_station
            self._own_s = self._own_s if of_station else at_s
        self._values |= {point: (value, at_s) for point, value in points.items() if point != "phases"}
        return points
