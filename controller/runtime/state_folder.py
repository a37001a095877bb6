"""Holds the state folder and its database file: locks them, and notices when they vanish or are replaced."""

import fcntl
import logging
import os
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from controller.runtime.database import FILE_NAME, open_for_writing
from controller.site.errors import InputError

LOG_SUFFIXES = ("-wal", "-shm")

log = logging.getLogger(__name__)


class StateInUse(InputError):
    """Another process holds the state folder's lock."""


class StateFolder:
    def __init__(self, folder: Path) -> None:
        self._folder, self._path = folder, folder / FILE_NAME
        self._lock = _lock(folder)
        self._connection: sqlite3.Connection | None = None
        self._file = _identity(self._path)

    def follow(self) -> bool:
        """Make the folder and the file again if they have vanished. Return whether another file has come."""
        if _identity(self._folder) != _identity(self._lock):
            lost, self._lock = self._lock, _lock(self._folder)
            os.close(lost)
        if (file := _identity(self._path)) == self._file:
            return False
        if file is None and self._connection:
            self._rescue(self._connection)
        self.disconnect()
        self._file = _identity(self._path)
        return file is not None

    def connect(self) -> sqlite3.Connection:
        if self._connection is None:
            try:
                self._connection = open_for_writing(self._path)
            finally:
                self._file = self._file or _identity(self._path)
        return self._connection

    def disconnect(self) -> None:
        if self._connection:
            with suppress(sqlite3.Error):
                self._connection.close()
        self._connection = None

    def set_aside(self) -> Path:
        """Rename a damaged file, with its log, and return its new name."""
        kept = self._path.with_name(f"{FILE_NAME}.damaged-{time.time_ns()}")
        for suffix in ("", *LOG_SUFFIXES):
            with suppress(FileNotFoundError):
                Path(f"{self._path}{suffix}").rename(f"{kept}{suffix}")
        self.disconnect()
        self._file = None
        return kept

    def unlock(self) -> None:
        os.close(self._lock)

    def _rescue(self, connection: sqlite3.Connection) -> None:
        """Copy a deleted file back. The open connection can still read it."""
        for suffix in LOG_SUFFIXES:
            Path(f"{self._path}{suffix}").unlink(missing_ok=True)
        draft = self._path.with_name(f"{FILE_NAME}.draft")
        try:
            with closing(sqlite3.connect(draft)) as copy:
                connection.backup(copy)
            draft.rename(self._path)
            log.warning("%s had vanished, and is written again", self._path)
        except sqlite3.Error as error:
            draft.unlink(missing_ok=True)
            log.error("%s has vanished, and its history is lost: %s", self._path, error)


def _identity(path: Path | int) -> tuple[int, int] | None:
    try:
        status = os.fstat(path) if isinstance(path, int) else path.stat()
    except OSError:
        return None
    return status.st_dev, status.st_ino


def _lock(folder: Path) -> int:
    """Lock the folder itself, which needs no room on the disk and ends with the process."""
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
