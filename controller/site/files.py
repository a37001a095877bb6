"""Opens the files that a user names."""

from pathlib import Path

from controller.site.errors import InputError, suggestion
from controller.site.limits import MB
from drivers.text import decode


def read_bytes(path: Path, max_bytes: int) -> bytes:
    try:
        with path.open("rb") as file:
            size = path.stat().st_size  # A pipe has none.
            content = b"" if size > max_bytes else file.read(-1 if size else max_bytes + 1)
    except FileNotFoundError:
        raise InputError("there is no such file", _remedy_for_missing(path), path) from None
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", error)
        raise InputError(f"it cannot be read: {reason}", "name a file that emsd may read", path) from None
    if max(size, len(content)) > max_bytes:
        raise InputError(
            f"the file is larger than the limit of {max_bytes // MB} MB", "keep only what is needed", path
        )
    return content


def text_of(content: bytes, path: Path, encoding: str | None = None, holding: str = "") -> str:
    try:
        return decode(content, encoding, holding)
    except ValueError as error:
        cause, _, remedy = str(error).partition("; ")
        raise InputError(cause, remedy, path) from None


def _remedy_for_missing(path: Path) -> str:
    try:
        remedy = suggestion(path.name, [neighbour.name for neighbour in path.parent.iterdir()])
    except OSError:
        remedy = ""
    return remedy if remedy.endswith("?") else "check the path; in a site file it is relative to that file"
