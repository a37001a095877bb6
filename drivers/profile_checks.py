"""Finds the points and steps of a profile that could not be read or written as they stand."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import TYPE_CHECKING

from drivers.formulas import SETPOINT, in_order, names_in
from drivers.points import WRITTEN, Location, Point, Step, spelled
from drivers.spelling import nearest

if TYPE_CHECKING:
    from drivers.profile import Profile

PLACE_KEYS = {
    "modbus": (
        *("address", "table", "type", "length", "word_order", "unit"),
        *("scale_factor", "function", "add", "stored"),
    ),
    "mqtt": ("topic", "field", "payload", "on_change", "decimals"),
    "http": ("path", "method", "field", "payload", "decimals"),
    "home_assistant": ("entity", "service", "field", "payload", "on_change", "decimals"),
    "bacnet": ("object_id", "property_id"),
}
"""The keys that each protocol uses. The first is required."""
ALL_PLACE_KEYS = frozenset(key for keys in PLACE_KEYS.values() for key in keys)
PROTOCOL_OF = {
    **dict.fromkeys(("connect_pause_s", "request_gap_s", "sunspec", "identity"), "modbus"),
    **dict.fromkeys(("token_header", "login"), "http"),
}
SWITCH_DOMAINS = ("switch", "input_boolean", "light", "fan")
SETTABLE_DOMAINS = (*SWITCH_DOMAINS, "number", "input_number", "select", "input_select")
"""The entities of Home Assistant for which emsd knows the service."""


def check_profile(profile: "Profile") -> None:
    """Raise ValueError("cause; remedy") for the first mistake."""
    if profile.lapses_s and max(profile.repeat_s, profile.write_gap_s) >= profile.lapses_s:
        raise ValueError(f"setpoints would lapse after {profile.lapses_s:g} s; lower repeat_s")
    if profile.sunspec and not spelled(profile.parameters.get("instance", 1)).isdecimal():
        raise ValueError("instance is not a count; give 1 for the first such model, 2 for the second")
    for key, protocol in PROTOCOL_OF.items():
        if getattr(profile, key) and profile.protocol != protocol:
            raise ValueError(f"only {protocol} devices have {key}; remove it")
    read = {name for name, _ in profile.all_points()} - WRITTEN
    for name, point in profile.all_points():
        if name in WRITTEN:
            _check_setpoint(name, point, profile.protocol)
        else:
            _check_reading(name, point, profile.protocol)
            _check_inputs(name, point.inputs, read)
        if point.size > profile.max_registers:
            raise ValueError(f"{name} does not fit into one request; raise max_registers")
    for name, step in _steps(profile):
        _check_step(name, step, profile.protocol)
        _check_inputs(name, step.inputs, read)
    _check_inputs("ready", names_in(profile.ready), read)
    inputs: dict[str, tuple[str, ...]] = {}
    for name, point in profile.all_points():
        inputs[name] = inputs.get(name, ()) + (() if name in WRITTEN else point.inputs)
    in_order(inputs)


def _steps(profile: "Profile") -> Iterator[tuple[str, Step]]:
    for key in ("enable", "watchdog", "release"):
        yield from ((key, step) for owner in (profile, *profile.sunspec) for step in getattr(owner, key))
    for name, point in profile.all_points():
        if name in WRITTEN:
            own = {key: getattr(point, key) for key in point.model_fields_set & Location.model_fields.keys()}
            yield from ((name, step) for step in point.write or [Step(**own)])


def _check_inputs(name: str, inputs: Iterable[str], read: set[str]) -> None:
    for unknown in (each for each in inputs if each not in read):
        meant = nearest(unknown, read - {name})
        remedy = f"did you mean {meant}?" if meant else "add that point"
        raise ValueError(f"{name} depends on {unknown}, which is not read; {remedy}")


def _check_place(name: str, place: Location, protocol: str) -> None:
    needed = PLACE_KEYS[protocol][0]
    if strays := sorted(place.model_fields_set & ALL_PLACE_KEYS - {*PLACE_KEYS[protocol]}):
        raise ValueError(f"{name} has {strays[0]}, which {protocol} does not use; describe it by {needed}")
    if getattr(place, needed) is None:
        raise ValueError(f"{name} has no {needed}; add one")


def _check_reading(name: str, point: Point, protocol: str) -> None:
    if point.write or point.writes_per_day or point.service or (point.payload and protocol != "http"):
        raise ValueError(f"{name} is read, not written; remove write, payload, service and writes_per_day")
    if not point.formula:
        _check_place(name, point, protocol)
    elif strays := sorted(point.model_fields_set & ALL_PLACE_KEYS - {"on_change"}):
        raise ValueError(f"{name} has both a formula and {strays[0]}; give the reading a name of its own")


def _check_step(name: str, step: Step, protocol: str) -> None:
    if step.until and name != "enable":
        raise ValueError(f"a step of {name} cannot wait for a state; move until into enable")
    if SETPOINT in names_in(step.until):
        raise ValueError("until knows no setpoint; use readings only")
    if step.until and not step.is_placed and step.value is None and not step.formula:
        return
    if name not in WRITTEN and step.carries_setpoint:
        raise ValueError(f"a step of {name} has nothing to write; give it a value")
    if step.formula and step.value is not None:
        raise ValueError(f"a step of {name} has both a value and a formula; keep one")
    _check_place(name, step, protocol)
    if step.table in ("input", "discrete"):
        raise ValueError(f"{name} is written, but the {step.table} table is read-only; use holding or coil")
    if step.function == 6 and step.size > 1:
        raise ValueError(f"function 6 cannot write the {step.size} registers of {name}; use function 16")
    if (
        step.entity
        and not step.service
        and (step.payload or step.entity.split(".")[0] not in SETTABLE_DOMAINS)
    ):
        raise ValueError(f"{name} does not say how {step.entity} is set; add service and payload")


def _check_setpoint(name: str, point: Point, protocol: str) -> None:
    if point.write and (strays := sorted(point.model_fields_set - {"write", "writes_per_day", "on_change"})):
        raise ValueError(f"{name} is written in steps, so {strays[0]} has no effect; move it into a step")
    if point.fallback or point.optional:
        raise ValueError(f"{name} is written, not read; remove fallback and optional")
    if point.field and protocol != "modbus":
        raise ValueError(
            f"{name} is written, so it has no field; use payload: '{{\"{point.field}\": {{value}}}}'"
        )
    if point.write:
        _check_blocks(name, point.write)
        return
    _check_place(name, point, protocol)
    if not point.steps()[0].carries_setpoint:
        remedy = "use setpoint in its formula" if point.formula else "put {value} where the number goes"
        raise ValueError(f"what {name} sends would never change; {remedy}")


def _check_blocks(name: str, steps: Sequence[Step]) -> None:
    """Check that, whatever the setpoint, each step `with_previous` has the next address."""
    if any(step.only_if for step in steps):
        return
    for setpoint in (-1.0, 0.0, 1.0, math.inf):
        taken = [step for step in steps if step.applies(setpoint, {})]
        for before, step in zip((None, *taken), taken, strict=False):
            size = len(before.value) if before and isinstance(before.value, tuple) else before and before.size
            if step.with_previous and not (before and (before.address or 0) + (size or 0) == step.address):
                raise ValueError(
                    f"a step of {name} does not follow on from the one before; remove with_previous"
                )
