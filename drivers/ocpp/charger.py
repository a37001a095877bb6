"""One connector of an OCPP charger, as a device with points."""

import math
import time
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from ocpp.v16 import call

from drivers.driver import DeviceError, Driver, Reading, Timing, Unreachable
from drivers.ocpp.central import CentralSystem
from drivers.ocpp.metering import PHASES, VOLTAGE_V, Backlog, EnergyCounter, points_of, unix_s_of
from drivers.ocpp.schedules import DEFAULT, TRANSACTION, Schedules, tenths
from drivers.ocpp.session import INTERVAL, RATE_UNIT, STACK_LEVEL
from drivers.settings import DeviceSettings

IN_TRANSACTION = ("Charging", "SuspendedEV", "SuspendedEVSE")
PLUGGED = ("Preparing", *IN_TRANSACTION, "Finishing")
FLOWS = ("charge_kw", *(f"current_{phase.lower()}_a" for phase in PHASES))
NO_LIMIT_A = 1000.0
RISE_GAP_S = 5.0
"""Chargers keep their profiles in flash."""


class OcppDriver(Driver):
    def __init__(self, device: DeviceSettings, timing: Timing, central: CentralSystem) -> None:
        super().__init__(device, timing)
        assert device.ocpp
        self._endpoint, self._safe_a = device.ocpp, device.safe_a
        self._central, self._station = central, central.station(device.ocpp)
        self._station.connectors[device.ocpp.connector] = self
        self.repeat_s, self.rise_gap_s = device.ocpp.valid_s / 3, RISE_GAP_S
        self._least_stale_s = self.stale_after_s
        self._status = ""
        self._transaction_id: int | None = None
        self._backlog = Backlog()
        self._counter = EnergyCounter()
        self._can_stack: bool | None = None
        """None until the permanent profile has been offered."""
        self._is_at_safe = False

    @property
    def problem(self) -> str | None:
        if not self._station.session:
            return self._central.problem or self._station.absence
        return None if self._status else f"{self._endpoint.station} has not reported its connector's status"

    @property
    def epoch(self) -> Hashable:
        return self._station.setups

    @property
    def resting(self) -> bool:
        return not (self._station.session and self._station.session.is_set_up)

    def readings(self) -> dict[str, Reading]:
        interval = self._station.configuration.get(INTERVAL, "")
        if not self.layout.stale_after_s and interval.isdecimal():
            self.stale_after_s = max(self._least_stale_s, 2.5 * min(float(interval), 300))
        if self._status:
            self._record("fault", self._status == "Faulted" or self._station.faulted)
        # A connector that is not charging need not send meter values.
        idle = dict.fromkeys(FLOWS, Reading(0.0, 0.0)) if self._is_idle else {}
        return idle | super().readings()

    def take_status(self, status: str) -> None:
        was_idle, self._status = self._is_idle, str(status)
        if status != "Faulted":
            self._record("plugged", status in PLUGGED)
        for point in FLOWS:
            if self._is_idle:
                self._samples.pop(point, None)
            elif was_idle and not super().readings().get(point, Reading(0.0, 0.0)).value:
                self._record(point, 0.0, self.now_s())  # From now on the zero ages like any reading.
        if status == "Available":
            for point in ("session", "phases", "soc"):
                self._samples.pop(point, None)

    def take_transaction(self, transaction_id: int | None) -> None:
        self._transaction_id = transaction_id
        if transaction_id is not None:
            self._record("session", transaction_id)

    def take_meter_value(self, meter_value: Mapping[str, Any]) -> None:
        taken_s, now_s = unix_s_of(meter_value.get("timestamp")), self.now_s()
        if not self._backlog.is_live(taken_s, time.time(), self.stale_after_s):
            return
        points = points_of(meter_value.get("sampled_value", ()))
        if "import_kwh" in points and taken_s is not None:
            power_kw = self._counter.power_kw(points["import_kwh"], taken_s)
            if power_kw is not None and self._status == "Charging":
                points.setdefault("charge_kw", power_kw)
        if not self._status and points.get("charge_kw", 0) > 0:
            self.take_status("Charging")  # It ignores the request for its status.
        for point, value in points.items():
            self._record(point, value, math.inf if point == "phases" else now_s)

    def lose_contact(self) -> None:
        self._status = ""
        self._samples.clear()

    def encode(self, point: str, value: float) -> Hashable:
        return tuple(self._period(value).items()), self._transaction_id

    async def write(self, point: str, value: float) -> bool:
        session = self._station.session
        if not session or not session.is_set_up:
            raise Unreachable(self.problem or f"{self._endpoint.station} is starting")
        endpoint, period = self._endpoint, self._period(value)
        safe = self._limit(self._safe_a)
        schedules = Schedules(
            endpoint.connector, self._unit, safe, endpoint.valid_s, endpoint.relative_profiles
        )
        if self._can_stack is None:
            permanent = call.SetChargingProfile(endpoint.connector, schedules.permanent())
            self._can_stack = await session.accepts(permanent) and self._has_levels
        if self._is_at_safe and period["limit"] == safe and self._transaction_id is None:
            return False  # Its expiry changes nothing, so renewing it would only wear the flash.
        self._is_at_safe = False
        for profile in self._profiles(schedules, period):
            if await session.accepts(call.SetChargingProfile(endpoint.connector, profile)):
                self._is_at_safe = period["limit"] == safe and profile["charging_profile_purpose"] == DEFAULT
                return True
        raise DeviceError(f"{endpoint.station} rejects the charging profile")

    def forget_writes(self) -> None:
        self._can_stack, self._is_at_safe = None, False

    @property
    def _is_idle(self) -> bool:
        return self._status not in ("", "Charging")

    @property
    def _unit(self) -> str:
        allowed = self._station.configuration.get(RATE_UNIT, "").lower().replace(" ", "").split(",")
        return "W" if set(allowed) <= {"power", "w"} else "A"

    @property
    def _has_levels(self) -> bool:
        if self._endpoint.stack_levels:
            return self._endpoint.stack_levels > 1
        return self._station.configuration.get(STACK_LEVEL, "").strip() != "0"

    def _limit(self, current_a: float, phases: int = len(PHASES)) -> float:
        return tenths(min(current_a, NO_LIMIT_A) * (1 if self._unit == "A" else VOLTAGE_V * phases))

    def _period(self, current_a: float) -> dict[str, float]:
        if self._unit == "A":
            return {"limit": self._limit(current_a)}
        phases = int(self._samples.get("phases", (len(PHASES), 0))[0])
        return {"limit": self._limit(current_a, phases), "number_phases": phases}

    def _profiles(self, schedules: Schedules, period: dict[str, float]) -> Iterator[dict[str, Any]]:
        """The ways to state a limit, best first. Some chargers apply a default only to the next car."""
        in_transaction = self._transaction_id is not None or self._status in IN_TRANSACTION
        for purpose in (TRANSACTION, DEFAULT) if in_transaction else (DEFAULT,):
            whose = {"transaction_id": self._transaction_id} if purpose == TRANSACTION else {}
            if self._can_stack:
                yield schedules.expiring(purpose, 1, period, time.time()) | whose
            yield schedules.ending_safe(purpose, period, time.time()) | whose
