"""Follows an OpenADR server's events, and sends the reports that they ask for. A dry run sends none."""

import asyncio
import time
from collections.abc import Mapping
from math import inf
from typing import Any

from controller.integrations.event_store import Entry, EventError, EventStore
from controller.integrations.http import HttpLink
from controller.integrations.openadr.client import PAGE, Client
from controller.integrations.openadr.reading import Terms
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
        self._agenda = EventStore(self, "openadr", Terms.of(self.daemon.site))
        self._reporter = Reporter(self.daemon, self._server, self._settings)
        self.keep_running(self._poll)

    def problems(self) -> Mapping[str, str]:
        return {**super().problems(), **self._agenda.problems(), **self._refusals}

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
                self.set_problem("report", await self._reporter.send_due(self._agenda))
        await asyncio.sleep(wait_s)

    async def _read_events(self) -> None:
        agenda, listed = self._agenda, await self._server.events()
        live = {event_id for event_id, entry in agenda.entries.items() if entry.withdrawn_s is None}
        if len(listed) >= PAGE and live - {_id_of(each) for each in listed}:
            # An event deleted between two pages hides another one, which must not count as cancelled.
            listed += await self._server.events()
        documents = {event_id: each for each in listed if (event_id := _id_of(each))}
        refusals = {}
        for event_id, listed_document in documents.items():
            document = await self._with_program_units(listed_document)
            if not (event_id in live and agenda.knows(event_id, document)):
                entry = Entry(document, self.daemon.clock.time())
                try:
                    agenda.put(event_id, entry, await agenda.read(event_id, entry))
                except EventError as error:
                    refusals[quoted(event_id, 128)] = str(error)
        if not all(map(_id_of, listed)):
            refusals["?"] = "it has no id, so no known event is taken as cancelled"
        else:
            for event_id in (live & agenda.timelines.keys()) - documents.keys():
                if not self._has_run_out(agenda.timelines[event_id]):
                    agenda.withdraw(event_id)
        agenda.confirm()
        self._refusals = {
            f"event:openadr:refused:{name}": f"OpenADR event {name} was refused: {cause}"
            for name, cause in list(refusals.items())[:MOST_REFUSALS]
        }

    def _has_run_out(self, timeline: Timeline) -> bool:
        """A server hides an event at the end that it gave. If chance has delayed it, that cancels nothing."""
        end_s = timeline.end_s - timeline.shift_s - CLOCKS_DIFFER_S
        return timeline.shift_s > 0 and end_s <= self.daemon.clock.time() < timeline.end_s

    async def _with_program_units(self, document: dict[str, Any]) -> dict[str, Any]:
        """A program's descriptors hold where its event has none of its own."""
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
