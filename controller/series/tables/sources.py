"""Opens a file as sheets: CSV, a workbook or a standard format, also from a zip archive."""

import csv
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path

from controller.series.tables.dates import is_dated
from controller.series.tables.formats import nem12, weather
from controller.series.tables.reshape import reshaped
from controller.series.tables.sheet import HEAD_ROWS, Row, Sheet, filled, too_large
from controller.site import limits
from controller.site.errors import InputError
from controller.site.files import read_bytes, text_of

SEPARATORS = "\t;|, "
ZIP_MARK = b"PK\x03\x04"
OTHER_FORMATS = {
    b"\xd0\xcf\x11\xe0": "an old or encrypted Excel workbook",
    b"\x1f\x8b": "a compressed file",
    b"7z\xbc\xaf": "a compressed file",
    b"%PDF": "a PDF document",
    b"PAR1": "a Parquet file",
    b"SQLite format": "a database",
}


def read_sheets(path: Path, sheet: str | None, encoding: str | None, holding: str) -> Iterator[Sheet]:
    """Yield the sheets of a file. `holding` is a text to expect in it, which shows the code page."""
    content = read_bytes(path, limits.TABLE_BYTES)
    if content.startswith(ZIP_MARK):
        content = _unpacked(content, path)
    for mark, kind in OTHER_FORMATS.items():
        if content.startswith(mark):
            raise InputError(f"this is {kind}", "save the table as CSV or xlsx", path)
    if content.startswith(ZIP_MARK):
        from controller.series.tables.workbook import worksheets  # openpyxl is slow to import.

        for name, rows in worksheets(content, path, sheet):
            yield Sheet(path, reshaped(filled(rows)), name=name)
        return
    text = text_of(content, path, encoding, holding)
    del content
    text = text.replace("\xa0", " ")
    if re.match(r'\s*(<[!?a-zA-Z]|\{\s*"|\[\s*[\[{])', text):
        yield from _from_markup(text, path)
    else:
        yield from _from_lines(text, path)


def _unpacked(content: bytes, path: Path) -> bytes:
    """Return the one file of an archive. A workbook, or a damaged file, is left to the workbook reader."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content))
    except (zipfile.BadZipFile, ValueError, NotImplementedError):
        return content
    names = [name for name in archive.namelist() if not re.search("/$|^__MACOSX/", name)]
    if any(name.startswith("xl/") for name in names):
        return content
    if "content.xml" in names:
        raise InputError("this is an OpenDocument file", "save the table as CSV or xlsx", path)
    if len(names) != 1:
        raise InputError(f"this is an archive of {len(names)} files", "unpack it, and name one of them", path)
    if archive.getinfo(names[0]).file_size > limits.TABLE_BYTES:
        cause = f"unpacked, the file is larger than the limit of {limits.TABLE_BYTES // limits.MB} MB"
        raise InputError(cause, "keep only what is needed", path)
    try:
        with archive.open(names[0]) as file:
            return file.read(limits.TABLE_BYTES)
    except (zipfile.BadZipFile, zlib.error, RuntimeError, EOFError, OSError, ValueError):
        raise InputError("the archive is damaged or encrypted", "unpack it yourself", path) from None


def _from_markup(text: str, path: Path) -> list[Sheet]:
    if "naesb.org/espi" in text:
        from controller.series.tables.formats import green_button

        return green_button.sheets(text, path)
    is_page = re.search("<(!doctype html|html|body|table)", text[:5000], re.IGNORECASE)
    kind = "JSON" if text.lstrip()[0] != "<" else "a web page" if is_page else "XML, but not Green Button"
    raise InputError(f"this is {kind}, and not a table", "export the data as CSV or xlsx", path)


def _from_lines(text: str, path: Path) -> list[Sheet]:
    if text.count("\n") > limits.TABLE_ROWS + HEAD_ROWS:
        raise too_large(path, limits.TABLE_ROWS, "rows")
    first_lines = list(islice(_lines(text, path), HEAD_ROWS))
    opening = "".join(first_lines).lstrip("\n")
    if weather.TMY2_START.match(opening):
        return [Sheet(path, weather.tmy2_rows(_lines(text, path), path))]
    if found := nem12.START.search(opening[:2000]):
        return nem12.sheets(filled(_rows(text, found["separator"], path)), path)
    for start, rows_of in ((weather.EPW_START, weather.epw_rows), (weather.TMY3_START, weather.tmy3_rows)):
        if found := start.match(opening):
            return [Sheet(path, rows_of(filled(_rows(text, found["separator"], path)), path))]
    separator = _separator(first_lines)
    return [Sheet(path, reshaped(filled(_rows(text, separator, path))), separator)]


def _lines(text: str, path: Path) -> Iterator[str]:
    for found in re.finditer(r".*\n|.+", text):
        if len(line := found[0]) > limits.LINE_CHARACTERS:
            raise too_large(path, limits.LINE_CHARACTERS, "characters in a line")
        yield line


def _separator(lines: list[str]) -> str:
    """Choose the separator that sets a date apart in the most lines."""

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
