"""Puts one connector's limit in force, in whichever form the charger takes."""

import math
import time
from collections.abc import Hashable, Iterator
from typing import NamedTuple

from drivers.driver import Clock, DeviceError
from drivers.ocpp.connector import Connector
from drivers.ocpp.schedules import DEFAULT, TRANSACTION, Period, Profile, Schedules, tenths
from drivers.ocpp.session import Session
from drivers.ocpp.settings import OcppEndpoint, RateUnit, Supply
from drivers.ocpp.station import Station

NO_LIMIT_A = 1000.0
PHASE_PAUSE_S = 10.0
"""A car gets 5 s to stop. Switching phases under load can damage it."""


class Limit(NamedTuple):
    current_a: float
    phases: int
    sent_s: float
    since_s: float
    """When it last changed."""
    subject: Hashable
    """The epoch and the transaction that it was sent in."""


class Limiter:
    def __init__(
        self,
        station: Station,
        connector: Connector,
        endpoint: OcppEndpoint,
        supply: Supply,
        safe_a: float,
        now_s: Clock,
    ) -> None:
        self.supply, self.safe_a = supply, safe_a
        self._station, self._connector, self._endpoint, self._now_s = station, connector, endpoint, now_s
        self._sent: Limit | None = None
        self._can_stack: bool | None = None
        """None until the permanent profile has been offered."""
        self._is_at_safe = False
        self._phase_count: int | None = None
        self._paused_until_s = -math.inf

    @property
    def in_force(self) -> Limit | None:
        sent = self._sent
        is_valid = sent and (self._is_at_safe or self._now_s() - sent.sent_s < self._endpoint.valid_s)
        return sent if is_valid else None

    @property
    def subject(self) -> Hashable:
        return self._station.epoch, self._connector.transaction and self._connector.transaction.id

    def forget(self) -> None:
        self._can_stack, self._is_at_safe = None, False

    def encode(self, current_a: float) -> Hashable:
        """Return all that a limit's profile depends on."""
        station, connector = self._station, self._connector
        period = self._period(station.rate_units[0], self._allowed_a(current_a), self._phases)
        return *period.values(), self.subject, connector.needs_told, station.clock.offset_s

    async def send(self, session: Session, current_a: float) -> bool:
        """Return False if there was no need."""
        async with self._station.profile_lock:
            if not self._station.is_cleared:
                await self._clear_foreign_profiles(session)
            elif self._can_stack is None:
                await self._send_safe(session)
            current_a, phases, subject = self._allowed_a(current_a), self._phases, self.subject
            is_safe = current_a == self.safe_a and (not current_a or phases == self.supply.phases)
            if self._is_at_safe and is_safe and not self._connector.in_transaction:
                return False  # Its expiry changes nothing, so renewing it would only wear the flash.
            self._is_at_safe = False
            for unit in self._station.rate_units:
                for profile in self._profiles(unit, self._period(unit, current_a, phases)):
                    if await self._offer(session, profile):
                        self._is_at_safe = is_safe and profile["chargingProfilePurpose"] == DEFAULT
                        self._note_sent(current_a, phases, subject)
                        return True
        raise DeviceError(f"{self._station.name} rejects the charging profile")

    async def switch_phases(self, session: Session, count: int) -> bool:
        """Pause a car that is charging. The next limit after the pause carries the new count."""
        count = min(count, self.supply.phases)
        if count == (self._phase_count or self._connector.visit.get("phases")):
            self._phase_count = count
            return False
        is_offered = not self._sent or self._sent.current_a > 0
        if is_loaded := self._connector.status == "Charging" or (
            is_offered and self._connector.in_transaction
        ):
            # If this fails, no limit for the new count may go out on the old one.
            self._paused_until_s = math.inf
            try:
                await self.send(session, 0.0)
            finally:
                self._paused_until_s = self._now_s() + PHASE_PAUSE_S
        self._phase_count = count
        self._connector.visit.pop("phases", None)
        return is_loaded

    @property
    def _is_paused(self) -> bool:
        return self._now_s() < self._paused_until_s

    @property
    def _phases(self) -> int:
        """Return the phases to state. Too many would give a charger that takes watts too much current."""
        if self._is_paused and self._sent:
            return self._sent.phases
        count = self._phase_count or self.supply.phases
        if self._station.rate_units[0] == "A" and self._endpoint.switches_phases:
            return count
        return int(min(count, self._connector.visit.get("phases", math.inf)))

    def _allowed_a(self, current_a: float) -> float:
        return 0.0 if self._is_paused else min(current_a, NO_LIMIT_A)

    def _period(self, unit: RateUnit, current_a: float, phases: int) -> Period:
        if unit == "W":
            return {"limit": tenths(current_a * self.supply.voltage_v * phases), "numberPhases": phases}
        return {"limit": tenths(current_a)} | (
            {"numberPhases": phases} if self._endpoint.switches_phases else {}
        )

    def _schedules(self, unit: RateUnit) -> Schedules:
        endpoint, transaction, offset_s = (
            self._endpoint,
            self._connector.transaction,
            self._station.clock.offset_s,
        )
        return Schedules(
            endpoint.connector,
            unit,
            self._period(unit, self.safe_a, self.supply.phases),
            endpoint.valid_s,
            endpoint.relative_profiles,
            time.time() + offset_s,
            offset_s,
            max(time.time() - transaction.started_s, 0.0) if transaction else 0.0,
        )

    def _profiles(self, unit: RateUnit, period: Period) -> Iterator[Profile]:
        """Yield the ways to state a limit, best first. Some chargers apply a default only to the next car."""
        schedules, transaction = self._schedules(unit), self._connector.transaction
        for purpose in (TRANSACTION, DEFAULT) if self._connector.in_transaction else (DEFAULT,):
            whose = {"transactionId": transaction.id} if transaction and purpose == TRANSACTION else {}
            if self._can_stack:
                yield schedules.expiring(purpose, period) | whose
            yield schedules.ending_safe(purpose, period) | whose

    async def _offer(self, session: Session, profile: Profile) -> bool:
        if is_accepted := await session.set_profile(self._endpoint.connector, profile):
            self._station.accepted_unit = profile["chargingSchedule"]["chargingRateUnit"]
        return is_accepted

    async def _send_safe(self, session: Session) -> None:
        for unit in self._station.rate_units:
            schedules = self._schedules(unit)
            if await self._offer(session, schedules.permanent()):
                self._can_stack = self._station.has_levels
                return
            if await self._offer(session, schedules.ending_safe(DEFAULT, schedules.safe)):
                break
        self._can_stack = False

    async def _clear_foreign_profiles(self, session: Session) -> None:
        """Remove what another central system has left, which wins if its stack level is higher.

        The safe profiles go in while the transactions' own still hold, and at once for every connector,
        because some chargers clear more than they are asked to. A station's maximum only lowers the current,
        and may protect its cable, so it stays.
        """
        station = self._station
        for number in (0, *station.connectors):
            await session.clear_profiles(number, DEFAULT)
        for limiter in station.limiters:
            limiter.forget()
            await limiter._send_safe(session)
        for number, connector in station.connectors.items():
            if connector.in_transaction or not connector.status:
                await session.clear_profiles(number, TRANSACTION)
        station.is_cleared = True

    def _note_sent(self, current_a: float, phases: int, subject: Hashable) -> None:
        now_s, before = self._now_s(), self.in_force
        since_s = before.since_s if before and before[:2] == (current_a, phases) else now_s
        self._sent = Limit(current_a, phases, now_s, since_s, subject)
        self._connector.samples.set_offer(current_a)
