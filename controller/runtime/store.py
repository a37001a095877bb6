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
from controller.site.errors import InputError

DAY_S = 86400
HISTORY_KEPT_S = {60: 7 * DAY_S, 900: 400 * DAY_S, 3600: 3660 * DAY_S}
JOURNAL_KEPT_S = {"setpoint": 90 * DAY_S, "plan": 90 * DAY_S}
OTHER_ENTRIES_KEPT_S = 800 * DAY_S
LARGEST_BYTES = 500_000_000
BACKLOG = 20_000
"""Rows held in memory while the disk refuses them."""
PRUNED_AT_ONCE = 2000
"""Also bounds what a clock that has jumped far ahead can cost."""

Loaded = TypeVar("Loaded")
log = logging.getLogger(__name__)


class Store:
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
                self._prune(connection, time_s)

    def _prune(self, connection: sqlite3.Connection, time_s: float) -> None:
        def drop(table: str, column: str, value: object, before_s: float, most: int = PRUNED_AT_ONCE) -> int:
            oldest = f"SELECT rowid FROM {table} WHERE {column} = ? AND time_s < ? ORDER BY time_s LIMIT ?"
            return connection.execute(
                f"DELETE FROM {table} WHERE rowid IN ({oldest})", (value, before_s, most)
            ).rowcount

        def used_bytes() -> int:
            pages, free, size = (
                connection.execute(f"PRAGMA {key}").fetchone()[0]
                for key in ("page_count", "freelist_count", "page_size")
            )
            return int((pages - free) * size)

        for step_s, kept_s in HISTORY_KEPT_S.items():
            drop("history", "step_s", step_s, time_s - kept_s, 4 * 3600 // step_s)
        kinds = [kind for (kind,) in connection.execute("SELECT DISTINCT kind FROM journal")]
        for kind in kinds:
            drop("journal", "kind", kind, time_s - JOURNAL_KEPT_S.get(kind, OTHER_ENTRIES_KEPT_S))
        # Past the size limit, detail goes first, and the last day of each stays.
        expendable = [
            ("journal", "kind", "setpoint"),
            *(("history", "step_s", step_s) for step_s in HISTORY_KEPT_S),
        ]
        for place in (*expendable, *(("journal", "kind", kind) for kind in kinds)):
            while used_bytes() > self._largest_bytes and drop(*place, time_s - DAY_S, 100):
                pass

    def _guarded(self, work: Callable[[], Loaded]) -> Loaded | None:
        try:
            return work()
        except (sqlite3.Error, OSError, ValueError) as error:
            disk_trouble = isinstance(error, sqlite3.OperationalError | OSError) and "no such" not in str(
                error
            )
            self.problem = f"the state cannot be saved: {error}"
            if not disk_trouble:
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


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))


def _lock(folder: Path) -> int:
    """Locks the folder itself, which needs no room on the disk and ends with the process."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
        descriptor = os.open(folder, os.O_RDONLY)
    except OSError as error:
        raise InputError(
            f"the state folder cannot be used: {error.strerror}", "Give another --state-dir.", folder
        ) from None
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        os.close(descriptor)
        raise InputError(
            "another emsd is already running on this state", "Stop it, or give another --state-dir.", folder
        ) from None
    return descriptor
