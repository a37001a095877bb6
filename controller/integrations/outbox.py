"""Alarms on their way out: in order, at least once, and across outages, reloads and restarts."""

import asyncio
import time
from collections import deque
from collections.abc import Awaitable, Callable
from typing import Any

from controller.integrations.link import Link, load_memo, remember, until_set
from controller.runtime.alarms import CLEAR_AFTER_S, Alarm
from controller.series.feeds.replies import FeedError, backed_off_s
from drivers.times import utc_stamp

MOST_WAITING = 200
LONGEST_MESSAGE = 1000
FIRST_RETRY_S, LONGEST_RETRY_S = 1.0, 60.0
FAILURES_TO_REPORT = 3
SAVE_EVERY_S = 60.0
"""A long queue is saved only this often, so that an outage does not wear the flash."""
SHORT_QUEUE = 10

Notice = dict[str, Any]


class Outbox:
    """`send` raises `FeedError` to have a notice tried again."""

    def __init__(self, link: Link, send: Callable[[Notice], Awaitable[None]]) -> None:
        self._link, self._daemon, self._send = link, link.daemon, send
        self._memo = f"outbox:{link.name}"
        kept = load_memo(self._daemon, self._memo) or {}
        self._waiting: deque[Notice] = deque(kept.get("waiting", ()))
        self._standing: dict[str, Notice] = kept.get("standing", {})
        """The alarms that the other side has been, or will be, told of."""
        self._dropped: int = kept.get("dropped", 0)
        self._failures, self._saved_s = 0, time.monotonic()
        self._news = asyncio.Event()
        for alarm in self._daemon.alarms.active.values():
            self._note(alarm, True)
        self._daemon.alarms.listeners.append(self._note)
        link.keep_running(self._deliver)
        link.keep_running(self._clear_expired)

    def close(self) -> None:
        self._daemon.alarms.listeners.remove(self._note)
        self._save(at_once=True)

    def _note(self, alarm: Alarm, raised: bool) -> None:
        # A link's own failure could only be told once it is over.
        if raised == (alarm.key in self._standing) or alarm.key.startswith(f"link:{self._link.name}:send"):
            return
        site, message = self._daemon.site.name, alarm.message[:LONGEST_MESSAGE]
        notice = {
            "site": site,
            "key": alarm.key,
            "active": raised,
            "message": message,
            "since": utc_stamp(alarm.since_s) if raised else self._standing.pop(alarm.key)["since"],
            "time": utc_stamp(self._daemon.clock.time()),
            "text": f"{site}: {'alarm' if raised else 'cleared'}: {message}",
        }
        if raised:
            self._standing[alarm.key] = notice
        self._waiting.append(notice)
        if len(self._waiting) > MOST_WAITING:
            self._make_room()
        self._save()
        self._news.set()

    def _make_room(self) -> None:
        """Drop the oldest notice that a later one supersedes, so that each alarm's newest stays."""
        last_word = {notice["key"]: at for at, notice in enumerate(self._waiting)}
        superseded = (at for at, notice in enumerate(self._waiting) if 0 < at < last_word[notice["key"]])
        del self._waiting[next(superseded, 1)]  # The first may be under way.
        self._dropped += 1

    async def _deliver(self) -> None:
        if not self._waiting:
            await until_set(self._news, SAVE_EVERY_S)
            return
        dropped = self._dropped
        try:
            await self._send(self._waiting[0] | {"dropped": dropped})
        except FeedError as error:
            self._failures += 1
            if self._failures >= FAILURES_TO_REPORT:
                self._link.set_problem("send", f"alarms cannot be sent by {self._link.name}: {error}")
            self._save()
            wait_s = backed_off_s(self._failures, FIRST_RETRY_S, LONGEST_RETRY_S)
            await asyncio.sleep(max(wait_s, error.retry_after_s))
        else:
            self._waiting.popleft()
            self._failures, self._dropped = 0, self._dropped - dropped
            self._link.set_problem("send", None)
            self._save()

    async def _clear_expired(self) -> None:
        """Clear each alarm from before a restart once it has had the time to come back."""
        control = self._daemon.site.control
        await asyncio.sleep(2 * control.stale_after_s + control.response_s + CLEAR_AFTER_S)
        for key in self._standing.keys() - self._daemon.alarms.active.keys():
            self._note(Alarm(key, self._standing[key]["message"], 0.0), False)

    def _save(self, at_once: bool = False) -> None:
        if at_once or len(self._waiting) <= SHORT_QUEUE or time.monotonic() - self._saved_s >= SAVE_EVERY_S:
            self._saved_s = time.monotonic()
            kept = {"waiting": list(self._waiting), "standing": self._standing, "dropped": self._dropped}
            remember(self._daemon, self._memo, kept)
