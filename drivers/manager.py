"""All devices of a site behind one interface: refresh, readings, command."""

import asyncio
import logging
import math
import time
from collections import Counter
from collections.abc import Iterable, Mapping
from typing import Self

from drivers.driver import Clock, Connections, Driver, Reading, Timing
from drivers.modbus.arbitration import Priority
from drivers.modbus.device import ModbusDriver
from drivers.modbus.framing import open_link
from drivers.modbus.sunspec_device import SunSpecDriver
from drivers.mqtt.connection import MqttConnection
from drivers.mqtt.device import MqttDriver
from drivers.settings import DeviceSettings
from drivers.writer import Writer

__all__ = ["DeviceManager", "Reading", "Readings"]

Readings = dict[str, dict[str, Reading]]
PROMPT_SHARE = 0.25
"""A device is waited for while it answers within this share of a period."""
HEAD_START_S = 0.02
"""Lets the setpoints of a tick onto a shared line before its lagging units are polled."""

log = logging.getLogger(__name__)


class DeviceManager:
    def __init__(
        self,
        devices: Mapping[str, DeviceSettings],
        *,
        period_s: float,
        stale_after_s: float,
        read_only: bool = False,
        monotonic: Clock = time.monotonic,
        spent: dict[str, float] | None = None,
    ) -> None:
        """`spent` is kept up to date with the use of write budgets. Store it, or a restart refills them."""
        self.writes: Counter[str] = Counter()
        """How many setpoints each device has been sent."""
        self._timing = Timing(period_s, stale_after_s, monotonic)
        self._read_only = read_only
        self._connections = Connections()
        self._drivers = {device_id: self._driver(device) for device_id, device in devices.items()}
        self._polled = {name: each for name, each in self._drivers.items() if isinstance(each, ModbusDriver)}
        self._brokers = self._connections.of(MqttConnection)
        self._writers = {
            device_id: Writer(device_id, driver, period_s, self.writes, {} if spent is None else spent)
            for device_id, driver in self._drivers.items()
            if not read_only
        }
        self._polls: dict[str, asyncio.Task[None]] = {}
        self._poll_s = dict.fromkeys(self._polled, 0.0)
        """How long the last poll took; infinite if it failed."""

    async def start(self) -> None:
        await self._connections.start()

    async def stop(self) -> None:
        tasks = [*self._polls.values(), *self._writing()]
        for task in tasks:
            task.cancel()
        await asyncio.gather(*tasks, return_exceptions=True)
        await self._connections.stop()

    async def __aenter__(self) -> Self:
        await self.start()
        return self

    async def __aexit__(self, *_: object) -> None:
        await self.stop()

    async def look(self, wanted: Mapping[str, Iterable[str]], timeout_s: float) -> Readings:
        """Waits for one poll of every device however slow, and for the wanted points of those that push.

        What one device reported early on is kept, however long another takes.
        """
        deadline_s = time.monotonic() + timeout_s
        seen: Readings = {name: {} for name in self._drivers}
        pushing = self._drivers.keys() - self._polled.keys()
        await self.refresh(0)
        while True:
            for name, readings in self.readings().items():
                seen[name] |= readings
            lacking = (name for name in pushing if set(wanted[name]) - seen[name].keys())
            awaited = any(not self._drivers[name].is_cut_off for name in lacking)
            if not self._polls and not (awaited and time.monotonic() < deadline_s):
                return seen
            await asyncio.sleep(0.02)

    async def wait_connected(self, timeout_s: float) -> None:
        """Gives the brokers time to answer. Nothing needs this, but the first tick then has a link."""
        await asyncio.gather(*(broker.wait_connected(timeout_s) for broker in self._brokers))

    async def refresh(self, timeout_s: float, *, wait_for_pushed: bool = False) -> None:
        """Polls every device, and waits for those that have been answering promptly.

        `wait_for_pushed` is for lockstep with a simulator: it also waits for what the brokers hold.
        """
        prompt_s = timeout_s if wait_for_pushed else min(timeout_s, PROMPT_SHARE * self._timing.period_s)
        idle = [name for name, driver in self._polled.items() if name not in self._polls and driver.is_due]
        lagging = [name for name in idle if self._poll_s[name] > prompt_s]
        waits = [self._start_poll(name, Priority.READ) for name in idle if name not in lagging]
        if wait_for_pushed:
            waits += self._round_trips(timeout_s)
        if waits:
            await asyncio.wait(waits, timeout=timeout_s)
        for name in lagging:
            if name not in self._polls:
                self._start_poll(name, Priority.LAGGING)

    def readings(self) -> Readings:
        """The fresh and valid values of every device."""
        return {device_id: driver.readings() for device_id, driver in self._drivers.items()}

    def command(self, device_id: str, setpoints: Mapping[str, float]) -> None:
        """Writes what has changed or is due to be repeated. Nothing is repeated without this call."""
        if writer := self._writers.get(device_id):
            writer.command(setpoints)

    def resend(self, device_id: str) -> None:
        """Has the next command written in full, with the profile's enable steps."""
        if writer := self._writers.get(device_id):
            writer.resend()

    def release(self, device_id: str) -> None:
        """Hands the device back to its own control, once however often this is called."""
        if writer := self._writers.get(device_id):
            writer.release()

    async def flush(self, timeout_s: float, *, wait_for_pushed: bool = False) -> None:
        """Waits until pending writes are out and, with `wait_for_pushed`, passed on by the brokers."""
        if writing := self._writing():
            await asyncio.wait(writing, timeout=timeout_s)
        if wait_for_pushed:
            await asyncio.gather(*self._round_trips(timeout_s))

    def problems(self) -> dict[str, str]:
        """Why a device is offline, or else why a setpoint is not being written."""
        problems = {}
        for device_id, driver in self._drivers.items():
            writer = self._writers.get(device_id)
            if problem := driver.problem or (writer and next(iter(writer.problems.values()), None)):
                problems[device_id] = problem
        return problems

    def gaps(self, device_id: str) -> Mapping[str, str]:
        """Why points have no value although the device is there."""
        return self._drivers[device_id].gaps

    def _driver(self, device: DeviceSettings) -> Driver:
        if modbus := device.modbus:
            line = modbus.line, device.unit if modbus.own_connection else None
            link = self._connections.shared(line, lambda: open_link(modbus, self._timing.monotonic))
            return (SunSpecDriver if device.layout.sunspec else ModbusDriver)(device, self._timing, link)
        if mqtt := device.mqtt:
            broker = self._connections.shared(mqtt, lambda: MqttConnection(mqtt))
            return MqttDriver(device, self._timing, broker)
        # An extra, and too heavy to import for a site without chargers.
        from drivers.ocpp.central import CentralSystem
        from drivers.ocpp.charger import OcppDriver

        ocpp = device.ocpp
        assert ocpp
        central = self._connections.shared(ocpp.port, lambda: CentralSystem(ocpp, read_only=self._read_only))
        return OcppDriver(device, self._timing, central)

    def _round_trips(self, timeout_s: float) -> list[asyncio.Task[None]]:
        return [asyncio.create_task(broker.round_trip(timeout_s)) for broker in self._brokers]

    def _writing(self) -> list[asyncio.Task[None]]:
        return [writer.task for writer in self._writers.values() if writer.task]

    def _start_poll(self, device_id: str, urgency: Priority) -> asyncio.Task[None]:
        self._polls[device_id] = task = asyncio.create_task(self._poll(device_id, urgency))
        return task

    async def _poll(self, device_id: str, urgency: Priority) -> None:
        failed_before, self._poll_s[device_id] = self._poll_s[device_id] == math.inf, math.inf
        try:
            if urgency is Priority.LAGGING:
                await asyncio.sleep(HEAD_START_S)
            started_s = time.monotonic()
            if await self._polled[device_id].poll(urgency):
                self._poll_s[device_id] = time.monotonic() - started_s
        except Exception:
            if not failed_before:
                log.exception("Polling %s failed", device_id)
        finally:
            del self._polls[device_id]
