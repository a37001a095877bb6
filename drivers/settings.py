"""How a device is reached, as the site file states it."""

from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Self

from pydantic import PrivateAttr, ValidationInfo, model_validator

from drivers.base import folder_of, is_loopback
from drivers.modbus.settings import ModbusEndpoint
from drivers.mqtt.settings import MqttEndpoint
from drivers.ocpp import settings as ocpp_settings
from drivers.ocpp.settings import OcppEndpoint
from drivers.points import WRITTEN, Point, charging_current_a
from drivers.profile import Behaviour, Fit, Profile
from drivers.profile_loader import find_profile, load_profile


class DeviceSettings(Behaviour):
    modbus: ModbusEndpoint | None = None
    mqtt: MqttEndpoint | None = None
    ocpp: OcppEndpoint | None = None
    profile: str | None = None
    """The name of a profile, in the folder `profiles` beside the site file or in the package, or a file."""
    parameters: dict[str, float | str] = {}
    """Values that the profile asks for, such as a topic prefix."""
    points: dict[str, Point | None] = {}
    """Instead of a profile, or on top of one: a point without address or topic only changes the keys it
    names, and null removes one."""
    invert: bool = False
    """Turns the sign of the measured power, for a meter that is wired the other way round."""
    on_change: bool = False
    """Sets `on_change` for every point."""
    simulated: bool | None = None
    """Whether `emsd simulate` stands in for it. Defaults to true on loopback."""

    _folder: Path = PrivateAttr()
    _layout: Profile = PrivateAttr()
    _safe_a: float = PrivateAttr(0.0)

    @property
    def layout(self) -> Profile:
        """The profile with all that the site says on top of it."""
        return self._layout

    @property
    def safe_a(self) -> float:
        """The current that a charger falls to when it hears no more."""
        return self._safe_a

    @property
    def readable(self) -> frozenset[str]:
        return self._names - WRITTEN

    @property
    def writable(self) -> frozenset[str]:
        return self._names & WRITTEN

    @property
    def written_as(self) -> frozenset[str]:
        """The names typed under `points`, but for those that adjust or remove one of the profile's."""
        return frozenset(self._own_points)

    @property
    def can_release(self) -> bool:
        return bool(self._layout.release) or any(model.release for model in self._layout.sunspec)

    @property
    def unit(self) -> int:
        return self._layout.unit if self.modbus is None or self.modbus.unit is None else self.modbus.unit

    @property
    def is_simulated(self) -> bool:
        endpoint = self.modbus or self.mqtt or self.ocpp
        assert endpoint
        return is_loopback(endpoint.host or "") if self.simulated is None else self.simulated

    @property
    def _own_points(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if point and _stands_alone(point)}

    @property
    def _names(self) -> frozenset[str]:
        if self.ocpp:
            return frozenset((*ocpp_settings.READS, *ocpp_settings.WRITES))
        return frozenset(name for name, _ in self._layout.all_points())

    def serving(self, fit: Fit, safe_a: float = 0.0) -> Self:
        """Return this device as fitted to an asset, which decides a meter's names and signs."""
        device = self.model_copy()
        device._safe_a = charging_current_a(safe_a)
        device._layout = device._laid_out(fit)
        return device

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> Self:
        if hasattr(self, "_layout"):
            return self
        if sum(endpoint is not None for endpoint in (self.modbus, self.mqtt, self.ocpp)) != 1:
            raise ValueError("a device is reached in one way; give one of modbus, mqtt and ocpp")
        if self.ocpp and (strays := sorted(self.model_fields_set - {"ocpp", "simulated", "stale_after_s"})):
            raise ValueError(f"an OCPP charger describes itself; remove {strays[0]}")
        if not (self.ocpp or self.profile or any(self.points.values())):
            raise ValueError("the device has nothing to read or write; give a profile or points")
        served = self.modbus or self.ocpp
        if self.simulated and served and served.host and not is_loopback(served.host):
            raise ValueError(f"the simulator serves loopback only, not {served.host}; use host: 127.0.0.1")
        self._folder = folder_of(info)
        self._layout = self._laid_out(None)
        return self

    def _laid_out(self, fit: Fit | None) -> Profile:
        profile = self._profile(fit)
        own = self._own_points
        offered = {name for name, _ in profile.all_points()}
        if (fit or not self.profile) and (strays := sorted(self.points.keys() - own.keys() - offered)):
            raise ValueError(f"{strays[0]} has no {'address' if self.modbus else 'topic'}; add one")
        profile = profile.with_points(self._adjusted)
        points = profile.points | own
        if self.on_change:
            points = {name: point.model_copy(update={"on_change": True}) for name, point in points.items()}
        stated = {key: getattr(self, key) for key in self.model_fields_set & Behaviour.model_fields.keys()}
        layout = profile.model_copy(update={"points": points, **stated})
        if self.modbus and (self.on_change or layout.availability):
            raise ValueError("Modbus devices are polled; remove on_change and availability")
        layout.check()
        return layout.inverted() if self.invert else layout

    def _profile(self, fit: Fit | None) -> Profile:
        protocol = "modbus" if self.modbus else "mqtt"
        if (name := self.profile) is None:
            if self.parameters:
                raise ValueError("there are parameters but no profile; name the profile")
            blank = {"description": "", "source": "", "tested_on_hardware": False, "kind": "meter"}
            return Profile.model_validate(blank | {"protocol": protocol})
        if name == "sunspec":
            name = (fit or Fit()).sunspec_profile
        profile = load_profile(find_profile(name, self._folder), self.parameters, {"safe_a": self._safe_a})
        if profile.protocol != protocol:
            raise ValueError(
                f"profile {name} speaks {profile.protocol}; reach the device by {profile.protocol}"
            )
        return profile.fitted(fit) if fit else profile

    def _adjusted(self, points: Mapping[str, Point]) -> dict[str, Point]:
        """A profile's points without those that the site removes or replaces, and with its changes."""
        adjusted = {}
        for name, point in points.items():
            if name not in self.points:
                adjusted[name] = point
            elif (change := self.points[name]) and not _stands_alone(change):
                keys = {key: getattr(change, key) for key in change.model_fields_set}
                adjusted[name] = point.model_copy(update=keys)
        return adjusted


def _stands_alone(point: Point) -> bool:
    return point.address is not None or point.topic is not None or bool(point.write)


def check_lines(devices: Mapping[str, DeviceSettings]) -> None:
    """Raises ValueError where devices disagree about what they share, or share what they cannot."""
    set_up: dict[str, tuple[str, object]] = {}
    owners: dict[str, str] = {}
    for device_id, device in devices.items():
        for what, settings in _shared(device):
            other_id, other_settings = set_up.setdefault(what, (device_id, settings))
            if other_settings != settings:
                raise ValueError(f"{other_id} and {device_id} set up {what} differently; make them agree")
        for what in _owned(device):
            if owners.setdefault(what, device_id) != device_id:
                raise ValueError(f"{owners[what]} and {device_id} both use {what}; give each its own")


def _shared(device: DeviceSettings) -> Iterator[tuple[str, object]]:
    if device.modbus:
        yield f"the line {device.modbus.line}", device.modbus.line_settings
    if ocpp := device.ocpp:
        yield f"port {ocpp.port}", (ocpp.host, ocpp.tls)
        yield f"station {ocpp.station}", (ocpp.port, ocpp.password, ocpp.id_tags, ocpp.stack_levels)


def _owned(device: DeviceSettings) -> Iterator[str]:
    """Two assets that write to one place are nearly always a copied line with its unit unchanged."""
    if device.ocpp:
        yield f"connector {device.ocpp.connector} of station {device.ocpp.station}"
    for steps in device.layout.setpoints().values():
        for step in steps:
            if device.mqtt and step.payload is None:
                yield f"topic {step.topic} at {device.mqtt.host}:{device.mqtt.address[1]}"
            elif device.modbus and step.carries_setpoint and not step.bits:
                kind = "coil" if step.table == "coil" else "register"
                unit = device.unit if step.unit is None else step.unit
                yield f"{kind} {step.address} of unit {unit} at {device.modbus.line}"
