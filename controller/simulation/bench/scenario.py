"""A scenario file: faults at set times, and what must hold meanwhile."""

from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self, get_args

from pydantic import Field, field_validator, model_validator

from controller.network.registry import module_of
from controller.simulation.bench.misfits import has_fmu, unheeded_keys
from controller.simulation.plant.faults import COMMON, MOMENTARY, OUTSIDE_PHYSICS, FaultKind
from controller.site.asset import STATUS_POINTS, Asset
from controller.site.base import Amount, Positive, Settings
from controller.site.document import Place
from controller.site.errors import quoted, raise_all, suggestion
from controller.site.loading import SiteFile
from controller.site.model import Site
from controller.site.network import METER_POINTS
from controller.site.simulation import Response
from drivers.simulators.faults import ProtocolFault

PROTOCOL_FAULTS = tuple(fault.value for fault in ProtocolFault)
NEEDED_KEYS = {
    "load_step": ("kw",),
    "derated": ("kw",),
    "signal": ("point", "value"),
    "wrong_reading": ("point", "value"),
}
OPTIONAL_KEYS = {
    "local_control": ("kw",),
    "frozen_reading": ("point",),
    "car_arrives": ("kw", "energy_kwh", "stay_h", "one_phase"),
}
Finding = tuple[Place, str, str]
"""A place in the file, a cause and a remedy."""


class Event(Settings):
    fault: str
    device: str
    at_s: Amount = 0.0
    for_s: Positive | None = None
    """Defaults to the rest of the scenario."""
    kw: Annotated[float, Field(ge=-1e9, le=1e9)] | None = None
    point: str | None = None
    value: float = 0.0
    energy_kwh: Amount | None = None
    stay_h: Annotated[float, Field(gt=0, le=8760)] | None = None
    one_phase: bool = False

    @field_validator("fault")
    @classmethod
    def _is_known(cls, fault: str) -> str:
        if fault not in (known := (*get_args(FaultKind), *PROTOCOL_FAULTS)):
            raise ValueError(f"unknown fault {quoted(fault)}; {suggestion(fault, known)}")
        return fault

    @model_validator(mode="after")
    def _keys_suit_the_fault(self) -> Self:
        needed = NEEDED_KEYS.get(self.fault, ())
        given = {key for key in self.model_fields_set if getattr(self, key) is not None}
        if missing := [key for key in needed if key not in given]:
            raise ValueError(f"{self.fault} needs {missing[0]}; add it")
        allowed = {"fault", "device", "at_s", *needed, *OPTIONAL_KEYS.get(self.fault, ())}
        if strays := sorted(given - allowed - (set() if self.fault in MOMENTARY else {"for_s"})):
            raise ValueError(f"{strays[0]} means nothing to {self.fault}; remove it")
        if self.fault in ("derated", "car_arrives") and (self.kw or 0) < 0:
            raise ValueError(f"the kw of {self.fault} is a limit; give 0 or more")
        return self


class Expectation(Settings):
    device: str
    point: str
    min: float | None = None
    max: float | None = None
    from_s: Amount = 0.0
    to_s: Positive | None = None
    """Defaults to the end of the scenario."""
    holds: Literal["always", "sometime"] = "always"
    grace_s: Amount = 0.0
    """How long at a stretch the value may be out of range, for `always`."""

    @model_validator(mode="after")
    def _can_be_judged(self) -> Self:
        if self.min is None and self.max is None:
            raise ValueError("this expects nothing; give min, max or both")
        if self.min is not None and self.max is not None:
            self.require_order("min", "max")
        if self.grace_s and self.holds == "sometime":
            raise ValueError("grace_s means nothing to `sometime`; remove it")
        return self

    def __str__(self) -> str:
        sides = (("at least", self.min), ("at most", self.max))
        bounds = " and ".join(f"{word} {bound:g}" for word, bound in sides if bound is not None)
        until = "the end" if self.to_s is None else f"{self.to_s:g} s"
        return f"{self.device} {self.point} is {self.holds} {bounds}, from {self.from_s:g} s to {until}"


class Scenario(Settings):
    duration_s: Positive
    wait_for_controller_s: Amount = 60.0
    """Time starts with the first setpoint, which must come within this time. 0 starts it at once."""
    simulation: dict[str, Response] = {}
    """By asset or device: changes to the site's `simulation` keys."""
    faults: list[Event] = []
    expect: list[Expectation] = []


def load_scenario(path: Path, site: Site) -> Scenario:
    file = SiteFile.read(path)
    if not isinstance(file.data, dict):
        raise file.error((), "this is not a scenario", "give duration_s, faults and expect as `key: value`")
    scenario = file.validated(Scenario, site.timezone)
    raise_all(
        file.error(*finding) for finding in (*_response_misfits(scenario, site), *_misfits(scenario, site))
    )
    return scenario


class Subject(NamedTuple):
    """What a scenario may name: a device, a whole asset of several devices, or a circuit."""

    type: str
    reads: tuple[str, ...]
    reported: tuple[str, ...] = ()
    """What may be judged beside its readings."""
    faults: tuple[str, ...] = ()
    """Empty where it is no device."""


def _subjects(site: Site) -> dict[str, Subject]:
    subjects = {
        name: Subject("meter", (*METER_POINTS, *STATUS_POINTS), faults=COMMON)
        if circuit.device
        else Subject("circuit", METER_POINTS)
        for name, circuit in site.circuits.items()
    }
    for name, signal in site.signals.items():
        subjects[name] = Subject("signal", signal.points, faults=("signal", "tripped", "frozen_reading"))
    for name, asset in site.assets.items():
        kind = module_of(asset, "plant")
        reported, faults = getattr(kind, "REPORTED", ()), (*COMMON, *getattr(kind, "FAULTS", ()))
        subjects[name] = Subject(asset.type, tuple(f"{bus}_kw" for bus in asset.buses))
        label = asset.type
        if has_fmu(asset):
            label, faults = f"{label} that an FMU plays", OUTSIDE_PHYSICS
        for device in asset.device_settings(name):
            subjects[device] = Subject(label, (*asset.readable, *STATUS_POINTS), reported, faults)
    return subjects


def _response_misfits(scenario: Scenario, site: Site) -> Iterator[Finding]:
    owners: dict[str, Asset | None] = {name: None for name, it in site.circuits.items() if it.device}
    for name, asset in site.assets.items():
        owners |= dict.fromkeys((name, *asset.device_settings(name)), asset)
    for name, response in scenario.simulation.items():
        if name not in owners:
            yield ("simulation", name), f"the site has no device {quoted(name)}", suggestion(name, owners)
            continue
        for keys, cause, remedy in unheeded_keys(response, owners[name]):
            yield ("simulation", name, *keys), cause, remedy


def _misfits(scenario: Scenario, site: Site) -> Iterator[Finding]:
    subjects = _subjects(site)
    devices = {name: subject for name, subject in subjects.items() if subject.faults}
    sections: dict[str, Sequence[Event | Expectation]] = {
        "faults": scenario.faults,
        "expect": scenario.expect,
    }
    for section, entries in sections.items():
        for index, entry in enumerate(entries):
            known = devices if isinstance(entry, Event) else subjects
            if (subject := known.get(entry.device)) is None:
                cause = f"the site has no device {quoted(entry.device)}"
                findings = iter([("device", cause, suggestion(entry.device, known))])
            elif isinstance(entry, Event):
                findings = _event_misfits(entry, scenario, subject, site)
            else:
                points = (*subject.reads, *subject.reported)
                # Only a device that the simulator serves shows what it was sent.
                if (device := site.devices.get(entry.device)) and device.is_simulated:
                    points += (*sorted(device.writable), "released")
                findings = _expectation_misfits(entry, scenario, points)
            yield from (((section, index, key), cause, remedy) for key, cause, remedy in findings)


def _event_misfits(
    event: Event, scenario: Scenario, subject: Subject, site: Site
) -> Iterator[tuple[str, str, str]]:
    device = site.devices.get(event.device)
    if event.at_s >= scenario.duration_s:
        yield "at_s", "this is not before the end", "raise duration_s"
    if device and not device.is_simulated:
        yield "device", "this device is real", "break it by hand, or move it to loopback"
    elif event.fault in PROTOCOL_FAULTS and not device:
        yield "device", f"{event.fault} needs a connection", "give the asset a device"
    if event.fault not in (*subject.faults, *PROTOCOL_FAULTS):
        yield "fault", f"{event.fault} cannot happen to a {subject.type}", "choose another device or fault"
    if event.point is not None and event.point not in subject.reads:
        yield "point", f"the device reads no {quoted(event.point)}", suggestion(event.point, subject.reads)


def _expectation_misfits(
    expectation: Expectation, scenario: Scenario, points: tuple[str, ...]
) -> Iterator[tuple[str, str, str]]:
    if expectation.point not in points:
        cause = f"the simulator sees no {quoted(expectation.point)} on this device"
        yield "point", cause, suggestion(expectation.point, points)
    to_s = expectation.to_s or scenario.duration_s
    if to_s > scenario.duration_s:
        yield "to_s", "this is after the end", "raise duration_s"
    elif to_s - expectation.from_s <= expectation.grace_s:
        yield "from_s", "this span is no longer than its grace_s, so nothing could fail", "lengthen it"
