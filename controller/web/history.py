"""Gives a span of the history as a timeline, as each day's accounts, and as each asset's totals."""

import asyncio
import sqlite3
import time
from collections.abc import Mapping
from contextlib import suppress
from datetime import date, timedelta
from typing import NamedTuple

import numpy as np

from controller.runtime.daemon import Daemon
from controller.runtime.reporting.bill import Bill
from controller.runtime.reporting.days import Day, DayBook, dates_from
from controller.runtime.reporting.energy import AssetTotals, asset_totals
from controller.runtime.reporting.recording import Columns, Recording, joined
from controller.runtime.reporting.savings import Figures, left_out_of_cost, total_of
from controller.runtime.reporting.summary import Summaries
from controller.runtime.snapshot import Snapshot
from controller.site.errors import InputError
from controller.site.times import midnight_s
from controller.web.throttling import CPU_SHARE
from controller.web.timeline import Timeline, averaged

WEEK_DAYS, MONTH_DAYS, YEAR_DAYS, MOST_DAYS = 7, 31, 366, 3700
FIRST_PREPARED_S, PREPARED_EVERY_S = 5.0, 3600.0


class Span(NamedTuple):
    first: date
    last: date

    @property
    def days(self) -> int:
        return (self.last - self.first).days + 1


class History(Timeline):
    start: date
    end: date
    """The last local day of the span."""
    days: dict[str, Figures]
    """The figures by local date. A day without records is left out."""
    total: Figures
    energy: dict[str, AssetTotals]
    """The totals of each asset."""
    leaves_out: list[str]
    """What the site pays or earns beyond these figures, such as `deviation charges`."""


def span_of(today: date, days: int, start: date | None, end: date | None) -> Span:
    """Return the days from `start` to `end`, which defaults to today. Without a start, `days` counts back."""
    for day in (start, end):
        if day and not 1971 <= day.year <= 2200:
            raise InputError(f"{day} is out of range", "give a year from 1971 to 2200")
    last = end or max(today, start or today)
    span = Span(start or last - timedelta(days - 1), last)
    if span.days < 1:
        raise InputError("the span ends before it starts", "put end on or after start")
    if span.days > MOST_DAYS:
        raise InputError(f"the span has {span.days} days", f"ask for at most {MOST_DAYS}")
    return span


class HistoryReader:
    """Works for one request at a time, which bounds the memory."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._turn = daemon, asyncio.Lock()
        self._summaries = Summaries(daemon.store.archive)

    @property
    def book(self) -> DayBook:
        return self._summaries.book(self._daemon.snapshot)

    @property
    def today(self) -> date:
        return self.book.date_at(self._daemon.snapshot.time_s)

    async def history(self, span: Span) -> History:
        async with self._turn:
            return await read_history(self._summaries, self._daemon.snapshot, span)

    async def days(self, span: Span) -> dict[date, Day]:
        async with self._turn:
            return await self._summaries.days(self._daemon.snapshot, *span)

    async def bill(self, month: str | None) -> Bill:
        async with self._turn:
            return await self._summaries.bill(self._daemon.snapshot, month)

    async def prepare(self, stopping: asyncio.Event) -> None:
        """Work out the last year month by month, before anybody asks for it."""

        async def rest(seconds: float) -> bool:
            with suppress(TimeoutError):
                async with asyncio.timeout(seconds):
                    await stopping.wait()
            return not stopping.is_set()

        pause_s = FIRST_PREPARED_S
        while await rest(pause_s):
            pause_s = PREPARED_EVERY_S
            # A request reports the same trouble to whoever asks.
            with suppress(sqlite3.Error, InputError):
                for back in range(0, YEAR_DAYS + 28, 28):
                    day, began_s = self.today - timedelta(back), time.thread_time()
                    await self.days(Span(day, day))
                    # Within the thread's share, so that its burst is left for people.
                    if not await rest((time.thread_time() - began_s) / CPU_SHARE):
                        return


async def read_history(summaries: Summaries, snapshot: Snapshot, span: Span) -> History:
    site, days = snapshot.site, await summaries.days(snapshot, *span)
    dates = dates_from(min(days), max(days) + timedelta(1)) if days else [span.first]
    edges_s = np.array([midnight_s(day, site.timezone) for day in dates])
    if span.days <= MONTH_DAYS:
        recordings = []
        for day in days:
            recordings.append(summaries.book(snapshot).recording_of(day, snapshot.time_s))
            await asyncio.sleep(0)
        step_s = 900 if span.days <= WEEK_DAYS else 3600
        recording, edges_s = (
            joined(recordings),
            np.append(np.arange(edges_s[0], edges_s[-1], step_s), edges_s[-1]),
        )
    else:
        recording = _by_day(days)
    await asyncio.sleep(0)
    return History(
        **dict(averaged(recording, edges_s, site)),
        start=span.first,
        end=span.last,
        days={day.isoformat(): it.figures for day, it in days.items()},
        total=total_of(it.figures for it in days.values()),
        energy=asset_totals(each for it in days.values() for each in it.sums),
        leaves_out=left_out_of_cost(site),
    )


def _by_day(days: Mapping[date, Day]) -> Recording:
    columns: Columns = {}
    for index, day in enumerate(days.values()):
        for (name, key), mean in day.means:
            if key not in columns.setdefault(name, {}):
                columns[name][key] = np.full(len(days), np.nan)
            columns[name][key][index] = mean
    starts_s, ends_s = np.array([(day.start_s, day.end_s) for day in days.values()]).reshape(-1, 2).T
    return Recording(starts_s, (ends_s - starts_s) / 3600, columns)
