"""Follows an OpenADR server's events, and sends the reports that they ask for. A dry run sends none."""

import asyncio
import time
from collections.abc import Mapping
from functools import partial
from math import inf
from typing import Any

from controller.integrations.event_store import KEPT_AFTER_END_S, Entry, EventError, EventStore
from controller.integrations.http import HttpLink
from controller.integrations.openadr.client import Client
from controller.integrations.openadr.reading import Terms, end_s_of
from controller.integrations.openadr.reporter import Reporter
from controller.integrations.outbox import FAILURES_TO_REPORT
from controller.integrations.timeline import Timeline
from controller.series.feeds.replies import FeedError, backed_off_s
from controller.site.errors import quoted
from controller.site.links import OpenAdr

FIRST_RETRY_S = 5.0
MOST_POLLS_SKIPPED = 4
PROGRAM_KEPT_S = 3600.0
CLOCKS_DIFFER_S = 5.0
MOST_REFUSALS = 20


class VenLink(HttpLink):
    def __init__(self, settings: OpenAdr) -> None:
        super().__init__("openadr", settings)
        self._settings, self._server, self._failures = settings, Client(self, settings), 0
        self._refusals: dict[str, str] = {}
        self._programs: dict[str, list[Any]] = {}
        self._programs_s = -inf

    async def open(self) -> None:
        self._store = EventStore(self, "openadr", Terms.of(self.daemon.site))
        self._reporter = Reporter(self.daemon, self._server, self._settings)
        self.keep_running(self._poll)

    def problems(self) -> Mapping[str, str]:
        return {**super().problems(), **self._store.problems(), **self._refusals}

    async def _poll(self) -> None:
        wait_s = self._settings.poll_s
        try:
            await self._read_events()
        except FeedError as error:
            self._failures += 1
            if self._failures >= FAILURES_TO_REPORT or not error.may_pass:
                self.set_problem("poll", f"OpenADR cannot be read, so the known events stand: {error}")
            retry_s = backed_off_s(self._failures, min(FIRST_RETRY_S, wait_s), MOST_POLLS_SKIPPED * wait_s)
            wait_s = max(retry_s, error.retry_after_s)
        else:
            self._failures = 0
            self.set_problem("poll", None)
            if not self.daemon.dry_run:
                self.set_problem("report", await self._reporter.send_due(self._store))
        await asyncio.sleep(wait_s)

    async def _read_events(self) -> None:
        """Take what is listed, also from a list that broke off. Only a whole list cancels anything."""
        store = self._store
        live = {event_id for event_id, entry in store.entries.items() if entry.withdrawn_s is None}
        is_over = partial(self._is_long_over, live, self.daemon.clock.time())
        listing = await self._server.events(is_over)
        listed = listing.events
        if listing.pages > 1 and not listing.failure and live - set(map(_id_of, listed)):
            # An event deleted between two pages hides another one, which must not count as cancelled.
            listing = await self._server.events(is_over)
            listed += listing.events
        documents = {event_id: each for each in listed if (event_id := _id_of(each))}
        refusals = await self._take(documents, live)
        if not all(map(_id_of, listed)):
            refusals["?"] = "it has no id, so no known event is taken as cancelled"
        elif not listing.failure:
            for event_id in (live & store.timelines.keys()) - documents.keys():
                if not self._has_run_out(store.timelines[event_id]):
                    store.withdraw(event_id)
        self._refusals = {
            f"event:openadr:refused:{name}": f"OpenADR event {name} was refused: {cause}"
            for name, cause in list(refusals.items())[:MOST_REFUSALS]
        }
        if listing.failure:
            raise listing.failure
        store.confirm()

    async def _take(self, documents: dict[str, Any], live: set[str]) -> dict[str, str]:
        """Keep the events that are new or changed, and return why any were refused."""
        store, refusals, read = self._store, {}, []
        for event_id, listed_document in documents.items():
            document = await self._with_program_units(listed_document)
            if not (event_id in live and store.knows(event_id, document)):
                entry = Entry(document, self.daemon.clock.time())
                try:
                    read.append((event_id, entry, await store.read(event_id, entry)))
                except EventError as error:
                    refusals[quoted(event_id, 128)] = str(error)
        # They are stored without a pause, so that no plan is made for half of a list.
        for event_id, entry, timeline in read:
            try:
                store.put(event_id, entry, timeline)
            except EventError as error:
                refusals[quoted(event_id, 128)] = str(error)
        return refusals

    def _is_long_over(self, live: set[str], now_s: float, document: Any) -> bool:
        """Tell the events that need no closer look. A known one does, since it may have been cut short."""
        return _id_of(document) not in live and end_s_of(document) < now_s - KEPT_AFTER_END_S

    def _has_run_out(self, timeline: Timeline) -> bool:
        """Say whether only chance keeps an event running. The server hides it at the end that it gave."""
        end_s = timeline.end_s - timeline.shift_s - CLOCKS_DIFFER_S
        return timeline.shift_s > 0 and end_s <= self.daemon.clock.time() < timeline.end_s

    async def _with_program_units(self, document: dict[str, Any]) -> dict[str, Any]:
        """Add the program's descriptors, which hold where the event has none of its own."""
        program_id, own = document.get("programID"), document.get("payloadDescriptors") or []
        if not (isinstance(program_id, str) and isinstance(own, list)):
            return document
        if time.monotonic() - self._programs_s > PROGRAM_KEPT_S:
            self._programs, self._programs_s = {}, time.monotonic()
        if program_id not in self._programs:
            listed = (await self._server.program(program_id)).get("payloadDescriptors")
            self._programs[program_id] = listed if isinstance(listed, list) else []
        return document | {"payloadDescriptors": [*self._programs[program_id], *own]}


def _id_of(document: object) -> str | None:
    given = document.get("id") if isinstance(document, dict) else None
    return str(given) if isinstance(given, str | int) and given != "" else None
