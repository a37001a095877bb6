"""Decides what of each tick goes into the store, and brings it back at the next start."""

import json
from dataclasses import asdict, dataclass, field
from math import inf, isfinite
from typing import Any

from pydantic import TypeAdapter

from controller.control.ledger import EventTally, Ledger, Stay
from controller.control.tick import Decision, Setpoint
from controller.runtime.database import Archive, Entry, Kind
from controller.runtime.experience import KEPT_S, QUARTER_S, Experience
from controller.runtime.pilot import Pilot, Schedule
from controller.runtime.store import Store
from controller.site.assets.grid import Grid
from drivers.points import SWITCHES

SAVE_EVERY_S = 30.0
AUDIT_SPACING_S = 60.0
AUDIT_CHANGE = 0.05
COMMITMENTS = {"events", "deliveries"}
"""Long and seldom changed, so they are not written with the rest of the ledger."""
LEDGER, SCHEDULE, STAY = TypeAdapter(Ledger), TypeAdapter(Schedule), TypeAdapter(Stay)


@dataclass
class Memory:
    ledger: Ledger = field(default_factory=Ledger)
    schedule: Schedule = field(default_factory=Schedule)
    experience: Experience = field(default_factory=Experience)


def recall(store: Store, time_s: float) -> Memory:
    """The ledger is read first and alone, so that damage to the history does not take it along."""
    memory = Memory()

    def read(archive: Archive) -> None:
        memory.ledger = LEDGER.validate_python(
            json.loads(archive.memo("ledger") or "{}") | json.loads(archive.memo("commitments") or "{}")
        )
        memory.schedule = SCHEDULE.validate_json(archive.memo("schedule") or "{}")
        since_s = max(time_s, memory.ledger.time_s) - KEPT_S
        for start_s, row in archive.history(QUARTER_S, since_s):
            memory.experience.note_quarter(start_s, row)
        for entry in archive.journal("session", since_s):
            memory.experience.note_session(entry.subject, STAY.validate_python(entry.details), entry.time_s)

    store.load(read)
    return memory


class Recorder:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._audited: dict[tuple[str, str], tuple[Setpoint, float]] = {}
        self._clock_s = self._saved_s = -inf
        self._landmarks: object = None
        self._schedule: Schedule | None = None

    def note(self, kind: Kind, time_s: float, subject: str, details: dict[str, Any]) -> None:
        self._store.add(Entry(kind, time_s, subject, details))

    def record(self, pilot: Pilot, decision: Decision, time_s: float, clock_s: float) -> None:
        ledger = pilot.ledger
        for step in pilot.finished:
            self._store.add_history(*step)
        for park, stay in decision.departed:
            self.note("session", time_s, park, asdict(stay))
        self.audit(decision, time_s, clock_s)
        self._tally_events(
            pilot, decision, time_s, clock_s - self._clock_s if isfinite(self._clock_s) else 0.0
        )
        self._clock_s = clock_s
        # What changes by the second can be a little behind after a crash; these cannot.
        landmarks = (
            [book.running for book in ledger.units.values()],
            [stay.id for stay in ledger.stays.values()],
            *(dict(ledger.peaks_kw), dict(ledger.cycle_started_s), list(ledger.events), ledger.islanded),
        )
        if landmarks != self._landmarks or clock_s - self._saved_s >= SAVE_EVERY_S:
            self._landmarks, self._saved_s = landmarks, clock_s
            self.save(pilot)

    def save(self, pilot: Pilot) -> None:
        self._store.remember("ledger", LEDGER.dump_json(pilot.ledger, exclude=COMMITMENTS).decode())
        self._store.remember("commitments", LEDGER.dump_json(pilot.ledger, include=COMMITMENTS).decode())
        if pilot.schedule is not self._schedule:
            self._schedule = pilot.schedule
            self._store.remember("schedule", SCHEDULE.dump_json(pilot.schedule).decode())
        self._store.commit()

    def audit(self, decision: Decision, time_s: float, clock_s: float) -> None:
        """Every switching, and every change of mode or override at once; other changes once a minute."""
        for device, setpoints in decision.setpoints.items():
            for point, new in setpoints.items():
                old, noted_s = self._audited.get((device, point), (None, -inf))
                if old is None or _is_news(point, old, new, decision.mode == "safe", clock_s - noted_s):
                    self._audited[device, point] = new, clock_s
                    value = round(new.value, 3) if isfinite(new.value) else None
                    self.note(
                        "setpoint", time_s, device, {"point": point, "value": value, "reason": new.reason}
                    )

    def _tally_events(self, pilot: Pilot, decision: Decision, time_s: float, elapsed_s: float) -> None:
        tallies = pilot.ledger.tallies
        running = {f"{e.source}/{e.id}": e for e in pilot.ledger.events if e.start_s <= time_s < e.end_s}
        for key in tallies.keys() - running.keys():
            report = asdict(tallies.pop(key))
            self.note("event", time_s, report["event"]["id"], report.pop("event") | report)
        for key, event in running.items():
            tally = tallies.setdefault(key, EventTally(event))
            tally.event = event
            for name in pilot.site.of(Grid):
                if (power_kw := decision.measured.get(name, {}).get("power_kw")) is not None:
                    tally.add(power_kw, elapsed_s)


def _is_news(point: str, old: Setpoint, new: Setpoint, safe: bool, age_s: float) -> bool:
    if new == old:
        return False
    urgent = safe or "override" in (old.reason, new.reason) or "limit" in new.reason
    if (point in SWITCHES and new.value != old.value) or (
        urgent and new.reason != old.reason and age_s >= 5 * (not safe)
    ):
        return True
    moved = (
        new.value != old.value and not abs(new.value - old.value) < AUDIT_CHANGE * abs(old.value) + 0.1 < inf
    )
    return age_s >= AUDIT_SPACING_S and (moved or new.reason != old.reason)
