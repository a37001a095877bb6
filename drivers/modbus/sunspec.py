"""Finds a SunSpec device's models, and turns a profile's offsets into addresses."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from drivers.driver import DeviceError, Unreachable
from drivers.modbus.registers import RegisterTable, read_point, unpack
from drivers.modbus.requests import Refused
from drivers.points import WRITTEN, Location, Point, Step
from drivers.profile import Model, Profile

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
Placed = TypeVar("Placed", bound=Location)


@dataclass(frozen=True)
class ModelInstance:
    id: int
    address: int
    length: int
    manufacturer: str
    product: str


class ModelPoint(NamedTuple):
    """A point that one of the device's models has."""

    name: str
    model: Model
    found: ModelInstance


Chain = Sequence[ModelInstance]


async def discover(read: Read) -> Chain:
    address = await _find_base(read) + len(MARKER)
    names = await _names(read, address)
    chain: list[ModelInstance] = []
    while len(chain) < MAX_MODELS and address < 0xFFFE:
        model_id, length = await _header(read, address, chain)
        if model_id in (0, END_ID) or not 0 < length < 0xFFFF - address:
            break
        if model_id == COMMON_ID and chain:
            names = await _names(read, address)
        chain.append(ModelInstance(model_id, address, length, *names))
        address += 2 + length
    if all(model.id == COMMON_ID for model in chain):
        for address in FIXED_PLACES.get(names[0], ()):
            if (model_id := (await _read_or_zeros(read, address, 1))[0]) not in (0, END_ID):
                chain.append(ModelInstance(model_id, address, UNKNOWN_LENGTH, *names))
    return chain


async def _header(read: Read, address: int, before: Chain) -> Sequence[int]:
    """A model's ID and length. Some devices end their chain in silence, but one lost reply is not that."""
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
    """Signs depend on the maker's name, so it is read in pieces from a device that takes only short reads."""
    try:
        words = await read(address, NAME.size)
    except Refused:
        pieces = [await _read_or_zeros(read, address + offset, 2) for offset in range(0, NAME.size, 2)]
        words = [word for piece in pieces for word in piece]
    return "".join(filter(str.isprintable, str(unpack(NAME, words))))


def moved(place: Placed, address: int) -> Placed:
    changes: dict[str, object] = {
        key: offset + address
        for key in ("address", "scale_factor")
        if (offset := getattr(place, key)) is not None
    }
    if isinstance(place, Point):
        changes["add"] = tuple(offset + address for offset in place.add)
        changes["write"] = tuple(moved(step, address) for step in place.write)
    return place.model_copy(update=changes)


def present_models(layout: Profile, chain: Chain) -> Iterator[tuple[Model, ModelInstance]]:
    """The profile's models that apply to the chain, each with the place of the instance asked for."""
    instance = int(float(layout.parameters.get("instance") or 1))
    for model in layout.sunspec:
        found = [each for each in chain if each.id in model.ids]
        if (
            0 < instance <= len(found)
            and chain[0].manufacturer.lower().startswith(model.manufacturer.lower())
            and (not model.beside or any(each.id == model.beside for each in chain))
        ):
            yield model, found[instance - 1]


def placed(layout: Profile, chain: Chain, empty: frozenset[tuple[str, int]] = frozenset()) -> Profile:
    """The profile as it applies to this chain. `empty` points, by name and model address, come last."""
    points = dict(layout.points)
    release: tuple[Step, ...] = layout.release
    offers = sorted(_offers(layout, chain), key=lambda offer: (offer.name, offer.found.address) in empty)
    for name, model, found in offers:
        if name not in points:
            points[name] = moved(model.points[name], found.address)
            if name in WRITTEN and not layout.release:
                release += tuple(moved(step, found.address) for step in model.release)
    return layout.model_copy(update={"points": points, "release": release, "sunspec": ()})


async def are_in_place(models: Iterable[ModelInstance], read: Read) -> bool:
    return all([(await _read_or_zeros(read, model.address, 1))[0] == model.id for model in set(models)])


async def empty_points(layout: Profile, chain: Chain, read: Read) -> frozenset[tuple[str, int]]:
    """Of the points that several models offer, those that a model lists but does not fill."""
    offers = _offers(layout, chain)
    empty = set()
    for name, model, found in offers:
        if len({other.address for each, _, other in offers if each == name}) > 1:
            probes = [point := moved(model.points[name], found.address)]
            if name in WRITTEN:
                factors = {step.scale_factor for step in point.steps()} - {None}
                probes = [Point(address=address, type="int16") for address in factors]
            if None in [await _value(probe, read) for probe in probes]:
                empty.add((name, found.address))
    return frozenset(empty)


def _offers(layout: Profile, chain: Chain) -> list[ModelPoint]:
    """A model that is shorter than the standard's does not offer what would lie in the next one."""
    return [
        ModelPoint(name, model, found)
        for model, found in present_models(layout, chain)
        for name, point in model.points.items()
        if all(_last_offset(place) < 2 + found.length for place in point.write or [point])
    ]


def _last_offset(place: Location) -> int:
    return max((place.address or 0) + place.size - 1, place.scale_factor or 0)


async def _value(point: Point, read: Read) -> float | None:
    words: dict[int, int] = {}
    spans = [*((each, point.size) for each in (point.address, *point.add)), (point.scale_factor, 1)]
    try:
        for address, count in spans:
            if address is not None:
                words.update(enumerate(await read(address, count), address))
        return read_point(point, {BANK: words})
    except (Refused, KeyError):
        return None
