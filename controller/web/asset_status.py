"""Describes each asset, device and circuit of a snapshot."""

import time
from collections.abc import Iterator

from controller.network.topology import ROOT
from controller.runtime.reporting.document import Document
from controller.runtime.snapshot import Snapshot
from controller.series.timegrid import iso
from controller.site.network import METER_POINTS
from controller.site.sessions import ChargeMode
from controller.web.layout import (
    CircuitInfo,
    circuits_of,
    display_name,
)
from controller.web.why.sentence import Sentence

PLANNED = ("soc", "on", "temperature_c")
"""Beside the flow into each bus."""
BALANCE_ALARM = "balance"
"""The one kind of alarm whose subject is a bus, which may share its name with an asset."""


class Car(Document):
    arrival: str
    departure: str
    energy_kwh: float
    """Wanted over the whole stay."""
    delivered_kwh: float
    mode: ChargeMode
    soc: float | None
    target_soc: float | None
    driver: str | None
    cost: float
    solar_share: float | None


class AssetStatus(Document):
    type: str
    display_name: str = ""
    """Its name, unless the site file gives another."""
    buses: list[str] = []
    """The main one first."""
    online: bool
    """False while a device is silent. An asset without a device is never offline."""
    wired: bool
    """True if it has a device."""
    readings: dict[str, float | None] = {}
    """Every readable point; null when it is stale, impossible or not reported."""
    ages_s: dict[str, float | None] = {}
    setpoints: dict[str, float | None] = {}
    """Every writable point; null for a lifted limit, and while the device is under its own control."""
    reasons: dict[str, str] = {}
    """Why each setpoint is what it is. A point that is not being set has none."""
    why: dict[str, Sentence] = {}
    """The same in a sentence with figures."""
    ranges: dict[str, tuple[float | None, float | None]] = {}
    """What the rating allows each setpoint, beside zero. Null is an open end."""
    problems: list[str] = []
    measured: dict[str, float] = {}
    """Flows and levels, named and signed as in a plan."""
    planned: dict[str, float] = {}
    """What the plan expects of the present step."""
    learned: dict[str, float] = {}
    """What has been measured of the device; a figure is absent until then. It starts to follow a setpoint
    after `dead_time_s`, with the time constant `lag_s`, and gives `gain` times what it is told. The grid
    meter shows the step after `settle_s`. Readings change every `refresh_s`, and the grid meter's are
    `delay_s` behind the devices'. A unit takes `start_delay_s` to start. A store charges more slowly above
    `taper_soc`."""
    part_of: str | None = None
    """A charger's car park."""
    car: Car | None = None


class CircuitStatus(CircuitInfo):
    measured: dict[str, float]
    """`power_kw`, and the phase currents where it has a fuse. They are positive towards its loads."""
    problems: list[str]
    meter: AssetStatus | None
    """Its own meter. The root's is the grid asset's."""


def age_s(snapshot: Snapshot) -> float:
    return time.monotonic() - snapshot.ticked_s


def circuit_statuses(snapshot: Snapshot) -> Iterator[tuple[str, CircuitStatus]]:
    site = snapshot.site
    for name, circuit in circuits_of(site).items():
        subject = (name == ROOT and site.grid_name) or name
        measured = snapshot.decision.measured.get(subject, {})
        device = None if name == ROOT else site.circuits[name].device
        status = CircuitStatus(
            **dict(circuit),
            measured={point: _tidy(measured[point]) for point in METER_POINTS if point in measured},
            problems=problems_of(snapshot, {subject}),
            meter=device and _device_status(snapshot, name, "circuit", device.readable, device.writable),
        )
        yield name, status


def problems_of(snapshot: Snapshot, subjects: set[str], of_bus: bool = False) -> list[str]:
    parts = ((*key.partition(":"), alarm) for key, alarm in snapshot.alarms.items())
    return [
        it.message for kind, _, name, it in parts if name in subjects and (kind == BALANCE_ALARM) == of_bus
    ]


def asset_statuses(snapshot: Snapshot) -> Iterator[tuple[str, AssetStatus]]:
    plan = snapshot.plan
    step = plan.grid.step_at(snapshot.time_s) if plan else None
    for name, asset in snapshot.site.assets.items():
        devices = {
            device: _device_status(snapshot, device, asset.type, settings.readable, settings.writable)
            for device, settings in asset.device_settings(name).items()
            if settings
        }
        whole = devices.pop(name, None) or AssetStatus(
            type=asset.type,
            online=all(each.online for each in devices.values()),
            wired=bool(devices),
            problems=problems_of(snapshot, {name}),
        )
        whole.buses = list(asset.buses)
        whole.measured = {
            key: _tidy(value) for key, value in snapshot.decision.measured.get(name, {}).items()
        }
        if plan and step is not None:
            expected = plan.expected.get(name, {})
            keys = (*(f"{bus}_kw" for bus in snapshot.site.carriers), *PLANNED)
            whole.planned = {key: _tidy(float(expected[key][step])) for key in keys if key in expected}
        for device, part in (devices | {name: whole}).items():
            part.display_name = display_name(snapshot.site, device)
            part.ranges = {point: asset.setpoint_range(point) for point in part.setpoints}
        yield name, whole
        for device, part in devices.items():
            yield device, part.model_copy(update={"part_of": name, "buses": whole.buses})


def _device_status(
    snapshot: Snapshot, device: str, kind: str, readable: frozenset[str], writable: frozenset[str]
) -> AssetStatus:
    readings, setpoints = snapshot.readings.get(device, {}), snapshot.decision.setpoints.get(device, {})
    subjects = {device, *(f"{device}.{point}" for point in readable)}
    heard = bool(readings) or any(name == device for name, _ in snapshot.decision.impossible)
    status = AssetStatus(
        type=kind,
        display_name=device,
        online=heard if readable else f"device:{device}" not in snapshot.alarms,
        wired=True,
        readings=dict.fromkeys(sorted(readable)) | {point: _tidy(r.value) for point, r in readings.items()},
        ages_s=dict.fromkeys(sorted(readable))
        | {point: round(r.age_s + age_s(snapshot), 3) for point, r in readings.items()},
        setpoints=dict.fromkeys(sorted(writable)) | {point: _tidy(s.value) for point, s in setpoints.items()},
        reasons={point: setpoint.reason for point, setpoint in setpoints.items()},
        problems=problems_of(snapshot, subjects),
        learned=snapshot.persistent.learned.get(device, {}),
    )
    if stay := snapshot.persistent.stays.get(device):
        status.car = Car(
            arrival=iso(stay.arrival_s),
            departure=iso(stay.departure_s),
            energy_kwh=_tidy(stay.wanted_kwh),
            delivered_kwh=_tidy(stay.delivered_kwh),
            mode=stay.mode,
            soc=stay.soc,
            target_soc=stay.target_soc,
            driver=stay.driver,
            cost=stay.cost,
            solar_share=stay.solar_share,
        )
    return status


def _tidy(value: float) -> float:
    # Adding zero turns -0.0 into 0.0.
    return round(value, 6) + 0.0
