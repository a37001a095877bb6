"""Finds the worked sites, which `emsd init` and `emsd demo` offer."""

from enum import StrEnum, auto
from pathlib import Path

PACKAGE = Path(__file__).parents[1]
FOLDERS = (PACKAGE / "worked_sites", PACKAGE.parent / "config" / "sites")
"""Where a wheel has the files, and where a checkout has them."""


class WorkedSite(StrEnum):
    office = auto()
    hotel = auto()
    island = auto()
    home = auto()

    @property
    def file(self) -> Path:
        return next(filter(Path.is_dir, FOLDERS), FOLDERS[0]) / f"{self}.yaml"

    @property
    def faults_file(self) -> Path:
        """Return its scenario of late devices and an outage, for `emsd simulate`."""
        return self.file.with_stem(f"{self}-faults")
