"""From a user's file to text, however the file was saved."""

import codecs
from pathlib import Path

from controller.site.errors import InputError, suggestion
from controller.site.limits import MB

BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
WESTERN = "cp1252"
CODE_PAGES = (
    WESTERN,
    "cp1250",
    "cp850",
    "mac_roman",
    "cp1251",
    "cp1253",
    "cp1254",
    "cp932",
    "gb18030",
    "cp949",
)
"""What a file that is not Unicode may be in, likeliest first."""


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            content = b"" if (too_large := path.stat().st_size > max_bytes) else file.read(max_bytes + 1)
    except FileNotFoundError:
        raise InputError("there is no such file", _remedy_for_missing(path), path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"it cannot be read: {reason}", "name a file that emsd may read", path) from None
    if too_large or len(content) > max_bytes:
        raise InputError(
            f"the file is larger than the limit of {max_bytes // MB} MB", "keep only what is needed", path
        )
    return content


def decode(content: bytes, path: Path, encoding: str | None = None, holding: str = "") -> str:
    """Ends lines with `\\n`. Of the old code pages, takes the first in which `holding` occurs."""
    encoding = encoding or _marked_encoding(content)
    try:
        text = content.decode(encoding) if encoding else _decode_unmarked(content, holding)
    except UnicodeError:
        raise InputError(f"the file is not valid {encoding}", "save it as UTF-8", path) from None
    text = text.replace("\ufeff", "").rstrip("\0\x1a")
    if "\0" in text:
        raise InputError("this is not a text file", "save it as UTF-8 text", path)
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _marked_encoding(content: bytes) -> str | None:
    for mark, encoding in BYTE_ORDER_MARKS:
        if content.startswith(mark):
            return encoding
    head = content[:2000]
    for encoding, high_bytes in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if high_bytes.count(0) > 0.6 * len(high_bytes):
            return encoding
    return None


def _decode_unmarked(content: bytes, holding: str) -> str:
    try:
        return content.decode()
    except UnicodeDecodeError:
        head = content[:100_000]
        fitting = (page for page in CODE_PAGES if holding in head.decode(page, "replace"))
        return content.decode(next(fitting, WESTERN), "replace")


def _remedy_for_missing(path: Path) -> str:
    try:
        remedy = suggestion(path.name, [neighbour.name for neighbour in path.parent.iterdir()])
    except OSError:
        remedy = ""
    return remedy if remedy.endswith("?") else "check the path; in a site file it is relative to that file"
