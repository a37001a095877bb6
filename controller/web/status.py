"""Describes a snapshot of the daemon for `/api/status`."""

from typing import Literal, Self

from controller.control.persistent_state import Event
from controller.integrations.events import ASKS
from controller.planning.plan import Plan
from controller.runtime.comfort import band_ranges_c
from controller.runtime.daemon import Daemon
from controller.runtime.reporting.bill import DemandStatus, demand_statuses
from controller.runtime.reporting.document import Document
from controller.runtime.snapshot import Snapshot
from controller.series.timegrid import iso
from controller.site.model import Site
from controller.site.web import Role
from controller.web import contracts
from controller.web.asset_status import (
    AssetStatus,
    CircuitStatus,
    age_s,
    asset_statuses,
    circuit_statuses,
    problems_of,
)
from controller.web.auth import Caller
from controller.web.layout import BusInfo, KindInfo, buses_of, kinds_of
from controller.web.why.planned import Change, PlanStory
from controller.web.why.setpoints import SetpointStory
from controller.web.why.shortfalls import UnmetNeed, unmet_needs

PATIENCE_S = 10.0
LOCKSTEP_PATIENCE_S = 60.0
"""A simulated clock also stands still while a plan is made."""
Access = Literal["write", "read", "read_only"]


class BusStatus(BusInfo):
    problems: list[str]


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
    """Its shortfalls in words, and then its `notes`."""
    notes: list[str]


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


class UserInfo(Document):
    name: str | None
    """Null for the holder of `web.token`."""
    role: Role


class Status(Document):
    state: Literal["starting", "running", "degraded", "safe"]
    mode: Literal["waiting", "plan", "rules", "safe"]
    """What the control step follows."""
    site: SiteInfo
    time: str
    """The time of the last tick, on the site's clock."""
    age_s: float
    stale: bool
    """The control loop has stopped ticking, so all of this is old."""
    dry_run: bool
    simulated: bool
    access: Access
    """`write`: this request carried an operator's token. `read`: it did not. `read_only`: there is none."""
    user: UserInfo | None
    """Whose token this request carried."""
    islanded: bool
    paused_until: str | None
    plan: PlanSummary | None
    plans_made: int
    shortfalls: list[UnmetNeed]
    coming_up: list[Change]
    """The plan's next starts and stops, and turns of stores and chargers."""
    demand_charges: list[DemandStatus]
    alarms: list[ActiveAlarm]
    overrides: list[ActiveOverride]
    events: list[ActiveEvent]
    """Demand response, running or to come."""
    assets: dict[str, AssetStatus]
    """The assets by name. Each charger of a car park has an entry too, as `name.1`."""
    buses: dict[str, BusStatus]
    """Those that have an asset."""
    circuits: dict[str, CircuitStatus]
    """The circuits, including their root `grid` unless the site is an island."""
    kinds: dict[str, KindInfo]
    """How each of the site's types is shown."""
    signals: dict[str, contracts.SignalStatus]
    """The grid operator's, with the limits in force."""
    backups: list[contracts.BackupStatus]
    backup_ranges: dict[str, tuple[float, float]]
    """By store: the reserves that an operator may set."""
    bands: list[contracts.BandStatus]
    """The comfort bands that stand in for the site file's."""
    band_ranges_c: dict[str, tuple[float, float]]
    """By asset: the temperatures within which an operator may set its band."""
    hours: dict[str, contracts.HoursStatus]
    """The hours of the units that have a yearly budget or a rotation."""


def is_stale(daemon: Daemon) -> bool:
    patience_s = LOCKSTEP_PATIENCE_S if daemon.clock.lockstep else PATIENCE_S
    return age_s(daemon.snapshot) > max(patience_s, 3 * daemon.snapshot.site.control.period_s)


def site_info(site: Site) -> SiteInfo:
    return SiteInfo(name=site.name, timezone=site.timezone.key, currency=site.currency)


class StatusReader:
    """Keeps the explanations of the plan in force."""

    def __init__(self, daemon: Daemon, has_operator: bool) -> None:
        self._daemon, self._has_operator = daemon, has_operator
        self._story: PlanStory | None = None

    def read(self, caller: Caller | None) -> Status:
        snapshot, story = self._daemon.snapshot, self._story
        if not (story and story.plan is snapshot.plan and story.site is snapshot.site):
            story = self._story = PlanStory(snapshot.site, snapshot.plan) if snapshot.plan else None
        user = UserInfo(name=caller.name, role=caller.user.role) if caller else None
        access: Access = "write" if user and user.role == "operator" else "read"
        return _status(self._daemon, snapshot, story, access if self._has_operator else "read_only", user)


def _status(
    daemon: Daemon, snapshot: Snapshot, story: PlanStory | None, access: Access, user: UserInfo | None
) -> Status:
    persistent, assets = snapshot.persistent, dict(asset_statuses(snapshot))
    demands = demand_statuses(snapshot.site, persistent.standing, snapshot.time_s, snapshot.plan)
    setpoints = SetpointStory(snapshot, story, demands)
    for device, each in assets.items():
        each.why = setpoints.of(each.part_of or device, device)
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
        user=user,
        islanded=persistent.islanded,
        paused_until=None if persistent.paused_until_s is None else iso(persistent.paused_until_s),
        plan=_plan_summary(snapshot),
        plans_made=snapshot.plans_made,
        shortfalls=unmet_needs(snapshot, story),
        coming_up=story.coming_up(snapshot.time_s) if story else [],
        demand_charges=demands,
        alarms=[
            ActiveAlarm(key=a.key, message=a.message, since=iso(a.since_s)) for a in snapshot.alarms.values()
        ],
        overrides=[
            ActiveOverride(asset=o.device, point=o.point, value=o.value, until=iso(o.until_s))
            for o in persistent.overrides
        ],
        events=[ActiveEvent.of(event) for event in persistent.events],
        assets=assets,
        buses={
            name: BusStatus(**dict(bus), problems=problems_of(snapshot, {name}, of_bus=True))
            for name, bus in buses_of(snapshot.site).items()
        },
        circuits=dict(circuit_statuses(snapshot)),
        kinds=kinds_of(snapshot.site),
        signals=contracts.signal_statuses(snapshot),
        backups=contracts.backup_statuses(snapshot),
        backup_ranges=contracts.backup_ranges(snapshot.site),
        bands=contracts.band_statuses(snapshot),
        band_ranges_c=band_ranges_c(snapshot.site),
        hours=contracts.hours_statuses(snapshot),
    )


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
        notes=list(plan.warnings),
    )


def plan_warnings(plan: Plan) -> list[str]:
    short = (
        f"{each.asset} falls short by {each.amount:,.1f} {each.unit} ({each.what})"
        for each in plan.shortfalls
    )
    return [*short, *plan.warnings]
