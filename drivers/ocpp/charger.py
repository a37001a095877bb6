"""One connector of an OCPP charger, as a device with points."""

import math
import time
from collections.abc import Hashable, Iterator, Mapping
from typing import Any

from ocpp.v16 import call

from drivers.driver import DeviceError, Driver, Reading, Timing, Unreachable
from drivers.ocpp.central import CentralSystem
from drivers.ocpp.metering import PHASES, VOLTAGE_V, Backlog, points_of, unix_s_of
from drivers.ocpp.schedules import DEFAULT, TRANSACTION, Schedules, tenths
from drivers.ocpp.session import INTERVAL, RATE_UNIT, STACK_LEVEL, Session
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
        self._last_energy: tuple[float, float] | None = None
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
        return super().readings()

    def take_status(self, status: str) -> None:
        changed, self._status = status != self._status, str(status)
        if status != "Faulted":
            self._record("plugged", status in PLUGGED)
        if status != "Charging":
            for point in FLOWS:
                self._record(point, 0.0)
        elif changed:
            # The zeros that held while it was not charging now age like any reading.
            for point in FLOWS:
                if self._samples.get(point, (0.0, 0.0))[1] == math.inf:
                    self._record(point, 0.0, self.now_s())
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
            before, self._last_energy = self._last_energy, (points["import_kwh"], taken_s)
            if (
                before
                and taken_s > before[1]
                and points["import_kwh"] >= before[0]
                and self._status == "Charging"
            ):
                points.setdefault(
                    "charge_kw", (points["import_kwh"] - before[0]) * 3600 / (taken_s - before[1])
                )
        if not self._status and points.get("charge_kw", 0) > 0:
            self.take_status("Charging")  # It ignores the request for its status.
        for point, value in points.items():
            is_idle = point in FLOWS and abs(value) < 0.1 and self._status not in ("", "Charging")
            self._record(point, value, math.inf if is_idle or point == "phases" else now_s)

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
            self._can_stack = await self._offer(session, schedules.permanent()) and self._has_levels
        if self._is_at_safe and period["limit"] == safe and self._transaction_id is None:
            return False  # Its expiry changes nothing, so renewing it would only wear the flash.
        self._is_at_safe = False
        for profile in self._profiles(schedules, period):
            if await self._offer(session, profile):
                self._is_at_safe = period["limit"] == safe and profile["charging_profile_purpose"] == DEFAULT
                return True
        raise DeviceError(f"{endpoint.station} rejects the charging profile")

    def forget_writes(self) -> None:
        self._can_stack, self._is_at_safe = None, False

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

    async def _offer(self, session: Session, profile: dict[str, Any]) -> bool:
        try:
            reply = await session.ask(call.SetChargingProfile(self._endpoint.connector, profile))
        except Unreachable:
            raise
        except DeviceError:
            return False
        return bool(reply.status == "Accepted")
