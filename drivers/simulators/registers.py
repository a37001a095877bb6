"""A simulated device's Modbus registers, filled from its profile."""

import json
import math
from collections import defaultdict
from collections.abc import Container, Hashable, Mapping, Sequence
from importlib.resources import files

from drivers.modbus import sunspec
from drivers.modbus.registers import (
    RANGES,
    RegisterTable,
    bank_of,
    encode_step,
    exponent_bank,
    factor,
    no_value_markers,
    overlay,
    pack,
    read_point,
    unpack,
    words_at,
)
from drivers.modbus.sunspec_placement import last_offset, placed, present_models
from drivers.points import BIT_TABLES, Location, Point, Raw, Step, Table, is_hidden
from drivers.profile import Model, Profile
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, ProfiledDevice, enumerated

Memory = defaultdict[tuple[int, Table], dict[int, int]]
"""The registers of one line, by unit and table. Assets may share a unit."""
MANUFACTURER = "emsd simulator"


def _unfilled_model(model_id: int, model: Model) -> list[int]:
    """Return a model's ID and length, and "not implemented" for every point."""
    if not (file := files("sunspec2") / f"models/json/model_{model_id}.json").is_file():
        steps = (step for point in model.points.values() for step in point.write)
        places = [*model.points.values(), *steps, *model.enable, *model.watchdog, *model.release]
        length = max(map(last_offset, places), default=2)
        return [model_id, length, *[0] * length]  # A maker's own model is as long as the profile needs.
    definition = json.loads(file.read_bytes())
    words = []
    for point in definition["group"]["points"][2:]:
        kind, size = point["type"], point["size"]
        if kind.startswith(("int", "sunssf", "pad")):
            words += [0x8000] + [0] * (size - 1)
        else:
            words += [0 if kind.startswith(("acc", "string")) else 0xFFFF] * size
    return [model_id, len(words), *words]


def _extend_chain(layout: Profile, holding: dict[int, int]) -> Profile:
    """Add the models that the profile needs to the device's SunSpec chain."""
    base = sunspec.BASES[0]
    holding.update(enumerate(sunspec.MARKER, base))
    address, found, offered = base + 2, list[sunspec.ModelInstance](), set[str]()
    while holding.get(address, sunspec.END_ID) != sunspec.END_ID:
        address += 2 + holding[address + 1]
    # Each asset is a device of its own, behind its own common model.
    names = (*pack(sunspec.NAME, MANUFACTURER), *pack(sunspec.NAME, layout.kind))
    holding.update(enumerate((sunspec.COMMON_ID, 66, *names), address))
    address += 68
    for model in layout.sunspec:
        shown = {name for name in model.points if not is_hidden(name)} - offered
        is_usual = not (model.manufacturer or model.beside or model.only_with or model.blocks)
        is_new = all(each.id not in model.ids for each in found)
        if is_usual and is_new and (shown or model.enable or model.watchdog):
            offered |= shown
            holding.update(enumerate(words := _unfilled_model(model.ids[0], model), address))
            found.append(sunspec.ModelInstance(model.ids[0], address, words[1], MANUFACTURER, layout.kind))
            address += len(words)
    holding.update({address: sunspec.END_ID, address + 1: 0})
    layout = layout.model_copy(update={"parameters": {}})
    usual = [
        (model, at) for model, at in present_models(layout, found) if not (model.only_with or model.blocks)
    ]
    return placed(layout, usual)


class RegisterDevice(ProfiledDevice):
    def __init__(self, device: DeviceSettings, plant: PlantSide, memory: Memory) -> None:
        layout = device.layout
        if layout.sunspec:
            layout = _extend_chain(layout, memory[device.unit, "holding"])
        super().__init__(device, plant, layout)
        self._points = layout.measured()
        steps = layout.steps()
        places = [*self._points.values(), *steps]
        banks = {bank for place in places for bank in (bank_of(place), exponent_bank(place))}
        self._units = {bank: device.unit if bank.unit is None else bank.unit for bank in banks}
        self._words = {bank: memory[unit, bank.table] for bank, unit in self._units.items()}
        self.units = {device.unit, *self._units.values()}
        self.writable = {cell for step in steps for cell in self._cells(step)}
        self.cells = self.writable | {cell for point in self._points.values() for cell in self._cells(point)}
        for unit, table, address in self.cells:
            memory[unit, table][address] = 0
        for mark in layout.identity:
            words = pack(mark, mark.example)
            registers = memory[device.unit if mark.unit is None else mark.unit, mark.table]
            for address, word in enumerate(words, mark.address or 0):
                registers.setdefault(address, word)
        self._references = {name for step in steps for name in step.relative_to} & self._points.keys()
        self._fixed_factors = {step.scale_factor for step in steps}
        for step in steps:
            self._set_exponent(step, -2 if step.percent_of else 0)
        self._solve()
        self._show()

    def _place_of(self, point: Point) -> Hashable:
        return self._cells(point)[0], point.add, point.mask

    def _can_hold(self, point: Point, raw: float) -> bool:
        low, high = (0, 1) if point.table in BIT_TABLES else RANGES.get(point.type, (-math.inf, math.inf))
        if point.scale_factor is not None:
            return raw >= 0 or low < 0
        if point.bits:
            low, high = 0, point.mask >> point.bits[0]
        return low <= (raw := raw / (1 + len(point.add))) <= high and raw not in no_value_markers(point)

    def take_write(self, unit: int, table: Table, addresses: range) -> None:
        written = {(unit, table, address) for address in addresses}
        for name in self._references:
            self.values[name] = read_point(self._points[name], self._words) or 0.0
        self._take_write(lambda step: not written.isdisjoint(self._cells(step)))

    def _cells(self, place: Location) -> list[tuple[int, Table, int]]:
        assert place.address is not None
        size = len(place.value) if isinstance(place, Step) and isinstance(place.value, tuple) else place.size
        starts = (place.address, *(place.add if isinstance(place, Point) else ()))
        unit = self._units[bank_of(place)]
        return [(unit, place.table, start + offset) for start in starts for offset in range(size)]

    def _held(self, step: Step) -> Raw | None:
        raw = unpack(step, words_at(step, self._words))
        if isinstance(raw, str):
            return raw
        if step.bits:
            return (int(raw) & step.mask) >> step.bits[0]
        return raw * factor(step, self._words)

    def _holds(self, step: Step, point: str, value: float) -> bool:
        if step.value == "counter":
            return True
        (bank, address, _), words = encode_step(step, point, value, self.values, self._words)
        present = tuple(self._words[bank][address + offset] for offset in range(len(words)))
        return overlay(step, present, words) == present

    def _show(self, supplied: Container[str] | None = None) -> None:
        values = {name: self._shown(name) for name in self._points}
        self._choose_exponents(values)
        enumerations: defaultdict[tuple[RegisterTable, int | None, int], dict[str, Point]] = defaultdict(dict)
        for name, point in self._points.items():
            if point.map and not math.isnan(values[name]):
                enumerations[bank_of(point), point.address, point.mask][name] = point
            elif supplied is not None and name not in supplied and point.scale_factor is None:
                continue  # Another asset on this unit may be the one that fills it.
            elif math.isfinite(values[name]):
                raw = (values[name] - point.offset) / point.scale / factor(point, self._words)
                self._store(point, raw / (1 + len(point.add)))
            else:
                self._store_no_value(point)
        for points in enumerations.values():
            self._store(next(iter(points.values())), enumerated(points, values))

    def _choose_exponents(self, values: Mapping[str, float]) -> None:
        """Set the finest scale factors under which the values fit, as real inverters shift theirs."""
        exponents: dict[int, int] = {}
        for name, point in self._points.items():
            if point.scale_factor is not None and point.scale_factor not in self._fixed_factors:
                share = abs(values[name] / point.scale) / (RANGES.get(point.type, (0, math.inf))[1] - 1)
                needed = math.ceil(math.log10(share)) if 0 < share < math.inf else -2
                exponents[point.scale_factor] = min(max(needed, exponents.get(point.scale_factor, -2)), 10)
                self._set_exponent(point, exponents[point.scale_factor])

    def _set_exponent(self, place: Location, exponent: int) -> None:
        if place.scale_factor is not None:
            self._words[exponent_bank(place)][place.scale_factor] = exponent & 0xFFFF

    def _store(self, point: Point, raw: Raw) -> None:
        self._store_words(point, pack(point, raw))

    def _store_words(self, point: Point, words: Sequence[int]) -> None:
        assert point.address is not None
        for address in (point.address, *point.add):
            present = words_at(point, self._words, address)
            self._words[bank_of(point)].update(enumerate(overlay(point, present, words), address))

    def _store_no_value(self, point: Point) -> None:
        if markers := no_value_markers(point):
            self._store(point, markers[0])
        elif point.type not in RANGES and point.table not in BIT_TABLES:
            self._store(point, "" if point.type == "string" else math.nan)
