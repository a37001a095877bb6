"""A table of charging sessions, as a charge point's back end exports it."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import ValidationError

from controller.series.tables.headers import words_of
from controller.series.tables.layout import Layout
from controller.series.tables.numbers import read_numbers
from controller.series.tables.sheet import too_large
from controller.series.tables.stamp_columns import StampColumns, find_stamp_columns, stated_zones
from controller.series.tables.stamps import StampReader
from controller.series.timegrid import Floats
from controller.site.errors import MAX_LISTED, InputError, quoted, raise_all
from controller.site.limits import SESSIONS
from controller.site.messages import first_mistake
from controller.site.sessions import Session, SessionFile
from controller.site.units import find_unit
from drivers.times import DAY_S

USUAL_NAMES = {
    "arrival": (
        "arriv|ankunft|aankomst",
        r"plug(ged)? ?in|\bconnect|\bverbunden",
        r"start|begin|debut|\b(von|from)\b",
    ),
    "departure": (
        "depart|abfahrt|vertrek",
        "plug(ged)? ?out|unplug|disconnect",
        r"\bend|ende\b|stop|\bfin|eind|\b(bis|to)\b",
    ),
    "energy_kwh": ("^energy kwh$", "energ", r"\bk?wh|k?wh\b", "verbrauch|consum|menge|volume"),
    "capacity_kwh": ("^(battery )?capacity",),
    "arrival_soc": ("^(arrival|start|initial) soc|^soc (at )?(arrival|start)",),
}
"""Patterns for each column, the most telling first."""
NOT_ENERGY = r"cost|kosten|price|preis|prix|capacity|meter|zahler|tarif|fee|\b(start|stop|end|green|solar)\b"
LARGEST_CAR_KWH = 300
FAILED_START_KWH = 0.5


@dataclass(frozen=True)
class SessionReading:
    sessions: list[Session]
    cautions: list[InputError]


def read_sessions(layout: Layout, form: SessionFile, site_zone: ZoneInfo) -> SessionReading:
    if len(layout) > SESSIONS:
        raise too_large(layout.path, SESSIONS, "sessions")
    cautions: list[InputError] = []
    every_column = range(len(layout.names))
    energy, *rivals = _required(layout, form, "energy_kwh", every_column)
    if rivals:
        cause = f"the energy is taken from {layout.label(energy)}, and not from {layout.label(rivals[0])}"
        cautions.append(layout.error(None, cause, "name it with columns: {energy_kwh: NAME}"))
    if not len(layout):
        return SessionReading([], [layout.error(None, "the table has no sessions", "export it again")])
    arrivals_s, departures_s = _stays_s(layout, form, site_zone)
    is_stamped = np.isfinite(arrivals_s) | np.isfinite(departures_s)
    fields = {"arrival": arrivals_s, "departure": departures_s}
    for key in ("energy_kwh", "capacity_kwh", "arrival_soc"):
        for column in _columns(layout, form, key, every_column)[:1]:
            numbers = read_numbers(layout, column, is_stamped, form.decimal, cautions)
            given = [form.unit] if key == "energy_kwh" else []
            fields[key] = numbers.values * _factor(key, [*given, numbers.unit, *layout.stated_units(column)])
    rows = _usable_rows(layout, arrivals_s, departures_s, fields["energy_kwh"], cautions)
    return SessionReading(_sessions(layout, fields, rows), cautions)


def _usable_rows(
    layout: Layout, arrivals_s: Floats, departures_s: Floats, energies_kwh: Floats, cautions: list[InputError]
) -> list[int]:
    """Return the whole sessions in order of arrival, without failed starts of no length."""
    is_whole = np.isfinite(arrivals_s + departures_s + energies_kwh)
    if not is_whole.any():
        raise layout.error(0, "no session has both its times and its energy", "check the columns")
    if len(partial := np.flatnonzero(np.isfinite(np.fmax(arrivals_s, departures_s)) & ~is_whole)):
        cause = f"{len(partial)} of the sessions lack a time or the energy and are left out, first here"
        cautions.append(layout.error(partial[0], cause, "complete the rows"))
    has_failed = (arrivals_s == departures_s) & (energies_kwh < FAILED_START_KWH)
    rows = np.flatnonzero(is_whole & ~has_failed)
    if len(rows) and (typical_kwh := np.median(energies_kwh[rows])) > LARGEST_CAR_KWH:
        cause = f"a typical session takes {typical_kwh:,.0f} kWh, as if the values were in Wh"
        cautions.append(layout.error(None, cause, "set unit: Wh"))
    return sorted(rows.tolist(), key=arrivals_s.__getitem__)


def _columns(layout: Layout, form: SessionFile, key: str, among: Iterable[int]) -> list[int]:
    """Return the column that is named, or else all that fit the most specific pattern."""
    if (given := getattr(form.columns, key)) is not None:
        return layout.require(given)[:1]
    names = {at: words_of(layout.names[at]) for at in among}
    if key == "energy_kwh":
        names = {at: name for at, name in names.items() if not re.search(NOT_ENERGY, name)}
    fitting = ([at for at, name in names.items() if re.search(words, name)] for words in USUAL_NAMES[key])
    return next(filter(None, fitting), [])


def _required(layout: Layout, form: SessionFile, key: str, among: Iterable[int]) -> list[int]:
    if not (columns := _columns(layout, form, key, among)):
        remedy = f"call it {key}, or name it with columns: {{{key}: NAME}}"
        kind = "numbers" if key == "energy_kwh" else "times"
        raise layout.error(None, f"no column with {kind} is found for {key}", remedy)
    return columns


def _stays_s(layout: Layout, form: SessionFile, site_zone: ZoneInfo) -> tuple[Floats, Floats]:
    by_column: dict[int, StampColumns] = {}
    for columns in find_stamp_columns(layout):
        by_column.setdefault(columns.day, columns)
        by_column.setdefault(columns.day if columns.clock is None else columns.clock, columns)
    chosen = []
    for key in ("arrival", "departure"):
        if (column := _required(layout, form, key, sorted(by_column))[0]) not in by_column:
            cause = f"{layout.label(column)} does not hold times"
            raise layout.error(0, cause, "write them like 2024-01-15 07:30")
        chosen.append(by_column[column])
    reader = StampReader(layout, form.timezone or site_zone, form.date_order, telling_days=3)
    try:
        arrival, departure = (reader.read(columns)[0] for columns in chosen)
    except InputError:  # The departures may settle the order of day and month.
        departure, arrival = (reader.read(columns)[0] for columns in reversed(chosen))
    if len(unreadable := np.flatnonzero(np.isnan(arrival.seconds) & np.isfinite(departure.seconds))):
        cause = f"the arrival {quoted(layout.column(chosen[0].day)[unreadable[0]])} is not a time"
        raise layout.error(unreadable[0], cause, "correct it, or remove the row")
    zone = form.timezone or next(stated_zones(layout, chosen[0], site_zone))
    arrivals_s = arrival.both_readings_s(zone)[0]
    if chosen[0].day == chosen[1].day:
        departure.seconds[departure.seconds < arrival.seconds] += DAY_S
    first_s, second_s = departure.both_readings_s(zone)
    return arrivals_s, np.where(first_s > arrivals_s, first_s, np.maximum(first_s, second_s))


def _factor(key: str, texts: list[str | None]) -> float:
    for unit in (unit for text in texts if text and (unit := find_unit(text))):
        if unit.quantity == "share" if key == "arrival_soc" else unit.is_energy:
            return unit.factor
    return 1.0


def _sessions(layout: Layout, fields: dict[str, Floats], rows: list[int]) -> list[Session]:
    sessions, errors = [], []
    for row in rows:
        given = {key: float(values[row]) for key, values in fields.items() if np.isfinite(values[row])}
        times = {key: datetime.fromtimestamp(given[key], UTC) for key in ("arrival", "departure")}
        try:
            sessions.append(Session.model_validate(given | times))
        except ValidationError as invalid:
            key, cause, remedy = first_mistake(invalid)
            errors.append(layout.error(row, f"{key}: {cause}" if key else cause, remedy))
            if len(errors) == MAX_LISTED:
                break
    raise_all(errors)
    return sessions
