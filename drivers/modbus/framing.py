"""The two framings, and how each keeps a late reply from answering the wrong request."""

import asyncio
import time
from collections import defaultdict
from itertools import count

from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU

from drivers.driver import Clock
from drivers.modbus.arbitration import Priority
from drivers.modbus.link import Link
from drivers.modbus.requests import TABLES, Request, read_request
from drivers.modbus.settings import ModbusEndpoint

TCP_FRAMER = FramerSocket(DecodePDU(is_server=False))
RTU_FRAMER = FramerRTU(DecodePDU(is_server=False))
MAX_FRAME_BYTES = 260
BITS_PER_BYTE = 11


def open_link(endpoint: ModbusEndpoint, monotonic: Clock = time.monotonic) -> Link:
    return (RtuLink if endpoint.is_rtu else TcpLink)(endpoint, monotonic)


class TcpLink(Link):
    """One request at a time, as any gateway allows. Beside an overdue one, the next goes out."""

    def _default_timeout_s(self, request: Request) -> float:
        return 3.0

    def _frame(self, number: int, unit: int, request: Request) -> bytes:
        return TCP_FRAMER.encode(request.pdu, unit, number)

    def _match_replies(self) -> None:
        while len(self._received) >= TCP_FRAMER.MIN_SIZE:
            if self._received[2:5] != b"\0\0\0":
                self._close("the reply is not Modbus TCP; a serial converter may need framing: rtu")
                return
            used, unit, number, reply = TCP_FRAMER.decode(self._received)
            if not used:
                return
            self._received = self._received[used:]
            exchange = self._open.get(number)
            if exchange and exchange.unit == unit and exchange.request.is_answered_by(reply):
                self._answer(number, reply)


class RtuLink(Link):
    """RTU numbers no request. After a timeout, a unit first has to answer a read of another length.

    A unit answers in order, so by then the missing reply has come and gone, or never will.
    """

    GIVEN_UP_AFTER_S = 60.0

    def __init__(self, endpoint: ModbusEndpoint, monotonic: Clock = time.monotonic) -> None:
        super().__init__(endpoint, monotonic)
        self._owed: dict[int, tuple[Request, float]] = {}
        self._reply_starts: defaultdict[int, set[bytes]] = defaultdict(set)
        self._busy_s = 0.0

    def _wire_s(self, request: Request) -> float:
        return (len(request.pdu) + request.reply_size + 6) * BITS_PER_BYTE / self.endpoint.baud

    def _default_timeout_s(self, request: Request) -> float:
        return 0.5 + self._wire_s(request)

    def _frame(self, number: int, unit: int, request: Request) -> bytes:
        self._received = b""
        return RTU_FRAMER.encode(request.pdu, unit, 0)

    async def _before_sending(self) -> None:
        await super()._before_sending()
        gap_s = max(3.5 * BITS_PER_BYTE / self.endpoint.baud, 0.002)
        if (wait_s := self._busy_s + gap_s - time.monotonic()) > 0:
            await asyncio.sleep(wait_s)

    async def _exchange(self, unit: int, request: Request, urgency: Priority, timeout_s: float) -> bytes:
        if not request.is_read:
            return await super()._exchange(unit, request, urgency, timeout_s)
        self._reply_starts[unit].add(request.reply_start)
        owed, since_s = self._owed.get(unit, (None, 0.0))
        if owed and time.monotonic() - since_s < self.GIVEN_UP_AFTER_S:
            await super()._exchange(unit, self._marker(unit, owed), urgency, timeout_s)
        self._owed[unit] = request, time.monotonic()
        reply = await super()._exchange(unit, request, urgency, timeout_s)
        del self._owed[unit]
        return reply

    def _marker(self, unit: int, owed: Request) -> Request:
        """Return a read whose reply, or exception, cannot be taken for data."""
        markers = (read_request(TABLES[owed.function], owed.address, size) for size in count(1))
        return next(marker for marker in markers if marker.reply_start not in self._reply_starts[unit])

    def _match_replies(self) -> None:
        self._busy_s = time.monotonic()
        self._received = self._received[-4 * MAX_FRAME_BYTES :]
        for number, exchange in self._open.items():
            request = exchange.request
            for start, size in ((request.reply_start, request.reply_size), (request.exception_start, 2)):
                if reply := _find_reply(self._received, exchange.unit, start, size):
                    self._answer(number, reply)
                    return


def _find_reply(data: bytes, unit: int, start: bytes, size: int) -> bytes | None:
    """Find the reply with the right checksum among line noise and other devices' frames."""
    at = -1
    while (at := data.find(bytes([unit]) + start, at + 1)) >= 0:
        reply = data[at + 1 : at + 1 + size]
        if len(reply) == size and data.startswith(RTU_FRAMER.encode(reply, unit, 0), at):
            return reply
    return None
