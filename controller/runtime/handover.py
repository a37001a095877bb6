"""Carries the plan, the readings and the alarms over a reload or a quick restart, so that nothing jumps.

A reload hands them over in memory. For a restart they are memos in the state, and a memo that cannot be
read is done without.
"""

import logging
import sqlite3
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from math import inf
from typing import Self, TypeVar

from pydantic import TypeAdapter

from controller.planning.plan import Plan
from controller.runtime.alarm_catalogue import subject_of
from controller.runtime.alarms import Alarm
from controller.runtime.carried_plan import SiteSignature, digest
from controller.runtime.plan_runner import PlanRunner
from controller.runtime.store import StateWriter
from controller.runtime.stored_plan import StoredPlan
from controller.site.model import Site
from drivers.manager import Reading, Readings

QUICK_RESTART_S = 900.0
"""After a longer stop, the stores are too far from the plan, and the alarms are old news."""
PLAN_SPACING_S = 300.0
"""Plans may follow each other within seconds, which would wear the flash."""
OF_ONE_PROCESS = ("reload", "state")
"""These alarms end with the process that raised them."""

Memo = TypeVar("Memo")
log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Samples:
    """Holds one device's last readings. Its JSON form is a stored format."""

    digest: str
    """Stands for the device's settings."""
    points: dict[str, tuple[float, float]]
    """Each point's value, and when it was measured."""


PLAN = TypeAdapter[tuple[StoredPlan, SiteSignature, str] | None](tuple[StoredPlan, SiteSignature, str] | None)
ALARMS, SAMPLES = TypeAdapter(list[Alarm]), TypeAdapter(dict[str, Samples])


def samples_of(site: Site, readings: Readings, time_s: float) -> dict[str, Samples]:
    return {
        device: Samples(digest(settings), {key: (it.value, time_s - it.age_s) for key, it in points.items()})
        for device, settings in site.devices.items()
        if (points := readings.get(device))
    }


@dataclass
class Handover:
    plan: tuple[Plan, SiteSignature] | None = None
    plan_reason: str = ""
    samples: Mapping[str, Samples] = field(default_factory=dict)
    alarms: Collection[Alarm] = ()

    @classmethod
    def load(cls, store: StateWriter, site: Site) -> Self:
        handover = cls(
            samples=_memo(store, "readings", SAMPLES) or {},
            alarms=[it for it in _memo(store, "alarms", ALARMS) or () if it.key not in OF_ONE_PROCESS],
        )
        if memo := _memo(store, "plan", PLAN):
            stored, signature, handover.plan_reason = memo
            try:
                handover.plan = stored.plan(site.timezone), signature
            except ValueError as error:
                log.warning("The stored plan is not used: %s", error)
        return handover


class HandoverWriter:
    """Keeps the memos that `Handover.load` reads. They reach the disk with the next commit."""

    def __init__(self, store: StateWriter) -> None:
        self._store = store
        self._plan: Plan | None = None
        self._plan_s = -inf
        self._alarms: Collection[str] | None = None

    def note(self, plans: PlanRunner, alarms: Mapping[str, Alarm], clock_s: float) -> None:
        plan = plans.whole_plan
        # A plan that was dropped, as when the grid is lost, must not come back after a crash.
        if plan is not self._plan and (plan is None or clock_s - self._plan_s >= PLAN_SPACING_S):
            self._plan_s = self._plan_s if plan is None else clock_s
            self._note_plan(plans)
        if alarms.keys() != self._alarms:
            self._alarms = alarms.keys()
            self._store.remember("alarms", ALARMS.dump_json(list(map(_encodable, alarms.values()))).decode())

    def note_stop(self, plans: PlanRunner, readings: Readings, time_s: float) -> None:
        self._note_plan(plans)
        site = plans.mpc.site
        # The safe values change what the meters of the grid and the circuits show.
        lasting = {name: it for name, it in readings.items() if name not in (site.grid_name, *site.circuits)}
        self._store.remember("readings", SAMPLES.dump_json(samples_of(site, lasting, time_s)).decode())

    def _note_plan(self, plans: PlanRunner) -> None:
        self._plan, carried = plans.whole_plan, plans.plan_to_carry
        memo = (StoredPlan.of(carried[0]), carried[1], plans.reason) if carried else None
        self._store.remember("plan", PLAN.dump_json(memo).decode())


class CarriedReadings:
    """Stands in for each reading until its device reports again, or until it is stale."""

    def __init__(self, samples: Mapping[str, Samples], site: Site, time_s: float, clock_s: float) -> None:
        self._kept: dict[tuple[str, str], tuple[float, float, float]] = {}
        for device, settings in site.devices.items():
            if (found := samples.get(device)) and found.digest == digest(settings):
                stale_after_s = settings.layout.stale_after_s or site.control.stale_after_s
                for point, (value, at_s) in found.points.items():
                    self._kept[device, point] = value, clock_s - (time_s - at_s), stale_after_s

    def fill(self, readings: Readings, clock_s: float) -> Readings:
        for (device, point), (value, at_s, stale_after_s) in list(self._kept.items()):
            points = readings.setdefault(device, {})
            if point not in points and 0 <= clock_s - at_s <= stale_after_s:
                points[point] = Reading(value, clock_s - at_s)
            else:
                del self._kept[device, point]
        return readings


def hold_times_s(keys: Collection[str], site: Site, changed: Collection[str]) -> dict[str, float]:
    """Return how long each alarm stands without being raised again, since its check starts from nothing."""
    control, times_s = site.control, {}
    for key in keys:
        subject = site.grid_name if key == "grid_limit" else subject_of(key)
        if key not in OF_ONE_PROCESS and subject not in changed:
            times_s[key] = 2 * control.stale_after_s + (control.response_s if subject else 0.0)
    return times_s


def changed_names(old: Site, new: Site) -> set[str]:
    """Return the assets, circuits, signals and devices that have changed or gone."""
    before, after = ({**it.devices, **it.circuits, **it.signals, **it.assets} for it in (old, new))
    return {name for name, settings in before.items() if after.get(name) != settings}


def _encodable(alarm: Alarm) -> Alarm:
    key, message = (text.encode(errors="backslashreplace").decode() for text in (alarm.key, alarm.message))
    return Alarm(key, message, alarm.since_s)


def _memo(store: StateWriter, key: str, form: TypeAdapter[Memo]) -> Memo | None:
    try:
        text = store.archive.memo(key)
        return form.validate_json(text) if text else None
    except (sqlite3.Error, OSError, ValueError) as error:
        log.warning("The stored %s cannot be used: %s", key, " ".join(str(error).split())[:200])
        return None
