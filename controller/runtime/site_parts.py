"""Builds, starts and stops what depends on the site file. A reload keeps each part that has not changed."""

import asyncio
import logging
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel

from controller.control.tick import wiring_of
from controller.runtime.carried_plan import control_sections
from controller.runtime.clock import Clock
from controller.runtime.daemon_state import DaemonState
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.plan_runner import PlanRunner
from controller.runtime.planner_process import PlannerProcess
from controller.runtime.recorder import Recorder
from controller.runtime.request import as_wired
from controller.series.feeds.poller import Feeds
from controller.series.source import SeriesSource
from controller.site.model import Site
from drivers.manager import DeviceManager

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Surroundings:
    """Holds what the parts need that outlasts a reload."""

    memory: DaemonState
    recorder: Recorder
    clock: Clock
    cache_dir: Path
    dry_run: bool
    make_planner: Callable[[Site, Path], PlannerProcess]
    on_new_data: Callable[[], None]


class SiteParts:
    """Building the parts contacts nothing, so it may fail while those `before` go on running."""

    def __init__(self, site: Site, around: Surroundings, before: "SiteParts | None" = None) -> None:
        self.site, self.wiring, control = site, wiring_of(site), site.control
        devices = site.devices
        # Certificates count, so that a reload takes up a renewed one.
        self._device_settings: object = devices, control.period_s, control.stale_after_s, _versions(devices)
        same_devices = before if before and before._device_settings == self._device_settings else None
        # The broker counts, since a feed may take its values from there.
        self._control_settings: object = control_sections(site), site.mqtt
        same_control = before if before and before._control_settings == self._control_settings else None

        if same_devices:
            self.manager: DeviceManager = same_devices.manager
        else:
            self.manager = DeviceManager(
                devices,
                period_s=control.period_s,
                stale_after_s=control.stale_after_s,
                read_only=around.dry_run,
                monotonic=around.clock.monotonic,
                spent=around.memory.persistent.writes_spent,
            )
        self.plans: PlanRunner = same_control.plans if same_control else self._plan_runner(around)
        self.feeds: Feeds = (
            same_control.feeds if same_control else Feeds(site, around.cache_dir, around.on_new_data)
        )

    async def start(self, before: "SiteParts | None" = None) -> None:
        if not before or self.manager is not before.manager:
            await self.manager.start()
        if not before or self.feeds is not before.feeds:
            self.feeds.start()

    async def stop(self, after: "SiteParts | None" = None) -> None:
        if not after or self.plans is not after.plans:
            await self.plans.stop()
        stopping = []
        if not after or self.manager is not after.manager:
            stopping.append(self.manager.stop())
        if not after or self.feeds is not after.feeds:
            stopping.append(asyncio.to_thread(self.feeds.stop))
        log_failures(await asyncio.gather(*stopping, return_exceptions=True))

    def _plan_runner(self, around: Surroundings) -> PlanRunner:
        site, cache_dir = self.site, around.cache_dir
        return PlanRunner(
            RecedingHorizon(site, self.wiring, around.memory, acting=not around.dry_run),
            around.make_planner(as_wired(site, self.wiring), cache_dir),
            SeriesSource(site, cache_dir),
            around.recorder,
            around.clock,
        )


def log_failures(outcomes: list[BaseException | None]) -> None:
    for outcome in filter(None, outcomes):
        log.warning("A part did not stop cleanly: %r", outcome)


def _versions(settings: object) -> dict[Path, int]:
    """Return when each file that the settings name was last changed."""
    return {path: path.stat().st_mtime_ns for path in _paths_in(settings) if path.is_file()}


def _paths_in(value: object) -> Iterator[Path]:
    if isinstance(value, Path):
        yield value
    elif isinstance(value, BaseModel | Mapping):
        for part in dict(value).values():
            yield from _paths_in(part)
