"""Modbus requests, each with the shape of the one reply that answers it."""

import struct
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from pymodbus.pdu import ModbusPDU, bit_message, register_message

from drivers.driver import DeviceError, Unreachable
from drivers.points import BIT_TABLES, Table

READS: dict[Table, type[ModbusPDU]] = {
    "coil": bit_message.ReadCoilsRequest,
    "discrete": bit_message.ReadDiscreteInputsRequest,
    "holding": register_message.ReadHoldingRegistersRequest,
    "input": register_message.ReadInputRegistersRequest,
}
TABLES = {message.function_code: table for table, message in READS.items()}
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, DEVICE_FAILURE = 1, 2, 3, 4
BUSY, NO_PATH, NO_ANSWER = 6, 10, 11


class Refused(DeviceError):
    """The device is there, and has no such register or takes no such value."""


class Unsupported(Refused):
    """The device does not know the function."""


EXCEPTIONS: dict[int, tuple[type[DeviceError], str]] = {
    ILLEGAL_FUNCTION: (Unsupported, "illegal function"),
    ILLEGAL_ADDRESS: (Refused, "illegal address"),
    ILLEGAL_VALUE: (Refused, "illegal value"),
    DEVICE_FAILURE: (DeviceError, "device failure"),
    BUSY: (Unreachable, "device busy"),
    NO_PATH: (Unreachable, "the gateway has no path to the unit"),
    NO_ANSWER: (Unreachable, "the unit does not answer the gateway"),
}


class Request(NamedTuple):
    pdu: bytes
    reply_start: bytes
    reply_size: int

    @property
    def function(self) -> int:
        return self.pdu[0]

    @property
    def address(self) -> int:
        return int.from_bytes(self.pdu[1:3])

    @property
    def is_read(self) -> bool:
        return self.function in TABLES

    @property
    def exception_start(self) -> bytes:
        return bytes([self.function | 0x80])

    def is_answered_by(self, reply: bytes) -> bool:
        if reply.startswith(self.reply_start):
            return len(reply) == self.reply_size
        return len(reply) == 2 and reply.startswith(self.exception_start)

    def raise_for(self, reply: bytes) -> None:
        if reply[0] & 0x80:
            code = reply[1]
            error, words = EXCEPTIONS.get(code, (DeviceError, "unknown"))
            raise error(f"exception {code} ({words}) at register {self.address}")


def is_from_gateway(reply: bytes) -> bool:
    """Tell whether a gateway says, in the unit's place, that it cannot reach it."""
    return bool(reply[0] & 0x80) and reply[1] in (NO_PATH, NO_ANSWER)


def _bytes_of(message: ModbusPDU) -> bytes:
    return bytes([message.function_code]) + message.x_encode()


@lru_cache(maxsize=4096)
def read_request(table: Table, address: int, count: int) -> Request:
    pdu = _bytes_of(READS[table](address=address, count=count))
    size = (count + 7) // 8 if table in BIT_TABLES else 2 * count
    return Request(pdu, bytes([pdu[0], size]), 2 + size)


def write_request(table: Table, address: int, words: Sequence[int], function: int | None) -> Request:
    message: ModbusPDU
    if table == "coil":
        message = bit_message.WriteSingleCoilRequest(address=address, bits=[bool(words[0])])
    elif len(words) == 1 and function != 16:
        message = register_message.WriteSingleRegisterRequest(address=address, registers=words)
    else:
        message = register_message.WriteMultipleRegistersRequest(address=address, registers=words)
    pdu = _bytes_of(message)
    return Request(pdu, pdu[:3], 5)


def words_of(reply: bytes, count: int) -> Sequence[int]:
    if reply[0] <= 2:
        return [reply[2 + index // 8] >> index % 8 & 1 for index in range(count)]
    return struct.unpack_from(f">{count}H", reply, 2)
