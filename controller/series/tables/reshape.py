"""Gives each row one stamp where the file writes it in parts, without a year, or above the column."""

import re
from collections.abc import Iterator
from itertools import chain, islice

from controller.series.tables.dates import YEARLESS, is_clock, is_dated, plain
from controller.series.tables.headers import is_count
from controller.series.tables.sheet import Row
from controller.series.tables.stamp_columns import counts_on, has_time_of_day
from controller.series.tables.typical_years import ANY_LEAP_YEAR, TYPICAL_DATE

HEADER_WITHIN_ROWS = 60
DATE_PARTS = (
    "year|yr|yy|yyyy|jahr|annee|ano|anno|jaar",
    "month|mo|mon|mm|monat|mois|mes|mese|maand",
    "day|dy|dd|tag|jour|dia|giorno|dag",
    "hour|hr|hh|stunde|heure|hora|ora|uur",
    "minutes?|min|minuto|minuut",
)
DATE_IN_CELLS = re.compile(r"(19|20)\d\d,(0?[1-9]|1[0-2]),(0?[1-9]|[12]\d|3[01])")
TYPICAL_YEAR_DAYS = 360
"""A table without years must have this many days. A shorter one is a log, whose year matters."""
LONGEST_YEAR_ROWS = 600_000


def reshaped(rows: Iterator[Row]) -> Iterator[Row]:
    head = list(islice(rows, HEADER_WITHIN_ROWS))
    texts = [[cell.strip()[:80] for cell in cells[:20]] for _, cells in head]
    body = texts[len(texts) // 2 :]
    has_dates = 2 * sum(any(is_dated(cell) and not is_count(cell) for cell in row) for row in body) > len(
        body
    )
    for position, names in enumerate(texts):
        above, below = head[:position], chain(head[position:], rows)
        year, *parts = (_position_of(words, names) for words in DATE_PARTS)
        if _position_of("max", names) >= 0:
            parts[3] = _position_of("minutes?", names)  # Beside `Max`, `Min` is no minute.
        day, clock = (columns if min(columns) >= 0 else [] for columns in (parts[:2], parts[2:]))
        if day and year >= 0:
            return chain(above, _with_joined_stamp(below, [year, *day], clock))
        if day and not has_dates and not any(DATE_IN_CELLS.search(",".join(row)) for row in body):
            return chain(above, _in_a_typical_year(below, day, clock))
        if clock:
            return chain(above, _with_joined_stamp(below, [], clock))
        if not has_dates and _heads_days(names, texts[position + 1 :]):
            return chain(above, _a_row_for_each_day_and_time(below))
    return chain(head, rows) if has_dates else _with_unnamed_dates(head, texts, rows)


def _with_unnamed_dates(head: list[Row], texts: list[list[str]], rows: Iterator[Row]) -> Iterator[Row]:
    """Recognise dates by the cells alone: in three columns, or in one without a year."""
    in_parts = [at for at, row in enumerate(texts) if DATE_IN_CELLS.fullmatch(",".join(row[:3]))]
    names_an_hour = any(_position_of(DATE_PARTS[3], row[:3]) >= 0 for row in texts)
    if 2 * len(in_parts) > len(texts) and not names_an_hour:
        first = in_parts[0]
        width = len(head[first][1])
        has_header = first > 0 and sum(map(bool, texts[first - 1])) > 3
        header = head[first - 1] if has_header else (head[first][0], [""] * width)
        return chain(
            head[: first - has_header], _with_joined_stamp(chain([header], head[first:], rows), [0, 1, 2], [])
        )
    yearless = [at for at, row in enumerate(texts) if YEARLESS.fullmatch(row[0]) and not is_count(row[0])]
    if 4 * len(yearless) > len(texts) and yearless[0] > 0:
        header_at = yearless[0] - 1
        return chain(head[:header_at], _in_a_typical_year(chain(head[header_at:], rows), [0], []))
    return chain(head, rows)


def _position_of(words: str, names: list[str]) -> int:
    fitting = (at for at, name in enumerate(names) if name[:1].isalpha() and re.fullmatch(words, plain(name)))
    return next(fitting, -1)


def _with_joined_stamp(rows: Iterator[Row], date: list[int], clock: list[int]) -> Iterator[Row]:
    """Add a column that joins year, month and day, or hour and minute, or all five."""
    line, header = next(rows)
    name = "date" if date else "time"
    yield line, [*header, name]
    for line, cells in rows:
        cells = (cells + [""] * len(header))[: len(header)]
        day, time = ([cells[at].strip().zfill(2) for at in columns] for columns in (date, clock))
        if cells[(date or clock)[0]].strip().isdigit():
            yield line, [*cells, f"{'-'.join(day)} {':'.join(time)}"]
        else:
            yield line, [*cells, name if cells == header else ""]


def _in_a_typical_year(rows: Iterator[Row], day: list[int], clock: list[int]) -> Iterator[Row]:
    """Add a column of dates, from a month and a day in one column or two, if they fill a year."""
    line, header = next(rows)
    body = [
        (line, (cells + [""] * len(header))[: len(header)]) for line, cells in islice(rows, LONGEST_YEAR_ROWS)
    ]
    written = ["-".join(cells[at].strip().zfill(2) for at in day) for _, cells in body]
    found = [YEARLESS.fullmatch(text) for text in written]
    is_typical = len({each[1] for each in found if each}) >= TYPICAL_YEAR_DAYS
    yield line, [*header, TYPICAL_DATE if is_typical else "date"]
    for (line, cells), text, parts in zip(body, written, found, strict=True):
        if parts and is_typical:
            time = parts[2] or ":".join(cells[at].strip().zfill(2) for at in clock)
            text = f"{_with_year(parts[1])} {time.strip()}"
        yield line, [*cells, text if parts else ""]
    yield from rows


def _with_year(day: str) -> str:
    if "-" in day:
        return f"{ANY_LEAP_YEAR}-{day}"
    mark = " " if " " in day else "/" if "/" in day else "."
    return f"{day.rstrip('.')}{mark}{ANY_LEAP_YEAR}"


def _heads_days(names: list[str], below: list[list[str]]) -> bool:
    """Tell whether a header names days, above rows that each start with a time of day or a period."""
    days = [name for name in names[1:] if is_dated(name) and not has_time_of_day(name)]
    if len(days) < 2 or is_dated(names[0]) or len(days) < sum(map(bool, names)) - 3:
        return False
    if any(is_count(day) and len(day) != 8 for day in days):
        return False
    times = [row[0] for row in below[:12]]
    return len(times) > 2 and (2 * sum(map(is_clock, times)) > len(times) or counts_on(times))


def _a_row_for_each_day_and_time(rows: Iterator[Row]) -> Iterator[Row]:
    """Unfold a table with a day in each column."""
    line, header = next(rows)
    body = [row for row in rows if row[1][0].strip()[:1].isdigit()]
    yield line, ["date", header[0].strip() or "time", "value"]
    for at, day in enumerate(header):
        if at and is_dated(day.strip()):
            yield from ((line, [day, cells[0], *cells[at : at + 1]]) for line, cells in body)
