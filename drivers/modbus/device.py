"""A device that is polled and written over Modbus."""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Sequence

from drivers.driver import DeviceError, Timing, Unreachable
from drivers.dumps import Tables
from drivers.modbus.arbitration import Priority
from drivers.modbus.blocks import Block, plan_blocks
from drivers.modbus.link import Link
from drivers.modbus.registers import (
    RegisterTable,
    RegisterWrite,
    Words,
    encode_step,
    overlay,
    pack,
    read_point,
)
from drivers.modbus.requests import Request, Unsupported, read_request, words_of, write_request
from drivers.points import Step
from drivers.profile import Profile
from drivers.settings import DeviceSettings
from drivers.stepped import PolledDriver

RETRY_S = 300.0
"""After this long, what the device has refused is asked for again."""


class ModbusDriver(PolledDriver[RegisterWrite]):
    def __init__(self, device: DeviceSettings, timing: Timing, link: Link) -> None:
        super().__init__(device, timing)
        assert device.modbus
        self._link, self._unit, self._timeout_s = link, device.unit, device.modbus.timeout_s
        link.slow_down(device.layout.connect_pause_s, device.layout.request_gap_s)
        self._function: int | None = None
        """16 once the device has shown that it lacks function 6."""
        self._words: Words = {}
        self.recording: dict[int, Tables] | None = None
        """If it is set, all that has been read, by unit."""

    @property
    def epoch(self) -> Hashable:
        return self._link.losses, self._absences

    @property
    def resting(self) -> bool:
        # One timeout at a time is enough: whether it is back is for a poll to find out.
        is_probed = bool(self._blocks) and self._link.sharing.blocks_others(self._unit)
        return is_probed or self._link.sharing.is_resting(self._unit)

    @property
    def is_due(self) -> bool:
        return super().is_due and not self._link.sharing.is_resting(self._unit)

    async def _read_points(self, urgency: Priority) -> None:
        if self._polled_s - self._planned_s > RETRY_S:
            self._try_afresh()
        await self._prepare(urgency)
        started_s = self.now_s()
        self._words = await self._read_blocks(urgency)
        self._record_points(started_s)

    async def _prepare(self, urgency: Priority) -> None:
        """Look up the device's addresses before each poll, if it needs that."""

    def _use(self, layout: Profile) -> None:
        super()._use(layout)
        self._points, self._blocks, self._planned_s = layout.measured(), plan_blocks(layout), self.now_s()

    def _try_afresh(self) -> None:
        self._use(self.layout)

    async def _read_blocks(self, urgency: Priority) -> Words:
        """Read all blocks. One that the device refuses is replaced by its parts, for later polls too."""
        words: defaultdict[RegisterTable, dict[int, int]] = defaultdict(dict)
        unread, kept = deque(self._blocks), list[Block]()
        refusal: DeviceError | None = None
        while unread:
            if (block := unread.popleft()) in kept:
                continue
            try:
                read = await self._read(block.bank, block.start, block.count, urgency)
                words[block.bank].update(enumerate(read, block.start))
            except Unreachable:
                raise
            except DeviceError as error:
                refusal = error
                if block.parts:
                    unread.extendleft(reversed(block.parts))
                    continue
            kept.append(block)
        if refusal and not words:
            raise refusal
        self._blocks = kept
        return dict(words)

    def _record_points(self, at_s: float) -> None:
        for name, point in self._points.items():
            try:
                value = read_point(point, self._words)
            except KeyError:
                self.gaps[name] = f"the device refuses to read register {point.address}"
                continue
            if value is None:
                self.gaps[name] = f"register {point.address} holds no usable value"
            else:
                self._record(name, value, at_s)

    async def _request(self, bank: RegisterTable, request: Request, urgency: Priority) -> bytes:
        unit = self._unit if bank.unit is None else bank.unit
        return await self._link.request(unit, request, urgency, self._timeout_s)

    async def _read(self, bank: RegisterTable, address: int, count: int, urgency: Priority) -> Sequence[int]:
        words = words_of(await self._request(bank, read_request(bank.table, address, count), urgency), count)
        if self.recording is not None:
            tables = self.recording.setdefault(self._unit if bank.unit is None else bank.unit, {})
            tables.setdefault(bank.table, {}).update(enumerate(words, address))
        return words

    def _encode_step(self, step: Step, point: str, value: float) -> RegisterWrite:
        return encode_step(step, point, value, self._values(step), self._words)

    def _writes(self, steps: Iterable[Step], point: str, value: float) -> list[tuple[Step, RegisterWrite]]:
        writes: list[tuple[Step, RegisterWrite]] = []
        for step, write in super()._writes(steps, point, value):
            if step.with_previous and writes and writes[-1][1].end == write.target[1]:
                first, start = writes.pop()
                first = first.model_copy(update={"pause_s": step.pause_s}) if step.pause_s else first
                writes.append((first, start._replace(words=start.words + write.words)))
            else:
                writes.append((step, write))
        return writes

    async def _send(self, step: Step, write: RegisterWrite) -> bool:
        (bank, address, mask), words = write
        if step.value == "counter":
            count = self._count()
            words = pack(step, count % 2 if mask or step.table == "coil" else count)
        if mask or step.stored:
            present = tuple(await self._read(bank, address, len(words), Priority.WRITE))
            words = overlay(step, present, words)
            if step.stored and words == present:
                return False
        request = write_request(bank.table, address, words, step.function or self._function)
        try:
            await self._request(bank, request, Priority.WRITE)
        except Unsupported:
            if step.function or request.function != 6:
                raise
            await self._request(bank, write_request(bank.table, address, words, 16), Priority.WRITE)
            self._function = 16
        return True
