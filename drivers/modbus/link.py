"""One connection that many units share: sends each request, and waits for its reply or its timeout.

pymodbus builds the frames. Its client is not used: that waits out each timeout with the line locked.
"""

import asyncio
import math
import time
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from itertools import count, takewhile

from drivers.driver import Clock, Unreachable, reason_of
from drivers.modbus.arbitration import Priority, PriorityLock, Sharing
from drivers.modbus.ports import SerialPort, TcpPort
from drivers.modbus.requests import Request, is_from_gateway
from drivers.modbus.settings import ModbusEndpoint

RECONNECT_S = 0.9


class HungUp(Unreachable):
    """A connection that had been working was closed by the far end."""


@dataclass(eq=False)
class Exchange:
    unit: int
    request: Request
    timeout_s: float
    holds_turn: bool = True
    is_overtaken: bool = False
    started_s: float = field(init=False)
    """When it was sent or, where requests are answered in turn, when the one before was answered."""
    reply: "asyncio.Future[bytes]" = field(init=False)
    timer: asyncio.TimerHandle = field(init=False)

    def end(self, outcome: bytes | Unreachable) -> None:
        self.timer.cancel()
        if self.reply.cancelled():
            return
        if isinstance(outcome, bytes):
            self.reply.set_result(outcome)
        else:
            self.reply.set_exception(outcome)


class Link(ABC):
    def __init__(self, endpoint: ModbusEndpoint, monotonic: Clock = time.monotonic) -> None:
        self.endpoint = endpoint
        self.sharing = Sharing(monotonic)
        self.losses = 0
        self._now_s = monotonic
        self._turns = PriorityLock()
        self._port: TcpPort | SerialPort | None = None
        self._failure = ""
        self._retry_at_s = -math.inf
        self._received = b""
        self._heard_s = 0.0
        self._has_answered = False
        self._may_be_busy = False
        """Say whether the far end may still be working on a request that has timed out."""
        self._open: dict[int, Exchange] = {}
        """The open requests by transaction number, oldest first."""
        self._numbers = count(1)
        self._connect_pause_s = self._request_gap_s = 0.0
        self._quiet_until_s = -math.inf

    def slow_down(self, connect_pause_s: float, request_gap_s: float) -> None:
        """Keep the pauses that one of the line's units needs."""
        self._connect_pause_s = max(self._connect_pause_s, connect_pause_s)
        self._request_gap_s = max(self._request_gap_s, request_gap_s)

    async def start(self) -> None:
        """Allow a connection at once. The first request opens it."""
        self._retry_at_s = -math.inf

    async def stop(self) -> None:
        self._close("stopped", discard=False)

    @property
    def has_connected(self) -> bool:
        return self._port is not None or self.losses > 0

    async def request(self, unit: int, request: Request, urgency: Priority, timeout_s: float | None) -> bytes:
        """Return the reply. Raise DeviceError for anything but a proper one."""
        async with self.sharing.admitted(unit, urgency) as granted:
            reply = await self._exchange(
                unit, request, granted, timeout_s or self._default_timeout_s(request)
            )
        request.raise_for(reply)
        return reply

    @abstractmethod
    def _default_timeout_s(self, request: Request) -> float: ...

    @abstractmethod
    def _frame(self, number: int, unit: int, request: Request) -> bytes: ...

    @abstractmethod
    def _match_replies(self) -> None:
        """Hand each received reply to the exchange that it answers, and drop the rest."""

    def _wire_s(self, request: Request) -> float:
        return 0.0

    async def _exchange(self, unit: int, request: Request, urgency: Priority, timeout_s: float) -> bytes:
        exchange = Exchange(unit, request, timeout_s)
        await self._turns.take(urgency)
        try:
            return await self._attempt(exchange)
        except HungUp:
            if not exchange.holds_turn:
                raise
            return await self._attempt(exchange)  # Some devices hang up after every reply.
        finally:
            self._pass_turn(exchange)

    async def _attempt(self, exchange: Exchange) -> bytes:
        await self._before_sending()
        loop, number = asyncio.get_running_loop(), next(self._numbers) % 0xFFFF + 1
        is_in_turn = self.endpoint.is_rtu or self._request_gap_s
        patience_s = math.inf if is_in_turn else self.sharing.patience_s(exchange.unit)
        exchange.started_s, exchange.reply = time.monotonic(), loop.create_future()
        exchange.timer = loop.call_later(min(patience_s, exchange.timeout_s), self._overdue, number)
        self._open[number] = exchange
        try:
            self._send(self._frame(number, exchange.unit, exchange.request))
            return await exchange.reply
        finally:
            self._open.pop(number, None)
            exchange.timer.cancel()

    async def _before_sending(self) -> None:
        if not self._port:
            await self._connect()
        if (wait_s := self._quiet_until_s - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)

    async def _connect(self) -> None:
        if self._now_s() < self._retry_at_s:
            raise Unreachable(self._failure)
        port = (SerialPort if self.endpoint.serial else TcpPort)(self._receive, self._lose)
        try:
            await port.open(self.endpoint)
        except OSError as error:
            self._failure = f"cannot reach {self.endpoint.line}: {reason_of(error)}"
            self._retry_at_s = self._now_s() + RECONNECT_S
            raise Unreachable(self._failure) from None
        self._port, self._received, self._heard_s = port, b"", time.monotonic()
        self._has_answered = self._may_be_busy = False
        self._quiet_until_s = self._heard_s + self._connect_pause_s
        self.sharing.note_new_connection()

    def _send(self, frame: bytes) -> None:
        try:
            if self._port is None:
                raise ConnectionError("the connection was lost")
            self._port.write(frame)
        except OSError as error:
            self._lose(reason_of(error))

    def _receive(self, data: bytes) -> None:
        self._received += data
        self._match_replies()

    def _take_out(self, number: int) -> tuple[Exchange, list[Exchange]]:
        """Close an exchange, and return it with the open ones that were sent before it."""
        ahead = [self._open[each] for each in takewhile(lambda each: each != number, self._open)]
        return self._open.pop(number), ahead

    def _may_delay(self, ahead: list[Exchange]) -> bool:
        """Say whether the far end may have been at work on an earlier request."""
        return self._may_be_busy or not all(each.is_overtaken for each in ahead)

    def _answer(self, number: int, reply: bytes) -> None:
        exchange, ahead = self._take_out(number)
        exchange.end(reply)
        took_s = _since(exchange.started_s) - self._wire_s(exchange.request)
        if is_from_gateway(reply):
            self.sharing.note_silence(exchange.unit, took_s)
        else:
            self.sharing.note_answer(
                exchange.unit, took_s, overtook=bool(ahead), was_queued=self._may_delay(ahead)
            )
        self._heard_s, self._has_answered, self._may_be_busy = time.monotonic(), True, False
        self._quiet_until_s = self._heard_s + self._request_gap_s
        for other in self._open.values():
            if other in ahead:
                other.is_overtaken = True
            elif not self.sharing.is_parallel:
                other.started_s = self._heard_s

    def _overdue(self, number: int) -> None:
        """Let the next request go out beside this one, or give this one up once its time is over."""
        exchange = self._open[number]
        if (left_s := exchange.timeout_s - _since(exchange.started_s)) > 0.001:
            self._pass_turn(exchange)
            exchange.timer = asyncio.get_running_loop().call_later(left_s, self._overdue, number)
        else:
            self._give_up(number)

    def _give_up(self, number: int) -> None:
        exchange, ahead = self._take_out(number)
        where = f"unit {exchange.unit} at {self.endpoint.line}"
        exchange.end(Unreachable(f"no answer from {where} within {round(exchange.timeout_s, 2):g} s"))
        is_to_blame = exchange.is_overtaken or self.sharing.is_parallel or not self._may_delay(ahead)
        if is_to_blame:
            self.sharing.note_silence(exchange.unit, _since(exchange.started_s))
        self._may_be_busy |= not (self.endpoint.is_rtu or exchange.is_overtaken)
        # A new connection gets past both a server that is stuck on one request and a dead socket.
        is_dead = _since(self._heard_s) > max(1.9 * exchange.timeout_s, 2.0)
        if (is_dead or not is_to_blame) and not self.endpoint.serial:
            self._close("the connection fell silent")

    def _pass_turn(self, exchange: Exchange) -> None:
        if exchange.holds_turn:
            exchange.holds_turn = False
            self._turns.pass_on()

    def _lose(self, reason: str) -> None:
        self._close(reason, HungUp if self._has_answered else Unreachable)

    def _close(self, reason: str, error: type[Unreachable] = Unreachable, *, discard: bool = True) -> None:
        if self._port:
            self._port.close(discard=discard)
            self._port = None
            self.losses += 1
        while self._open:
            self._open.popitem()[1].end(error(f"{self.endpoint.line}: {reason}"))


def _since(time_s: float) -> float:
    return time.monotonic() - time_s
