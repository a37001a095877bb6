"""Feeds for a single plan or a backtest, which have no daemon to keep them fresh."""

import asyncio
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass

from controller.series.feeds.cache import feed_id
from controller.series.feeds.replies import FeedError
from controller.series.feeds.services import SERVICES, fetch
from controller.series.feeds.topics import subscribed
from controller.series.interval_series import NOTHING, IntervalSeries
from controller.site.model import Site
from controller.site.series import Feed, TopicFeed, WebFeed
from drivers.times import DAY_S

MARGIN_S = 14 * DAY_S
"""Fetched before what is asked for. No service has values further than this beyond the present."""
MESSAGE_WAIT_S = 5.0

log = logging.getLogger(__name__)


@dataclass
class _Fetched:
    from_s: float
    to_s: float
    track: IntervalSeries = NOTHING


class DirectFeeds:
    def __init__(self, site: Site) -> None:
        self.site = site
        self._known: dict[str, _Fetched] = {}

    def track(self, form: Feed, start_s: float, end_s: float) -> IntervalSeries:
        """Return the feed's values. One that fails is logged once, and keeps what it had delivered."""
        known = self._known.setdefault(feed_id(form, self.site), _Fetched(start_s, start_s))
        if start_s < known.from_s or end_s > known.to_s:
            with ThreadPoolExecutor(1) as thread:  # The caller may be inside an event loop.
                thread.submit(asyncio.run, self._extend(known, form, start_s, end_s)).result()
        return known.track

    async def _extend(self, known: _Fetched, form: Feed, start_s: float, end_s: float) -> None:
        try:
            if isinstance(form, WebFeed):
                await self._download(known, form, start_s, end_s)
                return
            assert isinstance(form, TopicFeed)
            known.track = await self._first_message(form)
        except FeedError as error:
            log.warning("%s: %s", form.label, error)
        known.from_s, known.to_s = -math.inf, math.inf

    async def _download(self, known: _Fetched, form: WebFeed, start_s: float, end_s: float) -> None:
        spans_s = []
        if end_s > known.to_s:
            spans_s.append((known.to_s, end_s + SERVICES[form.feed].ahead_days * DAY_S))
            known.to_s = spans_s[-1][1]
        if start_s < known.from_s:
            spans_s.append((start_s - MARGIN_S, known.from_s))
            known.from_s = spans_s[-1][0]
        for from_s, to_s in spans_s:
            last_s = min(to_s, max(from_s, time.time()) + MARGIN_S)
            async for piece in fetch(form, self.site, from_s, last_s, retries=True):
                known.track = known.track.updated(piece)

    async def _first_message(self, form: TopicFeed) -> IntervalSeries:
        arrivals: asyncio.Queue[IntervalSeries | FeedError] = asyncio.Queue()
        connection = subscribed(form, self.site, arrivals.put_nowait)
        await connection.start()
        try:
            async with asyncio.timeout(MESSAGE_WAIT_S):
                first = await arrivals.get()
        except TimeoutError:
            first = FeedError(connection.problem or "no message came; publish it as a retained one")
        finally:
            await connection.stop()
        if isinstance(first, FeedError):
            raise first
        return first
