"""Finds the models that a SunSpec device has."""

from collections.abc import Awaitable, Callable, Iterable, Sequence
from dataclasses import dataclass

from drivers.driver import DeviceError, Unreachable
from drivers.modbus.registers import RegisterTable, unpack
from drivers.modbus.requests import Refused
from drivers.points import Location

BANK = RegisterTable(None, "holding")
BASES = (40000, 0, 50000)
MARKER = (0x5375, 0x6E53)
END_ID = 0xFFFF
COMMON_ID = 1
MAX_MODELS = 100
UNKNOWN_LENGTH = 200
NAME = Location(type="string", length=16)
FIXED_PLACES = {"SolarEdge": (40069, 40188, 40362, 40536)}
"""Where a maker always keeps inverter and meters. Used when the chain cannot be followed."""

Read = Callable[[int, int], Awaitable[Sequence[int]]]
"""Reads holding registers by address and count."""


@dataclass(frozen=True)
class ModelInstance:
    id: int
    address: int
    length: int
    manufacturer: str
    product: str
    section: int = 0
    """Counts the common models up to it. The models of one section describe one device."""


Chain = Sequence[ModelInstance]


async def discover(read: Read) -> Chain:
    address = await _find_base(read) + len(MARKER)
    names = await _names(read, address)
    chain: list[ModelInstance] = []
    section = 0
    while len(chain) < MAX_MODELS and address < 0xFFFE:
        model_id, length = await _header(read, address, chain)
        if model_id in (0, END_ID) or not 0 < length < 0xFFFF - address:
            break
        if model_id == COMMON_ID and chain:
            names, section = await _names(read, address), section + 1
        chain.append(ModelInstance(model_id, address, length, *names, section))
        address += 2 + length
    if all(model.id == COMMON_ID for model in chain):
        for address in FIXED_PLACES.get(names[0], ()):
            if (model_id := (await _read_or_zeros(read, address, 1))[0]) not in (0, END_ID):
                chain.append(ModelInstance(model_id, address, UNKNOWN_LENGTH, *names))
    return chain


async def _header(read: Read, address: int, before: Chain) -> Sequence[int]:
    """Read a model's ID and length. It asks twice, since some devices end their chain in silence."""
    for _ in range(2):
        try:
            return await _read_or_zeros(read, address, 2)
        except Unreachable:
            if len(before) < 2:
                raise
            await read(before[0].address, 2)  # Raises if the device has gone.
    return END_ID, 0


async def _find_base(read: Read) -> int:
    failures = []
    for base in BASES:
        try:
            if tuple(await _read_or_zeros(read, base, 2)) == MARKER:
                return base
        except DeviceError as error:
            failures.append(error)  # Some answer a wrong address with silence.
    if len(failures) == len(BASES):
        raise failures[0]
    raise Refused("it is no SunSpec device: 40000, 0 and 50000 hold no marker")


async def _read_or_zeros(read: Read, address: int, count: int) -> Sequence[int]:
    try:
        return await read(address, count)
    except Refused:
        return [0] * count


async def _names(read: Read, address: int) -> tuple[str, str]:
    first = min(address + 2, 0x10000 - 2 * NAME.size)
    return await _name(read, first), await _name(read, first + NAME.size)


async def _name(read: Read, address: int) -> str:
    """Read the maker's name, on which signs depend. If a long read is refused, read it in pieces."""
    try:
        words = await read(address, NAME.size)
    except Refused:
        pieces = [await _read_or_zeros(read, address + offset, 2) for offset in range(0, NAME.size, 2)]
        words = [word for piece in pieces for word in piece]
    return "".join(filter(str.isprintable, str(unpack(NAME, words))))


async def are_in_place(models: Iterable[ModelInstance], read: Read) -> bool:
    return all([(await _read_or_zeros(read, model.address, 1))[0] == model.id for model in set(models)])
