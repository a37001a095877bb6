"""Short ways to write down raw values and requests. None of it uses the drivers' code."""

import struct
from dataclasses import dataclass, field

RELEASE = None
UNSET = 77
"""What a register holds before it is written. No case writes it, so a stored setting always differs."""


@dataclass(frozen=True)
class Case:
    served: dict
    """Words by address, or the replies of an HTTP device by path."""
    reads: dict
    """A hybrid inverter's points are named `PART.POINT`."""
    writes: list = field(default_factory=list)
    """Pairs of a command and its requests."""
    variants: list = field(default_factory=list)
    """Pairs of changed raw values and readings. None is a refused register, or no reading."""
    start_up: tuple = ()
    """The raw values that differ while it is stopped, and the requests that must start it."""
    unit: int = 1
    parameters: dict = field(default_factory=dict)


def _table(function):
    def place(words, unit=None):
        lists = {address: each if isinstance(each, list) else [each] for address, each in words.items()}
        return {
            (unit, function, address + offset): word if word is None else word & 0xFFFF
            for address, each in lists.items()
            for offset, word in enumerate(each)
        }

    return place


coils, holding, inputs = _table(1), _table(3), _table(4)


def _words(code):
    def encode(*values, low_first=False):
        each = [struct.pack(">" + code, value) for value in values]
        words = [struct.unpack(f">{len(data) // 2}H", data) for data in each]
        return [word for value in words for word in (value[::-1] if low_first else value)]

    return encode


i32, i64, f32, f64 = map(_words, "iqfd")


def text(string, registers):
    return list(struct.unpack(f">{registers}H", string.encode().ljust(2 * registers, b"\0")))


def sunspec(maker, *models):
    """Lay out models from 40000 on. Each is its id, its length and its words by offset from the id."""
    words, start = {40000: text("SunS", 2)}, 40002
    for model, length, filled in [(1, 65, {2: text(maker, 16)}), *models]:
        words |= {start: [model, length, *[0] * length]}
        words |= {start + offset: each for offset, each in filled.items()}
        start += length + 2
    return words | {start: [0xFFFF, 0]}


def one(address, word, unit=None):
    """Return a request of function 6."""
    return unit, 6, address, [word & 0xFFFF]


def many(address, *words, unit=None):
    """Return a request of function 16."""
    return unit, 16, address, [word & 0xFFFF for word in words]


def coil(address, is_on):
    return None, 5, address, [0xFF00 if is_on else 0]


def currents(prefix="", amperes=(10, 20, 30)):
    return {f"{prefix}current_l{phase}_a": each for phase, each in enumerate(amperes, 1)}
