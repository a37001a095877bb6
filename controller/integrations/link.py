"""What every link has: tasks beside the control loop, problems, and a memory."""

import asyncio
import json
import logging
import sqlite3
import time
import traceback
from collections.abc import Awaitable, Callable, Mapping
from contextlib import suppress
from typing import Any
from weakref import WeakKeyDictionary

from controller.runtime.daemon import Daemon

RESTART_S = 10.0
LATE_TICK_S = 2.0

log = logging.getLogger(__name__)

# The store writes in the background, and may be failing; a reload must not depend on it.
_memos: WeakKeyDictionary[Daemon, dict[str, str]] = WeakKeyDictionary()


class Link:
    """A `Service`. Subclasses set up in `open`, and hand their loops to `keep_running`."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._problems: dict[str, str] = {}
        self._tasks: list[asyncio.Task[None]] = []

    async def open(self) -> None:
        raise NotImplementedError

    async def close(self) -> None:
        """Release what the link holds, once its tasks have ended."""

    async def start(self, daemon: Daemon) -> None:
        self.daemon = daemon
        await self.open()

    async def stop(self) -> None:
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)
        await self.close()

    def problems(self) -> Mapping[str, str]:
        return {f"link:{self.name}:{about}": text for about, text in self._problems.items()}

    def set_problem(self, about: str, text: str | None) -> None:
        """Raise an alarm, or clear it if `text` is None."""
        if text:
            self._problems[about] = text
        else:
            self._problems.pop(about, None)

    def keep_running(self, work: Callable[[], Awaitable[None]]) -> None:
        """Call `work` again and again, whatever it raises. It must pause by itself."""

        async def repeat() -> None:
            while True:
                try:
                    await work()
                except Exception as error:  # Its text might hold an address, so only its place is logged.
                    place = traceback.extract_tb(error.__traceback__)[-1]
                    log.error("The %s link failed in %s:%s", self.name, place.filename, place.lineno)
                    self.set_problem("fault", f"the {self.name} link failed with {type(error).__name__}")
                    await asyncio.sleep(RESTART_S)
                    self.set_problem("fault", None)

        self._tasks.append(asyncio.create_task(repeat()))


def is_ticking(daemon: Daemon) -> bool:
    snapshot = daemon.snapshot
    age_s = time.monotonic() - snapshot.ticked_s
    return snapshot.ticks > 0 and age_s < 2 * snapshot.site.control.period_s + LATE_TICK_S


def remember(daemon: Daemon, key: str, value: object) -> None:
    """Keep a value across reloads and restarts. What is kept so is a stored format."""
    memos, text = _memos.setdefault(daemon, {}), json.dumps(value)
    if memos.get(key) != text:
        memos[key] = text
        daemon.store.remember(f"links:{key}", text)
        daemon.store.commit()


def load_memo(daemon: Daemon, key: str) -> Any:
    """Return what was kept, or None if nothing was or it cannot be read."""
    with suppress(sqlite3.Error, ValueError):
        text = _memos.get(daemon, {}).get(key) or daemon.store.archive.memo(f"links:{key}")
        return json.loads(text or "null")
    return None


async def until_set(signal: asyncio.Event, timeout_s: float) -> None:
    """Wait for the signal, at most for `timeout_s`, and clear it."""
    with suppress(TimeoutError):
        async with asyncio.timeout(timeout_s):
            await signal.wait()
    signal.clear()
