"""Picks the parts of a profile that apply to a SunSpec device, and turns their offsets into addresses.

Of the models that a device has, the first in the profile that offers a point gives it. One that lists the
point but leaves it empty comes last. Models with `only_with` or `blocks`, and those with only hidden points,
say more about a device that another model has found. So they are looked for behind the same common model.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeVar

from drivers.driver import DeviceError, Unreachable
from drivers.modbus.registers import read_point, unpack
from drivers.modbus.requests import Refused
from drivers.modbus.sunspec import BANK, Chain, ModelInstance, Read
from drivers.points import WRITTEN, Location, Point, Step, is_hidden
from drivers.profile import Model, Profile

MAX_BLOCKS = 64
Placed = TypeVar("Placed", bound=Location)
Present = Sequence[tuple[Model, ModelInstance]]


class ModelPoint(NamedTuple):
    """A point that one of the device's models has."""

    name: str
    model: Model
    found: ModelInstance

    @property
    def point(self) -> Point:
        return moved(self.model.points[self.name], self.found.address)


class Placement(NamedTuple):
    layout: Profile
    models: list[ModelInstance]
    undecided: set[str]
    """The points that several models offer, and one of them left empty."""
    awaited: set[str]
    """The points that are empty, and would make further models apply."""


async def place(layout: Profile, chain: Chain, read: Read) -> Placement:
    read = _once(read)
    present = [
        (summed, found)
        for model, found in present_models(layout, chain)
        if (summed := await _over_blocks(model, found, read))
    ]
    conditions = {name for model, _ in present for name in model.only_with}
    offers = [each for each in _offers(present) if each.name in conditions]
    filled = {each.name for each in offers if await _value(each.point, read) is not None}
    skipped = [model for model, _ in present if model.only_with and filled.isdisjoint(model.only_with)]
    present = [(model, found) for model, found in present if model not in skipped]
    awaited = {name for model in skipped for name in model.only_with}
    empty = await _empty_points(_offers(present), read)
    models = [found for _, found in present]
    return Placement(placed(layout, present, empty, awaited), models, {name for name, _ in empty}, awaited)


def present_models(layout: Profile, chain: Chain) -> Iterator[tuple[Model, ModelInstance]]:
    """Yield the profile's models that the chain has, each with the place of the instance asked for."""
    instance = int(float(layout.parameters.get("instance") or 1))
    found = {
        index: matches[instance - 1]
        for index, model in enumerate(layout.sunspec)
        if not _adds_to_another(model)
        and 0 < instance <= len(matches := [each for each in chain if each.id in model.ids])
    }
    section = next((each.section for each in found.values()), None)
    for index, model in enumerate(layout.sunspec):
        if _adds_to_another(model):
            at = next((each for each in chain if each.id in model.ids and each.section == section), None)
        else:
            at = found.get(index)
        if at and (not model.beside or any(each.id == model.beside for each in chain)):
            makers = (each.manufacturer.lower() for each in (chain[0], at))
            if any(maker.startswith(model.manufacturer.lower()) for maker in makers):
                yield model, at


def placed(
    layout: Profile,
    present: Present,
    empty: frozenset[tuple[str, int]] = frozenset(),
    watched: frozenset[str] | set[str] = frozenset(),
) -> Profile:
    """Return the profile with addresses. Hidden points stay only if a formula uses them, or `watched`."""
    points, release = dict(layout.points), layout.release
    for offer in sorted(_offers(present), key=lambda each: (each.name, each.found.address) in empty):
        if offer.name not in points:
            points[offer.name] = offer.point
            if offer.name in WRITTEN and not layout.release:
                release += _all_moved(offer.model.release, offer.found)
    changes = {"release": release, "sunspec": ()}
    for key in ("enable", "watchdog"):
        own = tuple(step for model, found in present for step in _all_moved(getattr(model, key), found))
        changes[key] = getattr(layout, key) + own
    while True:
        layout = layout.model_copy(update={"points": points, **changes})
        if not (unused := set(filter(is_hidden, points)) - layout.inputs() - watched):
            return layout
        points = {name: point for name, point in points.items() if name not in unused}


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


def last_offset(place: Location) -> int:
    return max((place.address or 0) + place.size - 1, place.scale_factor or 0)


def _once(read: Read) -> Read:
    """Return a `read` that asks for each register once. Any answer but data counts as a refusal."""
    known: dict[tuple[int, int], Sequence[int]] = {}

    async def remembering(address: int, count: int) -> Sequence[int]:
        if (address, count) not in known:
            try:
                known[address, count] = await read(address, count)
            except DeviceError as error:
                raise (error if isinstance(error, Unreachable) else Refused(str(error))) from None
        return known[address, count]

    return remembering


def _all_moved(steps: Sequence[Step], found: ModelInstance) -> tuple[Step, ...]:
    return tuple(moved(step, found.address) for step in steps)


def _adds_to_another(model: Model) -> bool:
    return bool(model.only_with or model.blocks or (model.points and all(map(is_hidden, model.points))))


async def _over_blocks(model: Model, found: ModelInstance, read: Read) -> Model | None:
    """Return the model with each point as the sum over its chosen blocks, or None if there are none."""
    if (blocks := model.blocks) is None:
        return model
    mark, shifts = blocks.where, []
    for index in range(min((found.length + 2 - blocks.start) // blocks.size, MAX_BLOCKS)):
        try:
            words = await read(found.address + (mark.address or 0) + index * blocks.size, mark.size)
        except Refused:
            return None  # A sum over only some of the blocks would be wrong.
        shifts += [index * blocks.size] if mark.fits(unpack(mark, words)) else []
    if not shifts:
        return None
    points = dict(model.points)
    for name, point in model.points.items():
        if point.address is not None:
            first, *others = (point.address + shift for shift in shifts)
            points[name] = point.model_copy(update={"address": first, "add": tuple(others)})
    return model.model_copy(update={"points": points})


async def _empty_points(offers: Sequence[ModelPoint], read: Read) -> frozenset[tuple[str, int]]:
    """Return, of the points that several models offer, those that a model lists but does not fill."""
    empty = set()
    for offer in offers:
        if len({other.found.address for other in offers if other.name == offer.name}) > 1:
            probes = [point := offer.point]
            if offer.name in WRITTEN:
                factors = {step.scale_factor for step in point.steps()} - {None}
                probes = [Point(address=address, type="int16") for address in factors]
            if None in [await _value(probe, read) for probe in probes if probe.is_placed]:
                empty.add((offer.name, offer.found.address))
    return frozenset(empty)


def _offers(present: Present) -> list[ModelPoint]:
    """List the points on offer. A model shorter than the standard's lacks what would lie in the next one."""
    return [
        ModelPoint(name, model, found)
        for model, found in present
        for name, point in model.points.items()
        if all(last_offset(place) < 2 + found.length for place in point.write or [point])
    ]


async def _value(point: Point, read: Read) -> float | None:
    if not point.is_placed:
        return None
    words: dict[int, int] = {}
    spans = [*((each, point.size) for each in (point.address, *point.add)), (point.scale_factor, 1)]
    try:
        for address, count in spans:
            if address is not None:
                words.update(enumerate(await read(address, count), address))
        return read_point(point, {BANK: words})
    except (Refused, KeyError):
        return None
