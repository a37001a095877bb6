"""Writes the state, on a thread of its own. No trouble with the disk reaches the control loop."""

import fcntl
import json
import logging
import os
import sqlite3
import threading
import time
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from controller.runtime.averaging import Row
from controller.runtime.database import Archive, Entry, open_for_writing
from controller.runtime.retention import HISTORY_KEPT_S, prune
from controller.site.errors import InputError

LARGEST_BYTES = 500_000_000
BACKLOG = 20_000
"""Rows held in memory while the disk refuses them."""

Loaded = TypeVar("Loaded")
log = logging.getLogger(__name__)


class StateInUse(InputError):
    """Another process holds the state folder's lock."""


class StateWriter:
    def __init__(self, folder: Path, largest_bytes: int = LARGEST_BYTES) -> None:
        self.archive = Archive(folder)
        self.problem: str | None = None
        self.damaged: Path | None = None
        """Where a damaged file was moved to."""
        self._largest_bytes = largest_bytes
        self._lock = _lock(folder)
        self._connection: sqlite3.Connection | None = None
        self._rows: deque[tuple[str, tuple[object, ...]]] = deque(maxlen=BACKLOG)
        self._memos: dict[str, str] = {}
        self._written: dict[str, str] = {}
        self._prune_before_s: float | None = None
        self._wake, self._closing = threading.Event(), False
        self._writer = threading.Thread(target=self._write_on, name="store", daemon=True)
        try:
            self._guarded(self._connect)
        except InputError:
            os.close(self._lock)
            raise

    def load(self, reader: Callable[[Archive], Loaded]) -> Loaded | None:
        """None if the state cannot be read. For use before `start`."""
        return self._guarded(lambda: reader(self.archive)) if self._connection else None

    def start(self) -> None:
        self._writer.start()

    def close(self) -> None:
        self._closing = True
        if self._writer.is_alive():
            self.commit()
            self._writer.join(5)
        os.close(self._lock)

    def remember(self, key: str, text: str) -> None:
        self._memos[key] = text

    def add_history(self, step_s: int, start_s: float, row: Row) -> None:
        brief = {
            asset: {column: float(f"{value:.6g}") for column, value in columns.items()}
            for asset, columns in row.items()
        }
        self._rows.append(("REPLACE INTO history VALUES (?, ?, ?)", (step_s, int(start_s), _json(brief))))
        if step_s == max(HISTORY_KEPT_S):
            self._prune_before_s = start_s

    def add(self, entry: Entry) -> None:
        self._rows.append(("INSERT INTO journal VALUES (?, ?, ?, ?)", (*entry[:3], _json(entry.details))))

    def commit(self) -> None:
        """Has what was added so far written soon."""
        self._wake.set()

    def _write_on(self) -> None:
        self._guarded(self._check)
        closing = False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing = self._closing
            self._guarded(self._write)
        if self._connection:
            self._connection.close()

    def _connect(self) -> sqlite3.Connection:
        if self._connection and not self.archive.path.exists():
            self._disconnect()
        self._connection = self._connection or open_for_writing(self.archive.path)
        return self._connection

    def _disconnect(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection, self._written = None, {}

    def _check(self) -> None:
        if (verdict := self._connect().execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)

    def _write(self) -> None:
        connection, memos = self._connect(), self._memos.copy()
        rows = [self._rows.popleft() for _ in range(len(self._rows))]
        try:
            with connection:
                connection.executemany(
                    "REPLACE INTO memo VALUES (?, ?)", memos.items() - self._written.items()
                )
                for statement, values in rows:
                    connection.execute(statement, values)
        except sqlite3.Error:
            self._rows.extendleft(reversed(rows))
            raise
        self._written, self.problem = memos, None
        if (time_s := self._prune_before_s) is not None:
            self._prune_before_s = None
            with connection:
                prune(connection, time_s, self._largest_bytes)

    def _guarded(self, work: Callable[[], Loaded]) -> Loaded | None:
        try:
            return work()
        except (sqlite3.Error, OSError, ValueError) as error:
            self.problem = f"the state cannot be saved: {error}"
            if _is_damage(error):
                with suppress(sqlite3.Error, OSError):
                    self._set_aside(error)
            return None

    def _set_aside(self, error: Exception) -> None:
        path = self.archive.path
        kept = path.with_name(f"{path.name}.damaged-{time.time_ns()}")
        for suffix in ("", "-wal", "-shm"):
            with suppress(FileNotFoundError):
                path.with_name(path.name + suffix).rename(kept.with_name(kept.name + suffix))
        self._disconnect()
        log.error("The state is damaged (%s); it is kept as %s", " ".join(str(error).split()), kept)
        self.damaged = kept
        self._connect()
        self.problem = None


def _is_damage(error: Exception) -> bool:
    """As against trouble with the disk, which may pass. SQLite files a missing table under the latter."""
    return not isinstance(error, sqlite3.OperationalError | OSError) or "no such" in str(error)


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _lock(folder: Path) -> int:
    """Locks the folder itself, which needs no room on the disk and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"the state folder cannot be used: {error.strerror}", "give another --state-dir", folder
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise StateInUse(
            "another emsd is already running on this state", "stop it, or give another --state-dir", folder
        ) from None
    return descriptor
