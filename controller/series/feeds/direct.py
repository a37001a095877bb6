"""Feeds for a single plan or a backtest, which have no daemon to keep them fresh."""

import asyncio
import logging
import math
import time
from concurrent.futures import ThreadPoolExecutor

from controller.series.feeds.cache import feed_id
from controller.series.feeds.replies import FeedError
from controller.series.feeds.services import fetch
from controller.series.feeds.topics import subscribed
from controller.series.interval_series import NOTHING, IntervalSeries
from controller.site.model import Site
from controller.site.series import Feed, TopicFeed, WebFeed
from drivers.times import DAY_S

MARGIN_S = 14 * DAY_S
"""Fetched beyond what is asked for, so that a backtest makes few requests."""
PAUSES_S = (1.0, 3.0)
LONGEST_PAUSE_S = 15.0
MESSAGE_WAIT_S = 5.0

log = logging.getLogger(__name__)


class DirectFeeds:
    def __init__(self, site: Site) -> None:
        self.site = site
        self._known: dict[str, tuple[float, float, IntervalSeries]] = {}

    def track(self, form: Feed, start_s: float, end_s: float) -> IntervalSeries:
        """A feed that fails is logged once and has no values."""
        name = feed_id(form, self.site)
        from_s, to_s, track = self._known.get(name, (start_s, start_s, NOTHING))
        try:
            if start_s < from_s:
                track = track.updated(self._fetched(form, start_s - MARGIN_S, from_s))
                from_s = start_s - MARGIN_S
            if end_s > to_s:
                track = track.updated(self._fetched(form, to_s, end_s + MARGIN_S))
                to_s = end_s + MARGIN_S
            is_finished = isinstance(form, TopicFeed)
        except FeedError as error:
            log.warning("%s: %s", form.label, error)
            is_finished = True
        self._known[name] = (-math.inf, math.inf, track) if is_finished else (from_s, to_s, track)
        return track

    def _fetched(self, form: Feed, start_s: float, end_s: float) -> IntervalSeries:
        with ThreadPoolExecutor(1) as thread:  # The caller may be inside an event loop.
            return thread.submit(asyncio.run, self._get(form, start_s, end_s)).result()

    async def _get(self, form: Feed, start_s: float, end_s: float) -> IntervalSeries:
        if isinstance(form, TopicFeed):
            return await self._first_message(form)
        assert isinstance(form, WebFeed)
        end_s = min(end_s, max(start_s, time.time()) + MARGIN_S)
        for pause_s in PAUSES_S:
            try:
                return await fetch(form, self.site, start_s, end_s)
            except FeedError as error:
                if not error.may_pass or error.retry_after_s > LONGEST_PAUSE_S:
                    raise
                await asyncio.sleep(max(pause_s, error.retry_after_s))
        return await fetch(form, self.site, start_s, end_s)

    async def _first_message(self, form: TopicFeed) -> IntervalSeries:
        arrivals: asyncio.Queue[IntervalSeries | FeedError] = asyncio.Queue()
        connection = subscribed(form, self.site, arrivals.put_nowait)
        await connection.start()
        try:
            first = await asyncio.wait_for(arrivals.get(), MESSAGE_WAIT_S)
        except TimeoutError:
            first = FeedError(connection.problem or "no message came; publish it as a retained one")
        finally:
            await connection.stop()
        if isinstance(first, FeedError):
            raise first
        return first
