"""Follows an OpenADR server's events, and sends the reports that they ask for. A dry run sends none."""

import asyncio
import sqlite3
import time
from collections.abc import Mapping
from math import inf
from typing import Any

from controller.links.agenda import KEPT_AFTER_END_S, Agenda, Entry, EventError
from controller.links.http import HttpLink
from controller.links.link import recall, remember
from controller.links.openadr.client import PAGE, Client
from controller.links.openadr.reading import Terms
from controller.links.openadr.reports import MINUTE_S, due_reports, report_body
from controller.links.openadr.wire import ReportDescriptor
from controller.links.outbox import FAILURES_TO_REPORT
from controller.links.timeline import Slot, Timeline
from controller.series.feeds.replies import FeedError, backed_off_s
from controller.site.assets.grid import Grid
from controller.site.errors import quoted
from controller.site.links import OpenAdr

FIRST_RETRY_S = 5.0
MOST_POLLS_SKIPPED = 4
PROGRAM_KEPT_S = 3600.0
HISTORY_LAG_S = 2 * MINUTE_S
"""By then the minute in which an interval ended is in the history."""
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
        self._agenda = Agenda(self, "openadr", Terms.of(self.daemon.site))
        self._reported_s: dict[str, dict[str, float]] = recall(self.daemon, "reported:openadr") or {}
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
                self.complain("poll", f"OpenADR cannot be read, so the known events stand: {error}")
            retry_s = backed_off_s(self._failures, min(FIRST_RETRY_S, wait_s), MOST_POLLS_SKIPPED * wait_s)
            wait_s = max(retry_s, error.retry_after_s)
        else:
            self._failures = 0
            self.complain("poll", None)
            if not self.daemon.dry_run:
                await self._send_reports()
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

    async def _send_reports(self) -> None:
        now_s, problem = self.daemon.clock.time(), None
        timelines, entries = dict(self._agenda.timelines), dict(self._agenda.entries)
        self._reported_s = {key: times for key, times in self._reported_s.items() if key in timelines}
        for event_id, timeline in timelines.items():
            for at, wish in enumerate(timeline.reports):
                reported_s = self._reported_s.setdefault(event_id, {})
                after_s = max(
                    reported_s.setdefault(str(at), entries[event_id].seen_s), now_s - KEPT_AFTER_END_S
                )
                due = await asyncio.to_thread(
                    list, due_reports(timeline, wish, after_s, now_s - HISTORY_LAG_S)
                )
                try:
                    for slots in due:
                        await self._send_report(event_id, entries[event_id], wish, slots)
                        reported_s[str(at)] = slots[-1].end_s
                except (FeedError, sqlite3.Error) as error:
                    problem = f"the report on OpenADR event {quoted(event_id)} cannot be sent: {error}"
        remember(self.daemon, "reported:openadr", self._reported_s)
        self.complain("report", problem)

    async def _send_report(
        self, event_id: str, entry: Entry, wish: ReportDescriptor, slots: list[Slot]
    ) -> None:
        site, archive = self.daemon.site, self.daemon.store.archive
        client = self._settings.ven_name or site.name[:128]

        def body() -> dict[str, Any]:
            minutes_kw = {
                time_s: row[grid]["power_kw"]
                for time_s, row in archive.history(MINUTE_S, slots[0].start_s - MINUTE_S, slots[-1].end_s)
                for grid in site.of(Grid)
                if "power_kw" in row.get(grid, {})
            }
            return report_body(wish, slots, minutes_kw, client)

        head = {
            "eventID": event_id,
            "reportName": f"{client[:40]}-{event_id[:60]}-{wish.payload_type}-{slots[-1].end_s:.0f}",
        }
        if self._settings.version == "3.0":
            head["programID"] = entry.document.get("programID", "")
        await self._server.report(head | await asyncio.to_thread(body))


def _id_of(document: object) -> str | None:
    given = document.get("id") if isinstance(document, dict) else None
    return str(given) if isinstance(given, str | int) and given != "" else None
