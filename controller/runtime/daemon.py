"""The daemon: read all, decide, write all; and, beside that, keep a plan coming."""

import asyncio
import logging
import time
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Literal, Protocol, TypeVar

from controller.control.tick import CycleOutput, wiring_of
from controller.runtime.actions import Actions
from controller.runtime.alarms import Alarm, Alarms
from controller.runtime.clock import Clock
from controller.runtime.daemon_state import DaemonState
from controller.runtime.error_boundary import ErrorBoundary
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.planner_process import PlannerProcess, PlanningError
from controller.runtime.recorder import Recorder, load_state
from controller.runtime.request import PlanRequest, as_wired
from controller.runtime.snapshot import Snapshot
from controller.runtime.store import StateWriter
from controller.series.feeds import Feeds
from controller.series.source import SeriesSource
from controller.site.errors import InputError
from controller.site.model import Site
from drivers.manager import DeviceManager, Readings

__all__ = ["Clock", "Daemon", "Service"]

READ_SHARE = 0.3
"""How much of a period a tick waits for readings."""
LOCKSTEP_TIMEOUT_S = 10.0
SHUTDOWN_FLUSH_S = 3.0
"""How long safe values get to go out."""

Result = TypeVar("Result")
log = logging.getLogger(__name__)


class Service(Protocol):
    """Runs beside the control loop, and is started anew when the site is reloaded."""

    async def start(self, daemon: "Daemon") -> None: ...

    async def stop(self) -> None: ...

    def problems(self) -> Mapping[str, str]:
        """Alarm messages by key. Called every tick."""


class Daemon:
    def __init__(
        self,
        site: Site,
        state_dir: Path,
        *,
        services: Callable[[Site], Sequence[Service]] = lambda _: (),
        clock: Clock | None = None,
        dry_run: bool = False,
        planner: Callable[[Site, Path], PlannerProcess] = PlannerProcess,
    ) -> None:
        self.clock, self.dry_run = clock or Clock(), dry_run
        self.store = StateWriter(state_dir)
        self.recorder, self.alarms, self.actions = Recorder(self.store), Alarms(), Actions(self)
        self.snapshot = Snapshot(site, self.clock.time(), time.monotonic())
        self.notices: dict[str, str] = {}
        """Alarms that stand until whoever put them here takes them away."""
        self.planning: asyncio.Task[None] | None = None
        self.cache_dir, self._make_services, self._make_planner = state_dir / "feeds", services, planner
        self._plan_reason, self._guard = "", ErrorBoundary()
        self._troubled_since_s: dict[str, float] = {}
        self._assemble(site, load_state(self.store, self.clock.time()))
        self.alarms.listeners.append(self._note_alarm)

    async def start(self) -> None:
        self._loop = asyncio.get_running_loop()
        self.store.start()
        await self._start_parts()

    async def stop(self) -> None:
        """Sends the safe values, then saves."""
        time_s, clock_s = self.clock.time(), self.clock.monotonic()
        decision = self.mpc.shut_down(time_s, clock_s)
        await self._send_finally(decision)
        self.recorder.audit(decision, time_s, clock_s)
        self.recorder.save(self.mpc)
        await self._stop_parts()
        await asyncio.to_thread(self.store.close)

    async def reload(self, site: Site) -> None:
        """Devices that stay keep their setpoints meanwhile; those that go get their safe values.

        If the new site cannot be started, the old one is, and the error is raised.
        """
        if gone := {
            device for device, settings in self.site.devices.items() if site.devices.get(device) != settings
        }:
            await self._send_finally(self.mpc.shut_down(self.clock.time(), self.clock.monotonic()), gone)
        old_site, memory = self.site, self.mpc.memory
        await self._stop_parts()
        try:
            self._assemble(site, memory)
            await self._start_parts()
        except Exception:
            await self._stop_parts()
            self._assemble(old_site, memory)
            await self._start_parts()
            raise
        memory.persistent.keep_only(site.assets.keys() | site.devices.keys())

    def call(self, work: Callable[[], Result], timeout_s: float = 5.0) -> Result:
        """Runs something between two ticks, for a caller on another thread."""

        async def on_loop() -> Result:
            return work()

        return asyncio.run_coroutine_threadsafe(on_loop(), self._loop).result(timeout_s)

    async def tick(self) -> None:
        began_s, lockstep, mpc = time.monotonic(), self.clock.lockstep, self.mpc
        timeout_s = LOCKSTEP_TIMEOUT_S if lockstep else READ_SHARE * self.site.control.period_s
        await self.manager.refresh(timeout_s, wait_for_pushed=lockstep)
        time_s, clock_s, readings = self.clock.time(), self.clock.monotonic(), self.manager.readings()

        decision = self._decide(time_s, clock_s, readings)
        self._send(decision)
        if lockstep:
            await self.manager.flush(timeout_s, wait_for_pushed=True)

        if request := self._guard.run("asking for a plan", mpc.next_request):
            self.planning = asyncio.create_task(self._plan(request))
        if clock_s - self._started_s >= self.site.control.stale_after_s or self.snapshot.state != "starting":
            self._raise_alarms(decision, time_s, clock_s)
        self._guard.run("keeping the records", lambda: self.recorder.record(mpc, decision, time_s, clock_s))
        self._take_snapshot(time_s, readings, decision, began_s)

    def _decide(self, time_s: float, clock_s: float, readings: Readings) -> CycleOutput:
        values = {
            device: {point: reading.value for point, reading in points.items()}
            for device, points in readings.items()
        }
        ages_s = {
            device: points["power_kw"].age_s for device, points in readings.items() if "power_kw" in points
        }
        decision = self._guard.run("the control step", lambda: self.mpc.step(time_s, clock_s, values, ages_s))
        return decision or self.mpc.abandon_step(time_s, clock_s)

    def _raise_alarms(self, decision: CycleOutput, time_s: float, clock_s: float) -> None:
        problems = self._guard.run("gathering alarms", lambda: self._problems(decision)) or decision.alarms
        problems = problems | self._guard.problems
        self._guard.run("raising alarms", lambda: self.alarms.update(problems, time_s, clock_s))

    def _take_snapshot(
        self, time_s: float, readings: Readings, decision: CycleOutput, began_s: float
    ) -> None:
        believed = {
            device: {
                point: each for point, each in points.items() if (device, point) not in decision.impossible
            }
            for device, points in readings.items()
        }
        self.snapshot = Snapshot(
            site=self.site,
            time_s=time_s,
            ticked_s=time.monotonic(),
            state=self._state(decision),
            readings=believed,
            decision=decision,
            plan=self.mpc.plan,
            plan_reason=self._plan_reason,
            persistent=self.mpc.persistent.copy(),
            alarms=self.alarms.active,
            tick_s=time.monotonic() - began_s,
            ticks=self.snapshot.ticks + 1,
            plans_made=self.mpc.plans_made,
            setpoints_written=self.manager.writes.total(),
        )

    def _assemble(self, site: Site, memory: DaemonState) -> None:
        self.site, control = site, site.control
        self.wiring = wiring_of(site)
        self.mpc = RecedingHorizon(site, self.wiring, memory, acting=not self.dry_run)
        self.manager = DeviceManager(
            site.devices,
            period_s=control.period_s,
            stale_after_s=control.stale_after_s,
            read_only=self.dry_run,
            monotonic=self.clock.monotonic,
            spent=memory.persistent.writes_spent,
        )
        self._source = SeriesSource(site, self.cache_dir)
        self._planner = self._make_planner(as_wired(site, self.wiring), self.cache_dir)
        self._feeds = Feeds(site, self.cache_dir, self._on_new_data)
        self._services = self._make_services(site)
        self._read_bookings()

    async def _start_parts(self) -> None:
        self._started_s = self.clock.monotonic()
        await self.manager.start()
        self._feeds.start()
        for service in self._services:
            await service.start(self)

    async def _stop_parts(self) -> None:
        if self.planning:
            self.planning.cancel()
            await asyncio.wait([self.planning])
        await self._planner.stop()
        stopping = [service.stop() for service in self._services]
        stopping += [self.manager.stop(), asyncio.to_thread(self._feeds.stop)]
        for outcome in await asyncio.gather(*stopping, return_exceptions=True):
            if outcome is not None:
                log.warning("A part did not stop cleanly: %r", outcome)

    def _send(self, decision: CycleOutput, only: set[str] | None = None) -> None:
        if decision.mode == "waiting":
            return
        for device in self.wiring if only is None else only:
            if device in decision.resend:
                self.manager.resend(device)
            if setpoints := decision.setpoints.get(device):
                self.manager.command(device, {point: setpoint.value for point, setpoint in setpoints.items()})
            else:
                self.manager.release(device)

    async def _send_finally(self, decision: CycleOutput, only: set[str] | None = None) -> None:
        decision.resend |= decision.setpoints.keys()
        self._send(decision, only)
        await self.manager.flush(SHUTDOWN_FLUSH_S)

    async def _plan(self, request: PlanRequest) -> None:
        try:
            plan = await self._planner.plan(request)
            known = self.mpc.plan.warnings if self.mpc.plan else ()
            self.mpc.accept(request, plan)
        except Exception as error:
            # An unanswered request would be the last one ever made.
            self.mpc.reject(request, str(error) if isinstance(error, PlanningError) else repr(error))
            return
        for warning in (warning for warning in plan.warnings if warning not in known):
            log.warning("%s", warning)
        self._plan_reason = request.reason
        summary = {"status": plan.status, "cost": round(plan.cost, 2), "seconds": round(plan.seconds, 2)}
        self.recorder.note("plan", request.time_s, request.reason, summary)
        log.info("New plan (%s): %.2f %s expected", request.reason, plan.cost, self.site.currency)
        await asyncio.to_thread(self._read_bookings)

    def _read_bookings(self) -> None:
        try:
            self.mpc.read_bookings(self._source, self.clock.time())
            self.mpc.read_series(self._source, self.clock.time())
            self.notices.pop("bookings", None)
        except InputError as error:
            self.notices["bookings"] = " ".join(str(error).split())

    def _on_new_data(self) -> None:
        self._loop.call_soon_threadsafe(self.mpc.ask, "new data from a feed")

    def _problems(self, decision: CycleOutput) -> dict[str, str]:
        problems = decision.alarms | self.notices
        clock_s, drivers_say = self.clock.monotonic(), self.manager.problems()
        self._troubled_since_s = {
            device: self._troubled_since_s.get(device, clock_s) for device in drivers_say
        }
        for device, problem in drivers_say.items():
            # The driver knows why; but one lost reply is no alarm while the readings are still fresh.
            lasting = clock_s - self._troubled_since_s[device] > self.site.control.stale_after_s
            if lasting or f"device:{device}" in problems:
                problems[f"device:{device}"] = f"{problems.get(f'device:{device}', device)}: {problem}"
        problems |= {f"feed:{name}": problem for name, problem in self._feeds.problems().items()}
        for service in self._services:
            problems |= service.problems()
        if self.store.problem:
            problems["state"] = self.store.problem
        if self.store.damaged and self.store.damaged.exists():
            problems["damaged_state"] = f"the state was damaged; move {self.store.damaged} away to clear this"
        return problems

    def _state(self, decision: CycleOutput) -> Literal["starting", "running", "degraded", "safe"]:
        if decision.mode == "safe":
            return "safe"
        if decision.mode == "waiting" or (decision.mode == "rules" and self.mpc.awaiting_first_plan):
            return "starting"
        return "degraded" if self.alarms.active or decision.alarms or decision.mode == "rules" else "running"

    def _note_alarm(self, alarm: Alarm, raised: bool) -> None:
        self.recorder.note(
            "alarm", self.clock.time(), alarm.key, {"message": alarm.message, "active": raised}
        )
