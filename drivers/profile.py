"""A profile: all that emsd knows about a kind of device, and how it is fitted to an asset."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from drivers.base import Seconds, Settings, UnitId
from drivers.formulas import FormulaText, in_order, names_in, substituted
from drivers.http.settings import Login
from drivers.marks import Mark
from drivers.mqtt.settings import Topic
from drivers.points import MAX_PAUSE_S, WRITTEN, Point, Step
from drivers.profile_checks import check_profile

Kind = Literal[
    "meter", "switch", "load_switch", "heat_pump", "inverter", "battery", "charger", "unit", "hybrid"
]
Protocol = Literal["modbus", "mqtt", "http", "home_assistant", "bacnet"]
PartName = Literal["grid", "pv", "battery"]
PART_KINDS: dict[PartName, Kind] = {"grid": "meter", "pv": "inverter", "battery": "battery"}
SEQUENCES = ("enable", "watchdog", "release")
FLOWS = ("power_kw", "demand_kw", "charge_kw")
METERING_KINDS: tuple[Kind, ...] = ("meter", "switch", "load_switch", "heat_pump")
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

    @property
    def part(self) -> PartName | None:
        """Return the part of a hybrid inverter that suits the asset."""
        if ("inverter" in self.kinds) != ("battery" in self.kinds):
            return "pv" if "inverter" in self.kinds else "battery"
        return "grid" if (self.metered_as, self.meter_sign) == ("power_kw", 1) else None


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
    ready: FormulaText | None = None
    """A condition that holds while the device takes setpoints. When it does not, `enable` runs again."""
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
    """Replaces the site's `stale_after_s`, for a device that reports seldom."""
    max_registers: Annotated[int, Field(ge=1, le=125)] = 125
    """The most that one request may read."""
    max_gap: Annotated[int, Field(ge=-1, le=124)] = 8
    """How many unused registers a request may span. -1 reads each value by itself."""
    connect_pause_s: Annotated[float, Field(ge=0, le=MAX_PAUSE_S)] = 0.0
    """How long a Modbus device needs between a new connection and the first request."""
    request_gap_s: Annotated[float, Field(ge=0, le=MAX_PAUSE_S)] = 0.0
    """How long a Modbus device needs between a reply and the next request."""
    availability: Availability | None = None
    """The topic on which the device, or its last will, says whether it is there."""
    token_header: Annotated[str, Field(pattern=r"^[A-Za-z0-9_-]+$")] | None = None
    """The HTTP header that takes the bare token, in place of `Authorization: Bearer`."""
    login: Login | None = None
    """The HTTP request that opens a session."""
    reply_format: Literal["json", "key_value"] = "json"
    """`key_value` for HTTP replies that are lines of `name=value`."""


class Blocks(Settings):
    """The blocks that a SunSpec model repeats, such as one for each DC input."""

    start: Annotated[int, Field(ge=2)]
    size: Annotated[int, Field(ge=1)]
    where: Mark
    """Picks the blocks that count. Its address is that of the first block's register."""


class Model(Settings):
    """Points in a SunSpec model. Their addresses count from the model's ID register."""

    ids: Annotated[tuple[int, ...], Field(min_length=1)]
    manufacturer: str = ""
    """Applies only where the name of the device's maker, or of its gateway's, starts with this."""
    beside: int | None = None
    """Applies only to devices that also have this model."""
    only_with: tuple[str, ...] = ()
    """Applies only to devices that have a value for one of these points."""
    blocks: Blocks | None = None
    """Each point is then the sum over the chosen blocks. Without any, the model does not apply."""
    points: dict[str, Point] = {}
    enable: tuple[Step, ...] = ()
    watchdog: tuple[Step, ...] = ()
    release: tuple[Step, ...] = ()


class Part(Behaviour):
    """The meter, the PV or the battery of a hybrid inverter."""

    unit: UnitId | None = None
    """The Modbus ID of a part that has its own."""
    points: dict[str, Point] = {}
    sunspec: tuple[Model, ...] = ()


class Profile(Behaviour):
    description: str
    source: str
    """Where the facts come from."""
    tested_on_hardware: bool
    kind: Kind
    """A meter or switch counts `power_kw` as positive when it flows away from the grid."""
    protocol: Protocol
    needs: tuple[str, ...] = ()
    """What must be set up in the device."""
    caveats: tuple[str, ...] = ()
    without_emsd: str = ""
    """What the device does when setpoints stop coming."""
    identity: tuple[Mark, ...] = ()
    """The registers by which `emsd scan` knows the device. All must fit."""
    unit: UnitId = 1
    parameters: dict[str, float | str | None] = {}
    """Names that the profile uses as `{name}`, with their defaults. One without a default is required."""
    points: dict[str, Point] = {}
    sunspec: tuple[Model, ...] = ()
    """The SunSpec models. Each point comes from the first of them that the device has."""
    parts: dict[PartName, Part] = {}

    def all_points(self) -> Iterator[tuple[str, Point]]:
        for points in (self.points, *(model.points for model in self.sunspec)):
            yield from points.items()

    def setpoints(self) -> dict[str, tuple[Step, ...]]:
        return {name: point.steps() for name, point in self.points.items() if name in WRITTEN}

    def readings(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if name not in WRITTEN}

    def measured(self) -> dict[str, Point]:
        """Return the readings that come from the device, and not from a formula."""
        return {name: point for name, point in self.readings().items() if point.is_placed}

    def derived(self) -> dict[str, Point]:
        """Return the readings that have a formula or a fallback, each after those that it needs."""
        points = {name: each for name, each in self.readings().items() if each.formula or each.fallback}
        return {name: points[name] for name in in_order({name: points[name].inputs for name in points})}

    def readings_by_topic(self) -> dict[str, dict[str, Point]]:
        by_topic: dict[str, dict[str, Point]] = {}
        for name, point in self.measured().items():
            by_topic.setdefault(point.topic or "", {})[name] = point
        return by_topic

    def steps(self) -> list[Step]:
        """Return every write that the device may get."""
        of_setpoints = (step for steps in self.setpoints().values() for step in steps)
        return [
            step for step in (*self.enable, *self.watchdog, *self.release, *of_setpoints) if step.is_placed
        ]

    def start_up(self) -> tuple[Step, ...]:
        """Return `enable`, ending in a wait for `ready` if there is one."""
        return (*self.enable, Step(until=self.ready)) if self.ready else self.enable

    def inputs(self) -> set[str]:
        """Return the names of the points that formulas and steps use."""
        places = [
            step for owner in (self, *self.sunspec) for key in SEQUENCES for step in getattr(owner, key)
        ]
        for name, point in self.all_points():
            places += point.steps() if name in WRITTEN else [point]
        return {*names_in(self.ready), *(name for place in places for name in place.inputs)}

    def part(self, name: PartName) -> Self:
        """Return a part of a hybrid inverter as a profile, with the shared points that it uses."""
        part = self.parts[name]
        keys = {key: getattr(part, key) for key in part.model_fields_set if getattr(part, key) is not None}
        profile = self.model_copy(update={"points": {}, **keys, "kind": PART_KINDS[name], "parts": {}})
        while lacking := (profile.inputs() & self.points.keys()) - profile.points.keys():
            shared = {each: point for each, point in self.points.items() if each in lacking}
            profile = profile.model_copy(update={"points": shared | profile.points})
        return profile

    def with_points(self, change: Callable[[Mapping[str, Point]], dict[str, Point]]) -> Self:
        """Return a copy with its own points, and those of each SunSpec model, changed alike."""
        models = tuple(model.model_copy(update={"points": change(model.points)}) for model in self.sunspec)
        return self.model_copy(update={"points": change(self.points), "sunspec": models})

    def inverted(self) -> Self:
        """Return a copy with the sign of the measured power turned. What formulas make of it stays."""
        return self._with_inputs({name: f"(-{name})" for name in FLOWS}).with_points(
            lambda points: {name: each.negated() if name in FLOWS else each for name, each in points.items()}
        )

    def fitted(self, fit: Fit) -> Self:
        """Return a copy with the names and signs that an asset expects."""
        if self.parts:
            if fit.part is None or fit.part not in self.parts:
                raise ValueError(
                    f"this hybrid inverter has no part for {fit.subject}; use it for {', '.join(self.parts)}"
                )
            return self.part(fit.part).fitted(fit)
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
        return profile._with_inputs(names).with_points(
            lambda points: {names.get(name, name): points[name] for name in points}
        )

    def _with_inputs(self, replacements: Mapping[str, str]) -> Self:
        if self.inputs().isdisjoint(replacements):
            return self
        changes: dict[str, Any] = {
            key: tuple(step.with_inputs(replacements) for step in getattr(self, key)) for key in SEQUENCES
        }
        changes["ready"] = self.ready and substituted(self.ready, replacements)
        return self.model_copy(update=changes).with_points(
            lambda points: {name: point.with_inputs(replacements) for name, point in points.items()}
        )

    @model_validator(mode="after")
    def _is_usable(self) -> Self:
        if (self.kind == "hybrid") != bool(self.parts):
            raise ValueError("kind: hybrid and parts go together; give both or neither")
        if self.parts and (strays := sorted(self.model_fields_set & {*SEQUENCES, "ready", "sunspec"})):
            raise ValueError(f"{strays[0]} would hold for every part; move it into one")
        for profile in [self.part(name) for name in self.parts] or [self]:
            check_profile(profile)
        return self
