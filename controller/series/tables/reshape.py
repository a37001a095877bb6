"""Turns two other shapes of table into the usual one, which has a stamp in each row."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from controller.series.tables.dates import is_clock, plain

Row = tuple[int, list[str]]
"""The line in the file, and the cells."""

HEADER_WITHIN_ROWS = 60
DATE_PARTS = (
    "year|yr|yyyy|jahr|annee|ano|anno|jaar",
    "month|mo|mon|monat|mois|mes|mese|maand",
    "day|dy|dd|tag|jour|dia|giorno|dag",
    "hour|hr|hh|stunde|heure|hora|ora|uur",
    "minutes?|min|minuto|minuut",
)


def reshaped(rows: Iterator[Row]) -> Iterator[Row]:
    head = list(islice(rows, HEADER_WITHIN_ROWS))
    for position, (_, cells) in enumerate(head):
        names = [cell.strip()[:40] for cell in cells[:400]]
        below = chain(head[position:], rows)
        if len(clocks := [at for at, name in enumerate(names) if ":" in name and is_clock(name)]) >= 23:
            return chain(head[:position], _a_row_for_each_clock(below, clocks))
        parts = [_position_of(words, names) for words in DATE_PARTS] if position < 2 or not clocks else [-1]
        if min(parts[:3]) >= 0:
            return chain(head[:position], _with_joined_date(below, parts if min(parts) >= 0 else parts[:3]))
    return chain(head, rows)


def _position_of(words: str, names: list[str]) -> int:
    fitting = (
        at for at, name in enumerate(names[:20]) if name[:1].isalpha() and re.fullmatch(words, plain(name))
    )
    return next(fitting, -1)


def _a_row_for_each_clock(rows: Iterator[Row], clocks: list[int]) -> Iterator[Row]:
    """A day in each row, and a column for each time of day."""
    line, header = next(rows)
    yield line, [*header[: clocks[0]], "time", "value"]
    for line, cells in rows:
        for at in clocks:
            yield line, [*cells[: clocks[0]], header[at], cells[at] if at < len(cells) else ""]


def _with_joined_date(rows: Iterator[Row], parts: list[int]) -> Iterator[Row]:
    """Year, month and day in columns of their own, and perhaps hour and minute."""
    line, header = next(rows)
    yield line, [*header, "date"]
    for line, cells in rows:
        cells = (cells + [""] * len(header))[: len(header)]
        numbers = [cells[at].strip().zfill(2) for at in parts]
        stamp = f"{'-'.join(numbers[:3])} {':'.join(numbers[3:])}"
        yield line, [*cells, stamp if cells[parts[0]].strip().isdigit() else ""]
