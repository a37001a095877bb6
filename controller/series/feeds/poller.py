"""Keeps the daemon's feeds fresh, on a thread of their own."""

import asyncio
import logging
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from controller.series.feeds.cache import Cache, feed_id
from controller.series.feeds.replies import FeedError, backed_off_s
from controller.series.feeds.topics import subscribed
from controller.series.interval_series import NOTHING, IntervalSeries
from controller.series.timegrid import iso
from controller.site.consistency import all_forms
from controller.site.feeds import DayAheadService
from controller.site.model import Site
from controller.site.series import Feed, TopicFeed, WebFeed
from drivers.times import DAY_S, HOUR_S

FIRST_PAST_S = 14 * DAY_S
KEPT_PAST_S = 90 * DAY_S
LATE_WITH_S = 4 * HOUR_S
"""Day-ahead prices that reach no further than this are overdue."""
FAILURES_TO_REPORT = 3

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Backoff:
    first_retry_s: float = 30.0
    """Doubles with each failure, up to `refresh_min`."""
    minute_s: float = 60.0
    """Also the least time between two updates from one topic."""


@dataclass
class _Kept:
    name: str
    form: Feed
    label: str
    """Unlike the form's own, it differs from every other feed's."""
    users: list[str]
    """The series that it serves."""
    track: IntervalSeries = NOTHING
    saved: IntervalSeries = NOTHING
    failures: int = 0
    failure: str = ""
    has_tried: bool = False

    @property
    def reach_s(self) -> float:
        """Return up to when the planner has values."""
        return float(self.saved.ends_s[-1]) if len(self.saved) else 0.0

    def note(self, failure: str) -> None:
        """Take the outcome of an attempt, empty for a success. Only a change is logged."""
        if failure and failure != self.failure:
            log.warning("%s: %s", self.label, failure)
        elif self.failure and not failure:
            log.warning("%s works again", self.label)
        self.failures = self.failures + 1 if failure else 0
        self.failure, self.has_tried = failure, True

    def problem(self, now_s: float) -> str:
        if not self.has_tried:
            return ""
        if self.reach_s <= now_s:
            return self.failure or "it has delivered no values for the present"
        if isinstance(self.form, DayAheadService) and self.reach_s < now_s + LATE_WITH_S:
            return self.failure or f"the next prices are late: the known ones end at {iso(self.reach_s)}"
        return self.failure if self.failures >= FAILURES_TO_REPORT else ""


def _feeds_of(site: Site) -> list[_Kept]:
    feeds: dict[str, _Kept] = {}
    for keys, form, _ in all_forms(site):
        if isinstance(form, Feed):
            namesakes = sum(feed.form.label == form.label for feed in feeds.values())
            label, name = f"{form.label} ({namesakes + 1})" if namesakes else form.label, feed_id(form, site)
            user = ".".join(map(str, keys)).removeprefix("assets.")
            feeds.setdefault(name, _Kept(name, form, label, [])).users.append(user)
    return list(feeds.values())


class Feeds:
    """`on_change` is called on the feeds' thread, once the cache holds news about the future."""

    def __init__(
        self, site: Site, cache_dir: Path, on_change: Callable[[], None], pace: Backoff | None = None
    ) -> None:
        self._site, self._cache = site, Cache(cache_dir)
        self._on_change, self._pace = on_change, pace or Backoff()
        self._feeds = _feeds_of(site)
        self._stopping = asyncio.Event()
        self._running: tuple[threading.Thread, asyncio.AbstractEventLoop] | None = None

    def start(self) -> None:
        if self._feeds:
            loop = asyncio.new_event_loop()
            self._running = threading.Thread(target=self._run, args=(loop,), name="feeds", daemon=True), loop
            self._running[0].start()

    def stop(self) -> None:
        """Stop polling, and abandon the requests that are under way."""
        if self._running:
            (thread, loop), self._running = self._running, None
            loop.call_soon_threadsafe(self._stopping.set)
            thread.join(timeout=3)

    def problems(self) -> dict[str, str]:
        """Return what deserves an alarm, by feed. One failed request does not, if the cache covers it."""
        now_s = time.time()
        return {
            feed.label: f"{feed.label}, used for {', '.join(feed.users)}: {problem}"
            for feed in self._feeds
            if (problem := feed.problem(now_s))
        }

    def _run(self, loop: asyncio.AbstractEventLoop) -> None:
        with asyncio.Runner(loop_factory=lambda: loop) as runner:
            runner.run(self._serve())

    async def _serve(self) -> None:
        tasks = []
        for feed in self._feeds:
            feed.track = feed.saved = self._cache.read(feed.name)
            keep_fresh = self._listen if isinstance(feed.form, TopicFeed) else self._poll
            tasks.append(asyncio.create_task(keep_fresh(feed)))
        await self._stopping.wait()  # The runner then cancels the tasks.

    async def _poll(self, feed: _Kept) -> None:
        from controller.series.feeds.services import fetch  # Only a site with web feeds pays for httpx.

        form = feed.form
        assert isinstance(form, WebFeed)
        refresh_s = form.refresh_min * self._pace.minute_s
        horizon_h = 0 if isinstance(form, DayAheadService) else self._site.planning.horizon_h
        while True:
            now_s = time.time()
            start_s = max(min(feed.reach_s, now_s) - DAY_S, now_s - FIRST_PAST_S)
            end_s = now_s + 2 * DAY_S + horizon_h * HOUR_S
            failure: FeedError | None = None
            try:
                try:
                    async for piece in fetch(form, self._site, start_s, end_s):
                        feed.track = feed.track.updated(piece)
                finally:
                    self._publish(feed)
            except FeedError as error:
                failure = error
            except Exception as error:  # Nothing that a service sends may end the polling.
                failure = FeedError(f"its reply caused {type(error).__name__}")
            feed.note(str(failure or ""))
            retry_s = backed_off_s(feed.failures, self._pace.first_retry_s, refresh_s)
            await asyncio.sleep(max(retry_s, failure.retry_after_s) if failure else refresh_s)

    async def _listen(self, feed: _Kept) -> None:
        assert isinstance(feed.form, TopicFeed)
        arrived, refusal = asyncio.Event(), ""

        def receive(news: IntervalSeries | FeedError) -> None:
            nonlocal refusal
            refusal = str(news) if isinstance(news, FeedError) else ""
            feed.track = feed.track.updated(news) if isinstance(news, IntervalSeries) else feed.track
            arrived.set()

        connection = subscribed(feed.form, self._site, receive)
        await connection.start()
        try:
            while True:
                with suppress(TimeoutError):
                    async with asyncio.timeout(self._pace.minute_s):
                        await arrived.wait()
                arrived.clear()
                try:
                    has_news = self._publish(feed)
                    problem = connection.problem or refusal
                except FeedError as error:
                    has_news, problem = True, str(error)
                feed.note(problem)
                await asyncio.sleep(self._pace.minute_s * has_news)
        finally:
            await connection.stop()

    def _publish(self, feed: _Kept) -> bool:
        """Write the cache only if it differs, to spare the flash. Say whether values are new."""
        feed.saved = self._cache.read(feed.name)  # The file may have gone since it was written.
        now_s, old, new = time.time(), feed.saved, feed.track
        if new.equals(old):
            return False
        new = feed.track = new[new.ends_s > min(now_s, new.starts_s[-1]) - KEPT_PAST_S]
        try:
            self._cache.write(feed.name, new)
        except OSError as error:
            raise FeedError(f"its cache cannot be written: {error.strerror}") from None
        feed.saved = new
        if has_news := _is_news(old, new, now_s):
            try:
                self._on_change()
            except Exception:
                log.exception("New values from %s could not be announced", feed.label)
        return has_news


def _is_news(old: IntervalSeries, new: IntervalSeries, now_s: float) -> bool:
    """Say whether there are other values for the future, or a further hour of them."""
    if not len(old) or old.ends_s[-1] < now_s + HOUR_S:
        return True
    edges_s = np.concatenate([old.starts_s, old.ends_s, new.starts_s])
    edges_s = np.unique(np.clip(edges_s, now_s, old.ends_s[-1]))
    is_same = np.allclose(old.means(edges_s), new.means(edges_s), rtol=1e-6, equal_nan=True)
    return not is_same or bool(new.ends_s[-1] >= old.ends_s[-1] + HOUR_S)
