"""What the device manager asks of a driver, whatever the protocol."""

import asyncio
import math
import os
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Protocol, TypeVar, cast

from drivers.formulas import parsed
from drivers.points import SWITCHES, Point
from drivers.settings import DeviceSettings

Clock = Callable[[], float]


class DeviceError(Exception):
    """The device did not do what was asked. The message is meant for the operator."""


class Unreachable(DeviceError):
    pass


def reason_of(error: OSError) -> str:
    """Return the system's words, without the addresses that asyncio adds."""
    if error.errno and error.errno > 0:
        return os.strerror(error.errno)
    return error.strerror or str(error) or "no answer"


class Reading(NamedTuple):
    value: float
    age_s: float


def worked_out(text: str, readings: Mapping[str, Reading]) -> Reading:
    """Evaluate a formula. It is as old as its oldest input, and a constant as the newest reading."""
    formula = parsed(text)
    value = formula({name: readings[name].value for name in formula.names})
    newest_s = min((each.age_s for each in readings.values()), default=0.0)
    return Reading(value, max((readings[name].age_s for name in formula.names), default=newest_s))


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
        self.writable = device.own_writable
        self.repeat_s = self.layout.repeat_s
        self.rise_gap_s = 0.0
        """The shortest time before a limit is raised again. Lowering it does not wait for this."""
        self.now_s = timing.monotonic
        self.stale_after_s = self.layout.stale_after_s or timing.stale_after_s
        self.gaps: dict[str, str] = {}
        """Why a point has no value although the device is there."""
        self._samples: dict[str, tuple[float, float]] = {}
        self._derived = self.layout.derived()

    @property
    @abstractmethod
    def problem(self) -> str | None:
        """Say why the device is offline, if it is."""

    @property
    @abstractmethod
    def epoch(self) -> Hashable:
        """Return a value that changes whenever the device may have forgotten its setpoints."""

    @property
    def is_cut_off(self) -> bool:
        """Say whether it is known that no reading is on its way."""
        return False

    @property
    def resting(self) -> bool:
        """Say whether it cannot be spoken to now, or only by holding up other devices."""
        return False

    @property
    def is_starting(self) -> bool:
        """Say whether `start_up` must be called before the device takes setpoints."""
        return False

    async def start_up(self) -> None:
        """Take the start-up sequence as far as it goes without waiting."""
        raise DeviceError("it has no start-up sequence")

    @abstractmethod
    def encode(self, point: str, value: float) -> Hashable:
        """Return what would go on the wire. Setpoints that encode alike are the same to the device."""

    @abstractmethod
    async def write(self, point: str, value: float) -> bool:
        """Send a setpoint, and say whether anything had to be written."""

    async def release(self) -> bool:
        """Hand the device back to its own control, and say whether anything had to be written."""
        self.forget_writes()
        return False

    async def feed_watchdog(self) -> None:
        raise DeviceError("it has no watchdog")

    @abstractmethod
    def forget_writes(self) -> None:
        """Forget what the device has been told, so that everything is written again."""

    def readings(self) -> dict[str, Reading]:
        now_s = self.now_s()
        fresh = {
            point: Reading(value, max(now_s - at_s, 0.0))
            for point, (value, at_s) in self._samples.items()
            if now_s - at_s <= self.stale_after_s
        }
        for name, point in self._derived.items():
            if reading := self._derive(name, point, fresh):
                fresh[name] = reading._replace(value=_as_read(name, reading.value))
        return fresh

    def _derive(self, name: str, point: Point, fresh: dict[str, Reading]) -> Reading | None:
        """Return what a point's formula gives, or its fallback while the point itself has no value."""
        if point.formula:
            try:
                result = self._work_out(point.formula, fresh)
            except KeyError as error:
                lacking = error.args[0]
                self.gaps[name] = self.gaps.get(lacking) or f"it has not reported {lacking}"
            else:
                if (value := point.value(result.value)) is not None:
                    self.gaps.pop(name, None)
                    return Reading(value, result.age_s)
                self.gaps[name] = f"the formula of {name} gives {result.value:g}, which is out of its range"
        # A constant stands in for what the device says it lacks, and never for its silence.
        if point.fallback and (name in self.gaps or (name not in fresh and parsed(point.fallback).names)):
            with suppress(KeyError):
                return self._work_out(point.fallback, fresh)
        return None

    def _work_out(self, text: str, fresh: dict[str, Reading]) -> Reading:
        """Evaluate a formula. A constant has no value either while the device is silent."""
        if not (fresh or parsed(text).names) and self.layout.measured():
            raise KeyError("anything")
        return worked_out(text, fresh)

    def _record(self, point: str, value: float, at_s: float = math.inf) -> None:
        """Keep a reading. Without a time, it holds until it is replaced or withdrawn."""
        self._samples[point] = _as_read(point, value), at_s
        self.gaps.pop(point, None)


def _as_read(point: str, value: float) -> float:
    return float(value != 0) if point in SWITCHES else value + 0.0
