"""A SunSpec device. Its addresses move with its settings, so they are checked after any absence."""

import asyncio
from collections.abc import Hashable
from functools import partial

from drivers.driver import DeviceError, Timing
from drivers.modbus import sunspec
from drivers.modbus.arbitration import Priority
from drivers.modbus.device import ModbusDriver
from drivers.modbus.link import Link
from drivers.settings import DeviceSettings


class SunSpecDriver(ModbusDriver):
    def __init__(self, device: DeviceSettings, timing: Timing, link: Link) -> None:
        super().__init__(device, timing, link)
        self._profile = device.layout
        """With offsets, where `layout` has addresses."""
        self._models: list[sunspec.ModelInstance] = []
        self._undecided: set[str] = set()
        """The points that several models offer, and one of them left empty."""
        self._located: Hashable = None
        """The epoch in which the models were last seen in place."""
        self._locating = asyncio.Lock()

    async def write(self, point: str, value: float) -> bool:
        await self._prepare(Priority.WRITE)
        return await super().write(point, value)

    async def release(self) -> bool:
        await self._prepare(Priority.WRITE)
        return await super().release()

    async def _prepare(self, urgency: Priority) -> None:
        read = partial(self._read, sunspec.BANK, urgency=urgency)
        async with self._locating:
            if self._located == self.epoch and not self._problem:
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
            listed = ", ".join(str(model.id) for model in chain)
            raise DeviceError(f"none of its SunSpec models ({listed}) describes a {layout.kind}")
        self._models = [found for _, found in sunspec.present_models(self._profile, chain)]
        self._undecided = {name for name, _ in empty}
        self._use(layout)

    def _try_afresh(self) -> None:
        """An empty model, or a chain that broke off, may have been a passing state."""
        if self._undecided & self.gaps.keys() or self.writable - self._steps.keys():
            self._models, self._located = [], None
        super()._try_afresh()
