"""The tables that a site names: each read once, and again when it changes on disk."""

import logging
from collections.abc import Callable, Hashable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar
from zoneinfo import ZoneInfo

from controller.series.tables.instants import Instants, read_instants
from controller.series.tables.layout import Layout
from controller.series.tables.sessions import SessionReading, read_sessions
from controller.series.tables.sheet import Sheet
from controller.series.tables.sources import read_sheets
from controller.series.tables.stamp_columns import find_stamp_columns
from controller.series.tables.table import blocks_of, read_column
from controller.series.tables.values import ColumnReading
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

    def sheets(self, form: TableFile, column: str) -> list[Sheet]:
        holding = "" if column.isascii() else column
        return self.once(
            (form.sheet, form.encoding, holding),
            lambda: list(read_sheets(form.file, form.sheet, form.encoding, holding)),
        )

    def layout(self, form: TableFile, column: str) -> Layout:
        """Choose the first sheet that has data and the column."""
        layouts, errors = [], []
        for sheet in self.sheets(form, column):
            try:
                layouts.append(self.once((sheet, *form.where.items()), partial(Layout, sheet, form.where)))
            except InputError as error:
                errors.append(error)
        if not layouts:
            raise errors[0]

        def merit(layout: Layout) -> tuple[bool, ...]:
            return bool(find_stamp_columns(layout)), bool(layout.find(column)), len(layout) > 5

        return max(layouts, key=merit) if len(layouts) > 1 else layouts[0]


class Files:
    def __init__(self, zone: ZoneInfo, warn: Callable[[InputError], None] = log.warning) -> None:
        self.zone, self.warn = zone, warn
        self._versions: dict[Path, _Version] = {}
        self._last_good: dict[Hashable, Any] = {}

    def series(self, form: Table) -> ColumnReading:
        sheet_key = (form.file, form.sheet, form.encoding, *form.where.items())
        time_key = (form.timezone, form.date_order, form.time_column, form.stamps)
        value_key = (form.column, form.unit, form.scale is None, form.decimal, form.counter, form.fill_gaps_h)

        def read(version: _Version) -> ColumnReading:
            def timed(whole: Layout) -> tuple[Layout, Instants]:
                layout = version.once((whole, sheet_key), lambda: whole.filtered(form.where))
                return layout, version.once(
                    (layout, time_key), lambda: read_instants(layout, form, self.zone)
                )

            sheets = version.sheets(form, form.column or "")
            return read_column(version.once(tuple(sheets), lambda: blocks_of(sheets)), form, timed)

        return self._current(form.file, (sheet_key, time_key, value_key), read)

    def sessions(self, form: SessionFile) -> SessionReading:
        def read(version: _Version) -> SessionReading:
            return read_sessions(version.layout(form, form.columns.energy_kwh or ""), form, self.zone)

        return self._current(form.file, repr(form), read)

    def _current(self, path: Path, key: Hashable, read: Callable[[_Version], Reading]) -> Reading:
        mark = change_mark(path)
        if path not in self._versions or self._versions[path].mark != mark:
            self._versions[path] = _Version(mark)
        version = self._versions[path]
        return version.once(key, lambda: self._renewed(key, partial(read, version)))

    def _renewed(self, key: Hashable, read: Callable[[], Reading]) -> Reading:
        """Read anew. A file that has turned bad, perhaps half written, leaves its last reading in use."""
        earlier: Reading | None = self._last_good.get(key)
        try:
            fresh = self._last_good[key] = read()
        except InputError as error:
            if earlier is None:
                raise
            cause = f"{error.cause}; its earlier content stays in use"
            self.warn(InputError(cause, error.remedy, error.file, error.line))
            return earlier
        told = {str(caution) for caution in earlier.cautions} if earlier else set()
        for caution in fresh.cautions:
            if str(caution) not in told:
                self.warn(caution)
        return fresh


def change_mark(path: Path) -> tuple[int, ...] | None:
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns
