"""Bounds what clients can take of the process that also controls: time, connections and memory."""

import asyncio
import selectors
import time
from collections.abc import Callable
from typing import Any

from uvicorn.protocols.http.h11_impl import H11Protocol

from controller.runtime.daemon import Daemon

CPU_SHARE = 0.15
BURST_S = 2.0
"""Processor time that is not rationed after a quiet spell, so that a page loads at once."""
CLEAR_BEFORE_S, CLEAR_AFTER_S = 0.1, 0.05
"""The thread takes up no work this long before a tick is due, and while its setpoints go out."""
LONGEST_TICK_S = 0.5
"""A loop that is later than this has stalled, and the page must be able to say so."""
MOST_CONNECTIONS = 64
LONGEST_EXCHANGE_S = 60.0


class ThrottledSelector(selectors.DefaultSelector):
    """Makes its thread sleep through ticks, and once it has used more than its share of the processor.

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
        ready = super().select(timeout)
        # Ticks that follow one another without a break must not shut the page out for good.
        give_up_s = time.monotonic() + CLEAR_BEFORE_S + LONGEST_TICK_S
        while self._tick_is_near() and time.monotonic() < give_up_s:
            time.sleep(0.01)
        return ready


def rationed_loop(daemon: Daemon) -> asyncio.AbstractEventLoop:
    def tick_is_near() -> bool:
        last, period_s = daemon.snapshot, daemon.snapshot.site.control.period_s
        since_s = time.monotonic() - last.ticked_s
        due_in_s = period_s - last.tick_s - since_s
        is_due = -LONGEST_TICK_S < due_in_s < min(CLEAR_BEFORE_S, period_s / 4)
        # A simulated clock waits for its ticks, so they cannot be late.
        return not daemon.clock.lockstep and (is_due or since_s < min(CLEAR_AFTER_S, period_s / 4))

    return asyncio.SelectorEventLoop(ThrottledSelector(tick_is_near))


class RationedConnection(H11Protocol):
    """Cuts off a slow client: after a while, or at once when its place is needed."""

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
