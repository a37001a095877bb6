"""The tables that a site names: each read once, and again when it changes on disk."""

import logging
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar, cast
from zoneinfo import ZoneInfo

from controller.series.tables.layout import Layout
from controller.series.tables.sessions import SessionReading, read_sessions
from controller.series.tables.sheet import read_sheets
from controller.series.tables.stamps import find_stamp_columns
from controller.series.tables.timeline import read_timeline
from controller.series.tables.values import ColumnReading, read_column
from controller.site.errors import InputError
from controller.site.series import Table
from controller.site.sessions import SessionFile
from controller.site.tables import TableFile

log = logging.getLogger(__name__)
Part = TypeVar("Part")
Reading = TypeVar("Reading", ColumnReading, SessionReading)


@dataclass
class _Version:
    """What has been worked out from one state of a file, or has failed."""

    mark: tuple[int, ...] | None
    parts: dict[Hashable, Any] = field(default_factory=dict)

    def once(self, key: Hashable, work: Callable[[], Part]) -> Part:
        if key not in self.parts:
            try:
                self.parts[key] = work()
            except InputError as error:
                self.parts[key] = error
        part: Part = self.parts[key]
        if isinstance(part, InputError):
            raise part.with_traceback(None)
        return part


class Files:
    def __init__(self, zone: ZoneInfo, warn: Callable[[InputError], None] = log.warning) -> None:
        self.zone, self.warn = zone, warn
        self._versions: dict[Path, _Version] = {}
        self._readings: dict[Hashable, tuple[_Version, Any]] = {}

    def series(self, form: Table) -> ColumnReading:
        layout_key = _layout_key(form)
        time_key = (layout_key, form.timezone, form.date_order, form.time_column, form.stamps)

        def read(version: _Version) -> ColumnReading:
            layout = self._layout(version, form, form.column or "")
            timeline = version.once((time_key, id(layout)), lambda: read_timeline(layout, form, self.zone))
            return read_column(layout, timeline, form)

        options = (form.column, form.unit, form.scale is None, form.decimal, form.counter, form.fill_gaps_h)
        return self._current(form.file, (time_key, options), read)

    def sessions(self, form: SessionFile) -> SessionReading:
        def read(version: _Version) -> SessionReading:
            return read_sessions(self._layout(version, form, form.columns.energy_kwh or ""), form, self.zone)

        return self._current(form.file, repr(form), read)

    def _current(self, path: Path, key: Hashable, read: Callable[[_Version], Reading]) -> Reading:
        """A file that turns bad, perhaps because it is half written, leaves its last good reading in use."""
        mark = change_mark(path)
        if path not in self._versions or self._versions[path].mark != mark:
            self._versions[path] = _Version(mark)
        version = self._versions[path]
        read_from, earlier = self._readings.get(key, (None, None))
        reading = cast("Reading | None", earlier)
        if reading is not None and read_from is version:
            return reading
        try:
            fresh = version.once(key, lambda: read(version))
        except InputError as error:
            if reading is None:
                raise
            fresh, cautions = (
                reading,
                [
                    InputError(
                        f"{error.cause}; its earlier content stays in use",
                        error.remedy,
                        error.file,
                        error.line,
                    )
                ],
            )
        else:
            cautions = fresh.cautions
        known = set() if reading is None else set(map(str, reading.cautions))
        for caution in cautions:
            if str(caution) not in known:
                self.warn(caution)
        self._readings[key] = version, fresh
        return fresh

    def _layout(self, version: _Version, form: TableFile, column: str) -> Layout:
        """Of the first sheet that has data and the column."""
        holding = "" if column.isascii() else column
        sheets = version.once(
            (form.sheet, form.encoding, holding),
            lambda: list(read_sheets(form.file, form.sheet, form.encoding, holding)),
        )
        layouts, errors = [], []
        for sheet in sheets:
            try:
                layouts.append(
                    version.once((id(sheet), _layout_key(form)), partial(Layout, sheet, form.where))
                )
            except InputError as error:
                errors.append(error)
        if not layouts:
            raise (
                errors[0]
                if errors
                else InputError("the workbook has no sheets", "export it again", form.file)
            )
        if len(layouts) == 1:
            return layouts[0]
        return max(
            layouts,
            key=lambda layout: (bool(find_stamp_columns(layout)), bool(layout.find(column)), len(layout) > 5),
        )


def _layout_key(form: TableFile) -> Hashable:
    return form.file, form.sheet, form.encoding, tuple(form.where.items())


def change_mark(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
