"""One connector of an OCPP charger, as a device with points."""

import math
from collections.abc import Hashable

from drivers.driver import Driver, Reading, Timing, Unreachable
from drivers.ocpp.central import CentralSystem
from drivers.ocpp.connector import Connector
from drivers.ocpp.limits import Limiter
from drivers.ocpp.sampling import Samples
from drivers.ocpp.session import Session
from drivers.ocpp.verification import Verifier
from drivers.settings import DeviceSettings

RISE_GAP_S = 5.0
"""Chargers keep their profiles in flash."""
CAR_SETTLES_S = 6.0
"""IEC 61851 gives a car 5 s to follow a new limit."""
FIRST_SAMPLE_S = 1.0
LONGEST_GAP_S = 10.0
"""While a car charges, a meter value is asked for when the latest is this old."""


class OcppDriver(Driver):
    def __init__(self, device: DeviceSettings, timing: Timing, central: CentralSystem) -> None:
        super().__init__(device, timing)
        assert device.ocpp
        endpoint, now_s = device.ocpp, self.now_s
        self.repeat_s, self.rise_gap_s = endpoint.valid_s / 3, RISE_GAP_S
        self._central, self._station = central, (station := central.station(endpoint))
        samples = Samples(device.supply, now_s, self.stale_after_s, adapts=not self.layout.stale_after_s)
        self._connector = connector = Connector(endpoint, station.clock, samples, now_s)
        self._limiter = Limiter(station, connector, endpoint, device.supply, device.safe_a, now_s)
        self._verifier = Verifier(endpoint, connector, self._limiter, now_s)
        self._asked_s = -math.inf
        station.connectors[endpoint.connector] = connector
        station.limiters.append(self._limiter)
        station.upkeep.append(self._look_after)

    @property
    def problem(self) -> str | None:
        name, connector = self._station.name, self._connector
        if not self._station.session:
            return self._central.absence_of(self._station)
        peer = self._station.session.peer
        refusal = f"; a message was refused as OCPP {peer.version}: {peer.refusal}" if peer.refusal else ""
        if not connector.status:
            return f"{name} has not reported its connector's status{refusal}"
        if connector.awaits_start and connector.starter.has_failed and self._is_offered:
            return f"{name} does not start a transaction when asked; check that it allows remote starts"
        silent_s = self.now_s() - max(connector.samples.flow_s, connector.status_s)
        if connector.status == "Charging" and silent_s > connector.samples.stale_after_s:
            return f"{name} charges but sends no meter values{refusal}"
        return self._verifier.problem

    @property
    def epoch(self) -> Hashable:
        return self._station.epoch

    @property
    def resting(self) -> bool:
        return not (self._station.session and self._station.session.is_set_up)

    def readings(self) -> dict[str, Reading]:
        readings, status = self._connector.readings(), self._connector.status
        if status:
            readings["fault"] = Reading(float(status == "Faulted" or self._station.faulted), 0.0)
        return readings

    def encode(self, point: str, value: float) -> Hashable:
        return self._limiter.encode(value) if point == "limit_a" else value

    async def write(self, point: str, value: float) -> bool:
        session = self._station.session
        if not session or not session.is_set_up:
            raise Unreachable(self.problem or f"{self._station.name} is starting")
        if point == "phase_count":
            return await self._limiter.switch_phases(session, 1 if value < 2 else 3)
        return await self._limiter.send(session, value)

    def forget_writes(self) -> None:
        self._limiter.forget()

    @property
    def _is_offered(self) -> bool:
        return bool((limit := self._limiter.in_force) and limit.current_a)

    async def _look_after(self, session: Session) -> None:
        connector, now_s = self._connector, self.now_s()
        if connector.awaits_start and not session.read_only:
            status_age_s = now_s - connector.status_s
            if card := connector.starter.next_try(connector.status, status_age_s, self._is_offered, now_s):
                await session.request_start(connector.number, card)
        if connector.status == "Charging" and self._is_sample_due(now_s):
            self._asked_s = now_s
            await session.request_samples(0 if connector.samples.are_of_station else connector.number)
        await self._verifier.check(session)

    def _is_sample_due(self, now_s: float) -> bool:
        """Ask for the car's answer to a new limit, and for values that the charger sends too seldom."""
        connector, limit = self._connector, self._limiter.in_force
        if (latest_s := max(connector.samples.flow_s, self._asked_s)) < connector.status_s:
            return now_s - connector.status_s >= FIRST_SAMPLE_S
        settled_s = max(limit.since_s if limit else -math.inf, connector.status_s) + CAR_SETTLES_S
        gap_s = min(LONGEST_GAP_S, 0.7 * connector.samples.stale_after_s)
        return now_s - latest_s >= gap_s or (latest_s < settled_s - 2 and now_s >= settled_s)
