"""Rows of text cells, stored by column."""

from array import array
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from pathlib import Path

from controller.site import limits
from controller.site.errors import InputError

Row = tuple[int, list[str]]
"""The line in the file, and the cells."""

HEAD_ROWS = 300
NAME_CHARACTERS = 300
CHUNK_ROWS = 2_000


@dataclass(frozen=True)
class Declared:
    """What is certain about a sheet that emsd has put together itself."""

    value_columns: tuple[int, ...] = ()
    """The only columns that may be read as a series. Empty where any may be."""
    unit: str | None = None
    counter: bool | None = None
    has_day_columns: bool = False
    """The file had a day in each row, so each day has every period, even where the clocks change."""


UNDECLARED = Declared()


class Sheet:
    """The rows that hold anything. Columns are kept as long strings, a tenth the size of lists."""

    def __init__(
        self,
        path: Path,
        rows: Iterable[Row],
        separator: str = "",
        name: str = "",
        declared: Declared = UNDECLARED,
    ) -> None:
        self.path, self.separator, self.name, self.declared = path, separator, name, declared
        self.lines = array("l")
        self.head: list[list[str]] = []
        self.width = 0
        self._chunks: list[tuple[int, list[str]]] = []
        self.extend(rows)

    def extend(self, rows: Iterable[Row]) -> None:
        rows = filled(rows)
        while chunk := list(islice(rows, CHUNK_ROWS)):
            lines, cells = zip(*chunk, strict=True)
            self.lines.extend(lines)
            self.width = max(self.width, *map(len, cells))
            self._check_size()
            self._chunks.append((len(chunk), ["\0".join(part) for part in zip_longest(*cells, fillvalue="")]))
            self.head += [
                [cell.strip()[:NAME_CHARACTERS] for cell in row]
                for row in cells[: HEAD_ROWS - len(self.head)]
            ]

    def with_rows(self, rows: Iterable[Row], declared: Declared = UNDECLARED) -> "Sheet":
        """Make a sheet of the same file from other rows."""
        return Sheet(self.path, rows, self.separator, self.name, declared)

    def column(self, number: int) -> list[str]:
        cells: list[str] = []
        for count, columns in self._chunks:
            cells += map(str.strip, columns[number].split("\0")) if number < len(columns) else [""] * count
        return cells

    def rows(self) -> Iterator[Row]:
        """Yield every row at the sheet's full width."""
        lines = iter(self.lines)
        for _, columns in self._chunks:
            padding = [""] * (self.width - len(columns))
            for cells in zip(*(column.split("\0") for column in columns), strict=False):
                yield next(lines), [*map(str.strip, cells), *padding]

    def _check_size(self) -> None:
        for count, limit, what in (
            (len(self.lines), limits.TABLE_ROWS, "rows"),
            (self.width, limits.TABLE_COLUMNS, "columns"),
            (len(self.lines) * self.width, limits.TABLE_CELLS, "cells"),
        ):
            if count > limit:
                raise too_large(self.path, limit, what)


def filled(rows: Iterable[Row]) -> Iterator[Row]:
    return (row for row in rows if "".join(row[1]).strip())


def too_large(path: Path, limit: int, what: str) -> InputError:
    return InputError(f"the table passes the limit of {limit:,} {what}", "keep only what is needed", path)
