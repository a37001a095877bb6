"""Gives a span of the history as CSV, a piece at a time."""

import asyncio
import io
from collections.abc import AsyncIterator, Iterable, Mapping
from datetime import date, datetime
from math import isnan

import numpy as np

from controller.runtime.export import write_csv
from controller.runtime.reporting.days import Day, DayBook
from controller.runtime.reporting.savings import Figures

ROWS_AT_ONCE = 50


async def daily_csv(days: Mapping[date, Day]) -> AsyncIterator[str]:
    """Yield a row for each day, with its accounts and each asset's totals."""
    paths = list({path: None for day in days.values() for path, _ in day.sums})
    names = (".".join((path[0], *(key for key in path[1:] if key != "buses"))) for path in paths)
    yield _text([["date", *Figures.model_fields, *names]])
    for index, (day, it) in enumerate(days.items()):
        sums = dict(it.sums)
        yield _text([[day.isoformat(), *map(_cell, [*vars(it.figures).values(), *map(sums.get, paths)])]])
        if index % ROWS_AT_ONCE == 0:
            await asyncio.sleep(0)


async def stepwise_csv(book: DayBook, days: Mapping[date, Day], now_s: float) -> AsyncIterator[str]:
    """Yield a row for each recorded step, with what the charts draw."""
    paths = list({path: None for day in days.values() for path, _ in day.means})
    yield _text([["time", "hours", *map(".".join, paths)]])
    for day in days:
        recording = book.recording_of(day, now_s)
        table = np.column_stack([recording.hours, *(recording.column(*path) for path in paths)])
        times = (datetime.fromtimestamp(it, book.site.timezone).isoformat() for it in recording.starts_s)
        yield _text([time, *map(_cell, row)] for time, row in zip(times, table.tolist(), strict=True))
        await asyncio.sleep(0)


def _cell(value: float | None) -> float | None:
    return None if value is None or isnan(value) else round(value, 5) + 0.0


def _text(rows: Iterable[Iterable[object]]) -> str:
    write_csv(file := io.StringIO(), rows)
    return file.getvalue()
