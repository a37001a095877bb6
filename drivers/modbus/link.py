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
    reply_s: float = 0.0
    """How long its last reply took."""
    is_silent: bool = False
    answers_seen: int = 0
    """The line's count of answers when it last fell silent."""
    rests_until_s: float = -math.inf
    speaking: asyncio.Lock = field(default_factory=asyncio.Lock)


@dataclass
class Exchange:
    unit: int
    request: Request
    timeout_s: float
    reply: "asyncio.Future[bytes | None]"
    timer: asyncio.TimerHandle | None = None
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
        self._answers = 0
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
        return record.is_silent and record.rests_until_s > -math.inf and not self._overtakes

    async def request(self, unit: int, request: Request, urgency: Urgency, timeout_s: float | None) -> bytes:
        """Raises DeviceError for anything but a proper reply."""
        record, timeout_s = self._units[unit], timeout_s or self._default_timeout_s(request)
        async with record.speaking:
            reply = await self._exchange(
                unit, request, Urgency.LAGGING if record.is_silent else urgency, timeout_s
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
        exchange = Exchange(unit, request, timeout_s, loop.create_future())
        number = next(self._numbers) % 0xFFFF + 1
        await self._turns.take(urgency)
        try:
            await self._before_sending()
            first_in_line, sent_s = not (self._open or self._may_be_busy), time.monotonic()
            self._open[number] = exchange
            self._watch(exchange, min(self._patience_s(self._units[unit]), timeout_s), sent_s)
            self._send(self._frame(number, unit, request))
            reply = await exchange.reply
        finally:
            self._open.pop(number, None)
            self._pass_turn(exchange)
            if exchange.timer:
                exchange.timer.cancel()
        self._note(exchange, reply, time.monotonic() - sent_s, to_blame=first_in_line)
        self._may_be_busy = reply is None and not self.endpoint.is_rtu
        if reply is None:
            # A new connection gets past both a dead socket and a server that is stuck on one request.
            is_stuck = not first_in_line and not self._overtakes
            is_dead = time.monotonic() - self._heard_s > max(1.9 * timeout_s, 2.0)
            if (is_stuck or is_dead) and not self.endpoint.serial:
                self._close("the connection fell silent")
            raise Unreachable(f"no answer from unit {unit} at {self.endpoint.line} within {timeout_s:.2g} s")
        return reply

    def _watch(self, exchange: Exchange, after_s: float, sent_s: float) -> None:
        exchange.timer = asyncio.get_running_loop().call_later(after_s, self._overdue, exchange, sent_s)

    def _overdue(self, exchange: Exchange, sent_s: float) -> None:
        """Lets the next request go. Where they are answered in turn, time counts from the last reply."""
        counted_from_s = sent_s if self._overtakes else max(sent_s, self._heard_s)
        if (left_s := counted_from_s + exchange.timeout_s - time.monotonic()) > 0.001:
            self._pass_turn(exchange)
            self._watch(exchange, left_s, sent_s)
        else:
            self._finish(exchange, None)

    def _note(self, exchange: Exchange, reply: bytes | None, took_s: float, *, to_blame: bool) -> None:
        """Rests a unit in proportion to how long it kept others waiting."""
        record, now_s = self._units[exchange.unit], self._now_s()
        blocked = to_blame and not self._overtakes and len(self._units) > 1
        blocked &= reply is None or took_s > SLOW_S + self._wire_s(exchange.request)
        if reply is not None and not (reply[0] & 0x80 and reply[1] >= NO_PATH):
            self._answers += 1
            record.reply_s, record.is_silent = took_s, False
            record.rests_until_s = now_s + min(4 * took_s, MAX_REST_IF_ANSWERING_S) if blocked else -math.inf
        elif to_blame or self._overtakes:
            # If nobody has answered since its last silence, the whole line is down and it is not the cause.
            is_alone = record.is_silent and self._answers > record.answers_seen
            record.is_silent, record.answers_seen = True, self._answers
            if blocked:
                record.rests_until_s = now_s + min((10 if is_alone else 1) * took_s, MAX_REST_S)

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
            self._port, self._may_be_busy, self._overtakes = None, False, False
            self.losses += 1
        for exchange in self._open.values():
            if not exchange.reply.done():
                exchange.reply.set_exception(Unreachable(f"{self.endpoint.line}: {reason}"))
