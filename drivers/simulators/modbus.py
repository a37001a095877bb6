"""A Modbus line with simulated units on it: a loopback port, or a pseudo-terminal for RTU."""

import asyncio
import os
import struct
import tty
from collections import defaultdict
from collections.abc import Callable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerRTU, FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU

from drivers.dumps import Tables
from drivers.modbus import requests
from drivers.modbus.settings import ModbusEndpoint
from drivers.points import BIT_TABLES, Table
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, ProfiledDevice
from drivers.simulators.faults import ProtocolFault
from drivers.simulators.registers import Memory, RegisterDevice

DECODER = DecodePDU(is_server=True)
WRITTEN_TABLES: dict[int, Table] = {5: "coil", 15: "coil", 6: "holding", 16: "holding"}
MUTE = (ProtocolFault.SILENT, ProtocolFault.RETAINED_ONLY, ProtocolFault.DISCONNECT)
FRAME_GAP_S = 0.1
"""After this much silence, an unfinished RTU frame is dropped."""


class ModbusLine:
    def __init__(self, endpoint: ModbusEndpoint) -> None:
        self._endpoint = endpoint
        self._memory: Memory = defaultdict(dict)
        self._devices: defaultdict[int, list[RegisterDevice]] = defaultdict(list)
        self._replayed: dict[int, Tables] = {}
        self._all: list[ProfiledDevice] = []
        self.framer = (FramerRTU if endpoint.is_rtu else FramerSocket)(DECODER)
        self.clients: set[asyncio.Transport] = set()
        self._server: asyncio.Server | None = None
        self._terminal: tuple[int, int] | None = None

    def add(self, device: DeviceSettings, plant: PlantSide) -> RegisterDevice:
        simulated = RegisterDevice(device, plant, self._memory)
        simulated.join(self._all)
        for unit in simulated.units:
            self._devices[unit].append(simulated)
        return simulated

    def replay(self, unit: int, tables: Tables) -> None:
        """Serve recorded registers in place of the unit's simulated ones."""
        for table, words in tables.items():
            self._replayed.setdefault(unit, {}).setdefault(table, {}).update(words)

    async def start(self) -> None:
        if self._endpoint.serial:
            self._open_terminal(Path(self._endpoint.serial))
        else:
            host, port = self._endpoint.address
            self._server = await asyncio.get_running_loop().create_server(lambda: _Client(self), host, port)

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        for client in list(self.clients):
            client.abort()
        if self._terminal and self._endpoint.serial:
            asyncio.get_running_loop().remove_reader(self._terminal[0])
            Path(self._endpoint.serial).unlink(missing_ok=True)
            for descriptor in self._terminal:
                os.close(descriptor)
            self._terminal = None

    def _open_terminal(self, link: Path) -> None:
        """Put a link to a new pseudo-terminal where the site expects its serial port."""
        if link.is_symlink() and os.path.realpath(link).startswith("/dev/pts/"):
            link.unlink()
        if link.is_symlink() or link.exists():
            raise FileExistsError(f"{link} exists; a simulated serial line needs a path that is free")
        ours, theirs = self._terminal = os.openpty()
        tty.setraw(theirs)
        os.set_blocking(ours, False)
        link.symlink_to(os.ttyname(theirs))

        def send(frame: bytes) -> None:
            with suppress(BlockingIOError):
                if self._terminal:
                    os.write(ours, frame)

        client = _Client(self, send)
        asyncio.get_running_loop().add_reader(ours, lambda: client.data_received(os.read(ours, 4096)))

    def answer(self, unit: int, pdu: bytes) -> tuple[bytes | None, ProtocolFault | None]:
        """Return the reply, if there is one, and the fault of the device that was asked."""
        if unit in self._replayed:
            return _replayed_answer(self._replayed[unit], pdu), None
        if unit not in self._devices:
            return None if self._endpoint.is_rtu else _exception(pdu, requests.NO_ANSWER), None
        devices = self._devices[unit]
        table = requests.TABLES.get(pdu[0]) or WRITTEN_TABLES.get(pdu[0])
        cell = unit, table, int.from_bytes(pdu[1:3])
        device = next((each for each in devices if cell in each.cells), devices[0])
        if device.fault in MUTE:
            return None, device.fault
        if device.fault is ProtocolFault.EXCEPTION:
            return _exception(pdu, requests.DEVICE_FAILURE), None
        if table is None:
            return _exception(pdu, requests.ILLEGAL_FUNCTION), device.fault
        try:
            request = DECODER.decode(pdu)
        except ModbusException:
            return _exception(pdu, requests.ILLEGAL_VALUE), device.fault
        if pdu[0] in WRITTEN_TABLES:
            return self._write(unit, table, request, pdu), device.fault
        if not 0 < request.count <= (device.layout.max_registers if pdu[0] > 2 else 2000):
            return _exception(pdu, requests.ILLEGAL_VALUE), device.fault
        return _read(self._memory[unit, table], table, request), device.fault

    def _write(self, unit: int, table: Table, request: ModbusPDU, pdu: bytes) -> bytes:
        words = [int(word) for word in (request.bits if table == "coil" else request.registers)]
        addresses = range(request.address, request.address + len(words))
        devices = self._devices[unit]
        owners = [each for each in devices if any((unit, table, at) in each.writable for at in addresses)]
        if not owners:
            return _exception(pdu, requests.ILLEGAL_ADDRESS)
        self._memory[unit, table].update(zip(addresses, words, strict=True))
        for owner in owners:
            owner.take_write(unit, table, addresses)
        return pdu[:5]


class _Client(asyncio.Protocol):
    def __init__(self, line: ModbusLine, send: Callable[[bytes], None] | None = None) -> None:
        self._line = line
        self._send = send or self._send_by_tcp
        self._transport: asyncio.Transport | None = None
        self._received = b""
        self._received_s = 0.0

    def connection_made(self, transport: Any) -> None:
        self._transport = transport
        self._line.clients.add(transport)

    def connection_lost(self, exc: Exception | None) -> None:
        self._line.clients.discard(self._transport)

    def data_received(self, data: bytes) -> None:
        framer, now_s = self._line.framer, asyncio.get_running_loop().time()
        if isinstance(framer, FramerRTU) and now_s - self._received_s > FRAME_GAP_S:
            self._received = b""
        self._received, self._received_s = self._received + data, now_s
        while True:
            used, unit, number, pdu = framer.decode(self._received)
            if not used:
                return
            self._received = self._received[used:]
            if pdu:
                self._reply(unit, number, pdu)

    def _reply(self, unit: int, number: int, pdu: bytes) -> None:
        reply, fault = self._line.answer(unit, pdu)
        if fault is ProtocolFault.DISCONNECT and self._transport:
            self._transport.abort()
        if reply is None:
            return
        if fault is ProtocolFault.WRONG_TRANSACTION:
            number, unit = number ^ 0x8000, unit ^ 0x80 if isinstance(self._line.framer, FramerRTU) else unit
        if fault is ProtocolFault.GARBAGE:
            reply = reply[:-1]
        frame = self._line.framer.encode(reply, unit, number)
        if fault and fault.delay_s:
            asyncio.get_running_loop().call_later(fault.delay_s, self._send, frame)
        else:
            self._send(frame)

    def _send_by_tcp(self, frame: bytes) -> None:
        if self._transport and not self._transport.is_closing():
            self._transport.write(frame)


def _read(memory: Mapping[int, int], table: Table, request: ModbusPDU) -> bytes:
    words = [memory.get(request.address + offset, 0) for offset in range(request.count)]
    if table in BIT_TABLES:
        bits = sum(bool(bit) << index for index, bit in enumerate(words))
        data = bits.to_bytes((len(words) + 7) // 8, "little")
    else:
        data = struct.pack(f">{len(words)}H", *words)
    return bytes([request.function_code, len(data)]) + data


def _replayed_answer(tables: Tables, pdu: bytes) -> bytes:
    """Refuse what was not recorded, as the device may have. Writes are accepted, and change nothing."""
    if pdu[0] in WRITTEN_TABLES:
        return pdu[:5]
    if (table := requests.TABLES.get(pdu[0])) is None:
        return _exception(pdu, requests.ILLEGAL_FUNCTION)
    try:
        request, words = DECODER.decode(pdu), tables.get(table, {})
    except ModbusException:
        return _exception(pdu, requests.ILLEGAL_VALUE)
    if not 0 < request.count <= 125 or any(request.address + at not in words for at in range(request.count)):
        return _exception(pdu, requests.ILLEGAL_ADDRESS)
    return _read(words, table, request)


def _exception(pdu: bytes, code: int) -> bytes:
    return bytes([pdu[0] | 0x80, code])
