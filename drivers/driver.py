"""What the device manager asks of a driver, whatever the protocol."""

import asyncio
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable
from dataclasses import dataclass
from typing import Generic, NamedTuple, Protocol, TypeVar, cast

from drivers.points import SWITCHES, Step
from drivers.settings import DeviceSettings

Clock = Callable[[], float]
Write = TypeVar("Write", bound=tuple[Hashable, ...])
"""One write as it goes on the wire. Its first item says where it goes."""


class DeviceError(Exception):
    """The device did not do what was asked. The message is meant for the operator."""


class Unreachable(DeviceError):
    pass


def reason_of(error: OSError) -> str:
    """The system's words, without the addresses that asyncio adds."""
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "no answer"


class Reading(NamedTuple):
    value: float
    age_s: float


class Connection(Protocol):
    """What the drivers of one endpoint share."""

    async def start(self) -> None: ...

    async def stop(self) -> None: ...


Shared = TypeVar("Shared", bound=Connection)


class Connections:
    """One connection for each endpoint, however many devices name it."""

    def __init__(self) -> None:
        self._by_endpoint: dict[Hashable, Connection] = {}

    def shared(self, endpoint: Hashable, connect: Callable[[], Shared]) -> Shared:
        if endpoint not in self._by_endpoint:
            self._by_endpoint[endpoint] = connect()
        return cast(Shared, self._by_endpoint[endpoint])

    def of(self, kind: type[Shared]) -> list[Shared]:
        return [each for each in self._by_endpoint.values() if isinstance(each, kind)]

    async def start(self) -> None:
        for connection in self._by_endpoint.values():
            await connection.start()

    async def stop(self) -> None:
        await asyncio.gather(*(connection.stop() for connection in self._by_endpoint.values()))


@dataclass(frozen=True)
class Timing:
    period_s: float
    stale_after_s: float
    monotonic: Clock


class Driver(ABC):
    """Holds a device's latest values and sends it setpoints. When to send is the `Writer`'s business."""

    def __init__(self, device: DeviceSettings, timing: Timing) -> None:
        self.layout = device.layout
        self.writable = device.writable
        self.repeat_s = self.layout.repeat_s
        self.rise_gap_s = 0.0
        """The shortest time before a limit is raised again. Lowering it does not wait for this."""
        self.now_s = timing.monotonic
        self.stale_after_s = self.layout.stale_after_s or timing.stale_after_s
        self.gaps: dict[str, str] = {}
        """Why a point has no value although the device is there."""
        self._samples: dict[str, tuple[float, float]] = {}

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Why the device is offline."""

    @property
    @abstractmethod
    def epoch(self) -> Hashable:
        """Changes whenever the device may have forgotten its setpoints."""

    @property
    def is_cut_off(self) -> bool:
        """Whether it is known that no reading is on its way."""
        return False

    @property
    def resting(self) -> bool:
        """True while it cannot be spoken to, or that would hold up other devices."""
        return False

    @abstractmethod
    def encode(self, point: str, value: float) -> Hashable:
        """What would go on the wire. Setpoints that encode alike are the same to the device."""

    @abstractmethod
    async def write(self, point: str, value: float) -> bool:
        """False if there was no need."""

    async def release(self) -> bool:
        """False if nothing had to be written."""
        self.forget_writes()
        return False

    async def feed_watchdog(self) -> None:
        raise DeviceError("it has no watchdog")

    @abstractmethod
    def forget_writes(self) -> None:
        """Assumes nothing any more about what the device has been told."""

    def readings(self) -> dict[str, Reading]:
        now_s = self.now_s()
        return {
            point: Reading(value, max(now_s - at_s, 0.0))
            for point, (value, at_s) in self._samples.items()
            if now_s - at_s <= self.stale_after_s
        }

    def _record(self, point: str, value: float, at_s: float = math.inf) -> None:
        """Without a time, the value holds until it is replaced or withdrawn."""
        self._samples[point] = (float(value != 0) if point in SWITCHES else value + 0.0, at_s)
        self.gaps.pop(point, None)


class SteppedDriver(Driver, Generic[Write]):
    """Writes in the steps that a profile lists."""

    def __init__(self, device: DeviceSettings, timing: Timing) -> None:
        super().__init__(device, timing)
        self._steps = self.layout.setpoints()
        self._enabled = False
        self._last_writes: dict[Hashable, Write] = {}

    @abstractmethod
    def _encode_step(self, step: Step, point: str, value: float) -> Write:
        """Raises KeyError for a reading that it lacks."""

    @abstractmethod
    async def _send(self, step: Step, write: Write) -> bool: ...

    def encode(self, point: str, value: float) -> Hashable:
        if point not in self._steps:
            raise DeviceError(self.problem or f"the device has no {point}")
        return tuple(write for _, write in self._writes(self._steps[point], point, value))

    async def write(self, point: str, value: float) -> bool:
        if not self._enabled:
            await self._run(self.layout.enable)
            self._enabled = True
        return await self._run(self._steps.get(point, ()), point, value)

    async def release(self) -> bool:
        self.forget_writes()
        return await self._run(self.layout.release)

    async def feed_watchdog(self) -> None:
        await self._run(self.layout.watchdog)

    def forget_writes(self) -> None:
        self._enabled = False
        self._last_writes.clear()

    def _values(self, step: Step) -> dict[str, float]:
        if not (step.percent_of or step.relative_to):
            return {}
        return {point: reading.value for point, reading in self.readings().items()}

    def _writes(self, steps: Iterable[Step], point: str, value: float) -> list[tuple[Step, Write]]:
        try:
            return [(step, self._encode_step(step, point, value)) for step in steps if step.applies(value)]
        except KeyError as error:
            raise DeviceError(f"it has not reported {error.args[0]}") from None

    async def _run(self, steps: Iterable[Step], point: str = "", value: float = 0.0) -> bool:
        sent = False
        for step, write in self._writes(steps, point, value):
            if step.once and self._last_writes.get(write[0]) == write:
                continue
            self._last_writes.pop(write[0], None)
            try:
                sent |= await self._send(step, write)
            except DeviceError as error:
                if isinstance(error, Unreachable) or not step.optional:
                    raise
            self._last_writes[write[0]] = write
        return sent
