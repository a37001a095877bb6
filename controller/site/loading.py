"""Reads a site file into a `Site`, or reports all its mistakes with their lines."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from pydantic import BaseModel, ValidationError

from controller.site.coercion import Reading
from controller.site.consistency import inconsistencies
from controller.site.document import Node, Place, holds, read_document
from controller.site.errors import InputError, raise_all
from controller.site.messages import explain
from controller.site.model import Site
from controller.site.times import parse_zone

Model = TypeVar("Model", bound=BaseModel)
DEVICE_KEYS = ("device", "devices")
WIRED_SECTIONS = ("assets", "circuits", "signals")
DAEMON_SECTIONS = ("web", "modbus_server", "alarms", "mqtt", "events", "market")
CREDENTIALS = ("username", "password", "tls")
MAX_FINDINGS = 500
WRONG_SHAPES = ("list_type", "model_type", "dict_type")


def load_site(path: Path | str, devices: bool = True) -> Site:
    file = SiteFile.read(Path(path))
    return (file if devices else file.without_devices()).site()


def site_from_data(data: dict[str, Any], folder: Path = Path()) -> Site:
    """Return a site as if it had been read from `site.yaml` in the folder."""
    return SiteFile(Path(folder) / "site.yaml", data).site()


@dataclass(frozen=True)
class SiteFile:
    path: Path
    data: Any
    document: Node | None = None

    @classmethod
    def read(cls, path: Path) -> "SiteFile":
        document = read_document(path)
        return cls(path, document.plain(), document)

    def without_devices(self) -> "SiteFile":
        """Drop devices and links, for planning away from the gateway and its secrets."""
        if not isinstance(self.data, dict) or not isinstance(self.data.get("assets"), dict):
            return self
        data = _without(self.data, DAEMON_SECTIONS)
        for key in WIRED_SECTIONS:
            if isinstance(data.get(key), dict):
                data[key] = {name: _without(each, DEVICE_KEYS) for name, each in data[key].items()}
        if _borrows_a_broker(data):
            lenders = ("mqtt",) if "mqtt" in self.data else WIRED_SECTIONS
            data |= {key: self.data[key] for key in lenders if key in self.data}
        return replace(self, data=data)

    def without_secrets(self) -> "SiteFile":
        """Keep the devices for the points that they have, but drop all that only the gateway holds."""
        bare = self.without_devices()
        if bare is self:
            return self
        data = dict(bare.data)
        if "mqtt" in data:
            data["mqtt"] = _without(data["mqtt"], CREDENTIALS)
        for key in WIRED_SECTIONS:
            if isinstance(section := self.data.get(key), dict):
                data[key] = {name: _with_open_devices(each) for name, each in section.items()}
        return replace(self, data=data)

    def site(self) -> Site:
        if not self.data or not isinstance(self.data, dict):
            cause = "this is not a site file" if self.data else "the file is empty"
            raise self.error((), cause, "give name, timezone and assets as `key: value`")
        site = self.validated(Site, self._zone())
        site._file = self.path
        raise_all(self.error(*finding) for finding in inconsistencies(site))
        return site

    def validated(self, model: type[Model], zone: ZoneInfo) -> Model:
        """Return the file as any model of settings. Times without an offset are in the zone."""
        reading = Reading(zone, self.document)
        data = reading.read(self.data, model)
        errors = [self.error(place, error.cause, error.remedy) for place, error in reading.mistakes.items()]
        try:
            settings = model.model_validate(data, context={"folder": self.path.parent.absolute()})
        except ValidationError as invalid:
            errors += self._explained(invalid, reading)
        raise_all(sorted(errors, key=lambda error: error.line or 0))
        return settings

    def error(self, place: Place, cause: str, remedy: str) -> InputError:
        """Return an error at a key of this file."""
        line = self.document.nearest(place).line if self.document else None
        shown = place[:-1] if self._may_be_a_secret(place) else place
        return InputError(f"{_dotted(shown)}: {cause}" if shown else cause, remedy, self.path, line)

    def _section_around(self, place: Place) -> Any:
        section = self.data
        for part in place[:-1]:
            section = section[part] if holds(section, part) else None
        return section

    def _may_be_a_secret(self, place: Place) -> bool:
        """Say whether a key may be a mistyped secret, as in `{token:abc}` or `{token: a,bc}`."""
        section = self._section_around(place)
        if not (place and isinstance(section, dict) and section.get(place[-1], "") is None):
            return False
        return not str(place[-1]).isidentifier() or bool({"token", "password"} & set(section) - {place[-1]})

    def _zone(self) -> ZoneInfo:
        try:
            return parse_zone(str(self.data.get("timezone")))
        except InputError:
            return ZoneInfo("UTC")  # The mistake is reported with all others.

    def _explained(self, invalid: ValidationError, reading: Reading) -> Iterator[InputError]:
        findings = [(self._place_of(error), error) for error in invalid.errors()[:MAX_FINDINGS]]
        within = {place[:length] for place, _ in findings for length in range(len(place))}
        explained: dict[Place, tuple[str, str]] = {}
        for place, error in findings:
            # Of a union's members, only the one that has the value's shape has something to say.
            if place not in reading.mistakes and not (error["type"] in WRONG_SHAPES and place in within):
                explained.setdefault(
                    place, explain(error, place, reading.models, self._section_around(place))
                )
        suggested = {(place[:-1], remedy) for place, (_, remedy) in explained.items()}
        for place, (cause, remedy) in explained.items():
            # A misspelt key is one mistake, not an unknown key and a missing one.
            if not (place and (place[:-1], f"did you mean {place[-1]!r}?") in suggested):
                yield self.error(place, cause, remedy)

    def _place_of(self, error: Mapping[str, Any]) -> Place:
        """Return pydantic's location without the names that it gives to the members of unions."""
        place: list[str | int] = []
        value, tag = self.data, None
        for position, part in enumerate(error["loc"], start=1):
            is_last = position == len(error["loc"])
            if part == tag and not is_last:
                tag = None
            elif holds(value, part):
                place.append(part)
                value = value[part]
                tag = value.get("type") if len(place) == 2 and isinstance(value, dict) else None
            elif error["type"] == "missing" and is_last:
                place.append(part)
        return (*place, "type") if error["type"] == "union_tag_invalid" else tuple(place)


def _without(section: Any, keys: tuple[str, ...]) -> Any:
    if not isinstance(section, dict):
        return section
    return {key: value for key, value in section.items() if key not in keys}


def _with_open_devices(owner: Any) -> Any:
    """Return an asset or a circuit whose devices need no credentials."""
    if not isinstance(owner, dict):
        return owner
    opened = {
        key: [_opened(each) for each in value] if isinstance(value, list) else _opened(value)
        for key, value in owner.items()
        if key in DEVICE_KEYS
    }
    return owner | opened


def _opened(device: Any) -> Any:
    if not isinstance(device, dict):
        return device
    device = dict(device)
    if isinstance(broker := device.get("mqtt"), dict):
        # The switch stays, since the default port follows it.
        device["mqtt"] = _without(broker, CREDENTIALS) | {"tls": broker.get("tls") not in (None, False)}
    if isinstance(server := device.get("ocpp"), dict):
        device["ocpp"] = _without(server, CREDENTIALS) | {"trusted_network": True}
    for key in ("http", "home_assistant"):
        if isinstance(device.get(key), dict):
            device[key] = _without(device[key], (*CREDENTIALS, "token", "auth"))
    if isinstance(others := device.get("together_with"), list):
        device["together_with"] = [_opened(each) for each in others]
    return device


def _borrows_a_broker(value: object) -> bool:
    if isinstance(value, dict):
        return ("topic" in value and "mqtt" not in value) or any(map(_borrows_a_broker, value.values()))
    return isinstance(value, list) and any(map(_borrows_a_broker, value))


def _dotted(place: Place) -> str:
    keys = (str(part)[:60] for part in place)
    return ".".join(key if key.isprintable() else repr(key) for key in keys)
