"""Settings of the grid operator's signals, and what their readings mean."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from math import inf
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.network.topology import EXPORT, IMPORT, POWER, ROOT
from controller.site.asset import Asset
from controller.site.base import Amount, Positive, Settings, Share
from controller.site.contracts import Consumer, Dimmable, directions, makers
from controller.site.errors import Finding, quoted, suggestion
from controller.site.section_14a import minimum_kw
from controller.site.series import Series
from drivers.profile import Fit
from drivers.settings import DeviceSettings

if TYPE_CHECKING:
    from controller.site.model import Site

CONTACTS = tuple(f"contact_{number}" for number in range(1, 9))
LIMIT_POINTS = {"import_max_kw": IMPORT, "export_max_kw": EXPORT, "export_share": EXPORT}
"""Points that hold a limit themselves, with its direction."""
SIGNAL_POINTS = (*CONTACTS, *LIMIT_POINTS)
SIDES = {IMPORT: "import", EXPORT: "export"}


class SignalStep(Settings):
    """The limits that one state of the contacts stands for."""

    when: Annotated[dict[str, Literal[0, 1]], Field(min_length=1)] = {"contact_1": 1}
    """The contacts that must be closed (1) or open (0). Others do not matter."""
    import_max_kw: Amount | None = None
    export_max_kw: Amount | None = None
    export_share: Share | None = None
    """The export limit, as a share of the signal's `rated_kw`."""

    @field_validator("when")
    @classmethod
    def _names_contacts(cls, when: dict[str, int]) -> dict[str, int]:
        for point in sorted(when.keys() - set(CONTACTS)):
            raise ValueError(f"{quoted(point)} is no contact; use {CONTACTS[0]} to {CONTACTS[-1]}")
        return when

    @model_validator(mode="after")
    def _limits_something(self) -> Self:
        if all(getattr(self, key) is None for key in LIMIT_POINTS):
            raise ValueError(f"this step limits nothing; give one of {', '.join(LIMIT_POINTS)}")
        return self


class SignalSettings(Settings):
    """Contacts, a register or a topic by which the grid operator limits a part of the site."""

    assets: list[str] = []
    """The group that it limits. What one of them feeds in does not offset what another draws."""
    circuit: str | None = None
    """In place of `assets`: the circuit whose net flow it limits. `grid` is the connection itself."""
    device: DeviceSettings | None = None
    """Reads `contact_1` to `contact_8`, or a limit: `import_max_kw`, `export_max_kw` or `export_share`."""
    steps: list[SignalStep] = []
    """The limits for each state of the contacts. If several fit, the lowest limit holds."""
    section_14a: bool = False
    """Germany's rule: `contact_1` dims `assets` to their minimum, and the site's own surplus comes on top."""
    floor_kw: Amount | None = None
    """No import limit is lower. Under `section_14a` it defaults to the ruling's formula."""
    rated_kw: Positive | None = None
    """What `export_share` is a share of. Defaults to the ratings of the PV, wind and units that it covers."""
    when_silent: Literal["hold", "limit", "release"] = "hold"
    """Without a reading: keep the last limits, take the lowest that it can ask for, or lift them."""
    expected_h: Positive = 2.0
    """A plan takes a limit that is in force to last this much longer."""
    history: dict[str, Series] = {}
    """The values that a backtest and the simulator play, by point."""

    @property
    def contact_steps(self) -> list[SignalStep]:
        """Return `steps`, or the single one that section 14a implies unless only a limit is read."""
        given = self.device.readable if self.device else self.history.keys()
        is_implied = self.section_14a and not self.steps
        if is_implied and (CONTACTS[0] in given or "import_max_kw" not in given):
            return [SignalStep(import_max_kw=0.0)]
        return self.steps

    @property
    def points(self) -> tuple[str, ...]:
        """Return the readings that it needs."""
        given = self.device.readable if self.device else self.history.keys()
        contacts = {contact for step in self.contact_steps for contact in step.when}
        return (*sorted(contacts), *(point for point in LIMIT_POINTS if point in given))

    @field_validator("device")
    @classmethod
    def _only_reads(cls, device: DeviceSettings | None) -> DeviceSettings | None:
        if device:
            for point in sorted((device.written_as | device.writable) - {*SIGNAL_POINTS, "fault"}):
                raise ValueError(f"a signal has no point {quoted(point)}; {suggestion(point, SIGNAL_POINTS)}")
        return device and device.serving(Fit("a signal"))

    @model_validator(mode="after")
    def _has_one_scope(self) -> Self:
        if bool(self.assets) == (self.circuit is not None):
            raise ValueError("a signal limits either a group or a circuit; give one of assets and circuit")
        return self


@dataclass(frozen=True)
class Signal:
    """A signal as it stands in its site."""

    settings: SignalSettings
    circuit: str | None
    members: tuple[str, ...]
    """The group, or the circuit's assets."""
    floor_kw: float
    rated_kw: float
    ceilings: Mapping[str, float]
    """The reading of each limit point from which it limits nothing."""

    @classmethod
    def of(cls, site: "Site", name: str) -> Self:
        settings, grid = site.signals[name], site.grid
        assert grid
        circuit = settings.circuit if settings.circuit in (None, *site.circuits) else ROOT
        members = tuple(settings.assets or _within(site, circuit or ROOT))
        floor_kw = minimum_kw(_consumers(site, members)) if settings.section_14a else 0.0
        return cls(
            settings,
            circuit,
            members,
            floor_kw if settings.floor_kw is None else settings.floor_kw,
            settings.rated_kw or _generating_kw(site, members),
            {"import_max_kw": grid.import_max_kw, "export_max_kw": grid.export_max_kw, "export_share": 1.0},
        )

    def limits_kw(self, readings: Mapping[str, float]) -> dict[int, float]:
        """Return the limits, by direction, that a reading of each of its points stands for."""
        steps = [
            step
            for step in self.settings.contact_steps
            if all(bool(readings[contact]) == closed for contact, closed in step.when.items())
        ]
        read = {point: readings[point] for point in self.settings.points if point in LIMIT_POINTS}
        return self._lowest_kw(steps, {key: it for key, it in read.items() if 0 <= it < self.ceilings[key]})

    @property
    def strictest_kw(self) -> dict[int, float]:
        """Return the lowest limits that it can ask for."""
        zeros = {point: 0.0 for point in self.settings.points if point in LIMIT_POINTS}
        return self._lowest_kw(self.settings.contact_steps, zeros)

    def _lowest_kw(self, steps: list[SignalStep], read: Mapping[str, float]) -> dict[int, float]:
        limits_kw: dict[int, float] = {}
        for key, direction in LIMIT_POINTS.items():
            for asked in (read.get(key), *(getattr(step, key) for step in steps)):
                if asked is not None:
                    asked_kw = asked * self.rated_kw if key == "export_share" else asked
                    asked_kw = max(asked_kw, self.floor_kw) if direction == IMPORT else asked_kw
                    limits_kw[direction] = min(limits_kw.get(direction, inf), round(asked_kw, 3))
        return limits_kw


def signal_mistakes(site: "Site") -> Iterator[Finding]:
    for name, settings in site.signals.items():
        findings = [*_scope_mistakes(site, name, settings), *_point_mistakes(settings)]
        shares = any(step.export_share is not None for step in settings.steps)
        uses_share = shares or "export_share" in settings.points
        if not findings and uses_share and not 0 < Signal.of(site, name).rated_kw < inf:
            findings.append(((), "export_share has no rating to be a share of", "give rated_kw"))
        yield from ((("signals", name, *keys), cause, remedy) for keys, cause, remedy in findings)


def signal_warnings(site: "Site") -> Iterator[Finding]:
    for name, settings in site.signals.items():
        if settings.device is None and not settings.history:
            yield ("signals", name), "nothing tells when this signal is on", "give it a device"
        for member in settings.assets if settings.section_14a and settings.floor_kw is None else ():
            if any(it.rated_kw is None for it in _consumers(site, (member,))):
                cause = f"the site file does not tell the most that {member} draws, so the minimum is low"
                yield ("signals", name, "section_14a"), cause, "give floor_kw, as the grid operator states it"


def _scope_mistakes(site: "Site", name: str, settings: SignalSettings) -> Iterator[Finding]:
    devices = {device for key, asset in site.assets.items() for device in asset.device_settings(key)}
    if name in {ROOT, *site.assets, *site.circuits, *devices}:
        yield (), "an asset or a circuit has the same name", "rename one of them"
    if site.grid is None:
        yield (), "a signal comes from the grid operator, and the site has no grid", "remove it"
    if settings.circuit not in (None, ROOT, site.grid_name, *site.circuits):
        cause = f"there is no circuit {quoted(settings.circuit)}"
        yield ("circuit",), cause, suggestion(settings.circuit, (ROOT, *site.circuits))
    if settings.circuit is not None and settings.section_14a:
        cause = "section 14a limits the controllable devices, and never the household beside them"
        yield ("circuit",), cause, "name the devices under assets instead"
    for index, member in enumerate(settings.assets):
        place = "assets", index
        if member not in site.assets:
            yield place, f"there is no asset {quoted(member)}", suggestion(member, site.assets)
        elif member == site.grid_name:
            yield place, "the grid is in no group", f"give circuit: {ROOT} in place of assets"
        elif POWER not in site.assets[member].buses:
            yield place, f"{member} is not on the bus {POWER}", "name the converter that joins it to that bus"
        elif member in settings.assets[:index]:
            yield place, f"{member} is named twice", "remove one"


def _point_mistakes(settings: SignalSettings) -> Iterator[Finding]:
    if not settings.points:
        yield (), "it is not said what this signal asks for", "give steps, or section_14a: true"
        return
    for point in settings.points if settings.device else ():
        if settings.device and point not in settings.device.readable:
            yield ("device",), f"the signal needs {point}, and its device has none", "add it under points"
    for point in sorted(settings.history.keys() - set(settings.points)):
        yield ("history", point), "the signal reads no such point", suggestion(point, settings.points)


def _within(site: "Site", circuit: str) -> list[str]:
    network = site.network
    return [
        name
        for name, asset in site.assets.items()
        if name != site.grid_name and POWER in asset.buses and circuit in network.path(asset.circuit)
    ]


def _consumers(site: "Site", members: tuple[str, ...]) -> list[Consumer]:
    assets = (site.assets[name] for name in members)
    return [it for asset in assets if isinstance(asset, Dimmable) for it in asset.consumers(site.carriers)]


def _generating_kw(site: "Site", members: tuple[str, ...]) -> float:
    """Add up the ratings of the members that make power, and of those behind a member's inverter."""
    assets: list[Asset] = [site.assets[name] for name in members]
    behind = {bus for it in assets if EXPORT in directions(it, POWER) for bus in it.buses} - {POWER}
    return sum(site.assets[name].supply_kw for name, bus in makers(site) if name in members or bus in behind)
