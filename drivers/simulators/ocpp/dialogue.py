"""What a simulated charge point does in either version of OCPP, on one connection."""

import asyncio
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from typing import ClassVar

from ocpp.exceptions import InternalError
from websockets.asyncio.connection import Connection

from drivers.driver import DeviceError, Unreachable
from drivers.ocpp.rpc import Handler, Payload, Peer
from drivers.ocpp.schedules import TRANSACTION
from drivers.ocpp.settings import OcppEndpoint, Version
from drivers.ocpp.station import Key
from drivers.simulators.faults import ProtocolFault
from drivers.simulators.ocpp.outlet import TOP_LEVEL, Event, Outlet
from drivers.simulators.ocpp.profiles import Profile
from drivers.times import utc_stamp

TALKING = (
    None,
    ProtocolFault.SLOW,
    ProtocolFault.LATE_REPLY,
    ProtocolFault.NO_VALUE,
    ProtocolFault.EXCEPTION,
)
MOST_EVENTS, MOST_SAMPLES = 1000, 100
WAKE_S = 0.5
HARDWARE_MAX_A = 80.0


@dataclass
class Hardware:
    """What a charge point keeps between connections."""

    endpoint: OcppEndpoint
    outlets: dict[int, Outlet] = field(default_factory=dict)
    configuration: dict[Key, str] = field(
        default_factory=lambda: {Key.STACK_LEVEL: str(TOP_LEVEL), Key.MEASURANDS: "", Key.INTERVAL: "60"}
    )
    events: deque[Event] = field(default_factory=lambda: deque(maxlen=MOST_EVENTS))
    has_events: asyncio.Event = field(default_factory=asyncio.Event)
    has_booted: bool = False

    @property
    def fault(self) -> ProtocolFault | None:
        return next((outlet.fault for outlet in self.outlets.values() if outlet.fault), None)

    def queue(self, event: Event) -> None:
        if event.kind != "samples" or len(self.events) < MOST_SAMPLES:
            self.events.append(event)
        self.has_events.set()


class Dialogue(ABC):
    version: ClassVar[Version]
    boot: ClassVar[Payload]
    amperes: ClassVar[str]
    """How the version's configuration names the unit. It does so even with `watts_only`, as Huawei's does."""

    def __init__(self, hardware: Hardware, connection: Connection) -> None:
        self._hardware, self._outlets = hardware, hardware.outlets
        self._habits = hardware.endpoint.simulated_habits
        self.peer = Peer(hardware.endpoint.station, connection, self.version, self._handlers())
        hardware.configuration[Key.RATE_UNIT] = self.amperes

    @abstractmethod
    def _handlers(self) -> Mapping[str, Handler]: ...

    @abstractmethod
    async def _report(self, event: Event) -> None: ...

    async def run(self) -> None:
        await self.peer.run(self._keep_reporting())

    async def _keep_reporting(self) -> None:
        hardware = self._hardware
        with suppress(Unreachable):
            if not hardware.has_booted:
                with suppress(DeviceError):
                    await self.peer.call("BootNotification", self.boot)
                    hardware.has_booted = True
            for outlet in self._outlets.values():
                await self._report(outlet.event("status"))
            while self.peer.is_open and hardware.fault in TALKING:
                hardware.has_events.clear()
                if hardware.events:
                    await self._report(hardware.events[0])
                    hardware.events.popleft()  # Only now, so that a lost connection loses no event.
                else:
                    with suppress(TimeoutError):
                        async with asyncio.timeout(WAKE_S):
                            await hardware.has_events.wait()

    async def _send(self, action: str, payload: Payload) -> Payload:
        """Make a call. One that is refused is dropped, and one that gets no answer ends the connection."""
        try:
            return await self.peer.call(action, payload)
        except Unreachable:
            raise
        except DeviceError:
            return {}

    def _addressed(self, number: int | None) -> list[Outlet]:
        return [outlet for outlet in self._outlets.values() if not number or outlet.number == number]

    def _change(self, key: Key | None, value: str) -> str:
        if key is not Key.MEASURANDS and not (key is Key.INTERVAL and value.isdecimal()):
            return "Rejected"
        self._hardware.configuration[key] = value
        if key is Key.INTERVAL:
            if "slow_samples" in self._habits:
                return "RebootRequired"
            for outlet in self._outlets.values():
                outlet.interval_s = float(value)
        return "Accepted"

    def _trigger(self, message: str, number: int | None) -> Payload:
        if message not in ("StatusNotification", "MeterValues", "TransactionEvent"):
            return {"status": "NotImplemented"}
        for outlet in self._addressed(number):
            self._hardware.queue(outlet.event("status" if message == "StatusNotification" else "samples"))
        return {"status": "Accepted"}

    def _start(self, number: int | None, card: str) -> Payload:
        if not (outlet := next((each for each in self._addressed(number) if each.can_start), None)):
            return {"status": "Rejected"}
        outlet.start(card)
        outlet.advance()
        return {"status": "Accepted"}

    async def _set_profile(self, number: int, profile: Profile) -> Payload:
        if (fault := self._hardware.fault) is ProtocolFault.EXCEPTION:
            raise InternalError
        await asyncio.sleep(fault.delay_s if fault else 0)
        outlets = self._addressed(number)
        if profile["chargingProfilePurpose"] == TRANSACTION:
            outlets = [
                each
                for each in outlets
                if each.transaction
                and profile.get("transactionId", each.transaction.id) == each.transaction.id
            ]
        unit = "W" if "watts_only" in self._habits else "A"
        if not outlets or profile["chargingSchedule"]["chargingRateUnit"] != unit:
            return {"status": "Rejected"}
        for outlet in outlets:
            outlet.set_profile(profile)
        return {"status": "Accepted"}

    def _clear(self, number: int | None, purpose: str | None) -> Payload:
        status = "Unknown"
        for outlet in self._addressed(number):
            kept = {
                n: it
                for n, it in outlet.profiles.items()
                if purpose not in (None, it["chargingProfilePurpose"])
            }
            status = "Accepted" if kept != outlet.profiles else status
            outlet.profiles = kept  # The plant learns of it with its next update, as a car reacts late.
        return {"status": status}

    def _composite(self, number: int, duration_s: int) -> Payload | None:
        if not (outlet := self._outlets.get(number)):
            return None
        periods = list(_changes(outlet, duration_s))
        return {"duration": duration_s, "chargingRateUnit": "A", "chargingSchedulePeriod": periods}

    def _entries(self, event: Event, samples: list[Payload]) -> list[Payload]:
        stamp = utc_stamp(event.time_s)
        if "station_meter" in self._habits:
            return [{"timestamp": stamp, "sampledValue": [each | {"location": "Inlet"}]} for each in samples]
        return [{"timestamp": stamp, "sampledValue": samples}]


def _changes(outlet: Outlet, duration_s: int) -> Iterator[Payload]:
    before = None
    for start_s in range(0, duration_s, max(duration_s // 60, 1)):
        limit = round(min(outlet.offer_at(outlet.clock_s + start_s).current_a, HARDWARE_MAX_A), 1)
        if limit != before:
            yield {"startPeriod": start_s, "limit": (before := limit)}
