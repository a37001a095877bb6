"""Asks what a change would cost before it is made, without ever delaying a real plan.

The question goes to a process of its own. It is not asked while a real plan is being made, and the process
is killed if one begins. The question is then asked again.
"""

import asyncio
import pickle
import sys
from collections.abc import Sequence
from concurrent.futures import Future
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from controller.control.persistent_state import Event, Override
from controller.planning.plan import Shortfall
from controller.runtime.daemon import Daemon
from controller.runtime.planner_process import PlannerProcess, PlanningError
from controller.runtime.request import SHORTEST_STEP_S, PlanRequest, as_wired, rolling_grid
from controller.series.timegrid import TimeGrid
from controller.site.errors import InputError

WORKER = (sys.executable, "-P", "-m", "controller.runtime.what_if_worker")
LONGEST_S = 55.0
"""An HTTP exchange may last a minute."""
WATCH_EVERY_S = 0.02
KEPT_S = 60.0
"""The process stays this long for the next question, and then gives its memory back."""


@dataclass(frozen=True)
class Outage:
    asset: str
    until_s: float


Change = Override | Outage | Event


class Question(NamedTuple):
    request: PlanRequest
    change: Change


@dataclass(frozen=True)
class Comparison:
    """Two plans from the present state: one as things stand, and one with the change."""

    end_s: float
    cost: float
    """The cost of the plan without the change."""
    extra_cost: float
    """The cost of the change, including the difference in what the stores hold at the end."""
    extra_emissions_kg: float
    peaks_kw: tuple[float, float] | None
    """The highest expected import without the change and with it."""
    shortfalls: Sequence[Shortfall]
    """What the change adds."""


class WhatIf:
    """Lives on the daemon's event loop. Only `compare` may be called from another thread."""

    def __init__(self, daemon: Daemon) -> None:
        self._daemon, self._loop = daemon, asyncio.get_running_loop()
        self._process = PlannerProcess(as_wired(daemon.site, daemon.wiring), daemon.cache_dir, WORKER)
        self._is_busy, self._is_stopped = False, False
        self._release: asyncio.TimerHandle | None = None
        self._releasing: asyncio.Task[None] | None = None

    def compare(self, change: Change) -> Future[Comparison]:
        """Start a comparison. Its result raises `InputError` for a bad change, or `PlanningError`."""
        return asyncio.run_coroutine_threadsafe(self._compare(change), self._loop)

    async def stop(self) -> None:
        self._is_stopped = True
        if self._release:
            self._release.cancel()
        await self._process.stop()

    @property
    def _must_yield(self) -> bool:
        planning = self._daemon.planning
        return self._is_stopped or (planning is not None and not planning.done())

    async def _compare(self, change: Change) -> Comparison:
        if self._is_busy:
            raise PlanningError("another comparison is under way")
        if self._release:
            self._release.cancel()
        self._is_busy, deadline_s = True, self._loop.time() + LONGEST_S
        try:
            while self._loop.time() < deadline_s and not self._is_stopped:
                if not self._must_yield and (comparison := await self._try(change, deadline_s)):
                    return comparison
                await asyncio.sleep(WATCH_EVERY_S)
            raise PlanningError("the comparison was not finished in time, and real plans go first")
        finally:
            self._is_busy, self._release = False, self._loop.call_later(KEPT_S, self._end_process)

    async def _try(self, change: Change, deadline_s: float) -> Comparison | None:
        asking = asyncio.create_task(self._process.ask(self._question(change), _read))
        try:
            while not (asking.done() or self._must_yield) and self._loop.time() < deadline_s:
                await asyncio.wait([asking], timeout=WATCH_EVERY_S)
            answer = asking.result() if asking.done() else None
        finally:
            if not asking.done():
                asking.cancel()
                await asyncio.gather(asking, return_exceptions=True)
                await self._process.stop()
        if isinstance(answer, InputError):
            raise answer
        return answer

    def _question(self, change: Change) -> Question:
        daemon, time_s = self._daemon, self._daemon.snapshot.time_s
        if daemon.mpc.plan is None:
            raise PlanningError("there is no plan in force to compare with")
        edges_s = rolling_grid(daemon.site, time_s, day_ahead=False).edges_s
        # With steps that begin and end with the change, it counts for exactly as long as it lasts.
        for edge_s in (change.start_s, change.end_s) if isinstance(change, Event) else (change.until_s,):
            if edges_s[0] < edge_s < edges_s[-1] and abs(edges_s - edge_s).min() >= SHORTEST_STEP_S:
                edges_s = np.sort(np.append(edges_s, np.floor(edge_s)))
        if not isinstance(change, Event) and change.until_s < edges_s[-1]:
            # A few seconds past an edge would hold the device through all of the next step.
            change = replace(change, until_s=float(edges_s[1 + abs(edges_s[1:] - change.until_s).argmin()]))
        grid = TimeGrid(edges_s, daemon.site.timezone)
        return Question(daemon.mpc.request(time_s, "a comparison", grid, day_ahead=False), change)

    def _end_process(self) -> None:
        self._releasing = asyncio.create_task(self._process.stop())


def _read(reply: bytes) -> Comparison | InputError | str:
    answer = pickle.loads(reply)
    return InputError(*answer) if isinstance(answer, tuple) else answer
