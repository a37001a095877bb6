"""Who may use a shared line when, so that a dead or slow unit costs the others little."""

import asyncio
import heapq
import math
import time
from collections import defaultdict
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from dataclasses import dataclass, field
from enum import IntEnum
from itertools import count

from drivers.driver import Clock

SLOW_S = 0.5
"""A request that takes longer than this, beyond its time on the wire, holds up the line."""
PAUSE_SHARE, MAX_PAUSE_S = 0.6, 1.2
"""After such a request the prompt units have the line to themselves for this share of its time."""
MAX_REST_S = 30.0
DISTRUST_S = 2 * MAX_REST_S


class Priority(IntEnum):
    WRITE = 0
    READ = 1
    LAGGING = 2


class PriorityLock:
    """A lock that goes to the most urgent waiter."""

    def __init__(self) -> None:
        self._taken = False
        self._waiting: list[tuple[Priority, int, asyncio.Future[None]]] = []
        self._arrivals = count()

    async def take(self, urgency: Priority) -> None:
        if not self._taken:
            self._taken = True
            return
        turn = asyncio.get_running_loop().create_future()
        heapq.heappush(self._waiting, (urgency, next(self._arrivals), turn))
        try:
            await turn
        except asyncio.CancelledError:
            if not turn.cancelled():
                self.pass_on()
            raise

    def pass_on(self) -> None:
        while self._waiting:
            if not (turn := heapq.heappop(self._waiting)[2]).done():
                turn.set_result(None)
                return
        self._taken = False


@dataclass
class Unit:
    reply_s: float = 0.0
    """How long its last reply took; infinite if none came."""
    answers_seen: int = 0
    """The line's count of answers when it last fell silent."""
    rests_until_s: float = -math.inf
    speaking: asyncio.Lock = field(default_factory=asyncio.Lock)

    @property
    def is_prompt(self) -> bool:
        return self.reply_s <= SLOW_S

    @property
    def is_silent(self) -> bool:
        return self.reply_s == math.inf


class Sharing:
    """Where requests are answered in turn, slow units go one at a time, and silent ones seldom."""

    def __init__(self, monotonic: Clock) -> None:
        self.units: defaultdict[int, Unit] = defaultdict(Unit)
        self._now_s = monotonic
        self._answers = 0
        self._has_overtaken = False
        self._held_up_s = -math.inf
        self._slow_lane = asyncio.Lock()
        self._pause_ends_s = 0.0

    @property
    def is_parallel(self) -> bool:
        """Say whether the far end answers one request while another is open."""
        return self._has_overtaken and self._now_s() > self._held_up_s + DISTRUST_S

    def is_resting(self, unit: int) -> bool:
        return self._now_s() < self.units[unit].rests_until_s

    def blocks_others(self, unit: int) -> bool:
        """Say whether the unit is silent and others have to wait for its timeouts."""
        return self.units[unit].is_silent and self._is_contended

    def patience_s(self, unit: int) -> float:
        """Return how long a request keeps the line to itself, where a second may go out beside it."""
        reply_s = self.units[unit].reply_s
        if self.is_parallel:
            return 0.0 if reply_s > 0.05 else 0.05
        return 0.1 if reply_s > 0.1 else 0.1 + reply_s

    @asynccontextmanager
    async def admitted(self, unit: int, urgency: Priority) -> AsyncIterator[Priority]:
        """Wait until the device may queue for the line, and yield its priority in that queue."""
        record = self.units[unit]
        async with record.speaking:
            if record.is_prompt or self.is_parallel or not any(u.is_prompt for u in self.units.values()):
                yield Priority.LAGGING if record.is_silent else urgency
                return
            async with self._slow_lane:
                await asyncio.sleep(self._pause_ends_s - time.monotonic())
                yield Priority.LAGGING

    def note_answer(self, unit: int, took_s: float, *, overtook: bool, was_queued: bool) -> None:
        """Note how long a reply took. If it `was_queued`, an earlier request may have used that time."""
        record = self.units[unit]
        self._answers += 1
        record.rests_until_s = -math.inf
        if took_s <= SLOW_S:
            self._has_overtaken |= overtook
        elif was_queued and record.is_prompt:
            # A gateway that drops a request in silence seems to answer in parallel, but late.
            self._held_up_s = self._now_s()
            return
        record.reply_s = took_s
        self._pause_after(took_s)

    def note_silence(self, unit: int, took_s: float) -> None:
        """Pause requests to a silent device, in proportion to how long it kept others waiting."""
        record = self.units[unit]
        # If nobody has answered since its last silence, the whole line is down and it is not the cause.
        is_alone = record.is_silent and self._answers > record.answers_seen
        record.reply_s, record.answers_seen = math.inf, self._answers
        if self._is_contended:
            record.rests_until_s = self._now_s() + min((10 if is_alone else 1) * took_s, MAX_REST_S)
            self._pause_after(took_s)

    def note_new_connection(self) -> None:
        self._has_overtaken = False

    @property
    def _is_contended(self) -> bool:
        return len(self.units) > 1 and not self.is_parallel

    def _pause_after(self, took_s: float) -> None:
        if took_s > SLOW_S:
            self._pause_ends_s = time.monotonic() + min(PAUSE_SHARE * took_s, MAX_PAUSE_S)
