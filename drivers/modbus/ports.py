"""The byte streams under Modbus: a TCP socket or a serial port."""

import asyncio
import errno
import os
import socket
import struct
import termios
from collections.abc import Callable
from contextlib import suppress

import serial

from drivers.modbus.settings import ModbusEndpoint

CONNECT_TIMEOUT_S = 3.0
PARITIES = {"none": serial.PARITY_NONE, "even": serial.PARITY_EVEN, "odd": serial.PARITY_ODD}
OnBytes = Callable[[bytes], None]
OnLost = Callable[[str], None]


class TcpPort(asyncio.Protocol):
    _transport: asyncio.Transport

    def __init__(self, on_bytes: OnBytes, on_lost: OnLost) -> None:
        self._on_bytes, self._on_lost = on_bytes, on_lost
        self._in_use = False

    async def open(self, endpoint: ModbusEndpoint) -> None:
        assert endpoint.host
        async with asyncio.timeout(CONNECT_TIMEOUT_S):
            loop = asyncio.get_running_loop()
            self._transport, _ = await loop.create_connection(lambda: self, endpoint.host, endpoint.port)
        if self._transport.is_closing():
            raise ConnectionError("it hung up at once, and may already have a client")
        self._in_use = True

    def data_received(self, data: bytes) -> None:
        self._on_bytes(data)

    def connection_lost(self, exc: Exception | None) -> None:
        if self._in_use:
            self._on_lost("the device closed the connection")

    def write(self, data: bytes) -> None:
        self._transport.write(data)

    def close(self, *, discard: bool) -> None:
        self._in_use = False
        if discard:
            # Otherwise the kernel keeps trying, and may deliver an old setpoint minutes later.
            with suppress(OSError):
                connection = self._transport.get_extra_info("socket")
                connection.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
        self._transport.abort()


class SerialPort:
    _port: serial.Serial

    def __init__(self, on_bytes: OnBytes, on_lost: OnLost) -> None:
        self._on_bytes, self._on_lost = on_bytes, on_lost

    async def open(self, endpoint: ModbusEndpoint) -> None:
        parity = PARITIES[endpoint.parity]
        try:
            self._port = serial.Serial(
                endpoint.serial, endpoint.baud, parity=parity, stopbits=endpoint.stop_bits, exclusive=True
            )
        except (termios.error, ValueError) as error:
            raise OSError(f"the port does not take these settings ({error})") from None
        except OSError as error:
            if error.errno == errno.EAGAIN:
                raise OSError("another program is using the port") from None
            raise
        asyncio.get_running_loop().add_reader(self._port.fileno(), self._read)

    def write(self, data: bytes) -> None:
        os.write(self._port.fileno(), data)

    def close(self, *, discard: bool) -> None:
        asyncio.get_running_loop().remove_reader(self._port.fileno())
        with suppress(OSError, termios.error):
            if discard:
                self._port.reset_output_buffer()
        with suppress(OSError):
            self._port.close()

    def _read(self) -> None:
        try:
            data = os.read(self._port.fileno(), 4096)
        except BlockingIOError:
            return
        except OSError:
            data = b""
        if data:
            self._on_bytes(data)
        else:
            self._on_lost("the serial port is gone")
