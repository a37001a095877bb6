"""Keeps a plan coming: sends each request to the planner process, and puts the answer in force."""

import asyncio
import logging
from collections.abc import Mapping

from controller.planning.plan import Plan
from controller.runtime.carried_plan import CarriedPlan, SiteSignature
from controller.runtime.clock import Clock
from controller.runtime.mpc import RecedingHorizon
from controller.runtime.planner_process import PlannerProcess, PlanningError
from controller.runtime.recorder import Recorder
from controller.runtime.request import PlanRequest
from controller.series.source import SeriesSource
from controller.site.errors import InputError

log = logging.getLogger(__name__)


class PlanRunner:
    def __init__(
        self,
        mpc: RecedingHorizon,
        planner: PlannerProcess,
        source: SeriesSource,
        recorder: Recorder,
        clock: Clock,
    ) -> None:
        self.mpc, self.signature = mpc, SiteSignature.of(mpc.site)
        self.task: asyncio.Task[None] | None = None
        self.reason = ""
        """Why the plan in force was made."""
        self.problems: dict[str, str] = {}
        self._planner, self._source, self._recorder, self._clock = planner, source, recorder, clock
        self._carried: CarriedPlan | None = None
        self._made_for = self.signature
        self._needs_new_process = False
        self._read_files()

    @property
    def whole_plan(self) -> Plan | None:
        """Return the plan in force, unless it is from before an asset was added."""
        return None if self._carried and self._carried.added else self.mpc.plan

    @property
    def plan_to_carry(self) -> tuple[Plan, SiteSignature] | None:
        """Return the plan in force, and the site that it was made for."""
        if self.mpc.plan is None:
            return None
        if self._carried is None:
            return self.mpc.plan, self.signature
        assets = {name: it for name, it in self._made_for.assets.items() if name in self._carried.plan.assets}
        return self._carried.plan, SiteSignature(self._made_for.digest, assets)

    def carry(self, plan: Plan, made_for: SiteSignature, reason: str) -> None:
        """Follow a plan from before a reload or a restart, as far as it fits the site."""
        if (carried := CarriedPlan(plan, made_for, self._source)).fits:
            self._carried = None if carried.is_exact else carried
            self._made_for, self.reason = made_for, reason
            self.mpc.adopt(carried.with_added_assets({}))

    def hold_added_assets(self, readings: Mapping[str, Mapping[str, float]]) -> None:
        if self._carried and self.mpc.plan:
            self.mpc.plan = self._carried.with_added_assets(readings)

    def plan_if_due(self) -> None:
        if request := self.mpc.next_request():
            self.task = asyncio.create_task(self._plan(request))

    def renew(self) -> None:
        """Have a new process make the next plan at once, so that it reads every file anew."""
        self._needs_new_process = True
        self._read_files()
        self.mpc.ask_at_once("a reload")

    async def stop(self) -> None:
        if self.task:
            self.task.cancel()
            await asyncio.wait([self.task])
        await self._planner.stop()

    async def _plan(self, request: PlanRequest) -> None:
        mpc = self.mpc
        try:
            if self._needs_new_process:
                self._needs_new_process = False
                await self._planner.stop()
            plan = await self._planner.plan(request)
            known = mpc.plan.warnings if mpc.plan else ()
            mpc.accept(request, plan)
        except Exception as error:
            # An unanswered request would be the last one ever made.
            mpc.reject(request, str(error) if isinstance(error, PlanningError) else repr(error))
            if self._carried:
                # A plan for other settings bridges seconds. It must not stand in for hours.
                mpc.plan = self._carried = None
            return
        for warning in (warning for warning in plan.warnings if warning not in known):
            log.warning("%s", warning)
        self._carried, self.reason = None, request.reason
        summary = {"status": plan.status, "cost": round(plan.cost, 2), "seconds": round(plan.seconds, 2)}
        self._recorder.note("plan", request.time_s, request.reason, summary)
        log.info("New plan (%s): %.2f %s expected", request.reason, plan.cost, mpc.site.currency)
        await asyncio.to_thread(self._read_files)

    def _read_files(self) -> None:
        try:
            self.mpc.read_bookings(self._source, self._clock.time())
            self.mpc.read_series(self._source, self._clock.time())
            self.problems = {}
        except InputError as error:
            self.problems = {"bookings": " ".join(str(error).split())}
