"""Takes Modbus TCP connections, at a pace that no client can raise.

pymodbus frames, decodes and checks the requests. Its own listener is not used, since that starts a task for
every request, buffers replies without bound, and does not tell who is asking. Here all clients take turns,
and each turn is followed by a rest. A client that sends too much or reads too little is held back by TCP.
"""

import asyncio
import socket
import time
from contextlib import suppress
from dataclasses import dataclass
from ipaddress import IPv6Address, ip_address
from typing import cast

from pymodbus.constants import ExcCodes
from pymodbus.datastore import ModbusServerContext
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from controller.integrations.modbus.bank import RegisterBank
from controller.integrations.modbus.commands import ACTOR
from controller.site.links import ModbusServer

UNIT = 1
READ_HOLDING, WRITE_HOLDING = 3, 16
HEADER_BYTES, LONGEST_FRAME_BYTES = 6, 260
MOST_CONNECTIONS = 16
SEND_BUFFER_BYTES = 16_384
LEAST_REST_S, REST_PER_WORK = 0.002, 9.0
"""The rest after a turn is nine times the work, so the server takes at most a tenth of the time."""


@dataclass(eq=False)
class _Client:
    socket: socket.socket
    actor: str
    seen_s: float
    has_asked: bool = False


class Server:
    def __init__(self, settings: ModbusServer, bank: RegisterBank) -> None:
        self._settings, self._bank = settings, bank
        self._framer = FramerSocket(DecodePDU(is_server=True))
        self._turn, self._rest_s = asyncio.Lock(), LEAST_REST_S
        self._clients: dict[_Client, asyncio.Task[None]] = {}

    def listen(self) -> socket.socket:
        host = self._settings.host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server(
            (host, self._settings.port), family=family, dualstack_ipv6=host == "::"
        )
        listener.setblocking(False)
        return listener

    async def serve(self, listener: socket.socket) -> None:
        """Serve until cancelled, and then close every connection."""
        try:
            while True:
                await self._wait_for_turn()
                with suppress(ConnectionError):
                    connection, (host, *_) = await asyncio.get_running_loop().sock_accept(listener)
                    await self._admit(connection, host)
        finally:
            await asyncio.gather(*map(self._hang_up, list(self._clients)))

    async def _admit(self, connection: socket.socket, host: str) -> None:
        address = ip_address(host)
        if isinstance(address, IPv6Address) and address.ipv4_mapped:
            address = address.ipv4_mapped
        if (allowed := self._settings.clients) and not any(address in network for network in allowed):
            connection.close()
            return
        others, client = list(self._clients), _Client(connection, f"{ACTOR} from {address}", time.monotonic())
        self._clients[client] = asyncio.create_task(self._talk(client))
        if len(others) >= MOST_CONNECTIONS:
            # Connections that never ask must not push out a client that polls seldom.
            await self._hang_up(min(others, key=lambda other: (other.has_asked, other.seen_s)))

    async def _hang_up(self, client: _Client) -> None:
        if task := self._clients.get(client):
            task.cancel()
            await asyncio.wait([task])
        self._forget(client)

    def _forget(self, client: _Client) -> None:
        self._clients.pop(client, None)
        client.socket.close()

    async def _talk(self, client: _Client) -> None:
        loop, received = asyncio.get_running_loop(), b""
        try:
            client.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client.socket.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, SEND_BUFFER_BYTES)
            while (size := _frame_bytes(received)) is not None:
                if len(received) < size:
                    if not (more := await loop.sock_recv(client.socket, LONGEST_FRAME_BYTES)):
                        return
                    received += more
                    await self._wait_for_turn()
                    continue
                frame, received = received[:size], received[size:]
                await loop.sock_sendall(client.socket, await self._answer(client, frame))
                client.has_asked, client.seen_s = True, time.monotonic()
                if received:
                    await self._wait_for_turn()
        except OSError:
            return
        finally:
            self._forget(client)

    async def _wait_for_turn(self) -> None:
        async with self._turn:
            rest_s, self._rest_s = self._rest_s, LEAST_REST_S
            await asyncio.sleep(rest_s)

    async def _answer(self, client: _Client, frame: bytes) -> bytes:
        began_s = time.thread_time()
        _, unit, transaction, request = self._framer.decode(frame)
        reply: ModbusPDU
        if unit != UNIT:
            reply = ExceptionResponse(request[0], ExcCodes.GATEWAY_NO_RESPONSE)
        elif request[0] not in (READ_HOLDING, WRITE_HOLDING):
            reply = ExceptionResponse(request[0], ExcCodes.ILLEGAL_FUNCTION)
        else:
            try:
                self._bank.actor, pdu = client.actor, self._framer.decoder.decode(request)
                reply = await pdu.datastore_update(cast(ModbusServerContext, self._bank), unit)
            except ModbusException:
                reply = ExceptionResponse(request[0], ExcCodes.ILLEGAL_VALUE)
        reply.dev_id, reply.transaction_id = unit, transaction
        answer = self._framer.buildFrame(reply)
        self._rest_s += REST_PER_WORK * (time.thread_time() - began_s)
        return answer


def _frame_bytes(received: bytes) -> int | None:
    """Return how many bytes the next frame needs at least, or None if this is not Modbus TCP."""
    if len(received) < HEADER_BYTES:
        return HEADER_BYTES
    size = HEADER_BYTES + int.from_bytes(received[4:HEADER_BYTES])
    return size if received[2:4] == b"\0\0" and HEADER_BYTES + 2 <= size <= LONGEST_FRAME_BYTES else None
