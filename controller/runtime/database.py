"""The state database: its schema, its migrations, and reading from it."""

import json
import sqlite3
from collections.abc import Iterator
from contextlib import closing
from math import inf
from pathlib import Path
from typing import Any, Literal, NamedTuple

from controller.runtime.averaging import Row
from controller.site.errors import InputError

FILE_NAME = "state.sqlite"
MIGRATIONS = (
    """
    CREATE TABLE memo (key TEXT PRIMARY KEY, json TEXT NOT NULL);
    CREATE TABLE history (step_s INTEGER, time_s INTEGER, json TEXT NOT NULL, PRIMARY KEY (step_s, time_s));
    CREATE TABLE journal (kind TEXT, time_s REAL, subject TEXT, json TEXT NOT NULL);
    CREATE INDEX journal_by_time ON journal (kind, time_s);
    """,
)
"""Script `n` takes the schema from version `n` to `n + 1`. A released script is never edited."""

Kind = Literal["setpoint", "action", "alarm", "plan", "session", "event", "signal"]


class Entry(NamedTuple):
    kind: Kind
    time_s: float
    subject: str
    details: dict[str, Any]


def open_for_writing(path: Path) -> sqlite3.Connection:
    connection = sqlite3.connect(path, check_same_thread=False, timeout=2)
    try:
        # Small pages and no sync on each commit spare the flash; a power cut loses minutes, never the file.
        connection.executescript(
            "PRAGMA page_size=1024; PRAGMA journal_mode=WAL;"
            "PRAGMA synchronous=NORMAL; PRAGMA wal_autocheckpoint=2000"
        )
        for version in range(_version(connection, path), len(MIGRATIONS)):
            connection.executescript(
                f"BEGIN; {MIGRATIONS[version]}; PRAGMA user_version={version + 1}; COMMIT"
            )
    except BaseException:
        connection.close()
        raise
    return connection


def _open_for_reading(path: Path) -> sqlite3.Connection:
    """Open the file, also where SQLite cannot make the index of its log: on a full or read-only disk."""
    try:
        return _tried(path, "mode=ro")
    except sqlite3.OperationalError as error:
        if error.sqlite_errorname.startswith("SQLITE_BUSY") or not path.exists():
            raise
    # No writer can be at work without that index, so no lock is needed.
    log = path.with_name(f"{path.name}-wal")
    if log.exists() and log.stat().st_size:
        # In exclusive mode SQLite builds the index in memory. An immutable file would ignore the log.
        return _tried(path, "mode=ro&vfs=unix-none", "PRAGMA locking_mode=EXCLUSIVE")
    return _tried(path, "immutable=1")


def _tried(path: Path, options: str, *pragmas: str) -> sqlite3.Connection:
    connection = sqlite3.connect(f"{path.resolve().as_uri()}?{options}", uri=True, timeout=2)
    try:
        for pragma in (*pragmas, "PRAGMA user_version"):
            connection.execute(pragma)
    except BaseException:
        connection.close()
        raise
    return connection


def _version(connection: sqlite3.Connection, path: Path) -> int:
    version: int = connection.execute("PRAGMA user_version").fetchone()[0]
    if version > len(MIGRATIONS):
        raise InputError(
            f"the state has format {version}, and this emsd knows formats up to {len(MIGRATIONS)}",
            "install the newer emsd again, or use another --state-dir",
            path,
        )
    return version


class Archive:
    """Reads history and journal. Each call has a connection of its own, so any thread may use it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME

    def history(self, step_s: int, from_s: float = -inf, to_s: float = inf) -> Iterator[tuple[float, Row]]:
        """Yield the means over steps of 60, 900 or 3600 s, oldest first."""
        query = (
            "SELECT time_s, json FROM history WHERE step_s = ? AND time_s >= ? AND time_s < ? ORDER BY time_s"
        )
        for time_s, text in self._rows(query, step_s, from_s, to_s):
            yield time_s, json.loads(text)

    def journal(
        self, kind: Kind, from_s: float = -inf, to_s: float = inf, *, last: int | None = None
    ) -> Iterator[Entry]:
        """Yield the entries, oldest first. With `last`, yield only that many, newest first."""
        order = "time_s, rowid" if last is None else f"time_s DESC, rowid DESC LIMIT {int(last)}"
        within = "kind = ? AND time_s >= ? AND time_s < ?"
        query = f"SELECT time_s, subject, json FROM journal WHERE {within} ORDER BY {order}"
        for time_s, subject, text in self._rows(query, kind, from_s, to_s):
            yield Entry(kind, time_s, subject, json.loads(text))

    def memo(self, key: str) -> str | None:
        return next((text for (text,) in self._rows("SELECT json FROM memo WHERE key = ?", key)), None)

    def _rows(self, query: str, *values: object) -> Iterator[Any]:
        with closing(_open_for_reading(self.path)) as connection:
            # A first start on a full disk leaves a file without tables.
            if _version(connection, self.path):
                yield from connection.execute(query, values)
