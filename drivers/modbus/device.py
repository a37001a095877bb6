"""A device that is polled and written over Modbus."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from drivers.driver import DeviceError, SteppedDriver, Timing
from drivers.modbus import sunspec
from drivers.modbus.blocks import Block, plan_blocks
from drivers.modbus.link import Link, Urgency
from drivers.modbus.registers import Bank, RegisterWrite, encode_step, overlay, pack, read_point
from drivers.modbus.requests import Refused, Request, read_request, words_of, write_request
from drivers.points import Step
from drivers.profile import Profile
from drivers.settings import DeviceSettings

REPLAN_S = 600.0
"""How long refused blocks stay split, and empty SunSpec points unexamined."""
COUNTER_WRAP = 30000


class ModbusDriver(SteppedDriver[RegisterWrite]):
    def __init__(self, device: DeviceSettings, timing: Timing, link: Link) -> None:
        super().__init__(device, timing)
        assert device.modbus
        self._link, self._unit, self._timeout_s = link, device.unit, device.modbus.timeout_s
        self._profile = device.layout
        self._problem: str | None = None
        self._absences = 0
        self._counter = 0
        self._words: dict[Bank, dict[int, int]] = {}
        self._polled_s = -math.inf
        self._planned: tuple[Hashable, float] | None = None
        self._planning = asyncio.Lock()
        self._use(self._profile)

    @property
    def problem(self) -> str | None:
        return self._problem

    @property
    def epoch(self) -> Hashable:
        return self._link.connections, self._absences

    @property
    def resting(self) -> bool:
        return self._link.is_resting(self._unit)

    @property
    def is_due(self) -> bool:
        """Whether it may be polled now."""
        return not self.resting and self.now_s() - self._polled_s >= 0.95 * self.layout.poll_s

    async def poll(self, urgency: Urgency = Urgency.READ) -> bool:
        """Reads every point, and says whether the device answered."""
        started_s = self._polled_s = self.now_s()
        try:
            await self._plan(urgency)
            self._words = await self._read_blocks(urgency)
        except DeviceError as error:
            self._problem = str(error)
            return False
        if self._problem:
            self._problem = None
            self._absences += 1
        for name, point in self._points.items():
            try:
                value = read_point(point, self._words)
            except KeyError:
                self.gaps[name] = f"the device refuses to read register {point.address}"
                continue
            if value is None:
                self.gaps[name] = f"register {point.address} holds no usable value"
            else:
                self._record(name, value, started_s)
        return True

    async def release(self) -> None:
        await self._plan(Urgency.WRITE)
        await super().release()

    def _use(self, layout: Profile) -> None:
        self.layout = layout
        self._points, self._steps, self._blocks = layout.readings(), layout.setpoints(), plan_blocks(layout)

    async def _plan(self, urgency: Urgency) -> None:
        """A SunSpec device is searched anew after any absence: its addresses move with its settings."""
        async with self._planning:
            if self._planned and self.now_s() - self._planned[1] < REPLAN_S:
                away = self._problem or self._planned[0] != self._link.connections or not self._link.is_open
                if not (away and self._profile.sunspec):
                    return
            if self._profile.sunspec:
                self._planned = None
                self._steps = {} if self._problem else self._steps
            self._use(await self._discovered(urgency) if self._profile.sunspec else self._profile)
            self._planned = self._link.connections, self.now_s()

    async def _discovered(self, urgency: Urgency) -> Profile:
        async def read(address: int, count: int) -> Sequence[int]:
            return await self._read((None, "holding"), address, count, urgency)

        chain = await sunspec.discover(read)
        layout = sunspec.placed(self._profile, chain, await sunspec.empty_points(self._profile, chain, read))
        if not layout.readings():
            listed = ", ".join(str(model.id) for model in chain.models)
            raise DeviceError(f"none of its SunSpec models ({listed}) describes a {layout.kind}")
        return layout

    async def _read_blocks(self, urgency: Urgency) -> dict[Bank, dict[int, int]]:
        words: defaultdict[Bank, dict[int, int]] = defaultdict(dict)
        blocks, unread = list(self._blocks), 0
        refusal: Refused | None = None
        while unread < len(blocks):
            block: Block = blocks[unread]
            try:
                read = await self._read(block.bank, block.start, block.count, urgency)
                words[block.bank].update(enumerate(read, block.start))
            except Refused as error:
                refusal = error
                if block.parts:
                    blocks[unread : unread + 1] = [part for part in block.parts if part not in blocks]
                    continue
            unread += 1
        if refusal and not words:
            raise refusal
        self._blocks = blocks
        return dict(words)

    async def _request(self, bank: Bank, request: Request, urgency: Urgency) -> bytes:
        unit = self._unit if bank[0] is None else bank[0]
        return await self._link.request(unit, request, urgency, self._timeout_s)

    async def _read(self, bank: Bank, address: int, count: int, urgency: Urgency) -> Sequence[int]:
        return words_of(await self._request(bank, read_request(bank[1], address, count), urgency), count)

    def _encode_step(self, step: Step, point: str, value: float) -> RegisterWrite:
        return encode_step(step, point, value, self._values(step), self._words)

    def _writes(self, steps: Iterable[Step], point: str, value: float) -> list[tuple[Step, RegisterWrite]]:
        writes: list[tuple[Step, RegisterWrite]] = []
        for step, write in super()._writes(steps, point, value):
            if step.with_previous and writes:
                first, start = writes.pop()
                writes.append((first, start._replace(words=start.words + write.words)))
            else:
                writes.append((step, write))
        return writes

    async def _send(self, step: Step, write: RegisterWrite) -> bool:
        (bank, address, mask), words = write
        if step.value == "counter":
            self._counter = self._counter % COUNTER_WRAP + 1
            words = pack(step, self._counter % 2 if mask or step.table == "coil" else self._counter)
        if mask or step.stored:
            present = tuple(await self._read(bank, address, len(words), Urgency.WRITE))
            words = overlay(step, present, words)
            if step.stored and words == present:
                return False
        await self._request(bank, write_request(bank[1], address, words, step.function), Urgency.WRITE)
        return True
