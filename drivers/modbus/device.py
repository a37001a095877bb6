"""A device that is polled and written over Modbus."""

import asyncio
import math
from collections import defaultdict
from collections.abc import Hashable, Iterable, Sequence

from drivers.driver import DeviceError, SteppedDriver, Timing, Unreachable
from drivers.modbus import sunspec
from drivers.modbus.blocks import plan_blocks
from drivers.modbus.link import Link, Urgency
from drivers.modbus.registers import Bank, RegisterWrite, encode_step, overlay, pack, read_point
from drivers.modbus.requests import Request, read_request, words_of, write_request
from drivers.points import Step
from drivers.profile import Profile
from drivers.settings import DeviceSettings

RETRY_S = 300.0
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
        self._models: list[sunspec.Found] = []
        self._undecided: set[str] = set()
        self._located: Hashable = None
        """The epoch in which the SunSpec models were last seen in place."""
        self._locating = asyncio.Lock()
        self._use(self._profile)

    @property
    def problem(self) -> str | None:
        return self._problem

    @property
    def epoch(self) -> Hashable:
        return self._link.losses, self._absences

    @property
    def resting(self) -> bool:
        # One timeout at a time is enough: whether it is back is for a poll to find out.
        is_probed = bool(self._blocks) and self._link.blocks_others(self._unit)
        return is_probed or self._link.is_resting(self._unit)

    @property
    def is_due(self) -> bool:
        """Whether it may be polled now."""
        waited_s = self.now_s() - self._polled_s
        return waited_s >= 0.95 * self.layout.poll_s and not self._link.is_resting(self._unit)

    async def poll(self, urgency: Urgency = Urgency.READ) -> bool:
        """Reads every point, and says whether the device answered."""
        self._polled_s = self.now_s()
        if self._polled_s - self._planned_s > RETRY_S:
            self._try_afresh()
        try:
            await self._locate(urgency)
            started_s = self.now_s()
            self._words = await self._read_blocks(urgency)
        except DeviceError as error:
            self._problem = str(error)
            return False
        if self._problem:
            self._problem = None
            self._absences += 1
            self._located = self.epoch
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

    async def write(self, point: str, value: float) -> bool:
        await self._locate(Urgency.WRITE)
        return await super().write(point, value)

    async def release(self) -> None:
        await self._locate(Urgency.WRITE)
        await super().release()

    def _use(self, layout: Profile) -> None:
        self.layout, self._planned_s = layout, self.now_s()
        self._points, self._steps, self._blocks = layout.readings(), layout.setpoints(), plan_blocks(layout)

    async def _locate(self, urgency: Urgency) -> None:
        """A SunSpec device is checked after any absence: its addresses move with its settings."""

        async def read(address: int, count: int) -> Sequence[int]:
            return await self._read((None, "holding"), address, count, urgency)

        async with self._locating:
            if not self._profile.sunspec or (self._located == self.epoch and not self._problem):
                return
            self._located = None
            if not (self._models and await sunspec.are_in_place(self._models, read)):
                await self._discover(read)
            self._located = self.epoch

    async def _discover(self, read: sunspec.Read) -> None:
        self._models, self._steps, self._words = [], {}, {}
        chain = await sunspec.discover(read)
        empty = await sunspec.empty_points(self._profile, chain, read)
        layout = sunspec.placed(self._profile, chain, empty)
        if not layout.readings():
            listed = ", ".join(str(model.id) for model in chain.models)
            raise DeviceError(f"none of its SunSpec models ({listed}) describes a {layout.kind}")
        self._models = [found for _, found in sunspec.present_models(self._profile, chain)]
        self._undecided = {name for name, _ in empty}
        self._use(layout)

    def _try_afresh(self) -> None:
        """A refusal, an empty model or a chain that broke off may have been a passing state."""
        if self._undecided & self.gaps.keys() or self.writable - self._steps.keys():
            self._models, self._located = [], None
        self._use(self.layout)

    async def _read_blocks(self, urgency: Urgency) -> dict[Bank, dict[int, int]]:
        words: defaultdict[Bank, dict[int, int]] = defaultdict(dict)
        blocks, unread = list(self._blocks), 0
        refusal: DeviceError | None = None
        while unread < len(blocks):
            block = blocks[unread]
            try:
                read = await self._read(block.bank, block.start, block.count, urgency)
                words[block.bank].update(enumerate(read, block.start))
            except Unreachable:
                raise
            except DeviceError as error:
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
