"""The files that a site names. Reads ISO-stamped CSV."""

import csv
from datetime import datetime
from types import SimpleNamespace
from typing import Any

import numpy as np

from controller.series.track import Track
from controller.site.model import Site
from controller.site.series import Table
from controller.site.sessions import Session, SessionFile
from controller.site.units import parse_unit


class Files:
    def __init__(self, site: Site) -> None:
        self._read: dict[Any, Any] = {}

    def _rows(self, file: Any) -> Any:
        if file not in self._read:
            self._read[file] = list(csv.DictReader(file.read_text().splitlines()))
        return self._read[file]

    def series(self, form: Table) -> Any:
        key = (form.file, form.column, form.unit)
        if key not in self._read:
            rows = self._rows(form.file)
            starts_s = np.array([datetime.fromisoformat(row["time"]).timestamp() for row in rows])
            values = np.array([float(row[form.column] or "nan") for row in rows])
            values *= parse_unit(form.unit).factor if form.unit else 1
            track = Track.of(starts_s, starts_s + np.median(np.diff(starts_s)), values)
            self._read[key] = SimpleNamespace(track=track.bridged(form.fill_gaps_h * 3600))
        return self._read[key]

    def sessions(self, form: SessionFile) -> Any:
        if (key := (form.file, "sessions")) not in self._read:
            sessions = sorted((Session(**row) for row in self._rows(form.file)), key=lambda s: s.arrival)
            self._read[key] = SimpleNamespace(sessions=sessions)
        return self._read[key]
