"""How a device is reached, as the site file states it."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Self

from pydantic import Field, PrivateAttr, ValidationInfo, model_validator

from drivers.bacnet.settings import BacnetEndpoint
from drivers.base import folder_of, is_loopback
from drivers.http.settings import HttpEndpoint
from drivers.modbus.settings import ModbusEndpoint
from drivers.mqtt.settings import MqttEndpoint
from drivers.ocpp.settings import OcppEndpoint, Supply
from drivers.points import WRITTEN, Point, charging_current_a, is_hidden
from drivers.profile import METERING_KINDS, Behaviour, Fit, Profile
from drivers.profile_checks import PLACE_KEYS, check_profile
from drivers.profile_loader import find_profile, load_profile

Endpoint = ModbusEndpoint | MqttEndpoint | OcppEndpoint | HttpEndpoint | BacnetEndpoint
PROTOCOLS = ("modbus", "mqtt", "ocpp", "http", "home_assistant", "bacnet")


class DeviceSettings(Behaviour):
    modbus: ModbusEndpoint | None = None
    mqtt: MqttEndpoint | None = None
    ocpp: OcppEndpoint | None = None
    http: HttpEndpoint | None = None
    home_assistant: HttpEndpoint | None = None
    """Its `url`, and a long-lived access `token`."""
    bacnet: BacnetEndpoint | None = None
    same_as: str | None = None
    """The asset whose device this is too. Its address, profile and parameters are taken over."""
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
    together_with: Annotated[tuple["DeviceSettings", ...], Field(max_length=16)] = ()
    """Further devices of the same asset, such as a battery's rack beside its inverter, or a meter."""
    simulated: bool | None = None
    """True if `emsd simulate` stands in for it. Defaults to true on loopback."""

    _folder: Path = PrivateAttr()
    _layout: Profile = PrivateAttr()
    _safe_a: float = PrivateAttr(0.0)
    _supply: Supply = PrivateAttr(Supply())
    _derived: dict[str, str] = PrivateAttr({})
    _part_unit: int | None = PrivateAttr(None)

    @property
    def protocol(self) -> str:
        return next(key for key in PROTOCOLS if getattr(self, key))

    @property
    def endpoint(self) -> Endpoint:
        endpoint: Endpoint = getattr(self, self.protocol)
        return endpoint

    @property
    def members(self) -> tuple["DeviceSettings", ...]:
        """Return this device and those that it is together with."""
        return self, *self.together_with

    @property
    def supply(self) -> Supply:
        """Return the phases and voltage that feed a charger."""
        return self._supply

    @property
    def layout(self) -> Profile:
        """Return the profile with all that the site says on top of it."""
        return self._layout

    @property
    def safe_a(self) -> float:
        """Return the current that a charger falls to when it hears no more."""
        return self._safe_a

    @property
    def readable(self) -> frozenset[str]:
        names = (name for each in self.members for name in each._names - WRITTEN)
        return frozenset(name for name in (*names, *self._derived) if not is_hidden(name))

    @property
    def derived(self) -> Mapping[str, str]:
        """Return the formulas that its asset adds, which may use the points of all members."""
        return self._derived

    @property
    def optional(self) -> frozenset[str]:
        """Return the points that the device may lack."""
        return frozenset(
            name for it in self.members for name, point in it.layout.all_points() if point.optional
        )

    @property
    def writable(self) -> frozenset[str]:
        return frozenset(name for each in self.members for name in each.own_writable)

    @property
    def own_writable(self) -> frozenset[str]:
        return self._names & WRITTEN

    @property
    def written_as(self) -> frozenset[str]:
        """Return the names typed under `points`, but for those that adjust a profile or serve a formula."""
        return frozenset(name for it in self.members for name in it._own_points.keys() - it.layout.inputs())

    @property
    def can_release(self) -> bool:
        layouts = [each.layout for each in self.members]
        models = [model for layout in layouts for model in layout.sunspec]
        has_steps = any(layout.release for layout in layouts) or any(model.release for model in models)
        return has_steps or any(each.bacnet for each in self.members)

    @property
    def unit(self) -> int:
        if self._part_unit is not None:
            return self._part_unit
        return self._layout.unit if self.modbus is None or self.modbus.unit is None else self.modbus.unit

    @property
    def is_simulated(self) -> bool:
        return is_loopback(self.endpoint.host or "") if self.simulated is None else self.simulated

    @property
    def _own_points(self) -> dict[str, Point]:
        return {name: point for name, point in self.points.items() if point and _stands_alone(name, point)}

    @property
    def _names(self) -> frozenset[str]:
        if self.ocpp:
            return self.ocpp.points
        return frozenset(name for name, _ in self._layout.all_points())

    def serving(self, fit: Fit, safe_a: float = 0.0, supply: Supply | None = None) -> Self:
        """Return this device as fitted to an asset, which decides a meter's names and signs."""
        others = tuple(each.serving(fit, safe_a, supply) for each in self.together_with)
        device = self.model_copy(update={"together_with": others} if others else {})
        device._safe_a = charging_current_a(safe_a)
        device._supply = supply or Supply()
        device._layout = device._laid_out(fit)
        if sum(len(each.own_writable) for each in device.members) > len(device.writable):
            raise ValueError("two of these devices take the same setpoint; remove it from one with null")
        return device

    def deriving(self, name: str, formula: str) -> Self:
        """Return this device with one more reading, which is worked out from others."""
        device = self.model_copy()
        device._derived = self._derived | {name: formula}
        return device

    @model_validator(mode="after")
    def _resolve(self, info: ValidationInfo) -> Self:
        if hasattr(self, "_layout"):
            return self
        if (ways := sum(getattr(self, key) is not None for key in PROTOCOLS)) == 0 and self.same_as:
            raise ValueError(f"{self.same_as!r} is no asset with a device address; name the one that has it")
        if ways != 1:
            raise ValueError(f"a device is reached in one way; give one of {', '.join(PROTOCOLS)}")
        if self.ocpp and (strays := sorted(self.model_fields_set - {"ocpp", "simulated", "stale_after_s"})):
            raise ValueError(f"an OCPP charger describes itself; remove {strays[0]}")
        if not (self.ocpp or self.profile or any(self.points.values())):
            raise ValueError("the device has nothing to read or write; give a profile or points")
        if self.simulated and not self.mqtt and (host := self.endpoint.host) and not is_loopback(host):
            raise ValueError(f"the simulator serves loopback only, not {host}; use host: 127.0.0.1")
        if any(each.together_with or each.ocpp or each.same_as for each in self.together_with):
            raise ValueError("together_with takes plain devices; remove ocpp, same_as or together_with there")
        self._folder = folder_of(info)
        self._layout = self._laid_out(None)
        return self

    def _laid_out(self, fit: Fit | None) -> Profile:
        profile = self._profile(fit)
        own = self._own_points
        offered = {name for name, _ in profile.all_points()}
        if (fit or not self.profile) and (strays := sorted(self.points.keys() - own.keys() - offered)):
            raise ValueError(f"{strays[0]} has no {PLACE_KEYS[profile.protocol][0]}; add one")
        profile = profile.with_points(self._adjusted)
        points = profile.points | own
        if self.on_change:
            points = {name: point.model_copy(update={"on_change": True}) for name, point in points.items()}
        stated = {key: getattr(self, key) for key in self.model_fields_set & Behaviour.model_fields.keys()}
        layout = profile.model_copy(update={"points": points, **stated})
        if not self.mqtt and (layout.availability or (self.on_change and not self.home_assistant)):
            raise ValueError(f"{self.protocol} devices are polled; remove on_change and availability")
        # A formula may use names that the profile has only once it is fitted to its asset.
        waits = profile.parts or (profile.kind in METERING_KINDS and any(it.inputs for it in own.values()))
        if fit or not (self.profile and waits):
            check_profile(layout)
        return layout.inverted() if self.invert else layout

    def _profile(self, fit: Fit | None) -> Profile:
        protocol = "mqtt" if self.ocpp else self.protocol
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
        if fit and fit.part and fit.part in profile.parts:
            self._part_unit = profile.parts[fit.part].unit
        return profile.fitted(fit) if fit else profile

    def _adjusted(self, points: Mapping[str, Point]) -> dict[str, Point]:
        """Return a profile's points with the site's changes, less those that it removes or replaces."""
        adjusted = {}
        for name, point in points.items():
            if name not in self.points:
                adjusted[name] = point
            elif (change := self.points[name]) and not _stands_alone(name, change):
                keys = {key: getattr(change, key) for key in change.model_fields_set}
                adjusted[name] = point.model_copy(update=keys)
        return adjusted


def _stands_alone(name: str, point: Point) -> bool:
    return point.is_placed or bool(point.write) or (name not in WRITTEN and point.formula is not None)
