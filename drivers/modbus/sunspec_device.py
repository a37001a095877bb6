"""A SunSpec device. Its addresses move with its settings, so they are checked after any absence."""

import asyncio
from collections.abc import Hashable
from functools import partial

from drivers.driver import DeviceError, Timing
from drivers.modbus import sunspec
from drivers.modbus.arbitration import Priority
from drivers.modbus.device import ModbusDriver
from drivers.modbus.link import Link
from drivers.modbus.sunspec_placement import place
from drivers.points import is_hidden
from drivers.settings import DeviceSettings


class SunSpecDriver(ModbusDriver):
    def __init__(self, device: DeviceSettings, timing: Timing, link: Link) -> None:
        super().__init__(device, timing, link)
        self._profile = device.layout
        """The profile, which has offsets where `layout` has addresses."""
        self._models: list[sunspec.ModelInstance] = []
        self._undecided: set[str] = set()
        """The points that several models offer, and one of them left empty."""
        self._awaited: set[str] = set()
        """The points that were empty, and would make other models apply, as a battery's charge does."""
        self._located: Hashable = None
        """The epoch in which the models were last seen in place."""
        self._locating = asyncio.Lock()

    async def write(self, point: str, value: float) -> bool:
        await self._prepare(Priority.WRITE)
        return await super().write(point, value)

    async def start_up(self) -> None:
        await self._prepare(Priority.WRITE)
        await super().start_up()

    async def release(self) -> bool:
        await self._prepare(Priority.WRITE)
        return await super().release()

    async def _prepare(self, urgency: Priority) -> None:
        read = partial(self._read, sunspec.BANK, urgency=urgency)
        async with self._locating:
            if not self._awaited.isdisjoint(self._samples):
                self._models, self._located, self._awaited = [], None, set()
            if self._located == self.epoch and not self._problem:
                return
            self._located = None
            if not (self._models and await sunspec.are_in_place(self._models, read)):
                await self._discover(read)
            self._located = self.epoch

    async def _discover(self, read: sunspec.Read) -> None:
        self._models, self._steps, self._words = [], {}, {}
        self._samples = {name: sample for name, sample in self._samples.items() if not is_hidden(name)}
        chain = await sunspec.discover(read)
        placement = await place(self._profile, chain, read)
        layout = placement.layout
        if all(map(is_hidden, layout.readings())):
            listed = ", ".join(str(model.id) for model in chain)
            raise DeviceError(f"none of its SunSpec models ({listed}) describes a {layout.kind}")
        self._models, self._undecided, self._awaited = (
            placement.models,
            placement.undecided,
            placement.awaited,
        )
        self._use(layout)

    def _try_afresh(self) -> None:
        """Look for the models again if one was empty or absent, which may have been a passing state."""
        if self._undecided & self.gaps.keys() or self.writable - self._steps.keys():
            self._models, self._located = [], None
        super()._try_afresh()
