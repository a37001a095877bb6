"""Reads measurements from a table in the format of a backtest's trace."""

import logging
from collections.abc import Collection
from dataclasses import replace
from pathlib import Path

import numpy as np

from controller.calibration.record import Measurements
from controller.runtime.averaging import LEVELS
from controller.series.interval_series import IntervalSeries
from controller.series.tables.instants import Instants, read_instants
from controller.series.tables.layout import Layout
from controller.series.tables.numbers import is_number
from controller.series.tables.sources import read_sheets
from controller.series.tables.values import ColumnReader
from controller.series.timegrid import Floats, TimeGrid
from controller.site.errors import InputError, quoted
from controller.site.model import Site
from controller.site.series import Table
from drivers.times import DAY_S

SETTLED_BY = {
    "fill_gaps_h": None,
    "date_order": "write the dates as 2024-01-31",
    "set decimal": "save the table with commas between cells and points in numbers",
    "timezone": "write each time with its offset, as in 2024-01-31T12:00+01:00",
    "time_column": "name the column of times `time`, and put it first",
    "with where": "keep one row for each step",
    "confirm it with unit": "nothing needs doing if that is right",
    "set unit": "give flows in kW and temperatures in °C",
}
"""Remedies of the table reader name keys of a series, which a trace lacks. None is no concern of a fit."""

log = logging.getLogger(__name__)


def read_trace(site: Site, path: Path, assets: Collection[str], days: int | None = None) -> Measurements:
    """Read these assets' columns, of the last days or of all."""
    try:
        tracks = _tracks(site, path.absolute(), assets)
    except InputError as error:
        raise _for_a_trace(error, path) or error from None
    edges_s = np.unique(np.concatenate([(track.starts_s, track.ends_s) for track in tracks.values()], None))
    if days is not None:
        edges_s = edges_s[min(np.searchsorted(edges_s, edges_s[-1] - days * DAY_S), len(edges_s) - 2) :]
    columns: dict[str, dict[str, Floats]] = {}
    for (name, key), track in tracks.items():
        columns.setdefault(name, {})[key] = track.means(edges_s)
    return Measurements(TimeGrid(edges_s, site.timezone), columns)


def _tracks(site: Site, path: Path, assets: Collection[str]) -> dict[tuple[str, str], IntervalSeries]:
    flows = [(name, f"{bus}_kw") for name in assets for bus in site.assets[name].buses]
    levels = [(name, key) for name in assets for key in sorted(LEVELS) if key in site.assets[name].readable]
    wanted = [*flows, *levels, *(key for key in site.series if key[0] in assets)]
    layout = _layout(path, [".".join(key) for key in flows + levels])
    form = Table(file=path, counter=False, fill_gaps_h=0)
    instants = read_instants(layout, form, site.timezone)
    tracks, cautions = {}, dict[str, InputError]()
    for key in wanted:
        if _has_values(layout, header := ".".join(key)):
            tracks[key], raised = _column(layout, instants, form.model_copy(update={"column": header}))
            cautions |= {caution.cause: caution for caution in raised}
    for caution in cautions.values():
        if told := _for_a_trace(caution, path):
            log.warning("%s", told)
    return tracks


def _layout(path: Path, headers: list[str]) -> Layout:
    """Return the first sheet that has values under one of these headers."""
    errors = []
    for sheet in read_sheets(path, None, None, next((each for each in headers if not each.isascii()), "")):
        try:
            layout = Layout(sheet, {})
        except InputError as error:
            errors.append(error)
            continue
        if any(_has_values(layout, header) for header in headers):
            return layout
        remedy = f"give a trace of this site, with columns such as {', '.join(map(quoted, headers[:6]))}"
        errors.append(layout.error(None, "no column has values of an asset that can be fitted", remedy))
    raise errors[0] if errors else InputError("the table is empty", "export it again", path, 1)


def _has_values(layout: Layout, header: str) -> bool:
    return any(is_number(cell) for at in layout.find(header) for cell in layout.column(at))


def _column(layout: Layout, instants: Instants, form: Table) -> tuple[IntervalSeries, list[InputError]]:
    reading = ColumnReader(layout, instants, form, layout.require(str(form.column))).read()
    track, cautions = reading.track, reading.cautions
    if str(form.column).endswith(".soc") and 1.5 < np.quantile(track.values, 0.9) <= 100:
        cause = f"{quoted(form.column)} is above 1, and is read as percent"
        cautions.append(layout.error(None, cause, "give a state of charge from 0 to 1"))
        track = replace(track, values=track.values / 100)
    return track, cautions


def _for_a_trace(error: InputError, path: Path) -> InputError | None:
    """Give a finding of the table reader a remedy that applies to a trace."""
    remedy = next((new for words, new in SETTLED_BY.items() if words in error.remedy), error.remedy)
    return None if remedy is None else InputError(error.cause, remedy, path, error.line)
