"""Decides when a device's setpoints are written: on change, as repeats, and within a budget."""

import asyncio
import logging
import math
from collections import Counter
from collections.abc import Hashable, Mapping

from drivers.driver import DeviceError, Driver, Unreachable
from drivers.points import LIMITS, SWITCHES, charging_current_a
from drivers.times import DAY_S

RELEASE, WATCHDOG, START_UP = "the release", "the watchdog", "the start-up sequence"
"""Scheduled like setpoints, under these names."""
RESTING = {"on": 1, "sg_ready": 2}
"""The values that a device can be left at, where they are not 0 or "no limit"."""
URGENT_CUT = 0.9
"""A limit cut to less than this share may be protecting a fuse, and does not wait."""

log = logging.getLogger(__name__)


class WriteBudget:
    """Spreads a day's writes evenly. The last one is kept for bringing the device to rest."""

    def __init__(self, writes_per_day: int, now_s: float, spent: dict[str, float], key: str) -> None:
        self._burst = max(2.0, writes_per_day / 24)
        self._per_s = (writes_per_day - self._burst) / DAY_S
        self._counted_s, self._spent, self._key = now_s, spent, key
        spent[key] = min(spent.get(key, 0.0), self._burst)

    def refill(self, now_s: float) -> None:
        self._spent[self._key] = max(self._spent[self._key] - (now_s - self._counted_s) * self._per_s, 0.0)
        self._counted_s = now_s

    def allows(self, *, rests: bool) -> bool:
        return self._spent[self._key] + (1 if rests else 2) <= self._burst

    def spend(self) -> None:
        self._spent[self._key] += 1


def _as_sent(point: str, value: float) -> float:
    if point in SWITCHES:
        return float(value != 0)
    return charging_current_a(value) if point == "limit_a" else float(value)


def _rests(point: str, value: float) -> bool:
    """Say whether this is a value that the device can be left at."""
    if point in RESTING:
        return value == RESTING[point]
    return point == RELEASE or (point not in (WATCHDOG, START_UP) and value in (0, math.inf))


class Writer:
    """Works off the latest command once. Nothing is queued, so nothing old is ever sent."""

    def __init__(
        self, device_id: str, driver: Driver, period_s: float, writes: Counter[str], spent: dict[str, float]
    ) -> None:
        self._device_id, self._driver, self._period_s, self._writes = device_id, driver, period_s, writes
        self._budgets = {
            name: WriteBudget(point.writes_per_day, driver.now_s(), spent, f"{device_id}.{name}")
            for name, point in driver.layout.all_points()
            if point.writes_per_day
        }
        self._epoch = driver.epoch
        self._wanted: dict[str, float] = {}
        self._pending: dict[str, float] = {}
        self._sent: dict[str, Hashable] = {}
        """What the device is known to hold, as it went on the wire."""
        self._sent_s: dict[str, float] = {}
        self._tried: dict[str, float] = {}
        """The last value that was sent, whether or not it arrived."""
        self.problems: dict[str, str] = {}
        self.task: asyncio.Task[None] | None = None

    def command(self, setpoints: Mapping[str, float], *, is_steered: bool = False) -> None:
        """Write what is due. `is_steered` starts a device, and feeds it, that takes no setpoint itself."""
        wanted = {
            point: _as_sent(point, max(value, 0.0) if point in LIMITS else value)
            for point, value in setpoints.items()
            if point in self._driver.writable and (math.isfinite(value) or (value > 0 and point in LIMITS))
        }
        is_steered |= bool(wanted)
        if is_steered and setpoints.get("run") != 0 and self._driver.is_starting:
            wanted = {START_UP: 0.0}
            self._sent = {point: sent for point, sent in self._sent.items() if point == WATCHDOG}
        if is_steered and self._driver.layout.watchdog:
            wanted[WATCHDOG] = 0.0
        self._want(wanted)

    def release(self) -> None:
        self._want({RELEASE: 0.0})

    def resend(self) -> None:
        self._sent.clear()
        self._driver.forget_writes()

    def _want(self, wanted: dict[str, float]) -> None:
        for budget in self._budgets.values():
            budget.refill(self._driver.now_s())
        for point in self._wanted.keys() - wanted.keys():
            self.problems.pop(point, None)
            self._tried.pop(point, None)
        if (RELEASE in wanted) != (RELEASE in self._wanted):
            self._sent.clear()
        self._wanted = wanted
        if self._epoch != self._driver.epoch:
            self._epoch = self._driver.epoch
            self._sent = {point: sent for point, sent in self._sent.items() if point in self._budgets}
            self._driver.forget_writes()
        if self.task or any(self._is_due(point, value) for point, value in wanted.items()):
            # What still waits goes first, or one restless setpoint would starve the rest.
            self._pending = {point: wanted[point] for point in (*self._pending, *wanted) if point in wanted}
            self.task = self.task or asyncio.create_task(self._work())

    def _encode(self, point: str, value: float) -> Hashable:
        return () if point in (RELEASE, WATCHDOG, START_UP) else self._driver.encode(point, value)

    def _is_due(self, point: str, value: float) -> bool:
        driver, now_s = self._driver, self._driver.now_s()
        if point == START_UP:
            return driver.is_starting and not driver.resting
        try:
            changed = self._sent.get(point) != self._encode(point, value)
        except DeviceError as error:
            self.problems[point] = f"cannot write {point}: {error}"
            return False
        since_s = now_s - self._sent_s.get(point, -math.inf)
        # The next command may come late, so a repeat leaves half a period to spare.
        repeats = since_s + 1.5 * self._period_s > driver.repeat_s
        if not changed and (not repeats or point in self._budgets or point == RELEASE):
            self.problems.pop(point, None)
            return False
        if point in self._budgets and not self._budgets[point].allows(rests=_rests(point, value)):
            self.problems[point] = f"the write budget of {point} is spent"
            return False
        if point == WATCHDOG and self.problems.keys() - self._budgets.keys() - {WATCHDOG, START_UP}:
            return False  # It would keep a setpoint alive that could not be replaced.
        if changed and self._is_first_rest(point, value):
            return True
        return since_s >= self._gap_s(point, value) and not driver.resting

    def _gap_s(self, point: str, value: float) -> float:
        gap_s, last = self._driver.layout.write_gap_s, self._tried.get(point, 0.0)
        if point not in LIMITS or not last:
            return gap_s
        if value > last:
            return max(gap_s, self._driver.rise_gap_s)
        return 0.0 if value < URGENT_CUT * last else gap_s

    async def _work(self) -> None:
        try:
            while self._pending:
                point = next(iter(self._pending))
                if self._is_due(point, value := self._pending.pop(point)):
                    await self._write(point, value)
        finally:
            self.task = None

    async def _write(self, point: str, value: float) -> None:
        started_s, encoded = self._driver.now_s(), self._encode(point, value)
        self._sent.pop(point, None)
        self._tried[point] = value
        try:
            await self._send(point, value)
        except Exception as error:
            if not isinstance(error, DeviceError) and point not in self.problems:
                log.exception("Writing %s failed", point)
            if point in self._wanted:
                failure = "it does not start" if point == START_UP else f"cannot write {point}"
                self.problems[point] = f"{failure}: {error}"
            if isinstance(error, Unreachable):
                self._pending = {p: v for p, v in self._pending.items() if self._is_first_rest(p, v)}
            return
        self._sent_s[point] = started_s
        self.problems.pop(point, None)
        if point in self._wanted:
            self._sent[point] = encoded

    async def _send(self, point: str, value: float) -> None:
        if point == WATCHDOG:
            await self._driver.feed_watchdog()
        elif point == START_UP:
            await self._driver.start_up()
        elif point == RELEASE:
            if await self._driver.release():
                for budget in self._budgets.values():
                    budget.spend()
        elif await self._driver.write(point, value):
            self._writes[self._device_id] += 1
            if point in self._budgets:
                self._budgets[point].spend()

    def _is_first_rest(self, point: str, value: float) -> bool:
        return _rests(point, value) and self._tried.get(point) != value
