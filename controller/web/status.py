"""A snapshot of the daemon as `/api/status` gives it."""

import time
from collections.abc import Iterator
from typing import Literal, Self

from controller.control.persistent_state import Event
from controller.integrations.events import ASKS
from controller.network.topology import ROOT
from controller.planning.plan import Plan
from controller.runtime.daemon import Daemon
from controller.runtime.reporting.document import Document
from controller.runtime.snapshot import Snapshot
from controller.series.timegrid import iso
from controller.site.model import Site
from controller.site.network import METER_POINTS
from controller.site.sessions import ChargeMode
from controller.web import contracts
from controller.web.layout import BusInfo, CircuitInfo, KindInfo, buses_of, circuits_of, kinds_of

PATIENCE_S = 10.0
LOCKSTEP_PATIENCE_S = 60.0
"""A simulated clock also stands still while a plan is made."""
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
    buses: list[str] = []
    """The main one first."""
    online: bool
    """False while a device is silent. An asset without a device is never offline."""
    wired: bool
    """Whether it has a device."""
    readings: dict[str, float | None] = {}
    """Every readable point; null when it is stale, impossible or not reported."""
    ages_s: dict[str, float | None] = {}
    setpoints: dict[str, float | None] = {}
    """Every writable point; null for a lifted limit, and while the device is under its own control."""
    reasons: dict[str, str] = {}
    """Why each setpoint is what it is. A point that is not being set has none."""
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


class BusStatus(BusInfo):
    problems: list[str]


class CircuitStatus(CircuitInfo):
    measured: dict[str, float]
    """`power_kw`, and the phase currents where it has a fuse. They are positive towards its loads."""
    problems: list[str]
    meter: AssetStatus | None
    """Its own meter. The root's is the grid asset's."""


class SiteInfo(Document):
    name: str
    timezone: str
    currency: str


class PlanSummary(Document):
    start: str
    end: str
    reason: str
    """What it was made for."""
    cost: float
    emissions_kg: float
    scenarios: int
    warnings: list[str]


class ActiveAlarm(Document):
    key: str
    message: str
    since: str


class ActiveOverride(Document):
    asset: str
    point: str
    value: float
    until: str


class ActiveEvent(Document):
    id: str
    source: str
    start: str
    end: str
    import_max_kw: float | None
    export_max_kw: float | None
    import_price: float | None
    export_price: float | None
    shed_share: float | None
    setpoint_kw: float | None = None
    change_kw: float | None = None

    @classmethod
    def of(cls, event: Event) -> Self:
        asks = {ask: getattr(event, ask) for ask in ASKS}
        return cls(id=event.id, source=event.source, start=iso(event.start_s), end=iso(event.end_s), **asks)


class Status(Document):
    state: Literal["starting", "running", "degraded", "safe"]
    mode: Literal["waiting", "plan", "rules", "safe"]
    """What the control step follows."""
    site: SiteInfo
    time: str
    """Of the last tick, on the site's clock."""
    age_s: float
    stale: bool
    """The control loop has stopped ticking, so all of this is old."""
    dry_run: bool
    simulated: bool
    access: Literal["write", "read", "read_only"]
    """`write`: this request carried the token. `read`: it did not. `read_only`: no token is set."""
    islanded: bool
    paused_until: str | None
    plan: PlanSummary | None
    plans_made: int
    alarms: list[ActiveAlarm]
    overrides: list[ActiveOverride]
    events: list[ActiveEvent]
    """Demand response, running or to come."""
    assets: dict[str, AssetStatus]
    """By name. Each charger of a car park has an entry too, as `name.1`."""
    buses: dict[str, BusStatus]
    """Those that have an asset."""
    circuits: dict[str, CircuitStatus]
    """With `grid`, the root, unless the site is an island."""
    kinds: dict[str, KindInfo]
    """How each of the site's types is shown."""
    signals: dict[str, contracts.SignalStatus]
    """The grid operator's, with the limits in force."""
    backups: list[contracts.BackupStatus]
    hours: dict[str, contracts.HoursStatus]
    """Of the units that have a yearly budget or a rotation."""


def age_s(snapshot: Snapshot) -> float:
    return time.monotonic() - snapshot.ticked_s


def is_stale(daemon: Daemon) -> bool:
    patience_s = LOCKSTEP_PATIENCE_S if daemon.clock.lockstep else PATIENCE_S
    return age_s(daemon.snapshot) > max(patience_s, 3 * daemon.snapshot.site.control.period_s)


def site_info(site: Site) -> SiteInfo:
    return SiteInfo(name=site.name, timezone=site.timezone.key, currency=site.currency)


def status_of(daemon: Daemon, access: Literal["write", "read", "read_only"]) -> Status:
    snapshot = daemon.snapshot
    persistent = snapshot.persistent
    return Status(
        state=snapshot.state,
        mode=snapshot.decision.mode,
        site=site_info(snapshot.site),
        time=iso(snapshot.time_s),
        age_s=round(age_s(snapshot), 3),
        stale=is_stale(daemon),
        dry_run=daemon.dry_run,
        simulated=daemon.clock.lockstep,
        access=access,
        islanded=persistent.islanded,
        paused_until=None if persistent.paused_until_s is None else iso(persistent.paused_until_s),
        plan=_plan_summary(snapshot),
        plans_made=snapshot.plans_made,
        alarms=[
            ActiveAlarm(key=a.key, message=a.message, since=iso(a.since_s)) for a in snapshot.alarms.values()
        ],
        overrides=[
            ActiveOverride(asset=o.device, point=o.point, value=o.value, until=iso(o.until_s))
            for o in persistent.overrides
        ],
        events=[ActiveEvent.of(event) for event in persistent.events],
        assets=dict(asset_statuses(snapshot)),
        buses={
            name: BusStatus(**dict(bus), problems=_problems(snapshot, {name}, of_bus=True))
            for name, bus in buses_of(snapshot.site).items()
        },
        circuits=dict(circuit_statuses(snapshot)),
        kinds=kinds_of(snapshot.site),
        signals=contracts.signal_statuses(snapshot),
        backups=contracts.backup_statuses(snapshot),
        hours=contracts.hours_statuses(snapshot),
    )


def circuit_statuses(snapshot: Snapshot) -> Iterator[tuple[str, CircuitStatus]]:
    site = snapshot.site
    for name, circuit in circuits_of(site).items():
        subject = (name == ROOT and site.grid_name) or name
        measured = snapshot.decision.measured.get(subject, {})
        device = None if name == ROOT else site.circuits[name].device
        status = CircuitStatus(
            **dict(circuit),
            measured={point: _tidy(measured[point]) for point in METER_POINTS if point in measured},
            problems=_problems(snapshot, {subject}),
            meter=device and _device_status(snapshot, name, "circuit", device.readable, device.writable),
        )
        yield name, status


def _problems(snapshot: Snapshot, subjects: set[str], of_bus: bool = False) -> list[str]:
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
            problems=_problems(snapshot, {name}),
        )
        whole.buses = list(asset.buses)
        whole.measured = {
            key: _tidy(value) for key, value in snapshot.decision.measured.get(name, {}).items()
        }
        if plan and step is not None:
            expected = plan.expected.get(name, {})
            keys = (*(f"{bus}_kw" for bus in snapshot.site.carriers), *PLANNED)
            whole.planned = {key: _tidy(float(expected[key][step])) for key in keys if key in expected}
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
        online=heard if readable else f"device:{device}" not in snapshot.alarms,
        wired=True,
        readings=dict.fromkeys(sorted(readable)) | {point: _tidy(r.value) for point, r in readings.items()},
        ages_s=dict.fromkeys(sorted(readable))
        | {point: round(r.age_s + age_s(snapshot), 3) for point, r in readings.items()},
        setpoints=dict.fromkeys(sorted(writable)) | {point: _tidy(s.value) for point, s in setpoints.items()},
        reasons={point: setpoint.reason for point, setpoint in setpoints.items()},
        problems=_problems(snapshot, subjects),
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


def _plan_summary(snapshot: Snapshot) -> PlanSummary | None:
    if (plan := snapshot.plan) is None:
        return None
    return PlanSummary(
        start=iso(plan.grid.start_s),
        end=iso(plan.grid.end_s),
        reason=snapshot.plan_reason,
        cost=plan.cost,
        emissions_kg=plan.emissions_kg,
        scenarios=len(plan.probabilities),
        warnings=plan_warnings(plan),
    )


def plan_warnings(plan: Plan) -> list[str]:
    short = (f"{each.asset} falls short by {each.amount:,.1f} kWh ({each.what})" for each in plan.shortfalls)
    return [*short, *plan.warnings]


def _tidy(value: float) -> float:
    # Adding zero turns -0.0 into 0.0.
    return round(value, 6) + 0.0
