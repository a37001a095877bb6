"""Decides what of each tick goes into the store, and brings it back at the next start."""

import json
from dataclasses import asdict
from math import inf, isfinite
from typing import Any

from pydantic import TypeAdapter
from pydantic_core import to_json

from controller.control.persistent_state import ChargingSession, EventMetering, PersistentState
from controller.control.tick import CycleOutput
from controller.runtime.audit import SetpointAudit
from controller.runtime.daemon_state import DaemonState, Schedule
from controller.runtime.database import Archive, Entry, Kind
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.observations import KEPT_S, QUARTER_S
from controller.runtime.store import StateWriter
from controller.site.billing import PEAK

SAVE_EVERY_S = 60.0
"""The state goes with each minute of history, since any commit writes 20 kB of SQLite's shared index."""
STATE_BLOCK = 512
"""A state that keeps its size is overwritten in place, which takes half as many pages."""
COMMITMENTS = {"learned", "events", "deliveries", "needs_by_tag"}
"""Long and seldom changed, so they are not written with the rest of the state."""
PERSISTENT, SCHEDULE, STAY = TypeAdapter(PersistentState), TypeAdapter(Schedule), TypeAdapter(ChargingSession)


def load_state(store: StateWriter, time_s: float) -> DaemonState:
    load_into(memory := DaemonState(), store, time_s)
    return memory


def load_into(memory: DaemonState, store: StateWriter, time_s: float) -> bool:
    """Return whether all was read. The state is read first, so that damage to the history spares it."""

    def read(archive: Archive) -> bool:
        stored = json.loads(archive.memo("ledger") or "{}") | json.loads(archive.memo("commitments") or "{}")
        memory.persistent = PERSISTENT.validate_python(
            {"standing": _standing_of_release_0_1(stored)} | stored
        )
        memory.schedule = SCHEDULE.validate_json(archive.memo("schedule") or "{}")
        since_s = max(time_s, memory.persistent.time_s) - KEPT_S
        for start_s, row in archive.history(QUARTER_S, since_s):
            memory.forecast_history.note_quarter(start_s, row)
        for entry in archive.journal("session", since_s):
            memory.forecast_history.note_session(
                entry.subject, STAY.validate_python(entry.details), entry.time_s
            )
        return True

    return bool(store.load(read))


def _standing_of_release_0_1(stored: dict[str, Any]) -> dict[str, Any]:
    """Carry over the one peak and the running step that were kept before there was a standing."""
    peaks = {month: [{"kw": kw}] for month, kw in stored.get("peaks_kw", {}).items()}
    standing: dict[str, Any] = {"peaks": {PEAK: peaks} if peaks else {}}
    if start_s := stored.get("step_start_s"):
        window = {"start_s": start_s, "kwh": stored["step_import_kwh"], "seen_s": stored["time_s"] - start_s}
        standing |= {"windows": {PEAK: window} if window["seen_s"] > 0 else {}, "metered_s": stored["time_s"]}
    return standing


class Recorder:
    def __init__(self, store: StateWriter) -> None:
        self._store = store
        self._audit = SetpointAudit()
        self._clock_s = self._saved_s = -inf
        self._urgent_fields: object = None
        self._schedule: Schedule | None = None

    def note(self, kind: Kind, time_s: float, subject: str, details: dict[str, Any]) -> None:
        self._store.add(Entry(kind, time_s, subject, details))

    def record(self, mpc: RecedingHorizon, decision: CycleOutput, time_s: float, clock_s: float) -> None:
        persistent = mpc.persistent
        for period in mpc.finished:
            self._store.add_history(*period)
        for park, stay in decision.departed:
            self.note("session", time_s, park, stay.document())
        for episode in decision.episodes:
            self.note("signal", time_s, episode.signal, episode.document(time_s))
        self.audit(decision, time_s, clock_s)
        self._tally_events(mpc, decision, time_s, clock_s - self._clock_s if isfinite(self._clock_s) else 0.0)
        self._clock_s = clock_s
        # What changes by the second can be a little behind after a crash; these cannot.
        urgent_fields = (
            [unit.running for unit in persistent.units.values()],
            [stay.id for stay in persistent.stays.values()],
            [dict(periods) for periods in persistent.standing.peaks.values()],
            *(dict(persistent.cycle_started_s), list(persistent.events), persistent.islanded),
        )
        is_due = mpc.finished or clock_s - self._saved_s > SAVE_EVERY_S + mpc.site.control.period_s
        if decision.episodes or urgent_fields != self._urgent_fields or is_due:
            self._urgent_fields, self._saved_s = urgent_fields, clock_s
            self.save(mpc)

    def save(self, mpc: RecedingHorizon) -> None:
        # With `peaks_kw` beside the standing, going back to release 0.1 does not lose the month's peak.
        persistent = PERSISTENT.dump_python(mpc.persistent, exclude=COMMITMENTS) | {
            "peaks_kw": mpc.persistent.peaks_kw
        }
        persistent["stays"] = {
            charger: {key: value for key, value in stay.items() if value is not None}
            for charger, stay in persistent["stays"].items()
        }
        encoded = to_json(persistent, inf_nan_mode="null")
        self._store.remember("ledger", encoded.decode() + " " * (-len(encoded) % STATE_BLOCK))
        self._store.remember(
            "commitments", PERSISTENT.dump_json(mpc.persistent, include=COMMITMENTS).decode()
        )
        if mpc.memory.schedule is not self._schedule:
            self._schedule = mpc.memory.schedule
            self._store.remember("schedule", SCHEDULE.dump_json(self._schedule).decode())
        self._store.commit()

    def audit(self, decision: CycleOutput, time_s: float, clock_s: float) -> None:
        for device, point, (value, reason) in self._audit.changed_setpoints(decision, clock_s):
            details = {
                "point": point,
                "value": round(value, 3) if isfinite(value) else None,
                "reason": reason,
            }
            self.note("setpoint", time_s, device, details)

    def _tally_events(
        self, mpc: RecedingHorizon, decision: CycleOutput, time_s: float, elapsed_s: float
    ) -> None:
        tallies = mpc.persistent.tallies
        running = {f"{e.source}/{e.id}": e for e in mpc.persistent.events if e.start_s <= time_s < e.end_s}
        for key in tallies.keys() - running.keys():
            report = asdict(tallies.pop(key))
            self.note("event", time_s, report["event"]["id"], report.pop("event") | report)
        for key, event in running.items():
            tally = tallies.setdefault(key, EventMetering(event))
            tally.event = event
            if (power_kw := decision.measured.get(mpc.site.grid_name or "", {}).get("power_kw")) is not None:
                tally.add(power_kw, elapsed_s)
