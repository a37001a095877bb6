"""From a file to rows of text cells, stored by column."""

import csv
import re
from array import array
from collections.abc import Iterable, Iterator
from itertools import islice, zip_longest
from pathlib import Path

from controller.series.tables.dates import is_dated
from controller.series.tables.reshape import Row, reshaped
from controller.site import limits
from controller.site.errors import InputError
from controller.site.files import read_bytes, text_of

HEAD_ROWS = 300
NAME_CHARACTERS = 300
CHUNK_ROWS = 2_000
SEPARATORS = "\t;|, "
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"%PDF": "a PDF document",
}


class Sheet:
    """The rows that hold anything. Columns are kept as long strings, a tenth the size of lists."""

    def __init__(self, path: Path, rows: Iterable[Row], separator: str = "", name: str = "") -> None:
        self.path, self.separator, self.name = path, separator, name
        self.lines = array("l")
        self.head: list[list[str]] = []
        self.width = 0
        self._chunks: list[tuple[int, list[str]]] = []
        filled = reshaped(row for row in rows if "".join(row[1]).strip())
        while chunk := list(islice(filled, CHUNK_ROWS)):
            lines, cells = zip(*chunk, strict=True)
            self.lines.extend(lines)
            self.width = max(self.width, *map(len, cells))
            self._check_size()
            self._chunks.append((len(chunk), ["\0".join(part) for part in zip_longest(*cells, fillvalue="")]))
            self.head = self.head or [
                [cell.strip()[:NAME_CHARACTERS] for cell in row] for row in cells[:HEAD_ROWS]
            ]

    def column(self, number: int) -> list[str]:
        cells: list[str] = []
        for count, columns in self._chunks:
            cells += map(str.strip, columns[number].split("\0")) if number < len(columns) else [""] * count
        return cells

    def _check_size(self) -> None:
        for count, limit, what in (
            (len(self.lines), limits.TABLE_ROWS, "rows"),
            (self.width, limits.TABLE_COLUMNS, "columns"),
            (len(self.lines) * self.width, limits.TABLE_CELLS, "cells"),
        ):
            if count > limit:
                raise too_large(self.path, limit, what)


def too_large(path: Path, limit: int, what: str) -> InputError:
    return InputError(f"the table passes the limit of {limit:,} {what}", "keep only what is needed", path)


def read_sheets(path: Path, sheet: str | None, encoding: str | None, holding: str) -> Iterator[Sheet]:
    """The one sheet of a text file, or those of a workbook. `holding` is a text to expect in the file."""
    content = read_bytes(path, limits.TABLE_BYTES)
    for mark, kind in OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"this is {kind}", "save the table as CSV or xlsx", path)
    if content.startswith(b"PK\x03\x04"):
        from controller.series.tables.workbook import worksheets  # openpyxl is slow to import.

        yield from (Sheet(path, rows, name=name) for name, rows in worksheets(content, path, sheet))
        return
    text = text_of(content, path, encoding, holding)
    del content
    text = text.replace("\xa0", " ")
    if re.match(r'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*[\[{])', text):
        raise InputError(
            "this is a web page, XML or JSON, not a table", "export the data as CSV or xlsx", path
        )
    if text.count("\n") > limits.TABLE_ROWS + HEAD_ROWS:
        raise too_large(path, limits.TABLE_ROWS, "rows")
    separator = _separator(list(islice(_lines(text, path), HEAD_ROWS)))
    yield Sheet(path, _rows(text, separator, path), separator)


def _lines(text: str, path: Path) -> Iterator[str]:
    for found in re.finditer(r".*\n|.+", text):
        if len(line := found[0]) > limits.LINE_CHARACTERS:
            raise too_large(path, limits.LINE_CHARACTERS, "characters in a line")
        yield line


def _separator(lines: list[str]) -> str:
    """The one that sets a date apart in the most lines."""

    def merit(separator: str) -> tuple[float, int]:
        holding = [line[:2000] for line in lines[:50] + lines[50::5] if separator in line.strip("\n")]
        rows = (next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in holding)
        dated = sum(any(is_dated(cell.strip()) for cell in row[:30]) for row in rows)
        # A space also stands within stamps, and a comma within numbers.
        return dated * {" ": 0.3, "|": 0.6, ",": 0.7}.get(separator, 1), len(holding) * (separator != " ")

    return max(SEPARATORS, key=merit)


def _rows(text: str, separator: str, path: Path) -> Iterator[Row]:
    reader = csv.reader(_lines(text, path), delimiter=separator, skipinitialspace=True)
    swallowed_row = re.compile(rf"\n.*\d{re.escape(separator)}.*\d")
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(swallowed_row.search(cell[:500]) for cell in cells):
                raise csv.Error
            yield line, cells
            line = reader.line_num + 1
    except csv.Error:
        cause = "a quotation mark is not closed, or a cell is far too long"
        raise InputError(cause, "close or remove the mark", path, line) from None
