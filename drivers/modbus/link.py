"""One connection that many units share, without a dead or slow one holding up the rest.

pymodbus builds the frames. Its client is not used: that waits out each timeout with the line locked.
"""

import asyncio
import heapq
import math
import time
from abc import ABC, abstractmethod
from collections import defaultdict
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import count

from drivers.driver import Clock, Unreachable, reason_of
from drivers.modbus.ports import SerialPort, TcpPort
from drivers.modbus.requests import NO_PATH, Request
from drivers.modbus.settings import ModbusEndpoint

RECONNECT_S = 0.9
SLOW_S = 0.5
"""A unit that holds a shared line for longer than this is rested."""
MAX_REST_S = 30.0
MAX_REST_IF_ANSWERING_S = 6.0


class Urgency(IntEnum):
    WRITE = 0
    READ = 1
    LAGGING = 2


class Turns:
    """A lock that goes to the most urgent waiter."""

    def __init__(self) -> None:
        self._taken = False
        self._waiting: list[tuple[Urgency, int, asyncio.Future[None]]] = []
        self._arrivals = count()

    async def take(self, urgency: Urgency) -> None:
        if not self._taken:
            self._taken = True
            return
        turn = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiting, (urgency, next(self._arrivals), turn))
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self.pass_on()
            raise

    def pass_on(self) -> None:
        while self._waiting:
            if not (turn := heapq.heappop(self._waiting)[2]).done():
                turn.set_result(None)
                return
        self._taken = False


@dataclass
class UnitRecord:
    answered_s: float = -math.inf
    reply_s: float = 0.0
    """How long its last reply took."""
    silences: int = 0
    rests_until_s: float = -math.inf
    speaking: asyncio.Lock = field(default_factory=asyncio.Lock)


@dataclass
class Exchange:
    unit: int
    request: Request
    reply: "asyncio.Future[bytes | None]"
    holds_turn: bool = True


class Link(ABC):
    def __init__(self, endpoint: ModbusEndpoint, monotonic: Clock = time.monotonic) -> None:
        self.endpoint = endpoint
        self.losses = 0
        self._now_s = monotonic
        self._turns = Turns()
        self._port: TcpPort | SerialPort | None = None
        self._failure = ""
        self._retry_at_s = -math.inf
        self._received = b""
        self._heard_s = 0.0
        self._units: defaultdict[int, UnitRecord] = defaultdict(UnitRecord)
        self._open: dict[int, Exchange] = {}
        self._overtakes = False
        """Whether the far end has answered one request while an earlier one was open."""
        self._may_be_busy = False
        """Whether the far end may still be working on a request that has timed out."""
        self._numbers = count(1)

    async def start(self) -> None:
        """The first request connects."""
        self._retry_at_s = -math.inf

    async def stop(self) -> None:
        self._close("stopped", discard=False)

    @property
    def is_open(self) -> bool:
        return self._port is not None

    def is_resting(self, unit: int) -> bool:
        return self._now_s() < self._units[unit].rests_until_s

    def blocks_others(self, unit: int) -> bool:
        """Whether the unit is silent and others have to wait for its timeouts."""
        record = self._units[unit]
        return record.silences > 0 and record.rests_until_s > -math.inf and not self._overtakes

    async def request(self, unit: int, request: Request, urgency: Urgency, timeout_s: float | None) -> bytes:
        """Raises DeviceError for anything but a proper reply."""
        record, timeout_s = self._units[unit], timeout_s or self._default_timeout_s(request)
        async with record.speaking:
            reply = await self._exchange(
                unit, request, Urgency.LAGGING if record.silences else urgency, timeout_s
            )
        request.raise_for(reply)
        return reply

    @abstractmethod
    def _default_timeout_s(self, request: Request) -> float: ...

    @abstractmethod
    def _frame(self, number: int, unit: int, request: Request) -> bytes: ...

    @abstractmethod
    def _match_replies(self) -> None:
        """Hands what has been received to the exchanges that it answers, and drops the rest."""

    def _patience_s(self, record: UnitRecord) -> float:
        """How long a request keeps the line to itself."""
        return math.inf

    def _wire_s(self, request: Request) -> float:
        return 0.0

    async def _before_sending(self) -> None:
        if self._port:
            return
        if self._now_s() < self._retry_at_s:
            raise Unreachable(self._failure)
        port = (SerialPort if self.endpoint.serial else TcpPort)(self._receive, self._close)
        try:
            await port.open(self.endpoint)
        except OSError as error:
            self._failure = f"cannot reach {self.endpoint.line}: {reason_of(error)}"
            self._retry_at_s = self._now_s() + RECONNECT_S
            raise Unreachable(self._failure) from None
        self._port, self._received, self._heard_s = port, b"", time.monotonic()

    async def _exchange(self, unit: int, request: Request, urgency: Urgency, timeout_s: float) -> bytes:
        loop = asyncio.get_running_loop()
        exchange, number = Exchange(unit, request, loop.create_future()), next(self._numbers) % 0xFFFF + 1
        timers = []
        await self._turns.take(urgency)
        try:
            await self._before_sending()
            first_in_line, sent_s = not (self._open or self._may_be_busy), time.monotonic()
            self._open[number] = exchange
            timers.append(loop.call_later(timeout_s, self._finish, exchange, None))
            if (patience_s := self._patience_s(self._units[unit])) < timeout_s:
                timers.append(loop.call_later(patience_s, self._pass_turn, exchange))
            self._send(self._frame(number, unit, request))
            reply = await exchange.reply
        finally:
            self._open.pop(number, None)
            self._pass_turn(exchange)
            for timer in timers:
                timer.cancel()
        self._note(exchange, reply, time.monotonic() - sent_s, to_blame=first_in_line)
        self._may_be_busy = reply is None and not self.endpoint.is_rtu
        if reply is None:
            if time.monotonic() - self._heard_s > max(1.9 * timeout_s, 2.0) and not self.endpoint.serial:
                self._close("the connection fell silent")
            raise Unreachable(f"no answer from unit {unit} at {self.endpoint.line} within {timeout_s:.2g} s")
        return reply

    def _note(self, exchange: Exchange, reply: bytes | None, took_s: float, *, to_blame: bool) -> None:
        """Rests a unit in proportion to how long it kept others waiting."""
        record, now_s = self._units[exchange.unit], self._now_s()
        answered = reply is not None and not (reply[0] & 0x80 and reply[1] >= NO_PATH)
        if answered:
            record.answered_s, record.reply_s = now_s, took_s
            record.silences, record.rests_until_s = 0, -math.inf
        elif to_blame or self._overtakes:
            record.silences += 1
        slow = reply is None or took_s > SLOW_S + self._wire_s(exchange.request)
        if not slow or not to_blame or self._overtakes:
            return
        others = (other for other in self._units.values() if other is not record)
        if any(now_s - other.answered_s < 2 * MAX_REST_S for other in others):
            if answered:
                record.rests_until_s = now_s + min(4 * took_s, MAX_REST_IF_ANSWERING_S)
            else:
                record.rests_until_s = now_s + min(min(record.silences**2, 10) * took_s, MAX_REST_S)

    def _send(self, frame: bytes) -> None:
        try:
            if self._port is None:
                raise ConnectionError("the connection was lost")
            self._port.write(frame)
        except OSError as error:
            self._close(reason_of(error))

    def _receive(self, data: bytes) -> None:
        self._received += data
        self._match_replies()

    def _finish(self, exchange: Exchange, reply: bytes | None) -> None:
        if not exchange.reply.done():
            exchange.reply.set_result(reply)
            if reply is not None:
                self._heard_s = time.monotonic()

    def _pass_turn(self, exchange: Exchange) -> None:
        if exchange.holds_turn:
            exchange.holds_turn = False
            self._turns.pass_on()

    def _close(self, reason: str, discard: bool = True) -> None:
        if self._port:
            self._port.close(discard=discard)
            self._port, self._may_be_busy = None, False
            self.losses += 1
        for exchange in self._open.values():
            if not exchange.reply.done():
                exchange.reply.set_exception(Unreachable(f"{self.endpoint.line}: {reason}"))
