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
NUMBERED_PERIOD = re.compile(r"(?:hh|he|hr|hour|period|sp|stunde|hora|uur)[ _]?(\d{1,3})", re.IGNORECASE)


def reshaped(rows: Iterator[Row]) -> Iterator[Row]:
    head = list(islice(rows, HEADER_WITHIN_ROWS))
    for position, (_, cells) in enumerate(head):
        names = [cell.strip()[:40] for cell in cells[:400]]
        above, below = head[:position], chain(head[position:], rows)
        if times := _times_of_day(names):
            return chain(above, _a_row_for_each_time(below, times))
        parts = [_position_of(words, names) for words in DATE_PARTS]
        if _position_of("max", names) >= 0:
            parts[4] = _position_of("minutes?", names)  # Beside `Max`, `Min` is no minute.
        date, clock = (columns if min(columns) >= 0 else [] for columns in (parts[:3], parts[3:]))
        if date or clock:
            return chain(above, _with_joined_stamp(below, date, clock))
    return chain(head, rows)


def _times_of_day(names: list[str]) -> dict[int, str]:
    """By column, where a header names a whole day's times or numbers its periods."""
    clocks = {at: name for at, name in enumerate(names) if ":" in name and is_clock(name)}
    periods = {at: found[1] for at, name in enumerate(names) if (found := NUMBERED_PERIOD.fullmatch(name))}
    if len(clocks) < 23:
        return periods if len(periods) >= 23 else {}
    if re.fullmatch("0?0:00(:00)?", clocks[max(clocks)]):
        clocks[max(clocks)] = "24:00"
    return clocks


def _position_of(words: str, names: list[str]) -> int:
    fitting = (
        at for at, name in enumerate(names[:20]) if name[:1].isalpha() and re.fullmatch(words, plain(name))
    )
    return next(fitting, -1)


def _a_row_for_each_time(rows: Iterator[Row], times: dict[int, str]) -> Iterator[Row]:
    """A day in each row, and a column for each time of day."""
    line, header = next(rows)
    first = min(times)
    yield line, [*header[:first], "time", "value"]
    for line, cells in rows:
        for at, time in times.items():
            yield line, [*cells[:first], time, cells[at] if at < len(cells) else ""]


def _with_joined_stamp(rows: Iterator[Row], date: list[int], clock: list[int]) -> Iterator[Row]:
    """Year, month and day in columns of their own, or hour and minute, or all five."""
    line, header = next(rows)
    yield line, [*header, "date" if date else "time"]
    for line, cells in rows:
        cells = (cells + [""] * len(header))[: len(header)]
        day, time = ([cells[at].strip().zfill(2) for at in columns] for columns in (date, clock))
        is_stamped = cells[(date or clock)[0]].strip().isdigit()
        yield line, [*cells, f"{'-'.join(day)} {':'.join(time)}" if is_stamped else ""]
