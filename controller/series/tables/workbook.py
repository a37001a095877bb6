"""The sheets of an xlsx workbook, with each cell as a text file would have it."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime, time, timedelta
from pathlib import Path
from typing import Any

from openpyxl import load_workbook

from controller.series.tables.sheet import Row
from controller.site.errors import InputError, quoted, suggestion
from controller.site.limits import MB, TABLE_BYTES, TABLE_CELLS

HALF_SECOND = timedelta(seconds=0.5)


def worksheets(content: bytes, path: Path, name: str | None) -> Iterator[tuple[str, Iterator[Row]]]:
    with _damage_reported(path):
        if sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist()) > TABLE_BYTES:
            cause = f"unpacked, the workbook is larger than the limit of {TABLE_BYTES // MB} MB"
            raise InputError(cause, "save the sheet as CSV", path)
        with warnings.catch_warnings(action="ignore"):
            book = load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    titles = [sheet.title for sheet in book.worksheets]
    if not titles:
        raise InputError("the workbook has no sheets", "export it again", path)
    if name is not None and name not in titles:
        raise InputError(f"there is no sheet {quoted(name)}", suggestion(name, titles), path)
    for sheet in sorted(book.worksheets, key=lambda sheet: sheet.sheet_state != "visible"):
        if name in (None, sheet.title):
            yield sheet.title, _rows(sheet, path)


@contextmanager
def _damage_reported(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # A damaged workbook makes openpyxl raise nearly anything.
        remedy = "download it again, or save it again as xlsx or CSV"
        raise InputError("this is not a sound xlsx workbook", remedy, path) from error


def _rows(sheet: Any, path: Path) -> Iterator[Row]:
    sheet.reset_dimensions()  # Many exporters state them wrongly.
    count = 0
    with _damage_reported(path):
        for line, cells in enumerate(sheet.iter_rows(values_only=True), start=1):
            count += len(cells) + 10
            if count > TABLE_CELLS:
                raise InputError(
                    f"the sheet passes the limit of {TABLE_CELLS:,} cells", "save it as CSV", path
                )
            yield line, [_text(cell) for cell in cells]


def _text(cell: object) -> str:
    """Return a cell as text. Times are stored as fractions of a day, so they are rounded to seconds."""
    if isinstance(cell, datetime) and cell.year > 1904:
        return (cell + HALF_SECOND).isoformat(timespec="seconds")
    if isinstance(cell, datetime | time):
        days = isinstance(cell, datetime) and cell.day == 1
        cell = timedelta(days, cell.hour * 3600 + cell.minute * 60 + cell.second, cell.microsecond)
    if isinstance(cell, timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return "" if cell is None else str(cell).replace("\xa0", " ")
