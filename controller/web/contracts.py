"""Describes signals, backup reserves, comfort bands and hour meters for `/api/status`."""

from typing import Literal

from controller.runtime.reporting.document import Document
from controller.runtime.snapshot import Snapshot
from controller.series.timegrid import iso
from controller.site.contracts import ContractedStore
from controller.site.model import Site
from controller.site.signals import Signal


class ActiveLimit(Document):
    side: Literal["import", "export"]
    limit_kw: float
    start: str
    highest_kw: float | None
    highest_settled_kw: float | None
    """The highest power after the devices have had `control.response_s` to follow."""
    beyond_limit_s: float
    unmeasured_s: float
    silent_s: float


class SignalStatus(Document):
    active: bool
    online: bool
    """False while it is silent, so that `when_silent` decides."""
    assets: list[str]
    """The group that it limits, or the assets of its circuit."""
    circuit: str | None
    floor_kw: float
    readings: dict[str, float | None]
    limits: list[ActiveLimit]


class BackupStatus(Document):
    asset: str
    soc: float
    """The floor that only an island may go below."""
    until: str | None
    """When it falls back to the site file's, if the operator has raised it."""


class BandStatus(Document):
    asset: str
    min_c: float
    max_c: float
    until: str


class HoursStatus(Document):
    run_h: float
    budget_spent_h: float


def signal_statuses(snapshot: Snapshot) -> dict[str, SignalStatus]:
    statuses = {}
    for name, settings in snapshot.site.signals.items():
        signal, read = Signal.of(snapshot.site, name), snapshot.readings.get(name, {})
        episodes = [
            it.document(snapshot.time_s) for it in snapshot.persistent.episodes.values() if it.signal == name
        ]
        statuses[name] = SignalStatus(
            active=bool(episodes),
            online=f"device:{name}" not in snapshot.decision.alarms,
            assets=list(signal.members),
            circuit=signal.circuit,
            floor_kw=signal.floor_kw,
            readings={point: read[point].value if point in read else None for point in settings.points},
            limits=[ActiveLimit(**{key: it[key] for key in ActiveLimit.model_fields}) for it in episodes],
        )
    return statuses


def backup_statuses(snapshot: Snapshot) -> list[BackupStatus]:
    statuses = []
    for name, store in snapshot.site.of(ContractedStore).items():
        if raised := snapshot.persistent.backups.get(name):
            statuses.append(BackupStatus(asset=name, soc=raised.soc, until=iso(raised.until_s)))
        elif store.backup_soc is not None:
            statuses.append(BackupStatus(asset=name, soc=store.backup_soc, until=None))
    return statuses


def backup_ranges(site: Site) -> dict[str, tuple[float, float]]:
    stores = site.of(ContractedStore) if site.grid else {}
    return {name: (max(it.soc_band[0], it.backup_soc or 0.0), it.soc_band[1]) for name, it in stores.items()}


def band_statuses(snapshot: Snapshot) -> list[BandStatus]:
    return [
        BandStatus(asset=name, min_c=band.min_c, max_c=band.max_c, until=iso(band.until_s))
        for name, band in snapshot.persistent.bands.items()
        if band.until_s > snapshot.time_s
    ]


def hours_statuses(snapshot: Snapshot) -> dict[str, HoursStatus]:
    return {
        name: HoursStatus(run_h=round(hours.run_h, 3), budget_spent_h=round(hours.spent_h, 3))
        for name, hours in snapshot.persistent.hours.items()
    }
