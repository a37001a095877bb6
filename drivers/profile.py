"""A profile: all that emsd knows about a kind of device, and how it is fitted to an asset."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from drivers.base import Seconds, Settings, UnitId
from drivers.mqtt.settings import Topic
from drivers.points import MODBUS_KEYS, MQTT_KEYS, WRITTEN, Location, Point, Step, spelled

Kind = Literal["meter", "switch", "load_switch", "inverter", "battery", "charger", "unit"]
FLOWS = ("power_kw", "demand_kw", "charge_kw")
METERING_KINDS: tuple[Kind, ...] = ("meter", "switch", "load_switch")
"""These count `power_kw` as positive away from the grid."""


@dataclass(frozen=True)
class Fit:
    """What an asset needs of a profile. The default takes a meter as it is."""

    subject: str = "a circuit"
    """Names the asset in messages."""
    kinds: tuple[Kind, ...] = ("meter",)
    metered_as: str = "power_kw"
    """The name under which it reads a meter's power."""
    meter_sign: Literal[1, -1] = 1
    """-1 for an asset that counts its flow as positive towards the grid."""
    switched_as: str = "on"
    output_as: str = "power_kw"
    """The name under which it reads a unit's output."""

    @property
    def sunspec_profile(self) -> str:
        return "sunspec-" + next((kind for kind in self.kinds if kind in ("inverter", "battery")), "meter")


class Availability(Settings):
    topic: Topic
    offline: tuple[str, ...] = ("offline", "false", "0")
    """The messages, in any case, that say the device is gone."""
    online: str = "online"
    """What the simulator publishes."""


class Behaviour(Settings):
    """What a profile states about a device, and what a site may state instead."""

    enable: tuple[Step, ...] = ()
    """Written before the first setpoint, and again after a release or an absence."""
    watchdog: tuple[Step, ...] = ()
    """Written as often as setpoints are repeated."""
    release: tuple[Step, ...] = ()
    """Hands the device back to its own control."""
    repeat_s: Seconds = 10.0
    """The longest time between two writes of a setpoint."""
    lapses_s: Seconds | None = None
    """The device's watchdog: after this long without a write it falls back. The simulator does the same."""
    write_gap_s: Annotated[float, Field(ge=0)] = 0.0
    """The least time between two writes of a setpoint. A stop or a clearly lower limit does not wait."""
    poll_s: Annotated[float, Field(ge=0)] = 0.0
    """The shortest time between two polls."""
    stale_after_s: Seconds | None = None
    """In place of the site's, for a device that reports seldom."""
    max_registers: Annotated[int, Field(ge=1, le=125)] = 125
    """The most that one request may read."""
    max_gap: Annotated[int, Field(ge=-1, le=124)] = 8
    """How many unused registers a request may span. -1 reads each value by itself."""
    availability: Availability | None = None
    """The topic on which the device, or its last will, says whether it is there."""


class Model(Settings):
    """Points in a SunSpec model. Their addresses count from the model's ID register."""

    ids: Annotated[tuple[int, ...], Field(min_length=1)]
    manufacturer: str = ""
    """Applies only to devices whose maker's name starts with this."""
    beside: int | None = None
    """Applies only to devices that also have this model."""
    points: dict[str, Point]
    release: tuple[Step, ...] = ()


class Profile(Behaviour):
    description: str
    source: str
    """Where the facts come from."""
    tested_on_hardware: bool
    kind: Kind
    """A meter or switch counts `power_kw` as positive when it flows away from the grid."""
    protocol: Literal["modbus", "mqtt"]
    unit: UnitId = 1
    parameters: dict[str, float | str | None] = {}
    """Names that the profile uses as `{name}`, with their defaults. One without a default is required."""
    points: dict[str, Point] = {}
    sunspec: tuple[Model, ...] = ()
    """Of the models that a device has, the first that offers a point gives it."""

    def all_points(self) -> Iterator[tuple[str, Point]]:
        for points in (self.points, *(model.points for model in self.sunspec)):
            yield from points.items()

    def setpoints(self) -> dict[str, tuple[Step, ...]]:
        return {name: point.steps() for name, point in self.points.items() if name in WRITTEN}

    def readings(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if name not in WRITTEN}

    def readings_by_topic(self) -> dict[str, dict[str, Point]]:
        by_topic: dict[str, dict[str, Point]] = {}
        for name, point in self.readings().items():
            by_topic.setdefault(point.topic or "", {})[name] = point
        return by_topic

    def steps(self) -> list[Step]:
        """Every write that the device may get."""
        of_setpoints = (step for steps in self.setpoints().values() for step in steps)
        return [*self.enable, *self.watchdog, *self.release, *of_setpoints]

    def with_points(self, change: Callable[[Mapping[str, Point]], dict[str, Point]]) -> Self:
        """A copy with its own points, and those of each SunSpec model, changed alike."""
        models = tuple(model.model_copy(update={"points": change(model.points)}) for model in self.sunspec)
        return self.model_copy(update={"points": change(self.points), "sunspec": models})

    def inverted(self) -> Self:
        """With the sign of the measured power turned."""
        return self.with_points(
            lambda points: {name: each.negated() if name in FLOWS else each for name, each in points.items()}
        )

    def fitted(self, fit: Fit) -> Self:
        """Return a copy with the names and signs that an asset expects."""
        if self.kind not in fit.kinds:
            raise ValueError(
                f"a profile of kind {self.kind} cannot drive {fit.subject}; "
                f"give it one of kind {' or '.join(fit.kinds)}, or move this device to another asset"
            )
        profile, names = self, {}
        if self.kind in METERING_KINDS:
            names = {"on": fit.switched_as, "power_kw": fit.metered_as}
            profile = self.inverted() if fit.meter_sign < 0 else self
        elif self.kind == "unit" and fit.output_as not in self.points:
            names = {"power_kw": fit.output_as}
        return profile.with_points(lambda points: {names.get(name, name): points[name] for name in points})

    def check(self) -> None:
        """Raises ValueError for a point or step that could not be read or written as it stands."""
        if self.lapses_s and max(self.repeat_s, self.write_gap_s) >= self.lapses_s:
            raise ValueError(f"setpoints would lapse after {self.lapses_s:g} s; lower repeat_s")
        if self.sunspec and not spelled(self.parameters.get("instance", 1)).isdecimal():
            raise ValueError("instance is not a count; give 1 for the first such model, 2 for the second")
        names = {name for name, _ in self.all_points()}
        steps = [("release", step) for model in self.sunspec for step in model.release]
        steps += [(key, step) for key in ("enable", "watchdog", "release") for step in getattr(self, key)]
        for key, step in steps:
            if step.carries_setpoint:
                raise ValueError(f"a step of {key} has nothing to write; give it a value")
        for name, point in self.all_points():
            if name in WRITTEN:
                _check_setpoint(name, point)
                steps += [(name, step) for step in point.write]
            elif point.write or point.payload or point.writes_per_day:
                raise ValueError(f"{name} is read, not written; remove write, payload and writes_per_day")
            if point.size > self.max_registers:
                raise ValueError(f"{name} does not fit into one request; raise max_registers")
            if not point.write:
                _check_place(name, point, self.protocol)
        for name, step in steps:
            _check_place(name, step, self.protocol)
            _check_table(name, step)
            if unknown := {step.percent_of, *step.relative_to} - {None} - (names - WRITTEN):
                raise ValueError(f"{name} depends on {unknown.pop()}, which is not read; add that point")

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        self.check()
        return self


def _check_place(name: str, place: Location, protocol: str) -> None:
    needed, foreign = ("address", MQTT_KEYS) if protocol == "modbus" else ("topic", MODBUS_KEYS)
    if strays := sorted(place.model_fields_set & foreign):
        raise ValueError(f"{name} has {strays[0]}, which {protocol} does not use; describe it by {needed}")
    if getattr(place, needed) is None:
        raise ValueError(f"{name} has no {needed}; add one")


def _check_table(name: str, place: Location) -> None:
    if place.table in ("input", "discrete"):
        raise ValueError(f"{name} is written, but the {place.table} table is read-only; use holding or coil")
    if place.function == 6 and place.size > 1:
        raise ValueError(f"function 6 cannot write the {place.size} registers of {name}; use function 16")


def _check_setpoint(name: str, point: Point) -> None:
    _check_table(name, point)
    if point.write and (strays := sorted(point.model_fields_set - {"write", "writes_per_day"})):
        raise ValueError(f"{name} is written in steps, so {strays[0]} has no effect; move it into a step")
    for before, step in zip((None, *point.write), point.write, strict=False):
        follows = before and before.when == step.when and (before.address or 0) + before.size == step.address
        if step.with_previous and not follows:
            raise ValueError(f"a step of {name} does not follow on from the one before; remove with_previous")
    if point.field:
        raise ValueError(
            f"{name} is written, so it has no field; use payload: '{{\"{point.field}\": {{value}}}}'"
        )
    if point.payload is not None and "{value}" not in point.payload:
        raise ValueError(f"the payload of {name} would never change; put {{value}} where the number goes")
