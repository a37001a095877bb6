"""Sends each report that an OpenADR event asks for once it is due, and remembers which have gone."""

import asyncio
import sqlite3
from typing import Any

from controller.integrations.event_store import KEPT_AFTER_END_S, Entry, EventStore
from controller.integrations.link import load_memo, remember
from controller.integrations.openadr.client import Client
from controller.integrations.openadr.reports import MINUTE_S, due_reports, report_body
from controller.integrations.openadr.wire import ReportDescriptor
from controller.integrations.timeline import Slot, Timeline
from controller.runtime.daemon import Daemon
from controller.series.feeds.replies import FeedError
from controller.site.errors import quoted
from controller.site.links import OpenAdr

HISTORY_LAG_S = 2 * MINUTE_S
"""By then the minute in which an interval ended is in the history."""


class Reporter:
    def __init__(self, daemon: Daemon, server: Client, settings: OpenAdr) -> None:
        self._daemon, self._server, self._version = daemon, server, settings.version
        self._client_name = settings.ven_name or daemon.site.name[:128]
        self._reported_s: dict[str, dict[str, float]] = load_memo(daemon, "reported:openadr") or {}
        """Up to when, by event and by the place of the wish in it."""

    async def send_due(self, store: EventStore) -> str | None:
        """Send the reports that are due. Return what went wrong, if anything."""
        timelines, entries, problem = dict(store.timelines), dict(store.entries), None
        self._reported_s = {key: times for key, times in self._reported_s.items() if key in timelines}
        for event_id, timeline in timelines.items():
            for at in range(len(timeline.reports)):
                try:
                    await self._catch_up(event_id, entries[event_id], timeline, at)
                except (FeedError, sqlite3.Error) as error:
                    problem = f"the report on OpenADR event {quoted(event_id)} cannot be sent: {error}"
        remember(self._daemon, "reported:openadr", self._reported_s)
        return problem

    async def _catch_up(self, event_id: str, entry: Entry, timeline: Timeline, at: int) -> None:
        wish, now_s = timeline.reports[at], self._daemon.clock.time()
        reported_s = self._reported_s.setdefault(event_id, {})
        after_s = max(reported_s.setdefault(str(at), entry.seen_s), now_s - KEPT_AFTER_END_S)
        due = due_reports(timeline, wish, after_s, now_s - HISTORY_LAG_S)
        for slots in await asyncio.to_thread(list, due):
            await self._server.report(await asyncio.to_thread(self._report, event_id, entry, wish, slots))
            reported_s[str(at)] = slots[-1].end_s

    def _report(
        self, event_id: str, entry: Entry, wish: ReportDescriptor, slots: list[Slot]
    ) -> dict[str, Any]:
        grid, end_s = self._daemon.site.grid_name, slots[-1].end_s
        rows = self._daemon.store.archive.history(MINUTE_S, slots[0].start_s - MINUTE_S, end_s)
        minutes_kw = {
            time_s: row[grid]["power_kw"] for time_s, row in rows if grid and "power_kw" in row.get(grid, {})
        }
        name = f"{self._client_name[:40]}-{event_id[:60]}-{wish.payload_type}-{end_s:.0f}"
        head = {"eventID": event_id, "reportName": name}
        if self._version == "3.0":
            head["programID"] = entry.document.get("programID", "")
        return head | report_body(wish, slots, minutes_kw, self._client_name)
