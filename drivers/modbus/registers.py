"""Registers to values and back. Driver and simulator share this."""

import math
import struct
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from drivers.points import BIT_TABLES, LIMITS, Location, Point, Raw, Step, Table, Values

FORMATS = {
    "uint16": ">H",
    "int16": ">h",
    "uint32": ">I",
    "int32": ">i",
    "uint64": ">Q",
    "int64": ">q",
    "float32": ">f",
    "float64": ">d",
}
RANGES = {
    **{f"uint{bits}": (0, 2**bits - 1) for bits in (16, 32, 64)},
    **{f"int{bits}": (-(2 ** (bits - 1)), 2 ** (bits - 1) - 1) for bits in (16, 32, 64)},
}
FLOAT32_MAX = 3.4e38
MAX_EXPONENT = 10


class RegisterTable(NamedTuple):
    unit: int | None
    """None for the device's own."""
    table: Table


Words = Mapping[RegisterTable, Mapping[int, int]]


class RegisterWrite(NamedTuple):
    target: tuple[RegisterTable, int, int]
    """The register table, the address, and the mask of the bits to change, or 0 for all."""
    words: tuple[int, ...]

    @property
    def end(self) -> int:
        return self.target[1] + len(self.words)


def bank_of(place: Location) -> RegisterTable:
    return RegisterTable(place.unit, place.table)


def exponent_bank(place: Location) -> RegisterTable:
    return RegisterTable(place.unit, "holding" if place.table in BIT_TABLES else place.table)


def no_value_markers(point: Point) -> tuple[float, ...]:
    if point.missing is not None:
        return point.missing
    if point.type not in RANGES or point.table in BIT_TABLES or point.bits:
        return ()
    low, high = RANGES[point.type]
    markers = (low, high) if low else (high,)
    return tuple(raw for raw in markers if str(raw) not in point.map)


def unpack(place: Location, words: Sequence[int]) -> Raw:
    if place.table in BIT_TABLES:
        return words[0]
    if place.type == "string":
        return struct.pack(f">{len(words)}H", *words).split(b"\0")[0].decode("utf-8", "replace").strip()
    ordered = words[::-1] if place.word_order == "little" else words
    raw: float = struct.unpack(FORMATS[place.type], struct.pack(f">{len(words)}H", *ordered))[0]
    # The shortest decimal that a float32 stands for, so 0.1 does not read as 0.10000000149.
    return float(f"{raw:.7g}") if place.type == "float32" else raw


def pack(place: Location, raw: Raw) -> tuple[int, ...]:
    """Return a value as registers, limited to what they can hold."""
    if place.type == "string":
        data = str(raw).encode()[: 2 * place.size].ljust(2 * place.size, b"\0")
        return struct.unpack(f">{place.size}H", data)
    number = raw if isinstance(raw, float | int) else int(raw)
    if place.table in BIT_TABLES:
        return (int(number != 0),)
    if place.bits:
        number = min(max(round(number), 0), place.mask >> place.bits[0]) << place.bits[0]
        data = number.to_bytes(2 * place.size)
    elif place.type in RANGES:
        low, high = RANGES[place.type]
        data = struct.pack(FORMATS[place.type], round(min(max(number, low), high)))
    else:
        # Adding zero turns -0.0 into 0.0.
        data = struct.pack(FORMATS[place.type], min(max(number, -FLOAT32_MAX), FLOAT32_MAX) + 0.0)
    words = struct.unpack(f">{place.size}H", data)
    return words[::-1] if place.word_order == "little" else words


def overlay(place: Location, present: Sequence[int], words: Sequence[int]) -> tuple[int, ...]:
    """Return `present` with the bits of `place` taken from `words`."""
    if not place.bits or place.table in BIT_TABLES:
        return tuple(words)
    masks = pack(place, place.mask >> place.bits[0])
    return tuple(old & ~mask | new & mask for old, new, mask in zip(present, words, masks, strict=True))


def words_at(place: Location, words: Words, address: int | None = None) -> list[int]:
    """Return its words. Raise KeyError where a register is absent."""
    first = place.address if address is None else address
    assert first is not None
    bank = words[bank_of(place)]
    return [bank[each] for each in range(first, first + place.size)]


def factor(place: Location, words: Words) -> float:
    """Return the scale factor. Raise KeyError where it is absent or holds no value."""
    if place.scale_factor is None:
        return 1.0
    word = words.get(exponent_bank(place), {}).get(place.scale_factor, 0x8000)
    if abs(exponent := word - 0x10000 if word & 0x8000 else word) > MAX_EXPONENT:
        raise KeyError(f"the scale factor in register {place.scale_factor}")
    return 10.0**exponent


def read_point(point: Point, words: Words) -> float | None:
    """Return its value, or None if it has none. Raise KeyError where a register is absent."""
    raws = [unpack(point, words_at(point, words, address)) for address in (None, *point.add)]
    markers = no_value_markers(point)
    present = [raw for raw in raws if raw not in markers]
    if raws[0] in markers:
        return None
    if isinstance(raws[0], str) or not (point.add or point.scale_factor is not None):
        return point.value(raws[0])
    try:
        # Further registers without a value belong to phases that the device does not have.
        return point.value(sum(float(raw) for raw in present) * factor(point, words))
    except KeyError:
        return None


def encode_step(step: Step, point: str, value: float, readings: Values, words: Words) -> RegisterWrite:
    assert step.address is not None
    target = bank_of(step), step.address, step.mask
    if isinstance(step.value, tuple):
        return RegisterWrite(target, step.value)
    raw = step.raw(point, value, readings)
    if not isinstance(raw, str):
        raw /= factor(step, words)
        if step.type in RANGES and step.carries_setpoint:
            if point in LIMITS:
                raw = math.trunc(raw + math.copysign(1e-6, raw))
            raw = max(raw, -RANGES[step.type][1])  # The lowest signed value means "no value".
    return RegisterWrite(target, pack(step, raw))
