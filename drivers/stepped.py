"""Drivers that write in the steps that a profile lists, and those among them that are polled."""

import asyncio
import math
from abc import abstractmethod
from collections.abc import Hashable, Iterable
from contextlib import suppress
from typing import Generic, TypeVar

from drivers.driver import DeviceError, Driver, Timing, Unreachable
from drivers.formulas import names_in, parsed
from drivers.modbus.arbitration import Priority
from drivers.points import Step
from drivers.profile import Profile
from drivers.settings import DeviceSettings

Write = TypeVar("Write", bound=tuple[Hashable, ...])
"""One write as it goes on the wire. Its first item says where it goes."""
COUNTER_WRAP = 30000


class SteppedDriver(Driver, Generic[Write]):
    """Turns a setpoint into writes.

    `enable` goes out with the first setpoint. If it waits for a state, the writer calls `start_up` on every
    tick instead, until the device is ready. Nothing blocks meanwhile, so a release can come at any time.
    """

    def __init__(self, device: DeviceSettings, timing: Timing) -> None:
        super().__init__(device, timing)
        self._enabled = False
        self._last_writes: dict[Hashable, Write] = {}
        self._counter = 0
        self._position = 0
        """How many steps of the start-up sequence are done."""
        self._waiting_since_s: float | None = None
        self._start_failure: str | None = None
        self._holds_setpoint = False
        self._use(self.layout)

    def _use(self, layout: Profile) -> None:
        self.layout, self._derived = layout, layout.derived()
        self._steps, self._sequence = layout.setpoints(), layout.start_up()
        self._goal = next((step.until for step in reversed(self._sequence) if step.until), None)

    @abstractmethod
    def _encode_step(self, step: Step, point: str, value: float) -> Write:
        """Raise KeyError for a reading that it lacks."""

    @abstractmethod
    async def _send(self, step: Step, write: Write) -> bool: ...

    def encode(self, point: str, value: float) -> Hashable:
        if point not in self._steps:
            raise DeviceError(self.problem or f"the device has no {point}")
        return tuple(write for _, write in self._writes(self._steps[point], point, value))

    async def write(self, point: str, value: float) -> bool:
        if not self._enabled:
            await self._enable()
        self._holds_setpoint |= point == "setpoint_kw"
        return await self._run(self._steps.get(point, ()), point, value)

    async def _enable(self) -> None:
        """Write the steps that do not wait. A device that is being stopped stays to be started."""
        await self._run(step for step in self._sequence[self._position :] if not step.until)
        self._enabled = not (self.writable and self.is_starting)
        self._rewind()

    @property
    def is_starting(self) -> bool:
        if not (self.writable or self._enabled):
            return bool(self._sequence)  # No setpoint will come that takes `enable` along.
        if self._goal is None:
            return False
        if self._enabled:
            return bool(self.layout.ready) and self._holds(self._goal) is False
        # A device that may be following a setpoint must get the next one, even if its state is not known.
        is_ready = self._holds(self._goal)
        return not (is_ready or (is_ready is None and self._holds_setpoint))

    async def start_up(self) -> None:
        if self._enabled:
            self.forget_writes()
        if self._holds_setpoint:
            # Once it runs again, it would go on with the setpoint that it had when it dropped out.
            with suppress(DeviceError):
                await self._run(self._steps.get("setpoint_kw", ()), "setpoint_kw", 0.0)
            self._holds_setpoint = False
        if self._goal and self._holds(self._goal):
            await self._enable()
        while not self._enabled and self._position < len(self._sequence):
            if not await self._take_step():
                if self._start_failure:
                    raise DeviceError(self._start_failure)
                return
        self._enabled = True
        self._rewind()

    async def _take_step(self) -> bool:
        """Work on the next step of the start-up sequence, and say whether it is behind."""
        step = self._sequence[self._position]
        if step.until is None:
            block = [step]
            for following in self._sequence[self._position + 1 :]:
                if not following.with_previous or following.until:
                    break
                block.append(following)
            await self._run(block)
            self._position += len(block)
            return True
        is_reached = self._holds(step.until)
        if is_reached or (self._waiting_since_s is None and not self._applies(step)):
            self._position, self._waiting_since_s = self._position + 1, None
            return True
        if self._waiting_since_s is None:
            if is_reached is None:
                raise DeviceError(f"it has not reported {' and '.join(names_in(step.until))}")
            await self._run([step] if step.is_placed else [])
            self._waiting_since_s = self.now_s()
        elif self.now_s() - self._waiting_since_s > step.timeout_s:
            self._rewind()
            self._last_writes.clear()
            self._start_failure = f"`{step.until}` did not hold within {step.timeout_s:g} s"
        return False

    def _rewind(self) -> None:
        self._position, self._waiting_since_s, self._start_failure = 0, None, None

    def _holds(self, condition: str) -> bool | None:
        """Return None if a reading is lacking."""
        try:
            return bool(parsed(condition)({name: each.value for name, each in self.readings().items()}))
        except KeyError:
            return None

    def _applies(self, step: Step) -> bool:
        return step.only_if is None or self._holds(step.only_if) is not False

    async def release(self) -> bool:
        self.forget_writes()
        self._rewind()
        self._holds_setpoint = False
        return await self._run(self.layout.release)

    async def feed_watchdog(self) -> None:
        await self._run(self.layout.watchdog)

    def forget_writes(self) -> None:
        self._enabled = False
        self._last_writes.clear()

    def _count(self) -> int:
        self._counter = self._counter % COUNTER_WRAP + 1
        return self._counter

    def _values(self, step: Step) -> dict[str, float]:
        return {point: reading.value for point, reading in self.readings().items()} if step.inputs else {}

    def _writes(self, steps: Iterable[Step], point: str, value: float) -> list[tuple[Step, Write]]:
        # An optional step that lacks a reading must not hold up the others.
        steps = [it for it in steps if not it.optional or self._values(it).keys() >= set(it.inputs)]
        try:
            taken = [step for step in steps if step.applies(value, self._values(step))]
            return [(step, self._encode_step(step, point, value)) for step in taken]
        except KeyError as error:
            raise DeviceError(f"it has not reported {error.args[0]}") from None

    async def _run(self, steps: Iterable[Step], point: str = "", value: float = 0.0) -> bool:
        sent = False
        for step, write in self._writes(steps, point, value):
            if step.once and self._last_writes.get(write[0]) == write:
                continue
            self._last_writes.pop(write[0], None)
            try:
                if await self._send(step, write):
                    sent = True
                    if step.pause_s:
                        await asyncio.sleep(step.pause_s)
            except DeviceError as error:
                if isinstance(error, Unreachable) or not step.optional:
                    raise
            self._last_writes[write[0]] = write
        return sent


class PolledDriver(SteppedDriver[Write]):
    """Asks for its readings. The device manager decides when."""

    def __init__(self, device: DeviceSettings, timing: Timing) -> None:
        super().__init__(device, timing)
        self._problem: str | None = None
        self._absences = 0
        self._polled_s = -math.inf

    @property
    def problem(self) -> str | None:
        return self._problem

    @property
    def epoch(self) -> Hashable:
        return self._absences

    @property
    def is_due(self) -> bool:
        """Say whether it may be polled now."""
        return self.now_s() - self._polled_s >= 0.95 * self.layout.poll_s

    async def poll(self, urgency: Priority = Priority.READ) -> bool:
        """Read every point, and say whether the device answered."""
        self._polled_s = self.now_s()
        try:
            await self._read_points(urgency)
        except DeviceError as error:
            self._problem = str(error)
            return False
        if self._problem:
            self._problem = None
            self._absences += 1
        return True

    @abstractmethod
    async def _read_points(self, urgency: Priority) -> None:
        """Record what the device has. Raise DeviceError if it gives nothing."""
