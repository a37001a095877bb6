"""The daemon: reads all devices, decides, and writes all setpoints, once in each tick."""

import asyncio
import time
from collections.abc import Callable, Collection, Mapping, Sequence
from pathlib import Path
from typing import Protocol, TypeVar

from controller.control.tick import CycleOutput
from controller.runtime.actions import Actions
from controller.runtime.alarms import Alarm, Alarms
from controller.runtime.clock import Clock
from controller.runtime.daemon_state import DaemonState
from controller.runtime.error_boundary import ErrorBoundary
from controller.runtime.handover import (
    QUICK_RESTART_S,
    CarriedReadings,
    Handover,
    HandoverWriter,
    changed_names,
    hold_times_s,
    samples_of,
)
from controller.runtime.late_state import merge_state
from controller.runtime.planner_process import PlannerProcess
from controller.runtime.problems import ProblemFinder
from controller.runtime.recorder import Recorder, load_into, load_state
from controller.runtime.site_parts import SiteParts, Surroundings, log_failures
from controller.runtime.snapshot import Snapshot, believed, state_of
from controller.runtime.store import StateWriter
from controller.site.model import Site
from drivers.manager import Readings

__all__ = ["Clock", "Daemon", "Service"]

READ_SHARE = 0.3
"""How much of a period a tick waits for readings."""
LOCKSTEP_TIMEOUT_S = 10.0
SHUTDOWN_FLUSH_S = 3.0
"""How long safe values get to go out."""
TIMED_POINTS = ("power_kw", "charge_kw", "import_kwh")
"""The first of these that a device has tells how old its measurement is."""

Result = TypeVar("Result")


class Service(Protocol):
    """Runs beside the control loop, and is started anew when the site is reloaded."""

    async def start(self, daemon: "Daemon") -> None: ...

    async def stop(self) -> None: ...

    def problems(self) -> Mapping[str, str]:
        """Return alarm messages by key. It is called in every tick."""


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
        self.clock, self.dry_run, self.cache_dir = clock or Clock(), dry_run, state_dir / "feeds"
        self.store = StateWriter(state_dir)
        self.recorder, self.alarms, self.actions = Recorder(self.store), Alarms(), Actions(self)
        self.snapshot = Snapshot(site, time_s := self.clock.time(), time.monotonic())
        self.notices: dict[str, str] = {}
        """Alarms that stand until whoever put them here takes them away."""
        self._guard, self._finder = ErrorBoundary(), ProblemFinder(self.store)
        self._handover_writer, self._earlier_plans = HandoverWriter(self.store), 0
        memory = load_state(self.store, time_s)
        self._around = Surroundings(
            memory, self.recorder, self.clock, self.cache_dir, dry_run, planner, self._on_new_data
        )
        self._use(SiteParts(site, self._around))
        self._make_services, self._services = services, services(site)
        is_quick = 0 <= time_s - memory.persistent.time_s <= QUICK_RESTART_S < time_s
        self._take_over(Handover.load(self.store, site) if is_quick else Handover())
        self.alarms.listeners.append(self._note_alarm)

    @property
    def planning(self) -> asyncio.Task[None] | None:
        """Return the task that waits for the plan that was last asked for."""
        return self._parts.plans.task

    async def start(self) -> None:
        self._loop, self._started_s = asyncio.get_running_loop(), self.clock.monotonic()
        self.store.start()
        await self._parts.start()
        await self._start_services()

    async def stop(self) -> None:
        """Send the safe values, then save."""
        time_s, clock_s, readings = self.clock.time(), self.clock.monotonic(), self._readings()
        decision = self.mpc.shut_down(time_s, clock_s)
        await self._send_finally(decision)
        self.recorder.audit(decision, time_s, clock_s)
        note_stop = self._handover_writer.note_stop
        self._guard.run("keeping the plan", lambda: note_stop(self._parts.plans, readings, time_s))
        self.recorder.save(self.mpc)
        await asyncio.gather(self._stop_services(), self._parts.stop())
        await asyncio.to_thread(self.store.close)

    async def reload(self, site: Site) -> None:
        """Change to another site. Devices that change or go get their safe values; the rest goes on.

        If the new site cannot be started, the old one is, and the error is raised.
        """
        old, plans, devices = self.site, self._parts.plans, site.devices
        parts, services = SiteParts(site, self._around, self._parts), self._make_services(site)
        samples = samples_of(old, self._readings(), self.clock.time())
        handover = Handover(plans.plan_to_carry, plans.reason, samples, self.alarms.active.values())
        if gone := {name for name, settings in old.devices.items() if devices.get(name) != settings}:
            await self._send_finally(self.mpc.shut_down(self.clock.time(), self.clock.monotonic()), gone)
        try:
            await self._change_to(parts, services, handover)
        except Exception:
            await self._change_to(SiteParts(old, self._around, parts), self._make_services(old), handover)
            raise
        self.mpc.persistent.keep_only(site.assets.keys() | devices.keys())

    def call(self, work: Callable[[], Result], timeout_s: float = 5.0) -> Result:
        """Run something between two ticks, for a caller on another thread."""

        async def on_loop() -> Result:
            return work()

        return asyncio.run_coroutine_threadsafe(on_loop(), self._loop).result(timeout_s)

    async def tick(self) -> None:
        began_s, lockstep, plans = time.monotonic(), self.clock.lockstep, self._parts.plans
        timeout_s = LOCKSTEP_TIMEOUT_S if lockstep else READ_SHARE * self.site.control.period_s
        await self.manager.refresh(timeout_s, wait_for_pushed=lockstep)
        time_s, clock_s, readings = self.clock.time(), self.clock.monotonic(), self._readings()

        decision = self._guard.run("the control step", lambda: self._decide(time_s, clock_s, readings))
        decision = decision or self.mpc.abandon_step(time_s, clock_s)
        self._send(decision)
        if lockstep:
            await self.manager.flush(timeout_s, wait_for_pushed=True)

        self._guard.run("asking for a plan", plans.plan_if_due)
        if clock_s - self._started_s >= self.site.control.stale_after_s or self.snapshot.state != "starting":
            self._raise_alarms(decision, time_s, clock_s)
        self._guard.run("keeping the records", lambda: self._record(decision, time_s, clock_s))
        self.snapshot = Snapshot(
            site=self.site,
            time_s=time_s,
            ticked_s=time.monotonic(),
            state=state_of(decision, self.mpc.awaiting_first_plan, bool(self.alarms.active)),
            readings=believed(readings, decision),
            decision=decision,
            plan=plans.whole_plan,
            plan_reason=plans.reason,
            persistent=self.mpc.persistent.copy(),
            alarms=self.alarms.active,
            tick_s=time.monotonic() - began_s,
            ticks=self.snapshot.ticks + 1,
            plans_made=self._earlier_plans + self.mpc.plans_made,
            setpoints_written=self.manager.writes.total(),
        )

    def _readings(self) -> Readings:
        return self._carried.fill(self.manager.readings(), self.clock.monotonic())

    def _decide(self, time_s: float, clock_s: float, readings: Readings) -> CycleOutput:
        values = {
            device: {point: reading.value for point, reading in points.items()}
            for device, points in readings.items()
        }
        ages_s = {
            device: points[timed].age_s
            for device, points in readings.items()
            if (timed := next((point for point in TIMED_POINTS if point in points), None))
        }
        self._parts.plans.hold_added_assets(values)
        return self.mpc.step(time_s, clock_s, values, ages_s)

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

    def _raise_alarms(self, decision: CycleOutput, time_s: float, clock_s: float) -> None:
        problems = self._guard.run("gathering alarms", lambda: self._problems(decision, clock_s))
        problems = (problems or decision.alarms) | self._guard.problems
        self._guard.run("raising alarms", lambda: self.alarms.update(problems, time_s, clock_s))

    def _problems(self, decision: CycleOutput, clock_s: float) -> dict[str, str]:
        problems = self._finder.problems(decision.alarms | self.notices, self._parts, clock_s)
        for service in self._services:
            problems |= service.problems()
        return problems

    def _record(self, decision: CycleOutput, time_s: float, clock_s: float) -> None:
        self.recorder.record(self.mpc, decision, time_s, clock_s)
        self._handover_writer.note(self._parts.plans, self.alarms.active, clock_s)
        if self.store.awaits_reading:
            is_read = load_into(stored := DaemonState(), self.store, time_s)
            merge_state(self.mpc.memory, stored)
            self.recorder.save(self.mpc)
            if is_read:
                self.store.mark_read()
                self.mpc.ask("the stored state")

    def _use(self, parts: SiteParts) -> None:
        self._parts, self.site, self.wiring = parts, parts.site, parts.wiring
        self.mpc, self.manager = parts.plans.mpc, parts.manager

    async def _change_to(self, parts: SiteParts, services: Sequence[Service], handover: Handover) -> None:
        before = self._parts
        await asyncio.gather(self._stop_services(), before.stop(parts))
        if parts.plans is before.plans:
            parts.plans.renew()
        else:
            self._earlier_plans += self.mpc.plans_made
            parts.plans.mpc.continue_from(self.mpc)
            parts.plans.mpc.ask("a reload")
        if parts.manager is not before.manager:
            parts.manager.writes.update(before.manager.writes)
        self._use(parts)
        self._services, self._started_s = services, self.clock.monotonic()
        self._take_over(handover, changed_names(before.site, parts.site))
        await parts.start(before)
        await self._start_services()

    def _take_over(self, handover: Handover, changed: Collection[str] = ()) -> None:
        time_s, clock_s = self.clock.time(), self.clock.monotonic()
        if handover.plan and self.mpc.plan is None:
            self._parts.plans.carry(*handover.plan, handover.plan_reason)
        self._carried = CarriedReadings(handover.samples, self.site, time_s, clock_s)
        keys = [alarm.key for alarm in handover.alarms]
        self.alarms.carry(handover.alarms, hold_times_s(keys, self.site, changed), clock_s)

    async def _start_services(self) -> None:
        for service in self._services:
            await service.start(self)

    async def _stop_services(self) -> None:
        log_failures(await asyncio.gather(*(it.stop() for it in self._services), return_exceptions=True))

    def _on_new_data(self) -> None:
        self._loop.call_soon_threadsafe(lambda: self.mpc.ask("new data from a feed"))

    def _note_alarm(self, alarm: Alarm, raised: bool) -> None:
        details = {"message": alarm.message, "active": raised}
        self.recorder.note("alarm", self.clock.time(), alarm.key, details)
