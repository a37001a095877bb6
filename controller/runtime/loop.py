"""Runs a daemon in real time: the control period, the scheduler, reloads and systemd."""

import asyncio
import contextlib
import gc
import logging
import time
from collections.abc import Callable
from datetime import UTC

from apscheduler.schedulers.asyncio import AsyncIOScheduler

from controller.runtime import systemd
from controller.runtime.daemon import Daemon
from controller.runtime.schedule import Trigger, triggers
from controller.site.errors import InputError
from controller.site.model import Site

WATCHDOG_EVERY_S = 5.0

log = logging.getLogger(__name__)


class RealTimeLoop:
    def __init__(self, daemon: Daemon, read_site: Callable[[], Site]) -> None:
        self._daemon, self._read_site = daemon, read_site
        self._stopping = asyncio.Event()
        self._rereading: asyncio.Task[Site] | None = None
        # However late a job is noticed, it still runs, once.
        self._scheduler = AsyncIOScheduler(timezone=UTC, job_defaults={"misfire_grace_time": None})

    def stop(self) -> None:
        self._stopping.set()

    def reread(self) -> None:
        """Read the site on another thread, so that control goes on meanwhile."""
        systemd.notify("RELOADING=1", f"MONOTONIC_USEC={time.monotonic_ns() // 1000}")
        self._rereading = asyncio.create_task(asyncio.to_thread(self._read_site))

    async def run(self) -> None:
        await self._daemon.start()
        self._scheduler.start()
        self._schedule()
        # What is loaded by now stays for good. Walking it in each full collection would stall a tick.
        gc.collect()
        gc.freeze()
        systemd.notify("READY=1")
        try:
            await self._tick_on()
        finally:
            systemd.notify("STOPPING=1")
            self._scheduler.shutdown(wait=False)
            await self._daemon.stop()

    async def _tick_on(self) -> None:
        daemon, due_s, state = self._daemon, time.monotonic(), ""
        while not self._stopping.is_set():
            if time.monotonic() >= due_s:
                await daemon.tick()
                # Ticks that were missed are skipped, not made up in a burst.
                due_s = max(due_s + daemon.site.control.period_s, time.monotonic())
                if daemon.mpc.clock_stepped:
                    self._schedule()
            if state != (state := daemon.snapshot.state):
                log.info("State: %s", state)
            systemd.notify("WATCHDOG=1", f"STATUS={state}")
            if self._rereading and self._rereading.done():
                await self._reload(self._rereading)
            with contextlib.suppress(TimeoutError):
                async with asyncio.timeout(min(due_s - time.monotonic(), WATCHDOG_EVERY_S)):
                    await self._stopping.wait()

    def _schedule(self) -> None:
        for occasion, trigger in triggers(self._daemon.site).items():
            self._scheduler.add_job(self._ask, trigger, [occasion], id=occasion, replace_existing=True)

    async def _ask(self, occasion: Trigger) -> None:
        self._daemon.mpc.ask(occasion)

    async def _reload(self, reading: asyncio.Task[Site]) -> None:
        self._rereading = None
        try:
            await self._daemon.reload(reading.result())
        except Exception as error:
            cause = " ".join(str(error).split()) if isinstance(error, InputError) else repr(error)
            log.error("The site was not reloaded: %s", cause)
            self._daemon.notices["reload"] = f"the old site is still running: {cause}"
        else:
            self._daemon.notices.pop("reload", None)
            self._schedule()
            log.info("The site is reloaded")
        systemd.notify("READY=1")
