"""Bounds what clients can take of the process that also controls: time, connections and memory."""

import asyncio
import selectors
import time
from collections.abc import Callable
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

from controller.runtime.daemon import Daemon

CPU_SHARE = 0.15
BURST_S = 0.25
"""Processor time that is not rationed after a quiet spell, so that a page loads at once."""
NEAR_S = 0.25
MOST_CONNECTIONS = 64
LONGEST_EXCHANGE_S = 60.0


class ThrottledSelector(selectors.DefaultSelector):
    """Makes its thread sleep once it has used more than its share of the processor, and then through ticks.

    Threads take turns in one interpreter, so a busy server would slow every wait of the control loop.
    Resting here covers all of its work, also on requests that are refused or never finished.
    """

    def __init__(self, tick_is_near: Callable[[], bool]) -> None:
        super().__init__()
        self._tick_is_near = tick_is_near
        self._used_s, self._rested_at_s = time.thread_time(), 0.0

    def select(self, timeout: float | None = None) -> list[tuple[selectors.SelectorKey, int]]:
        now_s, used_s = time.monotonic(), time.thread_time()
        self._rested_at_s = max(self._rested_at_s, now_s) + (used_s - self._used_s) / CPU_SHARE
        self._used_s = used_s
        if (rest_s := self._rested_at_s - now_s - BURST_S / CPU_SHARE) > 0:
            time.sleep(rest_s)
            while self._tick_is_near():
                time.sleep(0.01)
        return super().select(timeout)


def rationed_loop(daemon: Daemon) -> asyncio.AbstractEventLoop:
    def tick_is_near() -> bool:
        last, period_s = daemon.snapshot, daemon.snapshot.site.control.period_s
        due_in_s = last.ticked_s - last.tick_s + period_s - time.monotonic()
        return abs(due_in_s) < min(period_s / 4, NEAR_S)

    return asyncio.SelectorEventLoop(ThrottledSelector(tick_is_near))


class RationedConnection(H11Protocol):
    """A client that dawdles is cut off: after a while, or at once when its place is needed."""

    _deadline: asyncio.TimerHandle

    def connection_made(self, transport: Any) -> None:
        super().connection_made(transport)
        self._deadline = self.loop.call_later(LONGEST_EXCHANGE_S, transport.abort)
        open_ones = [
            each
            for each in self.connections
            if isinstance(each, RationedConnection) and not each.transport.is_closing()
        ]
        if len(open_ones) > MOST_CONNECTIONS:
            min(open_ones, key=lambda each: each._deadline.when()).transport.abort()

    def on_response_complete(self) -> None:
        self._deadline.cancel()
        self._deadline = self.loop.call_later(LONGEST_EXCHANGE_S, self.transport.abort)
        super().on_response_complete()

    def connection_lost(self, exc: Exception | None) -> None:
        self._deadline.cancel()
        super().connection_lost(exc)
