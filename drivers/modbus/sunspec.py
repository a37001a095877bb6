"""Finds a SunSpec device's models, and turns a profile's offsets into addresses."""

from collections.abc import Awaitable, Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from drivers.driver import DeviceError, Unreachable
from drivers.modbus.registers import read_point, unpack
from drivers.modbus.requests import Refused
from drivers.points import WRITTEN, Place, Point, Step
from drivers.profile import Model, Profile

BASES = (40000, 0, 50000)
MARKER = (0x5375, 0x6E53)
END_ID = 0xFFFF
COMMON_ID = 1
MAX_MODELS = 100
UNKNOWN_LENGTH = 200
NAME = Place(type="string", length=16)
FIXED_PLACES = {"SolarEdge": (40069, 40188, 40362, 40536)}
"""Where a maker always keeps inverter and meters. Used when the chain cannot be followed."""

Read = Callable[[int, int], Awaitable[Sequence[int]]]
"""Reads holding registers by address and count."""
Placed = TypeVar("Placed", bound=Place)


@dataclass(frozen=True)
class Found:
    id: int
    address: int
    length: int
    manufacturer: str
    product: str


@dataclass(frozen=True)
class Chain:
    models: tuple[Found, ...]

    def find(self, model: Model, instance: int) -> Found | None:
        """The `instance`-th of the models that `model` describes, counted from 1."""
        found = [each for each in self.models if each.id in model.ids]
        if not found or not self.models[0].manufacturer.lower().startswith(model.manufacturer.lower()):
            return None
        if model.beside and all(each.id != model.beside for each in self.models):
            return None
        return found[instance - 1] if 0 < instance <= len(found) else None


async def discover(read: Read) -> Chain:
    address = await _find_base(read) + len(MARKER)
    names = await _names(read, address)
    models: list[Found] = []
    while len(models) < MAX_MODELS and address < 0xFFFE:
        try:
            model_id, length = await _read_or_zeros(read, address, 2)
        except Unreachable:
            if len(models) < 2:
                raise
            await read(models[0].address, 2)  # Some end their chain in silence; see that it is still there.
            break
        if model_id in (0, END_ID) or not 0 < length < 0xFFFF - address:
            break
        if model_id == COMMON_ID and models:
            names = await _names(read, address)
        models.append(Found(model_id, address, length, *names))
        address += 2 + length
    if all(model.id == COMMON_ID for model in models):
        for address in FIXED_PLACES.get(names[0], ()):
            if (model_id := (await _read_or_zeros(read, address, 1))[0]) not in (0, END_ID):
                models.append(Found(model_id, address, UNKNOWN_LENGTH, *names))
    return Chain(tuple(models))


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
    words = await _read_or_zeros(read, min(address + 2, 0xFFE0), 32)
    manufacturer, product = (str(unpack(NAME, part)) for part in (words[:16], words[16:]))
    return "".join(filter(str.isprintable, manufacturer)), "".join(filter(str.isprintable, product))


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


def present_models(layout: Profile, chain: Chain) -> Iterator[tuple[Model, Found]]:
    instance = int(float(layout.parameters.get("instance") or 1))
    for model in layout.sunspec:
        if found := chain.find(model, instance):
            yield model, found


def placed(layout: Profile, chain: Chain, empty: frozenset[tuple[str, int]] = frozenset()) -> Profile:
    """The profile as it applies to this chain. `empty` points, by name and model address, come last."""
    points = dict(layout.points)
    release: tuple[Step, ...] = layout.release
    for name, model, found in sorted(
        _offers(layout, chain), key=lambda offer: (offer[0], offer[2].address) in empty
    ):
        if name not in points:
            points[name] = moved(model.points[name], found.address)
            if name in WRITTEN and not layout.release:
                release += tuple(moved(step, found.address) for step in model.release)
    return layout.model_copy(update={"points": points, "release": release, "sunspec": ()})


async def are_in_place(models: Iterable[Found], read: Read) -> bool:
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


def _offers(layout: Profile, chain: Chain) -> list[tuple[str, Model, Found]]:
    """A model that is shorter than the standard's does not offer what would lie in the next one."""
    return [
        (name, model, found)
        for model, found in present_models(layout, chain)
        for name, point in model.points.items()
        if all(_last_offset(place) < 2 + found.length for place in point.write or [point])
    ]


def _last_offset(place: Place) -> int:
    return max((place.address or 0) + place.size - 1, place.scale_factor or 0)


async def _value(point: Point, read: Read) -> float | None:
    words: dict[int, int] = {}
    spans = [
        (point.address, point.size),
        *((each, point.size) for each in point.add),
        (point.scale_factor, 1),
    ]
    try:
        for address, count in spans:
            if address is not None:
                words.update(enumerate(await read(address, count), address))
        return read_point(point, {(None, "holding"): words})
    except (Refused, KeyError):
        return None
