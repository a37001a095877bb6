"""Decides whether `emsd nudge` can test a device now, and with which move."""

import math
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import replace

from controller.cli.read import Row
from controller.network.topology import IMPORT, PHASE_CURRENTS, POWER, ROOT, Phases
from controller.site.asset import Asset
from controller.site.errors import InputError, quoted, suggestion
from controller.site.model import Site
from controller.site.roles import Connection
from drivers.nudge import Meter
from drivers.trial import Aborted, Move, Nudge, Trial


def _owner(site: Site, device_id: str) -> tuple[str, Asset, Move]:
    """Return the asset that the device belongs to, if the grid meter would show its move."""
    for name, asset in site.assets.items():
        if device := asset.device_settings(name).get(device_id):
            is_electric = POWER in asset.buses or site.carriers[asset.main_bus] == "power"
            if is_electric and device.writable and (move := asset.trial_move):
                return name, asset, move
    cause = f"{quoted(device_id)} takes no setpoint that the grid meter would show"
    remedy = "nudge a battery, PV, a load, a charger, or a running generator or converter"
    raise InputError(cause, remedy, site.file)


def narrowed(site: Site, device_id: str) -> Site:
    """Keep only the grid, the asset under test and its circuits, so that nothing else is spoken to."""
    if device_id not in site.devices:
        if device_id in site.assets and not any(site.assets[device_id].device_settings(device_id).values()):
            raise InputError(f"{quoted(device_id)} has no device", "give it a device section", site.file)
        remedy = suggestion(device_id, site.devices) if site.devices else "give an asset a device section"
        raise InputError(f"there is no device {quoted(device_id)}", remedy, site.file)
    name, asset, _ = _owner(site, device_id)
    above = set(site.network.path(asset.circuit))
    circuits = {key: circuit for key, circuit in site.circuits.items() if key in above}
    return site.model_copy(
        update={"assets": {**site.of(Connection), name: asset}, "circuits": circuits, "signals": {}}
    )


def _circuit_rooms_kw(site: Site, asset: Asset, rows: Mapping[tuple[str, str], Row]) -> Iterator[float]:
    """Yield what each circuit above the asset has left, as far as its meter tells."""
    for name in site.network.path(asset.circuit):
        if (circuit := site.circuits.get(name)) and circuit.max_kw is not None:
            metered = rows.get((name, "power_kw"))
            yield circuit.max_kw - abs((metered and metered.value) or 0.0)


def _fuse_rooms_kw(
    site: Site, asset: Asset, own: Mapping[str, float], rows: Mapping[tuple[str, str], Row]
) -> Iterator[float]:
    """Yield the move that would fill each fuse above the asset, on each phase that the asset loads."""
    network, phases = site.network, asset.wired_phases
    if count := getattr(asset, "phases", None):
        # A car may take fewer phases than its charger has, and nothing says which.
        phases = Phases.unknown(max(int(own.get("phases") or count), 1), IMPORT)
    kw_per_a = network.voltage_v / 1000
    for name in network.path(asset.circuit):
        if (fuse_a := network.circuits[name].phase_max_a) is None:
            continue
        meter = site.grid_name if name == ROOT else name
        read = {point: it.value for (at, point), it in rows.items() if at == meter and it.value is not None}
        even_a = read.get("power_kw", 0.0) / kw_per_a / len(PHASE_CURRENTS)
        for point, share in zip(PHASE_CURRENTS, phases.importing, strict=True):
            if share:
                yield (fuse_a - abs(read.get(point, even_a))) * kw_per_a / share


def meter_of(site: Site) -> Meter:
    for name, grid in site.of(Connection).items():
        if grid.device and "power_kw" in grid.device.readable:
            return Meter(name, -grid.export_max_kw, grid.import_max_kw)
    raise InputError(
        "there is no grid meter to check against", "give the grid a device with power_kw", site.file
    )


def plan_nudge(site: Site, device_id: str, rows: Iterable[Row], size_kw: float | None) -> Nudge:
    """Choose the move for a test. Raise `Aborted` where the present state allows no safe one."""
    meter, device, (_, asset, move) = meter_of(site), site.devices[device_id], _owner(site, device_id)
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
    circuit_kw = min(_circuit_rooms_kw(site, asset, by_point), default=math.inf)
    fuse_kw = min(_fuse_rooms_kw(site, asset, values, by_point), default=math.inf)
    nudge = move(Trial(device_id, device, values, size_kw, min(room_kw, circuit_kw, fuse_kw), -meter.low_kw))
    if fuse_kw <= 0 or abs(nudge.expected_kw) > fuse_kw:
        raise Aborted(f"a fuse above {device_id} has no room either way; try a smaller --kw, or later")
    if circuit_kw <= 0 or abs(nudge.expected_kw) > circuit_kw:
        raise Aborted(f"the circuit of {device_id} has no room either way; try a smaller --kw, or later")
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
