"""One connection of a charger: sets the charger up, looks after it, and notices when it is gone."""

import asyncio
import time
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from typing import ClassVar

from websockets.asyncio.connection import Connection
from websockets.exceptions import ConnectionClosed

from drivers.driver import DeviceError, Unreachable
from drivers.ocpp.clock import CONFIRM_S
from drivers.ocpp.metering import CURRENT, ENERGY, POWER, SOC
from drivers.ocpp.rpc import Handler, Payload, Peer
from drivers.ocpp.settings import RateUnit, Version
from drivers.ocpp.starting import Card
from drivers.ocpp.station import Key, Station
from drivers.times import utc_stamp

BOOT_WAIT_S = 2.0
"""Not every charger sends a BootNotification when it reconnects."""
HEARTBEAT_S = 60
UPKEEP_S = 0.5
QUIET_S, PONG_S = 10.0, 3.0
FIRST_PAUSE_S = 60.0
"""A call that goes unanswered holds up the next limit, so its like is left out for longer each time."""
WANTED = {
    Key.MEASURANDS: [
        ",".join(measurands)
        for measurands in (
            *((POWER, CURRENT, ENERGY, SOC), (POWER, CURRENT, ENERGY), (POWER, CURRENT), (POWER, ENERGY)),
            *((POWER,), (CURRENT, ENERGY), (ENERGY,)),
        )
    ],
    Key.INTERVAL: ["4", "10", "30"],
}
"""The values for each setting, best first."""


class Session(ABC):
    """The abstract methods are the calls that differ between the versions."""

    version: ClassVar[Version]

    def __init__(self, station: Station, connection: Connection, *, read_only: bool) -> None:
        self.station, self.read_only = station, read_only
        self.is_set_up = False
        self.was_silent = False
        handlers: dict[str, Handler] = {
            "BootNotification": self._on_boot,
            "Heartbeat": lambda _: {"currentTime": utc_stamp(time.time())},
            "DataTransfer": lambda _: {"status": "UnknownVendorId"},
        }
        self.peer = Peer(station.name, connection, self.version, {**handlers, **self._handlers()})
        self._booted = asyncio.Event()
        self._misses: Counter[str] = Counter()
        self._paused_until_s: dict[str, float] = {}
        self._questioned_s: float | None = None

    @abstractmethod
    def _handlers(self) -> Mapping[str, Handler]: ...

    @abstractmethod
    async def _read_configuration(self) -> dict[Key, str]: ...

    @abstractmethod
    async def _change(self, key: Key, value: str) -> str | None:
        """Return the charger's status for a new value, or None if it gives none."""

    @abstractmethod
    async def _probe(self) -> None:
        """Make a call that changes nothing and that every charger answers."""

    @abstractmethod
    async def request_status(self, connector: int) -> None: ...

    @abstractmethod
    async def request_samples(self, connector: int) -> None: ...

    @abstractmethod
    async def request_start(self, connector: int, card: Card) -> None: ...

    @abstractmethod
    async def set_profile(self, connector: int, profile: Payload) -> bool:
        """Send a profile, given in the form of OCPP 1.6. Raise Unreachable if there is no answer."""

    @abstractmethod
    async def clear_profiles(self, connector: int, purpose: str) -> None: ...

    @abstractmethod
    async def composite_schedule(self, connector: int, duration_s: int, unit: RateUnit) -> Payload | None:
        """Return the schedule that the charger says it will follow, if it can say."""

    async def serve(self) -> None:
        await self.peer.run(self._look_after(), self._watch())

    async def _accepts(self, action: str, payload: Payload) -> bool:
        try:
            return bool((await self.peer.call(action, payload))["status"] == "Accepted")
        except Unreachable:
            raise
        except DeviceError:
            return False

    async def _attempt(self, action: str, payload: Payload) -> Payload:
        """Make a call that a charger need not support. Return an empty reply if it fails."""
        if time.monotonic() < self._paused_until_s.get(action, 0.0):
            return {}
        try:
            reply = await self.peer.call(action, payload)
        except Unreachable:
            self._paused_until_s[action] = time.monotonic() + FIRST_PAUSE_S * 10 ** self._misses[action]
            self._misses[action] += 1
            return {}
        except DeviceError:
            return {}
        self._misses[action] = 0
        return reply

    def _on_boot(self, _: Payload) -> Payload:
        self.station.note_boot()
        self._booted.set()
        return {"currentTime": utc_stamp(time.time()), "interval": HEARTBEAT_S, "status": "Accepted"}

    async def _look_after(self) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(BOOT_WAIT_S):
                await self._booted.wait()
        while self.peer.is_open:
            if self._booted.is_set() or not self.is_set_up:
                self._booted.clear()
                await self._set_up()
            await self._question_clock()
            for upkeep in self.station.upkeep:
                await upkeep(self)
            await asyncio.sleep(UPKEEP_S if self.peer.is_open else 0)

    async def _set_up(self) -> None:
        self.station.set_configuration(await self._read_configuration())
        self.is_set_up = True
        self.station.epoch += 1
        if not self.read_only:
            for key, choices in WANTED.items():
                await self._configure(key, choices)
        await self._request_state()

    async def _configure(self, key: Key, choices: list[str]) -> None:
        """Take the first choice that the charger has or accepts."""
        station = self.station
        present = station.configuration.get(key, "")
        for value in choices:
            if key in station.until_reboot or set(value.split(",")) <= set(
                present.replace(" ", "").split(",")
            ):
                return
            status = await self._change(key, value)
            if status == "RebootRequired":
                station.until_reboot[key] = present
            elif status == "Accepted":
                station.set_configuration(station.configuration | {key: value})
                return

    async def _request_state(self) -> None:
        for number in self.station.connectors:
            await self.request_status(number)
            await self.request_samples(number)

    async def _question_clock(self) -> None:
        """Ask for fresh stamps once the latest lag. They show whether the clock is slow."""
        if lagging := self.station.clock.lagging:
            stamp = lagging[-1]
            if stamp.charger_s != self._questioned_s and time.time() - stamp.arrived_s > CONFIRM_S:
                self._questioned_s = stamp.charger_s
                await self._request_state()

    async def _watch(self) -> None:
        """Return once the charger is gone. Any frame shows that it is there: some answer no ping."""
        peer, pong = self.peer, None
        with suppress(ConnectionClosed):
            while peer.is_open:
                heard_s = peer.heard_s
                if (left_s := heard_s + QUIET_S - time.monotonic()) > 0:
                    await asyncio.sleep(left_s)
                    continue
                with suppress(TimeoutError):
                    async with asyncio.timeout(PONG_S):
                        # The library keeps each open ping, so there is never more than one.
                        if pong is None or pong.done():
                            pong = asyncio.ensure_future(await peer.connection.ping())
                        await asyncio.shield(pong)
                        peer.heard_s = time.monotonic()
                if peer.heard_s == heard_s:
                    with suppress(DeviceError):
                        await self._probe()
                if peer.heard_s == heard_s:
                    self.was_silent = peer.is_open
                    peer.connection.transport.abort()
                    return
