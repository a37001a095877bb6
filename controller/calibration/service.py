"""Has the daemon calibrate once a week in another process, and reports drift as alarms."""

import asyncio
import hashlib
import logging
import pickle
import sys
from collections.abc import Mapping, Sequence

from pydantic import BaseModel, ValidationError

from controller.integrations.link import Link, load_memo, remember
from controller.runtime.planner_process import PlannerProcess, PlanningError
from drivers.times import DAY_S

WORKER = (sys.executable, "-P", "-m", "controller.calibration.worker")
EVERY_S, RETRY_S = 7 * DAY_S, DAY_S
POLL_S = 60.0
GRACE_S = 900.0
"""The process yields to the planner, so on a small gateway it may take long."""

log = logging.getLogger(__name__)


class Drift(BaseModel):
    asset: str
    key: str
    message: str
    setting: str
    """A digest of what the site file said. The alarm ends once that changes."""


class Memo(BaseModel):
    """A stored format."""

    due_s: float
    drifts: list[Drift] = []
    failure: str | None = None


class WeeklyCalibration(Link):
    def __init__(self, command: Sequence[str] = WORKER, poll_s: float = POLL_S) -> None:
        super().__init__("calibration")
        self._command, self._poll_s = command, poll_s
        self._memo = Memo(due_s=0.0)

    async def open(self) -> None:
        try:
            self._memo = Memo.model_validate(load_memo(self.daemon, self.name))
        except ValidationError:
            self._memo = Memo(due_s=self.daemon.clock.time() + EVERY_S)
        drifts = self._memo.drifts
        self._keep(drifts=[each for each in drifts if each.setting == self._digest(each.asset, each.key)])
        self.keep_running(self._calibrate_when_due)

    def problems(self) -> Mapping[str, str]:
        problems = {f"drift:{each.asset}:{each.key}": each.message for each in self._memo.drifts}
        if failure := self._memo.failure:
            problems["calibration"] = f"the weekly calibration failed ({failure}); try `emsd calibrate`"
        return problems | dict(super().problems())

    async def _calibrate_when_due(self) -> None:
        await asyncio.sleep(self._poll_s)
        now_s = self.daemon.clock.time()
        if self._memo.due_s > now_s + EVERY_S:
            # The clock was set back, and waiting for the old date might take years.
            self._keep(due_s=now_s + EVERY_S)
        if now_s >= self._memo.due_s:
            await self._calibrate(now_s)

    async def _calibrate(self, now_s: float) -> None:
        # A run that takes the gateway down with it must not be repeated at every start.
        self._keep(due_s=now_s + RETRY_S)
        daemon = self.daemon
        process = PlannerProcess(daemon.site, daemon.cache_dir, self._command, GRACE_S)
        try:
            found = await process.ask((daemon.store.archive.path.parent, now_s), pickle.loads)
        except PlanningError as error:
            self._keep(failure=str(error).replace("the planner", "the fitting"))
            return
        finally:
            await process.stop()
        drifts = [
            Drift(asset=asset, key=key, message=message, setting=self._digest(asset, key))
            for asset, key, message in found
        ]
        self._keep(due_s=now_s + EVERY_S, drifts=drifts, failure=None)
        log.info("Calibrated; figures that have drifted: %d", len(drifts))

    def _keep(self, **changes: object) -> None:
        self._memo = self._memo.model_copy(update=changes)
        remember(self.daemon, self.name, self._memo.model_dump())

    def _digest(self, asset: str, key: str) -> str:
        setting = getattr(self.daemon.site.assets.get(asset), key.partition(".")[0], None)
        return hashlib.sha256(repr(setting).encode()).hexdigest()[:16]
