"""Checks that a limit which a charger has accepted is the one that it follows."""

import math
from collections.abc import Hashable

from drivers.driver import Clock
from drivers.ocpp.connector import Connector
from drivers.ocpp.limits import Limit, Limiter
from drivers.ocpp.rpc import Payload
from drivers.ocpp.session import Session
from drivers.ocpp.settings import OcppEndpoint
from drivers.points import MIN_CHARGE_A

SETTLE_S = 1.0
EVERY_S, RECHECK_S = 300.0, 30.0
CLEAR_GAP_S = 3600.0
BEYOND_EXPIRY_S = 120
TOLERANCE_A = 1.0
HELD_BACK_S = 60.0


class Verifier:
    def __init__(self, endpoint: OcppEndpoint, connector: Connector, limiter: Limiter, now_s: Clock) -> None:
        self._endpoint, self._connector, self._limiter, self._now_s = endpoint, connector, limiter, now_s
        self._mismatch: str | None = None
        self._checked: Hashable = None
        self._checked_s = self._cleared_s = -math.inf
        self._held_back_since_s = math.inf

    @property
    def problem(self) -> str | None:
        if self._mismatch:
            return f"{self._endpoint.station} {self._mismatch}; look for other charging profiles in it"
        if self._now_s() - self._held_back_since_s > HELD_BACK_S:
            return (
                f"{self._endpoint.station} gives the car no current although it has accepted a limit; "
                "check its clock, its own load management and its maximum profile"
            )
        return None

    async def check(self, session: Session) -> None:
        connector, limit, now_s = self._connector, self._limiter.in_force, self._now_s()
        is_held_back = limit and limit.current_a and connector.status == "SuspendedEVSE"
        self._held_back_since_s = min(self._held_back_since_s, now_s) if is_held_back else math.inf
        if not (limit and connector.in_transaction and self._endpoint.verify_schedule):
            self._mismatch = None
            return
        subject = self._limiter.subject
        is_due = subject != self._checked or now_s - self._checked_s >= (
            RECHECK_S if self._mismatch else EVERY_S
        )
        if is_due and now_s - limit.sent_s >= SETTLE_S and limit.subject == subject:
            await self._compare(session, limit)

    async def _compare(self, session: Session, limit: Limit) -> None:
        station, duration_s = session.station, self._endpoint.valid_s + BEYOND_EXPIRY_S
        schedule = await session.composite_schedule(self._connector.number, duration_s, station.rate_units[0])
        if self._limiter.in_force is not limit or station.profile_lock.locked():
            return  # The answer may be about a newer limit.
        self._checked, self._checked_s = limit.subject, self._now_s()
        mismatch = self._mismatch_in(schedule, limit) if schedule else None
        if mismatch and self._cleared_s < self._now_s() - CLEAR_GAP_S:
            # A foreign profile may have come since the last clearing, so that is tried before any alarm.
            self._cleared_s, station.is_cleared = self._now_s(), False
            station.epoch += 1
        else:
            self._mismatch = mismatch

    def _mismatch_in(self, schedule: Payload, limit: Limit) -> str | None:
        supply, safe_a = self._limiter.supply, self._limiter.safe_a

        def current_a(period: Payload, phases: int) -> float:
            is_power = schedule["chargingRateUnit"] == "W"
            return float(period["limit"]) / (supply.voltage_v * phases if is_power else 1)

        try:
            periods = schedule["chargingSchedulePeriod"]
            now_a, later_a = current_a(periods[0], limit.phases), current_a(periods[-1], supply.phases)
        except (LookupError, TypeError, ValueError, OverflowError):
            return None
        # Less than the limit is no fault: the cable, or the charger's own setting, may allow no more.
        if now_a > limit.current_a + TOLERANCE_A or (limit.current_a and now_a < MIN_CHARGE_A - TOLERANCE_A):
            return f"accepted {limit.current_a:g} A but follows {now_a:.0f} A"
        # Many chargers give only the present limit.
        if len(periods) > 1 and later_a > safe_a + TOLERANCE_A:
            return f"would fall to {later_a:.0f} A without emsd, not to the safe {safe_a:g} A"
        return None
