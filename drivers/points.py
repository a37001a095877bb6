"""A point: where one of a device's values is kept, and how it becomes a number in emsd's units."""

import math
import re
from collections.abc import Mapping
from typing import Annotated, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from drivers.bacnet.settings import ObjectId, PropertyId
from drivers.base import Seconds, Settings, UnitId
from drivers.formulas import SETPOINT, FormulaText, names_in, parsed, substituted
from drivers.http.settings import EntityId, UrlPath
from drivers.mqtt.settings import Topic

WRITTEN = frozenset(
    {"setpoint_kw", "heat_setpoint_kw", "shift_kw", "discharge_kw", "limit_kw", "limit_a"}
    | {"run", "on", "phase_count", "sg_ready"}
)
"""Every other point is read."""
LIMITS = frozenset({"limit_kw", "limit_a"})
SWITCHES = frozenset({"run", "on", "running", "plugged", "connected", "fault", "remote"})
MIN_CHARGE_A = 6.0
"""IEC 61851 has no smaller current, and some chargers round a smaller one up."""
NO_LIMIT = 1e6
"""What "no limit" is written as where neither the point nor its register has a lower maximum."""

Address = Annotated[int, Field(ge=0, le=65535)]
Bit = Annotated[int, Field(ge=0, le=63)]
Table = Literal["holding", "input", "coil", "discrete"]
Type = Literal["uint16", "int16", "uint32", "int32", "uint64", "int64", "float32", "float64", "string"]
Raw = float | str
Values = Mapping[str, float]

BIT_TABLES = ("coil", "discrete")
MAX_PAUSE_S = 5.0


def is_hidden(name: str) -> bool:
    """Say whether a point only serves formulas, and is shown nowhere."""
    return name.startswith("_")


def charging_current_a(wanted_a: float) -> float:
    """Return 0, or at least the minimum current. A value that was just rounded below that counts."""
    return float(max(wanted_a, MIN_CHARGE_A)) if wanted_a > MIN_CHARGE_A - 0.11 else 0.0


def spelled(raw: object) -> str:
    """Return a raw value as text: `5` for 5.0, `true` for True."""
    if isinstance(raw, bool):
        return str(raw).lower()
    return f"{raw:.15g}" if isinstance(raw, float) else str(raw)


class Location(Settings):
    """The keys that points and the steps of a write have in common."""

    formula_keys: ClassVar[tuple[str, ...]] = ("formula",)

    address: Address | None = None
    """Counted from 0."""
    table: Table = "holding"
    type: Type = "uint16"
    length: Annotated[int, Field(ge=1, le=64)] = 1
    """The length of a string, in registers."""
    word_order: Literal["big", "little"] = "big"
    unit: UnitId | None = None
    """Another Modbus ID on the same line, under which this register is kept."""
    scale_factor: Address | None = None
    """A register that holds a power of ten to multiply by."""
    function: Literal[6, 16] | None = None
    """The write function. Defaults to 6 for one register, and 16 for more."""
    topic: Topic | None = None
    path: UrlPath | None = None
    """What follows the device's `url`. A setpoint's may hold `{value}`."""
    method: Literal["GET", "POST", "PUT", "PATCH"] | None = None
    """Defaults to GET, and to POST where there is a body to send."""
    entity: EntityId | None = None
    """An entity of Home Assistant, such as `sensor.grid_power`."""
    service: EntityId | None = None
    """The action that sets the entity, such as `climate.set_temperature`. Defaults to its domain's."""
    object_id: ObjectId | None = None
    """A BACnet object, such as `analog-input,3`."""
    property_id: PropertyId = "present-value"
    formula: FormulaText | None = None
    """A reading: arithmetic on other points. A setpoint: what to write, from `setpoint` and readings."""
    decimals: Annotated[int, Field(ge=0, le=6)] = 6
    """The most that `{value}` is written with."""
    bits: tuple[Bit, ...] = Field((), max_length=2)
    """One bit, or the lowest and highest of a field. Bit 0 is the least significant."""
    scale: float = 1.0
    """Value = raw * scale + offset."""
    offset: float = 0.0
    map: dict[str, float] = {}
    """An enumeration, from raw values to what they mean."""
    min: float | None = None
    """A lower reading is no value; a lower setpoint is raised to this."""
    max: float | None = None
    """A higher reading is no value; a higher setpoint, or "no limit", is lowered to this."""
    payload: str | None = None
    """The message to send, with `{value}` for the number and `{deadline}` for the Unix time it expires."""

    @property
    def is_placed(self) -> bool:
        """Say whether it names a place in the device."""
        return self.address is not None or any((self.topic, self.path, self.entity, self.object_id))

    @property
    def inputs(self) -> tuple[str, ...]:
        """Return the names that its formulas use."""
        return names_in(*(getattr(self, key) for key in self.formula_keys))

    def with_inputs(self, replacements: Mapping[str, str]) -> Self:
        """Return a copy whose formulas have other text in place of some names."""
        texts = {key: text for key in self.formula_keys if (text := getattr(self, key))}
        return self.model_copy(update={key: substituted(text, replacements) for key, text in texts.items()})

    @property
    def size(self) -> int:
        """Return how many registers it takes, or bits in a table of bits."""
        if self.table in BIT_TABLES:
            return 1
        return self.length if self.type == "string" else int(self.type[-2:]) // 16

    @property
    def mask(self) -> int:
        return (2 << self.bits[-1]) - (1 << self.bits[0]) if self.bits else 0

    @field_validator("bits", mode="before", json_schema_input_type=Bit | list[Bit])
    @classmethod
    def _one_bit(cls, bits: object) -> object:
        return (bits,) if isinstance(bits, int) else bits

    @field_validator("payload")
    @classmethod
    def _one_spelling(cls, payload: str | None) -> str | None:
        """Accept the placeholder as other tools spell it, which would otherwise leave stray signs."""
        if payload and re.match(r'\{\{\s*"', payload):
            raise ValueError("the braces would be sent doubled; write JSON as it is, with {value} in it")
        return payload and re.sub(r"\{\{\s*value\s*\}\}|\$\{value\}", "{value}", payload)

    @field_validator("map", mode="before")
    @classmethod
    def _keys_as_text(cls, given: object) -> object:
        return {spelled(raw): value for raw, value in given.items()} if isinstance(given, dict) else given

    @model_validator(mode="after")
    def _can_be_converted(self) -> Self:
        if not 1e-12 <= abs(self.scale) <= 1e12:
            raise ValueError(f"a scale of {self.scale:g} loses the value; give the worth of one raw unit")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError("min is above max; swap them")
        if self.address is not None and self.address + self.size > 65536:
            raise ValueError("the value runs past the last register; lower the address")
        if self.bits and (self.bits[0] > self.bits[-1] or "int" not in self.type):
            raise ValueError("these bits make no field; give the lowest bit first, on an integer type")
        if self.bits and self.address is not None and self.bits[-1] >= 16 * self.size:
            raise ValueError(f"{self.type} has no bit {self.bits[-1]}; bits count from 0")
        if self.address is not None and self.type != "string":
            for raw in self.map:
                if not raw.removeprefix("-").isdecimal():
                    raise ValueError(
                        f"a register cannot hold {raw!r}; map whole numbers, or use type: string"
                    )
        return self


class Step(Location):
    """One write. A setpoint may take several."""

    formula_keys = ("formula", "only_if", "until")

    value: float | Literal["counter"] | tuple[Address, ...] | None = None
    """In place of the setpoint: a constant, raw words, or `counter` for a number that keeps changing."""
    when: Literal["positive", "negative", "zero", "not_zero", "limited", "unlimited"] | None = None
    """The setpoints for which this step is taken."""
    only_if: FormulaText | None = None
    """A condition on `setpoint` and readings, without which the step is left out."""
    percent_of: str | None = None
    """Writes the setpoint as a percentage of that point's reading."""
    relative_to: tuple[str, ...] = ()
    """Takes the readings of these points off the setpoint first."""
    once: bool = False
    """Not repeated until it changes or the device has been away."""
    stored: bool = False
    """Kept in flash: read first, and written only if it differs."""
    optional: bool = False
    """The device may refuse it."""
    with_previous: bool = False
    """Goes out in one request with the step before, whose registers it follows."""
    pause_s: Annotated[float, Field(ge=0, le=MAX_PAUSE_S)] = 0.0
    """How long to wait after the write."""
    until: FormulaText | None = None
    """In `enable`: the condition on readings that must hold before the next write."""
    timeout_s: Seconds = 60.0
    """How long `until` may take."""

    @property
    def inputs(self) -> tuple[str, ...]:
        names = (*super().inputs, self.percent_of, *self.relative_to)
        return tuple(name for name in names if name and name != SETPOINT)

    @property
    def has_value_slot(self) -> bool:
        """Say whether a number goes out, where a payload or a service may also be all that is sent."""
        if self.path and "{value}" in self.path:
            return True
        if self.payload is not None:
            return "{value}" in self.payload
        return self.service is None and self.method != "GET"

    @property
    def carries_setpoint(self) -> bool:
        uses_setpoint = self.formula is None or SETPOINT in names_in(self.formula)
        return self.value is None and uses_setpoint and self.has_value_slot

    def applies(self, setpoint: float, readings: Values) -> bool:
        """Raise KeyError for a reading that it needs and does not find."""
        if not self._suits(setpoint):
            return False
        return not self.only_if or bool(parsed(self.only_if)(_beside(setpoint, readings)))

    def _suits(self, setpoint: float) -> bool:
        return {
            None: True,
            "positive": setpoint > 0,
            "negative": setpoint < 0,
            "zero": setpoint == 0,
            "not_zero": setpoint != 0,
            "limited": setpoint < math.inf,
            "unlimited": setpoint == math.inf,
        }[self.when]

    def raw(self, point: str, setpoint: float, readings: Values) -> Raw:
        """Return the raw value to write. Raise KeyError for a reading that it lacks."""
        if self.value is not None:
            value = self.value if isinstance(self.value, float) else 0.0
        else:
            value = setpoint - sum(readings[name] for name in self.relative_to)
            if self.formula:
                value = parsed(self.formula)(_beside(value, readings))
            widest = math.inf if self.formula else NO_LIMIT
            value = min(value, widest if self.max is None else self.max)
            value = max(value, -widest if self.min is None else self.min)
            if self.percent_of:
                if readings[self.percent_of] <= 0:
                    raise KeyError(self.percent_of)
                value = max(-100.0, min(100.0, 100 * value / readings[self.percent_of]))
        if self.map:
            levels = self.map
            if point in LIMITS and self.carries_setpoint:
                levels = {raw: level for raw, level in levels.items() if level <= value + 1e-6} or levels
            return min(levels, key=lambda raw: abs(levels[raw] - value))
        return (value - self.offset) / self.scale

    def meaning(self, raw: Raw, readings: Values) -> float | None:
        """Return the number for which `raw` is written: the setpoint, or the result of the formula."""
        if self.map or isinstance(raw, str):
            return self.map.get(spelled(raw))
        value = raw * self.scale + self.offset
        if self.percent_of:
            value *= readings.get(self.percent_of, 0.0) / 100
        return value


def _beside(setpoint: float, readings: Values) -> Values:
    return {**readings, SETPOINT: max(-NO_LIMIT, min(setpoint, NO_LIMIT))}


class Point(Location):
    formula_keys = ("formula", "fallback")

    field: str | None = None
    """The path to the value in a JSON message, such as `phases.0.watts`. A list of numbers is added up."""
    add: tuple[Address, ...] = ()
    """Further registers of the same type, to add up."""
    otherwise: float | None = None
    """What a raw value outside `map` means. Defaults to no value."""
    missing: tuple[float, ...] | None = None
    """Raw values that mean "no value". Defaults to the extremes of an integer register."""
    fallback: FormulaText | None = None
    """A formula that stands in while the device has no value here. `scale` does not apply to it."""
    optional: bool = False
    """The device may lack it, and is steered all the same."""
    simulated: float | None = None
    """Its value in the simulator, where the plant has none."""
    on_change: bool = False
    """Published only when it changes: the last value holds while broker and device are there."""
    write: tuple[Step, ...] = ()
    """The steps that send a setpoint, where one write is not enough."""
    writes_per_day: Annotated[int, Field(ge=4)] | None = None
    """A budget for a setpoint that is kept in flash. Such a setpoint is not repeated."""

    def value(self, raw: Raw) -> float | None:
        """Return what a raw reading means, or None if it means nothing."""
        if not isinstance(raw, str):
            if not math.isfinite(raw) or raw in (self.missing or ()):
                return None
            if self.bits:
                raw = (int(raw) & self.mask) >> self.bits[0]
        if self.map:
            text = spelled(raw).casefold()
            return next((value for key, value in self.map.items() if key.casefold() == text), self.otherwise)
        if isinstance(raw, str):
            return None
        value = raw * self.scale + self.offset
        too_low = self.min is not None and value < self.min
        too_high = self.max is not None and value > self.max
        return None if too_low or too_high or not math.isfinite(value) else value

    def steps(self) -> tuple[Step, ...]:
        keys = {key: getattr(self, key) for key in Location.model_fields}
        return self.write or (Step(**keys, stored=self.writes_per_day is not None),)

    def negated(self) -> Self:
        low, high = (None if bound is None else -bound for bound in (self.max, self.min))
        changes = {"scale": -self.scale, "offset": -self.offset, "min": low, "max": high}
        return self.model_copy(update={**changes, "fallback": self.fallback and f"-({self.fallback})"})

    def with_inputs(self, replacements: Mapping[str, str]) -> Self:
        point = super().with_inputs(replacements)
        steps = tuple(step.with_inputs(replacements) for step in self.write)
        return point.model_copy(update={"write": steps}) if steps else point
