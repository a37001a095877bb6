"""The events that one source has sent. It keeps them, and hands the daemon those that come next."""

import asyncio
from contextlib import suppress
from dataclasses import dataclass, replace
from math import ceil, inf
from typing import Any

from pydantic import ValidationError

from controller.control.persistent_state import Event
from controller.integrations.events import ASKS, PlainEvent
from controller.integrations.link import Link, load_memo, remember, until_set
from controller.integrations.openadr.reading import Terms, timeline_of
from controller.integrations.timeline import Slot, Timeline, winners
from controller.runtime.actions import MOST_EVENTS
from controller.runtime.mpc import EARLIEST_VALID_S
from controller.site.errors import quoted
from drivers.times import HOUR_S

KEPT_AFTER_END_S = 48 * HOUR_S
"""An event is kept this long for late reports, and to recognise a retained message."""
STRIDE_S = 6 * HOUR_S
"""How far ahead events are handed over moves in strides, since each change makes a new plan."""
REFRESH_S = 60.0
SPACING_S = 0.5
MOST_KEPT = 1000
OPENADR_KEYS = frozenset({"intervals", "intervalPeriod", "programID"})


class EventError(Exception):
    """Says why an event is not taken."""


@dataclass
class Entry:
    """Its JSON form is a stored format."""

    document: dict[str, Any]
    seen_s: float
    topic: str | None = None
    """The MQTT topic that it came on."""
    withdrawn_s: float | None = None


class EventStore:
    def __init__(self, link: Link, source: str, terms: Terms) -> None:
        self._daemon, self._source, self._terms = link.daemon, source, terms
        self.entries: dict[str, Entry] = {}
        self.timelines: dict[str, Timeline] = {}
        self._changed = asyncio.Event()
        kept = load_memo(self._daemon, f"events:{source}")
        # Without stored entries, the persistent state's events hold until the source answers.
        self._is_informed = kept is not None
        for event_id, fields in (kept or {}).items():
            with suppress(EventError):  # The site file may have changed.
                entry = Entry(**fields)
                self.put(event_id, entry, self._read(event_id, entry))
        link.keep_running(self._hand_over)

    def knows(self, event_id: str, document: dict[str, Any]) -> bool:
        return event_id in self.entries and self.entries[event_id].document == document

    async def read(self, event_id: str, entry: Entry) -> Timeline:
        """Return an entry's timeline, or raise `EventError`."""
        return await asyncio.to_thread(self._read, event_id, entry)

    def put(self, event_id: str, entry: Entry, timeline: Timeline) -> None:
        """Store an event, in place of any with the same id."""
        if event_id not in self.entries:
            if timeline.slots and timeline.end_s < entry.seen_s - KEPT_AFTER_END_S:
                return
            if len(self.entries) >= MOST_KEPT:
                self._forget_oldest(entry.seen_s)
        timeline.withdrawn_s = inf if entry.withdrawn_s is None else entry.withdrawn_s
        self.entries[event_id], self.timelines[event_id] = entry, timeline
        self.confirm()

    def withdraw(self, event_id: str) -> None:
        if (entry := self.entries.get(event_id)) and entry.withdrawn_s is None:
            entry.withdrawn_s = self.timelines[event_id].withdrawn_s = self._daemon.clock.time()
            self.confirm()

    def confirm(self) -> None:
        """Note that the entries are now those that the source wants."""
        self._is_informed = True
        self._changed.set()

    def problems(self) -> dict[str, str]:
        now_s = self._daemon.clock.time()
        return {
            f"event:{self._source}:unmet:{event_id}": (
                f"event {quoted(event_id)} has what emsd does not act on: {', '.join(timeline.unmet)}"
            )
            for event_id, timeline in self.timelines.items()
            if timeline.unmet and now_s < (timeline.end_s if timeline.slots else timeline.withdrawn_s)
        }

    def _read(self, event_id: str, entry: Entry) -> Timeline:
        try:
            if not (event_id.isprintable() and 0 < len(event_id) <= 128):
                raise ValueError("its id is not a line of at most 128 characters")
            if entry.topic is None or OPENADR_KEYS & entry.document.keys():
                return timeline_of(event_id, entry.document, entry.seen_s, self._terms)
            plain = PlainEvent.model_validate(entry.document | {"id": event_id})
        except ValidationError as invalid:
            first = invalid.errors()[0]
            place = quoted(".".join(map(str, first["loc"]))) + ": " if first["loc"] else ""
            raise EventError(place + first["msg"].removeprefix("Value error, ")) from None
        except ValueError as error:
            raise EventError(str(error)) from None
        event = plain.as_event(self._source, entry.seen_s)
        asks = {ask: [value] for ask in ASKS if (value := getattr(event, ask)) is not None}
        slots = [Slot(0, event.start_s, event.end_s, asks)] if event.start_s < event.end_s else []
        return Timeline(slots, written_s=entry.seen_s, counts_from_arrival=not (plain.start or plain.end))

    def _over_since_s(self, event_id: str) -> float:
        timeline = self.timelines[event_id]
        return timeline.end_s if timeline.slots else min(self.entries[event_id].seen_s, timeline.withdrawn_s)

    def _forget_oldest(self, now_s: float) -> None:
        oldest = min(self.entries, key=self._over_since_s)
        if self._over_since_s(oldest) > now_s:
            raise EventError(f"there are already {MOST_KEPT} events")
        del self.entries[oldest], self.timelines[oldest]

    def _drop_expired(self, now_s: float) -> None:
        for event_id in list(self.entries):
            if self._over_since_s(event_id) < now_s - KEPT_AFTER_END_S:
                del self.entries[event_id], self.timelines[event_id]

    async def _hand_over(self) -> None:
        daemon, now_s = self._daemon, self._daemon.clock.time()
        self._changed.clear()
        if self._is_informed and now_s > EARLIEST_VALID_S:
            self._drop_expired(now_s)
            remember(daemon, f"events:{self._source}", {key: vars(e) for key, e in self.entries.items()})
            # The day-ahead plan reaches up to a day further than the others.
            ahead_s = (daemon.site.planning.horizon_h + 24) * HOUR_S
            to_s = ceil((now_s + ahead_s) / STRIDE_S) * STRIDE_S
            found = await asyncio.to_thread(winners, dict(self.timelines), self._source, now_s, to_s)
            events = [self._continued(origin, event, now_s) for origin, event in found[:MOST_EVENTS]]
            daemon.actions.set_events(self._source, list(map(self._with_baseline, events)), self._source)
        await asyncio.sleep(SPACING_S)
        await until_set(self._changed, REFRESH_S)

    def _continued(self, origin: str, event: Event, now_s: float) -> Event:
        """Give an event that is under way its old id and start, so that it keeps baseline and metering."""
        for old in self._daemon.mpc.persistent.events if event.start_s <= now_s else ():
            if (
                (old.source, old.id.rsplit("/", 2)[0]) == (self._source, origin)
                and old.start_s <= now_s < old.end_s
                and all(getattr(old, ask) == getattr(event, ask) for ask in ASKS)
            ):
                return replace(event, id=old.id, start_s=old.start_s)
        return event

    def _with_baseline(self, event: Event) -> Event:
        """Give a relative event the baseline of the one it replaces, whose request the plan already has."""
        for old in self._daemon.mpc.persistent.events if event.needs_baseline else ():
            if old.baseline_kw is not None and old.start_s < event.end_s and event.start_s < old.end_s:
                return replace(event, baseline_kw=old.baseline_kw)
        return event
