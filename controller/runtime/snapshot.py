"""The daemon as it stood after one tick. Never changed afterwards, so any thread may read it."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

from controller.control.persistent_state import PersistentState
from controller.control.tick import CycleOutput
from controller.planning.plan import Plan
from controller.runtime.alarms import Alarm
from controller.site.model import Site
from drivers.manager import Reading, Readings

State = Literal["starting", "running", "degraded", "safe"]


@dataclass(frozen=True)
class Snapshot:
    site: Site
    time_s: float
    ticked_s: float
    """When, by `time.monotonic`, also where the site's clock is simulated."""
    state: State = "starting"
    readings: Mapping[str, Mapping[str, Reading]] = field(default_factory=dict)
    """The readings by device id, without impossible values."""
    decision: CycleOutput = field(default_factory=CycleOutput)
    plan: Plan | None = None
    plan_reason: str = ""
    persistent: PersistentState = field(default_factory=PersistentState)
    alarms: Mapping[str, Alarm] = field(default_factory=dict)
    tick_s: float = 0.0
    """How long the tick took."""
    ticks: int = 0
    plans_made: int = 0
    setpoints_written: int = 0


def state_of(decision: CycleOutput, awaits_first_plan: bool, has_alarms: bool) -> State:
    if decision.mode == "safe":
        return "safe"
    if decision.mode == "waiting" or (decision.mode == "rules" and awaits_first_plan):
        return "starting"
    return "degraded" if has_alarms or decision.alarms or decision.mode == "rules" else "running"


def believed(readings: Readings, decision: CycleOutput) -> Readings:
    """Return the readings without those that the control step found impossible."""
    return {
        device: {point: each for point, each in points.items() if (device, point) not in decision.impossible}
        for device, points in readings.items()
    }
