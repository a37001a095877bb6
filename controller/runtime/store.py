"""Writes the state, on a thread of its own. No trouble with the disk reaches the control loop.

A file that has not been read is never written. While it is unread, records wait in memory. Once it opens,
the daemon loads it, merges it with what has happened since, and calls `mark_read`.
"""

import json
import logging
import sqlite3
import threading
from collections import deque
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from controller.runtime.averaging import Row
from controller.runtime.database import Archive, Entry
from controller.runtime.retention import HISTORY_KEPT_S, prune
from controller.runtime.state_folder import StateFolder
from controller.site.errors import InputError

LARGEST_BYTES = 500_000_000
BACKLOG = 20_000
"""Rows held in memory while the disk refuses them."""
SET_MEMO = "INSERT INTO memo VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET json = excluded.json"
KEEP_UNREAD = "REPLACE INTO memo SELECT 'unread:' || key, json FROM memo WHERE key NOT LIKE 'unread:%'"

Loaded = TypeVar("Loaded")
log = logging.getLogger(__name__)


class StateWriter:
    def __init__(self, folder: Path, largest_bytes: int = LARGEST_BYTES) -> None:
        self.archive = Archive(folder)
        self.problem: str | None = None
        self.damaged: Path | None = None
        """Where a damaged file was moved to."""
        self.awaits_reading = False
        """An unread file can be opened now."""
        self._is_unread = self._was_unread = False
        self._largest_bytes = largest_bytes
        self._folder, self._using_folder = StateFolder(folder), threading.Lock()
        self._rows: deque[tuple[str, tuple[object, ...]]] = deque(maxlen=BACKLOG)
        self._memos: dict[str, str] = {}
        self._written: tuple[sqlite3.Connection | None, dict[str, str]] = None, {}
        self._prune_before_s: float | None = None
        self._wake, self._closing = threading.Event(), False
        self._writer = threading.Thread(target=self._write_on, name="store", daemon=True)
        try:
            self._guarded(self._folder.connect)
        except InputError:
            self._folder.unlock()
            raise

    def load(self, reader: Callable[[Archive], Loaded]) -> Loaded | None:
        """Return what the reader finds, or None if there is no state or it cannot be read."""

        def read() -> Loaded | None:
            was_unread, self._is_unread, self.awaits_reading = self._is_unread, True, False
            found = reader(self.archive) if self.archive.path.exists() else None
            self._is_unread = was_unread
            return found

        return self._guarded(read)

    def mark_read(self) -> None:
        """Allow writing again, now that what is remembered includes what the unread file held."""
        self._is_unread, self._was_unread, self.awaits_reading = False, True, False
        self.commit()

    def start(self) -> None:
        self._writer.start()

    def close(self) -> None:
        self._closing = True
        if self._writer.is_alive():
            self.commit()
            self._writer.join(5)
        if not self._writer.is_alive():
            self._folder.disconnect()
        self._folder.unlock()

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
        subject = entry.subject.encode(errors="backslashreplace").decode()
        values = entry.kind, entry.time_s, subject, _json(entry.details)
        self._rows.append(("INSERT INTO journal VALUES (?, ?, ?, ?)", values))

    def commit(self) -> None:
        """Have what was added so far written soon."""
        self._wake.set()

    def _write_on(self) -> None:
        self._attempt(self._check)
        closing = False
        while not closing:
            self._wake.wait()
            self._wake.clear()
            closing = self._closing
            self._attempt(self._write)

    def _attempt(self, work: Callable[[], None]) -> None:
        try:
            self._guarded(work)
        except InputError as error:
            self._note_problem(error.cause)

    def _check(self) -> None:
        if (verdict := self._folder.connect().execute("PRAGMA quick_check(1)").fetchone()[0]) != "ok":
            raise sqlite3.DatabaseError(verdict)

    def _write(self) -> None:
        self._is_unread |= self._folder.follow()
        connection = self._folder.connect()
        if self._is_unread:
            self.awaits_reading = True
            return
        memos, written = self._memos.copy(), self._written[1] if self._written[0] is connection else {}
        rows = [self._rows.popleft() for _ in range(len(self._rows))]
        try:
            with connection:
                if self._was_unread:
                    # Links and services have begun without their memos, and cannot merge them.
                    connection.execute(KEEP_UNREAD)
                connection.executemany(SET_MEMO, memos.items() - written.items())
                for statement, values in rows:
                    connection.execute(statement, values)
        except sqlite3.Error:
            self._rows.extendleft(reversed(rows))
            raise
        self._written, self.problem, self._was_unread = (connection, memos), None, False
        if (time_s := self._prune_before_s) is not None:
            self._prune_before_s = None
            with connection:
                prune(connection, time_s, self._largest_bytes)

    def _guarded(self, work: Callable[[], Loaded]) -> Loaded | None:
        with self._using_folder:
            try:
                return work()
            except (sqlite3.Error, OSError, ValueError) as error:
                self._note_problem(str(error))
                if _is_damage(error):
                    with suppress(sqlite3.Error, OSError):
                        self._set_aside(error)
                return None

    def _note_problem(self, cause: str) -> None:
        action = "read" if self._is_unread else "saved"
        self.problem = f"the state cannot be {action} in {self.archive.path.parent}: {cause}"

    def _set_aside(self, error: Exception) -> None:
        self.damaged, self._is_unread = self._folder.set_aside(), False
        log.error("The state is damaged (%s); it is kept as %s", " ".join(str(error).split()), self.damaged)
        self._folder.connect()
        self.problem = None


def _is_damage(error: Exception) -> bool:
    """Tell damage from trouble with the disk, which may pass. SQLite takes a missing table for the latter."""
    return not isinstance(error, sqlite3.OperationalError | OSError) or "no such" in str(error)


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"))
