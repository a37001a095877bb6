"""The keys that settle how a table is read, for series and sessions alike."""

import codecs
import os
import unicodedata
from pathlib import Path
from typing import Literal
from zoneinfo import ZoneInfo

from pydantic import Field, ValidationInfo, field_validator

from controller.site.base import Settings
from controller.site.errors import quoted


class TableFile(Settings):
    file: Path
    """A CSV, xlsx, NEM12, Green Button, EPW or TMY file, relative to the site file."""
    sheet: str | None = None
    """The sheet of a workbook. Defaults to the first that has the columns. A series goes on in later ones."""
    timezone: ZoneInfo | None = None
    """The zone of stamps without an offset. Defaults to the one the header names, else the site's."""
    date_order: Literal["dmy", "mdy", "ymd"] | None = None
    """Needed only where the whole column leaves open which number is the day."""
    decimal: Literal[".", ","] | None = None
    """Needed only where the whole table leaves open what `1,234` means."""
    encoding: str | None = None
    """Needed only for an unusual code page, such as `cp1257`."""
    where: dict[str, str] = Field(default={})
    """Keeps the rows that have these texts in these columns."""

    @field_validator("file")
    @classmethod
    def _beside_the_site_file(cls, file: Path, info: ValidationInfo) -> Path:
        folder: Path = (info.context or {}).get("folder", Path())
        name = str(file).replace("\\", "/")
        as_on_a_mac = folder / unicodedata.normalize("NFD", name)
        return as_on_a_mac if not name.isascii() and os.path.exists(as_on_a_mac) else folder / name  # noqa: PTH110

    @field_validator("encoding")
    @classmethod
    def _is_known(cls, encoding: str | None) -> str | None:
        try:
            return encoding and b"    ".decode(encoding, "replace") and codecs.lookup(encoding).name
        except (LookupError, ValueError):
            raise ValueError(
                f"{quoted(encoding)} is not an encoding; name one like utf-8 or cp1250"
            ) from None
