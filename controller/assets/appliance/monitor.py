"""Follows an appliance's cycle by its meter and its `running` point, from the start to the verdict."""

from math import inf

from controller.assets.appliance.settings import Appliance
from controller.control.image import ProcessImage
from controller.control.offers import clamp
from controller.control.persistent_state import RunningCycle
from controller.control.tick import Points

GRACE_S = 120.0
"""A cycle may run this much longer than stated, and end this much after its window."""
START_WAIT_S = 240.0
"""A start stays commanded this long after it is due, since a slow machine would have to begin anew."""
FIRST_PAUSE_S, LONGEST_PAUSE_S = 60.0, 1800.0
"""The pause before another try doubles between these."""
QUIET_S = 900.0
"""Past its stated end, a cycle that has drawn nothing for this long is over."""
STANDBY_SHARE = 0.05
"""A draw below this share of the heaviest stage is standby."""
DONE_SHARE = 0.7
"""The energy of a cycle varies with its load, so this share of the stated one is enough."""
OVERRUN_SHARE = 0.5
"""A cycle that outlasts its stated time by this share is reported."""


class CycleMonitor:
    """Records a start when it is commanded, and removes it again if the cycle fails."""

    def __init__(self, name: str, asset: Appliance, points: Points, response_s: float) -> None:
        self._name, self._asset, self._response_s = name, asset, response_s
        self._standby_kw = STANDBY_SHARE * max(asset.cycle_kw)
        self._is_metered = "demand_kw" in points.readable and self._standby_kw > 0
        self._has_feedback = self._is_metered or "running" in points.readable
        first = next((stage for stage, kw in enumerate(asset.cycle_kw) if kw > self._standby_kw), 0)
        self._lead_in_s = first * asset.stage_min * 60 * self._is_metered
        """How long a cycle runs before the meter can show it."""
        self.problem: str | None = None
        self.since_failure_s, self.pause_s = inf, 0.0
        self._is_withdrawn = False

    def elapsed_s(self, image: ProcessImage) -> float:
        return image.tick.time_s - image.persistent.cycle_started_s.get(self._name, -inf)

    def is_under_way(self, image: ProcessImage) -> bool:
        return self._name in image.persistent.cycles or self.elapsed_s(image) < self._asset.cycle_s

    def is_starting(self, image: ProcessImage) -> bool:
        cycle = image.persistent.cycles.get(self._name)
        return cycle is not None and not cycle.has_begun

    def is_overrunning(self, image: ProcessImage) -> bool:
        cycle = image.persistent.cycles.get(self._name)
        return cycle is not None and cycle.has_begun and self.elapsed_s(image) > self._asset.cycle_s + GRACE_S

    def counted_start_s(self, image: ProcessImage) -> float | None:
        """Return when the last cycle began that plans may count on. An overdue start is not one."""
        started_s = image.persistent.cycle_started_s.get(self._name)
        if started_s is None or not (self.problem and self.is_starting(image)):
            return started_s
        gap_s = image.persistent.cycles[self._name].after_last_s
        return None if gap_s is None else started_s - gap_s

    def start(self, image: ProcessImage) -> None:
        """Note that a start has been commanded."""
        self._is_withdrawn = False
        # A cycle that fits between two ticks would never be seen.
        if self._has_feedback and image.elapsed_s < self._asset.cycle_s:
            self._open(image, is_commanded=True)
        image.persistent.cycle_started_s[self._name] = image.tick.time_s

    def withdraw(self) -> None:
        """Note that the command is no longer in force, so that a missing start is no failure."""
        self._is_withdrawn = True

    def observe(self, image: ProcessImage, is_in_window: bool) -> None:
        values, cycle = image.values(self._name), image.persistent.cycles.get(self._name)
        self.since_failure_s += image.elapsed_s
        running, demand_kw = values.get("running"), values.get("demand_kw") if self._is_metered else None
        # The meter has the last word, since a machine that is on but draws nothing does no work.
        works = bool(running) if demand_kw is None else demand_kw > self._standby_kw
        is_heard = running is not None or demand_kw is not None
        if cycle is None:
            is_late = is_in_window and self.problem is not None
            if works and (running or is_late) and self.elapsed_s(image) > self._asset.cycle_s + GRACE_S:
                self._begin(image, self._open(image, is_commanded=is_late), self._lead_in_s)
        elif cycle.has_begun:
            self._count(image, cycle, demand_kw, works or not is_heard)
            if is_heard and not works:
                self._judge(image, cycle, running)
        elif works:
            unseen_s = self.elapsed_s(image) - cycle.counted_s
            self._begin(image, cycle, self._lead_in_s + unseen_s * (unseen_s < self._asset.cycle_s))
            self._count(image, cycle, demand_kw, works)
        elif self._is_withdrawn:
            self._strike_out(image)
        elif is_heard:
            self._wait(image, cycle, bool(running))
        if self.is_overrunning(image) and self.elapsed_s(image) > (1 + OVERRUN_SHARE) * self._asset.cycle_s:
            image.decision.alarms[f"start:{self._name}"] = (
                f"{self._name} runs longer than its cycle; look at the machine, or lengthen cycle_kw"
            )
        elif self.problem:
            image.decision.alarms[f"start:{self._name}"] = f"{self._name} {self.problem}"

    def _open(self, image: ProcessImage, is_commanded: bool) -> RunningCycle:
        gap_s = self.elapsed_s(image)
        cycle = image.persistent.cycles[self._name] = RunningCycle(
            is_commanded, gap_s if gap_s < inf else None
        )
        image.persistent.cycle_started_s[self._name] = image.tick.time_s
        return cycle

    def _begin(self, image: ProcessImage, cycle: RunningCycle, ago_s: float) -> None:
        """Move the start from the command to when the machine obeyed it."""
        late_s = max(self.elapsed_s(image) - ago_s, 0.0)
        image.persistent.cycle_started_s[self._name] += late_s
        if cycle.after_last_s is not None:
            cycle.after_last_s += late_s
        cycle.has_begun, cycle.counted_s, self.problem = True, 0.0, None

    def _wait(self, image: ProcessImage, cycle: RunningCycle, running: bool) -> None:
        cycle.counted_s = self.elapsed_s(image)
        overdue_s = cycle.counted_s - self._lead_in_s - self._asset.start_delay_s - self._response_s
        # A machine that says that it runs may still be taking in water.
        if overdue_s > (START_WAIT_S if running else 0.0):
            self.problem = (
                f"{'runs but draws nothing' if running else 'does not start'}; check its door and that "
                "remote start is on, or raise start_delay_s"
            )
        if overdue_s > START_WAIT_S:
            self._fail(image)

    def _count(self, image: ProcessImage, cycle: RunningCycle, demand_kw: float | None, works: bool) -> None:
        """Add up the energy. Time that nobody watched, as in a restart, is taken to have gone as stated."""
        asset, elapsed_s = self._asset, self.elapsed_s(image)
        watched_from_s = clamp(elapsed_s - image.elapsed_s, cycle.counted_s, inf)
        cycle.drawn_kwh += asset.energy_kwh(watched_from_s) - asset.energy_kwh(cycle.counted_s)
        if demand_kw is not None:
            cycle.drawn_kwh += max(demand_kw, 0.0) * image.elapsed_s / 3600
        elif works:
            cycle.drawn_kwh += asset.energy_kwh(elapsed_s) - asset.energy_kwh(watched_from_s)
        cycle.counted_s, cycle.quiet_s = elapsed_s, 0.0 if works else cycle.quiet_s + image.elapsed_s

    def _judge(self, image: ProcessImage, cycle: RunningCycle, running: float | None) -> None:
        """End a quiet cycle, unless it may only be soaking."""
        asset = self._asset
        stated_kwh, is_past_end = asset.energy_kwh(asset.cycle_s), self.elapsed_s(image) >= asset.cycle_s
        missed_kwh = max(asset.cycle_kw) * image.elapsed_s / 3600
        is_done = cycle.drawn_kwh + missed_kwh >= DONE_SHARE * stated_kwh
        if running == 0:
            is_over = is_done or cycle.quiet_s > self._response_s
        else:
            is_over = is_past_end and (cycle.quiet_s > QUIET_S or (is_done and running is None))
        if not is_over:
            return
        if is_done:
            del image.persistent.cycles[self._name]
            self.pause_s = 0.0
        elif cycle.is_commanded:
            self.problem = (
                f"stopped after {cycle.drawn_kwh:.2g} of {stated_kwh:.2g} kWh; "
                "look at the machine, or correct cycle_kw"
            )
            self._fail(image)
        else:
            self._strike_out(image)

    def _fail(self, image: ProcessImage) -> None:
        self.since_failure_s, self.pause_s = 0.0, clamp(2 * self.pause_s, FIRST_PAUSE_S, LONGEST_PAUSE_S)
        self._strike_out(image)

    def _strike_out(self, image: ProcessImage) -> None:
        """Restore the record of the previous cycle, so that this one is planned again."""
        gap_s = image.persistent.cycles.pop(self._name).after_last_s
        started_s = image.persistent.cycle_started_s.pop(self._name, None)
        if gap_s is not None and started_s is not None:
            image.persistent.cycle_started_s[self._name] = started_s - gap_s
