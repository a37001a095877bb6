"""How long stored rows are kept."""

import sqlite3
from typing import NamedTuple

from drivers.times import DAY_S, HOUR_S

HISTORY_KEPT_S = {60: 7 * DAY_S, 900: 400 * DAY_S, 3600: 3660 * DAY_S}
JOURNAL_KEPT_S = {"setpoint": 90 * DAY_S, "plan": 90 * DAY_S}
OTHER_ENTRIES_KEPT_S = 800 * DAY_S
HISTORY_AT_ONCE_S, ENTRIES_AT_ONCE = 4 * HOUR_S, 2000
"""These bound what a clock that has jumped far ahead can cost."""


class _Record(NamedTuple):
    table: str
    column: str
    value: int | str


def prune(connection: sqlite3.Connection, time_s: float, largest_bytes: int) -> None:
    """Delete the rows that are too old or too many. It is meant to run once an hour."""
    history = {step_s: _Record("history", "step_s", step_s) for step_s in HISTORY_KEPT_S}
    kinds = connection.execute("SELECT DISTINCT kind FROM journal").fetchall()
    journals = {kind: _Record("journal", "kind", kind) for (kind,) in kinds}
    for step_s, record in history.items():
        _drop(connection, record, time_s - HISTORY_KEPT_S[step_s], HISTORY_AT_ONCE_S // step_s)
    for kind, record in journals.items():
        _drop(connection, record, time_s - JOURNAL_KEPT_S.get(kind, OTHER_ENTRIES_KEPT_S), ENTRIES_AT_ONCE)
    # Past the size limit, detail goes first, and the last day of each stays.
    for record in (_Record("journal", "kind", "setpoint"), *history.values(), *journals.values()):
        while _used_bytes(connection) > largest_bytes and _drop(connection, record, time_s - DAY_S, 100):
            pass


def _drop(connection: sqlite3.Connection, record: _Record, before_s: float, most: int) -> int:
    table, column, value = record
    oldest = f"SELECT rowid FROM {table} WHERE {column} = ? AND time_s < ? ORDER BY time_s LIMIT ?"
    deleting = f"DELETE FROM {table} WHERE rowid IN ({oldest})"
    return connection.execute(deleting, (value, before_s, most)).rowcount


def _used_bytes(connection: sqlite3.Connection) -> int:
    pages, free, size = (
        connection.execute(f"PRAGMA {key}").fetchone()[0]
        for key in ("page_count", "freelist_count", "page_size")
    )
    return int((pages - free) * size)
