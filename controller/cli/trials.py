"""Chooses the small move with which `emsd nudge` tests each kind of asset."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace

from controller.assets.converter.settings import Chp, Generator
from controller.assets.ev.settings import EvChargers
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Load
from controller.assets.source.settings import Renewable
from controller.assets.storage.settings import Battery
from controller.assets.thermal_mass.settings import Thermostat
from controller.cli.read import Row
from controller.site.asset import Asset
from controller.site.errors import InputError, quoted, suggestion
from controller.site.model import Site
from drivers.nudge import Aborted, Meter, Nudge
from drivers.points import MIN_CHARGE_A
from drivers.settings import DeviceSettings

SHARE = 0.2
Values = Mapping[str, float]


def _owner(site: Site, device_id: str) -> tuple[str, Asset]:
    return next((n, asset) for n, asset in site.assets.items() if device_id in asset.device_settings(n))


def narrowed(site: Site, device_id: str) -> Site:
    """The site with only the grid and the asset under test, so that nothing else is spoken to."""
    if device_id not in site.devices:
        if device_id in site.assets and not any(site.assets[device_id].device_settings(device_id).values()):
            raise InputError(f"{quoted(device_id)} has no device", "give it a device section", site.file)
        remedy = suggestion(device_id, site.devices) if site.devices else "give an asset a device section"
        raise InputError(f"there is no device {quoted(device_id)}", remedy, site.file)
    name, asset = _owner(site, device_id)
    is_movable = isinstance(asset, Battery | Renewable | Load | Thermostat | EvChargers | Chp | Generator)
    if not is_movable or asset.main_bus != "power" or not site.devices[device_id].writable:
        cause = f"{quoted(device_id)} takes no setpoint that the grid meter would show"
        raise InputError(cause, "nudge a battery, PV, a load, a charger or a running generator", site.file)
    return site.model_copy(update={"assets": {**site.of(Grid), name: asset}})


def meter_of(site: Site) -> Meter:
    for name, grid in site.of(Grid).items():
        if grid.device and "power_kw" in grid.device.readable:
            return Meter(name, -grid.export_max_kw, grid.import_max_kw)
    raise InputError(
        "there is no grid meter to check against", "give the grid a device with power_kw", site.file
    )


def plan_nudge(site: Site, device_id: str, rows: Iterable[Row], size_kw: float | None) -> Nudge:
    """Raises Aborted where the present state allows no safe test."""
    meter, device, asset = meter_of(site), site.devices[device_id], _owner(site, device_id)[1]
    by_point = {(row.device, row.point): row for row in rows}
    at_grid = by_point[meter.device, "power_kw"]
    if at_grid.value is None:
        raise Aborted(f"the grid meter cannot be read: {at_grid.note}")
    own = [row for row in by_point.values() if row.device == device_id]
    values = {row.point: row.value for row in own if row.value is not None}
    if own and not values:
        raise Aborted(f"{device_id} cannot be read: {own[0].note}")
    if values.get("fault") or values.get("remote") == 0:
        raise Aborted(f"{device_id} is in fault or under local control")
    # A wrong sign sends it the other way, so there must be room on both sides.
    room_kw = min(at_grid.value - meter.low_kw, meter.high_kw - at_grid.value)
    nudge = _Trial(device_id, device, values, size_kw, room_kw, -meter.low_kw).of(asset)
    if room_kw <= 0 or abs(nudge.expected_kw) > room_kw:
        raise Aborted(
            f"the grid, at {at_grid.value:.4g} kW, has no room either way; try a smaller --kw, or later"
        )
    if not nudge.expected_kw:
        raise Aborted(f"{device_id} is idle, so there is nothing to move; try later")
    rest, moved = (
        {p: v for p, v in each.items() if p in device.writable} for each in (nudge.rest, nudge.moved)
    )
    if rest == moved:
        raise Aborted(f"{device_id} takes no power setpoint; start it by hand and use `emsd read --watch`")
    safe = getattr(asset, "safe", {})
    final = {**rest, **safe} if safe or nudge.final is not None else None
    return replace(nudge, rest=rest, moved=moved, final=final)


@dataclass(frozen=True)
class _Trial:
    name: str
    device: DeviceSettings
    now: Values
    asked_kw: float | None
    room_kw: float
    export_max_kw: float

    def of(self, asset: Asset) -> Nudge:
        if isinstance(asset, Battery):
            return self._battery(asset)
        if isinstance(asset, Renewable):
            return self._renewable(asset)
        if isinstance(asset, EvChargers):
            return self._charger(asset)
        return self._unit(asset) if isinstance(asset, Chp | Generator) else self._load()

    def _size_kw(self, most_kw: float, whole_kw: float) -> float:
        return max(min(self.asked_kw or min(SHARE * whole_kw, 0.8 * self.room_kw), most_kw), 0.0)

    def _reading(self, point: str) -> float:
        if point not in self.now:
            raise Aborted(f"{self.name} does not report {point}, which the test starts from")
        return self.now[point]

    def _battery(self, asset: Battery) -> Nudge:
        charges = self.now.get("soc", 0.0) < (asset.min_soc + asset.max_soc) / 2
        most_kw = asset.charge_max_kw if charges else asset.discharge_max_kw
        move_kw = self._size_kw(most_kw, most_kw) * (-1 if charges else 1)
        rest, moved = {"setpoint_kw": 0.0}, {"setpoint_kw": move_kw}
        return Nudge(self.name, rest, moved, move_kw, "power_kw", None if self.device.can_release else rest)

    def _renewable(self, asset: Renewable) -> Nudge:
        power_kw = min(self._reading("power_kw"), asset.rated_kw)
        cut_kw = self._size_kw(power_kw, asset.rated_kw)
        needs_limit = self.export_max_kw < asset.rated_kw
        rest = {"limit_kw": max(power_kw, self.export_max_kw) if needs_limit else math.inf}
        return Nudge(self.name, rest, {"limit_kw": power_kw - cut_kw}, -cut_kw, "power_kw", rest)

    def _charger(self, asset: EvChargers) -> Nudge:
        if not self._reading("plugged"):
            raise Aborted(f"{self.name} has no car; plug in one that wants to charge")
        per_a_kw = (self.now.get("phases") or asset.phases) * asset.voltage_v / 1000
        draw_kw = max(min(self.asked_kw or 0.0, asset.max_kw), asset.min_kw, MIN_CHARGE_A * per_a_kw)
        rest, moved = {"limit_a": 0.0, "limit_kw": 0.0}, {"limit_a": draw_kw / per_a_kw, "limit_kw": draw_kw}
        return Nudge(self.name, rest, moved, -draw_kw, "charge_kw", rest)

    def _unit(self, asset: Chp | Generator) -> Nudge:
        if self._reading("power_kw") <= 0 or self.now.get("running") == 0:
            raise Aborted(f"{self.name} is not running, and the test starts no engine")
        power_kw = min(max(self.now["power_kw"], asset.min_kw), asset.max_kw)
        up_kw, down_kw = asset.max_kw - power_kw, power_kw - asset.min_kw
        move_kw = self._size_kw(max(up_kw, down_kw), asset.max_kw) * (1 if up_kw > down_kw else -1)
        rest = {"setpoint_kw": power_kw, "run": 1.0}
        return Nudge(self.name, rest, rest | {"setpoint_kw": power_kw + move_kw}, move_kw, "power_kw", None)

    def _load(self) -> Nudge:
        rest = {"shift_kw": 0.0, "limit_kw": math.inf, "on": 1.0}
        if "shift_kw" in self.device.writable:
            added_kw = self._size_kw(math.inf, self.now.get("demand_kw", self.room_kw))
            return Nudge(self.name, rest, rest | {"shift_kw": added_kw}, -added_kw, "demand_kw", rest)
        demand_kw = self._reading("demand_kw")
        if "limit_kw" in self.device.writable:
            cut_kw = self._size_kw(demand_kw, demand_kw)
            return Nudge(self.name, rest, rest | {"limit_kw": demand_kw - cut_kw}, cut_kw, "demand_kw", rest)
        return Nudge(self.name, rest, rest | {"on": 0.0}, demand_kw, "demand_kw", rest)
