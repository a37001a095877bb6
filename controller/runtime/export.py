"""Stored history and journal as CSV."""

import csv
import json
from collections.abc import Iterable
from typing import TextIO

from controller.runtime.database import Archive, Kind
from controller.series.timegrid import iso

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


def write_csv(file: TextIO, rows: Iterable[Iterable[object]]) -> None:
    """Write rows as CSV. Text that a spreadsheet would run as a formula gets an apostrophe in front."""
    csv.writer(file, lineterminator="\n").writerows(
        [f"'{cell}" if isinstance(cell, str) and cell.startswith(FORMULA_STARTS) else cell for cell in row]
        for row in rows
    )


def export_history(archive: Archive, step_s: int, from_s: float, to_s: float, file: TextIO) -> None:
    # Read twice, so that years of rows need no memory.
    keys = dict.fromkeys(
        (asset, column)
        for _, row in archive.history(step_s, from_s, to_s)
        for asset in row
        for column in row[asset]
    )
    write_csv(file, [["time", *(f"{asset}.{column}" for asset, column in keys)]])
    write_csv(
        file,
        (
            [iso(time_s), *(row.get(asset, {}).get(column) for asset, column in keys)]
            for time_s, row in archive.history(step_s, from_s, to_s)
        ),
    )


def export_journal(archive: Archive, kind: Kind, from_s: float, to_s: float, file: TextIO) -> None:
    keys = dict.fromkeys(key for entry in archive.journal(kind, from_s, to_s) for key in entry.details)
    write_csv(
        file, [["time", "subject", *(key.removesuffix("_s") if _is_instant(key) else key for key in keys)]]
    )
    write_csv(
        file,
        (
            [iso(entry.time_s), entry.subject, *(_cell(key, entry.details.get(key)) for key in keys)]
            for entry in archive.journal(kind, from_s, to_s)
        ),
    )


def _is_instant(key: str) -> bool:
    return key in ("arrival_s", "departure_s", "start_s", "end_s", "until_s")


def _cell(key: str, value: object) -> object:
    if isinstance(value, int | float) and _is_instant(key):
        return iso(value)
    return json.dumps(value) if isinstance(value, list | dict) else value
