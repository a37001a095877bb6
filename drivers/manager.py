"""All devices of a site behind one interface: refresh, readings, command."""

import asyncio
import logging
import math
import time
from collections import ChainMap, Counter
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from drivers.driver import Clock, Connections, Driver, Reading, Timing, worked_out
from drivers.dumps import DeviceDump
from drivers.modbus.arbitration import Priority
from drivers.modbus.device import ModbusDriver
from drivers.modbus.framing import open_link
from drivers.modbus.sunspec_device import SunSpecDriver
from drivers.mqtt.connection import MqttConnection
from drivers.mqtt.device import MqttDriver
from drivers.points import is_hidden
from drivers.settings import DeviceSettings
from drivers.stepped import PolledDriver
from drivers.writer import Writer

__all__ = ["DeviceManager", "Reading", "Readings"]

Readings = dict[str, dict[str, Reading]]
PROMPT_SHARE = 0.25
"""A device is waited for while it answers within this share of a period."""
HEAD_START_S = 0.02
"""Lets the setpoints of a tick onto a shared line before its lagging units are polled."""

log = logging.getLogger(__name__)


@dataclass(eq=False)
class Member:
    """One piece of hardware. Most devices have one, and those with `together_with` several."""

    device_id: str
    settings: DeviceSettings
    driver: Driver
    writer: Writer | None
    poll: asyncio.Task[None] | None = None
    poll_s: float = 0.0
    """How long the last poll took; infinite if it failed."""

    @property
    def is_due(self) -> bool:
        return isinstance(self.driver, PolledDriver) and self.poll is None and self.driver.is_due

    def dump(self) -> DeviceDump:
        units = dict(self.driver.recording or {}) if isinstance(self.driver, ModbusDriver) else {}
        values: dict[str, float | None] = {point: it.value for point, it in self.driver.readings().items()}
        profile, own = self.settings.profile, units.pop(self.settings.unit, {})
        return DeviceDump(
            profile=profile and Path(profile).name, registers=own, other_units=units, values=values
        )

    @property
    def tasks(self) -> list[asyncio.Task[None]]:
        return [task for task in (self.poll, self.writer and self.writer.task) if task]


def _readings_of(members: list[Member]) -> dict[str, Reading]:
    """Return a device's readings. The first member with a value gives it."""
    readings = {
        point: reading
        for member in reversed(members)
        for point, reading in member.driver.readings().items()
        if not is_hidden(point)
    }
    for point, formula in members[0].settings.derived.items():
        with suppress(KeyError):
            readings[point] = worked_out(formula, readings)
    return readings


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
        """Set up the devices. `spent` tracks the write budgets; store it, or a restart refills them."""
        self.writes: Counter[str] = Counter()
        """How many setpoints each device has been sent."""
        self._timing = Timing(period_s, stale_after_s, monotonic)
        self._read_only, self._spent = read_only, {} if spent is None else spent
        self._connections = Connections()
        self._devices = {
            name: [self._member(name, each) for each in device.members] for name, device in devices.items()
        }

    @property
    def _members(self) -> list[Member]:
        return [member for members in self._devices.values() for member in members]

    async def start(self) -> None:
        await self._connections.start()

    async def stop(self) -> None:
        tasks = [task for member in self._members for task in member.tasks]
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
        """Wait for one poll of every device however slow, and for the wanted points of those that push.

        What one device reported early on is kept, however long another takes.
        """
        deadline_s = time.monotonic() + timeout_s
        seen: Readings = {name: {} for name in self._devices}
        pushing = [each for each in self._members if not isinstance(each.driver, PolledDriver)]
        await self.refresh(0)
        while True:
            for name, readings in self.readings().items():
                seen[name] |= readings
            lacking = (it for it in pushing if set(wanted[it.device_id]) - seen[it.device_id].keys())
            awaited = any(not each.driver.is_cut_off for each in lacking)
            if not any(each.poll for each in self._members) and not (
                awaited and time.monotonic() < deadline_s
            ):
                return seen
            await asyncio.sleep(0.02)

    async def wait_connected(self, timeout_s: float) -> None:
        """Give the brokers time to answer, so that the first tick has a connection. This is optional."""
        await asyncio.gather(
            *(each.wait_connected(timeout_s) for each in self._connections.of(MqttConnection))
        )

    async def refresh(self, timeout_s: float, *, wait_for_pushed: bool = False) -> None:
        """Poll every device, and wait for those that have been answering promptly.

        `wait_for_pushed` is for lockstep with a simulator: it also waits for what the brokers hold.
        """
        prompt_s = timeout_s if wait_for_pushed else min(timeout_s, PROMPT_SHARE * self._timing.period_s)
        idle = [each for each in self._members if each.is_due]
        lagging = [each for each in idle if each.poll_s > prompt_s]
        waits = [self._start_poll(each, Priority.READ) for each in idle if each.poll_s <= prompt_s]
        if wait_for_pushed:
            waits += self._round_trips(timeout_s)
        if waits:
            await asyncio.wait(waits, timeout=timeout_s)
        for each in lagging:
            if each.poll is None:
                self._start_poll(each, Priority.LAGGING)

    def readings(self) -> Readings:
        """Return the fresh and valid values of every device."""
        return {device_id: _readings_of(members) for device_id, members in self._devices.items()}

    def command(self, device_id: str, setpoints: Mapping[str, float]) -> None:
        """Write what has changed or is due to be repeated. Nothing is repeated without this call."""
        members = self._devices.get(device_id, [])
        is_steered = any(not member.driver.writable.isdisjoint(setpoints) for member in members)
        for member in members:
            if member.writer:
                member.writer.command(setpoints, is_steered=is_steered and not member.driver.writable)

    def resend(self, device_id: str) -> None:
        """Have the next command written in full, with the profile's enable steps."""
        for writer in self._writers(device_id):
            writer.resend()

    def release(self, device_id: str) -> None:
        """Hand the device back to its own control, once however often this is called."""
        for writer in self._writers(device_id):
            writer.release()

    async def flush(self, timeout_s: float, *, wait_for_pushed: bool = False) -> None:
        """Wait until pending writes are out and, with `wait_for_pushed`, passed on by the brokers."""
        if writing := [each.writer.task for each in self._members if each.writer and each.writer.task]:
            await asyncio.wait(writing, timeout=timeout_s)
        if wait_for_pushed:
            await asyncio.gather(*self._round_trips(timeout_s))

    def problems(self) -> dict[str, str]:
        """Say why a device is offline, or else why a setpoint is not being written."""
        problems: dict[str, str] = {}
        for member in self._members:
            writer = member.writer
            if problem := member.driver.problem or (writer and next(iter(writer.problems.values()), None)):
                problems.setdefault(member.device_id, problem)
        return problems

    def gaps(self, device_id: str) -> Mapping[str, str]:
        """Say why points have no value although the device is there."""
        return ChainMap(*(member.driver.gaps for member in self._devices[device_id]))

    def record(self) -> None:
        """Keep every register that is read from now on, for `dump`."""
        for member in self._members:
            if isinstance(member.driver, ModbusDriver):
                member.driver.recording = {}

    def dump(self) -> dict[str, list[DeviceDump]]:
        """Return the recorded registers of the devices that gave any."""
        dumps = {name: [each.dump() for each in members] for name, members in self._devices.items()}
        return {
            name: each for name, each in dumps.items() if any(it.registers or it.other_units for it in each)
        }

    def _writers(self, device_id: str) -> list[Writer]:
        return [member.writer for member in self._devices.get(device_id, ()) if member.writer]

    def _member(self, device_id: str, device: DeviceSettings) -> Member:
        driver = self._driver(device)
        if self._read_only:
            return Member(device_id, device, driver, None)
        writer = Writer(device_id, driver, self._timing.period_s, self.writes, self._spent)
        return Member(device_id, device, driver, writer)

    def _driver(self, device: DeviceSettings) -> Driver:
        timing, shared = self._timing, self._connections.shared
        if modbus := device.modbus:
            line = modbus.line, device.unit if modbus.own_connection else None
            link = shared(line, lambda: open_link(modbus, timing.monotonic))
            return (SunSpecDriver if device.layout.sunspec else ModbusDriver)(device, timing, link)
        if mqtt := device.mqtt:
            return MqttDriver(device, timing, shared(mqtt, lambda: MqttConnection(mqtt)))
        # The rest are extras, or too heavy to import for a site without them.
        if web := device.http or device.home_assistant:
            from drivers.http.client import WebClient
            from drivers.http.device import HttpDriver
            from drivers.http.home_assistant import HomeAssistantDriver

            layout = device.layout
            key = web, layout.token_header, layout.login
            client = shared(key, lambda: WebClient(*key, timing.monotonic))
            return (HttpDriver if device.http else HomeAssistantDriver)(device, timing, client)
        if bacnet := device.bacnet:
            from drivers.bacnet.device import BacnetDriver
            from drivers.bacnet.link import BacnetLink

            return BacnetDriver(device, timing, shared(bacnet, lambda: BacnetLink(bacnet)))
        from drivers.ocpp.central import CentralSystem
        from drivers.ocpp.charger import OcppDriver

        ocpp = device.ocpp
        assert ocpp
        return OcppDriver(
            device, timing, shared(ocpp.port, lambda: CentralSystem(ocpp, read_only=self._read_only))
        )

    def _round_trips(self, timeout_s: float) -> list[asyncio.Task[None]]:
        return [
            asyncio.create_task(each.round_trip(timeout_s)) for each in self._connections.of(MqttConnection)
        ]

    def _start_poll(self, member: Member, urgency: Priority) -> asyncio.Task[None]:
        member.poll = asyncio.create_task(self._poll(member, urgency))
        return member.poll

    async def _poll(self, member: Member, urgency: Priority) -> None:
        assert isinstance(member.driver, PolledDriver)
        failed_before, member.poll_s = member.poll_s == math.inf, math.inf
        try:
            if urgency is Priority.LAGGING:
                await asyncio.sleep(HEAD_START_S)
            started_s = time.monotonic()
            if await member.driver.poll(urgency):
                member.poll_s = time.monotonic() - started_s
        except Exception:
            if not failed_before:
                log.exception("Polling %s failed", member.device_id)
        finally:
            member.poll = None
