"""Recorded steps from the archive, as a timeline and as each day's accounts."""

import asyncio
import time
from array import array
from collections import defaultdict
from datetime import date, datetime, timedelta
from math import nan

import numpy as np

from controller.runtime.daemon import Daemon
from controller.runtime.database import Archive
from controller.series.timegrid import Floats
from controller.site.model import Site
from controller.site.times import midnight_s
from controller.tariff.standing import Standing
from controller.web.periods import PeriodCharges
from controller.web.savings import Figures, figures_of, left_out_of_cost, total_of
from controller.web.timeline import Recording, Timeline, averaged

MONTH_DAYS, MOST_DAYS = 31, 366
ROWS_AT_ONCE = 50
FRESH_S = 1.0


class History(Timeline):
    days: dict[str, Figures]
    """By local date. A day without records is left out."""
    total: Figures
    leaves_out: list[str]
    """What the site pays or earns beyond these figures, such as `deviation charges`."""


class HistoryReader:
    """Reads for one request at a time, which bounds the memory, and shares the result with those waiting."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._turn = daemon, asyncio.Lock()
        self._last: tuple[int, float, History] | None = None
        self._periods = PeriodCharges()

    async def read(self, days: int) -> History:
        async with self._turn:
            if not (self._last and self._last[0] == days and time.monotonic() - self._last[1] < FRESH_S):
                snapshot = self._daemon.snapshot
                history = await read_history(
                    self._daemon.store.archive,
                    snapshot.site,
                    snapshot.time_s,
                    days,
                    snapshot.persistent.standing,
                    self._periods,
                )
                self._last = days, time.monotonic(), history
            return self._last[2]


async def read_history(
    archive: Archive,
    site: Site,
    now_s: float,
    days: int,
    standing: Standing | None = None,
    periods: PeriodCharges | None = None,
) -> History:
    today = datetime.fromtimestamp(now_s, site.timezone).date()
    dates = [today + timedelta(offset) for offset in range(1 - days, 2)]
    edges_s = np.array([midnight_s(day, site.timezone) for day in dates])
    # Today is always read by the minute, so that its figures are the same in every period.
    step_s = 900 if days <= MONTH_DAYS else 3600
    parts = [(step_s, edges_s[-2] - step_s + 1), (60, now_s)]
    recording = await _read(archive, site, edges_s[0], parts)

    async def read_day(day: date) -> Recording:
        start_s, end_s = (midnight_s(day + timedelta(offset), site.timezone) for offset in (0, 1))
        await asyncio.sleep(0)
        return await _read(archive, site, start_s, [(60, now_s) if day == today else (900, end_s)])

    added = await (periods or PeriodCharges()).by_day(site, standing or Standing(), dates[0], today, read_day)
    figures = {}
    firsts = np.searchsorted(recording.starts_s, edges_s)
    for day, first, end in zip(dates, firsts, firsts[1:], strict=False):
        if end > first:
            figures[day.isoformat()] = figures_of(site, recording, np.arange(first, end))
            figures[day.isoformat()].add_period_charges(*added.get(day, (0.0, 0.0)))
            await asyncio.sleep(0)

    if days <= MONTH_DAYS:
        edges_s = np.append(np.arange(edges_s[0], edges_s[-1], 900 if days <= 7 else 3600), edges_s[-1])
    timeline = averaged(recording, edges_s, site)
    total = total_of(figures.values())
    return History(**dict(timeline), days=figures, total=total, leaves_out=left_out_of_cost(site))


async def _read(archive: Archive, site: Site, from_s: float, parts: list[tuple[int, float]]) -> Recording:
    """Each part is a length of step, and the time before which its last step starts."""
    starts_s: list[float] = []
    hours: list[float] = []
    cells: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))
    for step_s, to_s in parts:
        for start_s, row in archive.history(step_s, from_s, to_s):
            for name in row.keys() & site.assets.keys():
                for column, value in row[name].items():
                    _pad(cells[name, column], len(hours)).append(value)
            starts_s.append(start_s)
            hours.append(step_s / 3600)
            from_s = start_s + step_s
            if len(hours) % ROWS_AT_ONCE == 0:
                await asyncio.sleep(0)
    columns: dict[str, dict[str, Floats]] = {name: {} for name in site.assets}
    for (name, column), values in cells.items():
        columns[name][column] = np.frombuffer(_pad(values, len(hours)))
    return Recording(np.array(starts_s, dtype=float), np.array(hours), columns)


def _pad(values: "array[float]", length: int) -> "array[float]":
    if len(values) < length:
        values.extend([nan] * (length - len(values)))
    return values
