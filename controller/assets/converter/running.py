"""Decides whether a unit runs: by an override, by the reference, or against it for a limit."""

from math import inf

from controller.assets.converter.hours import HourMeter
from controller.assets.converter.sequence import Stage, StartSequence
from controller.assets.converter.settings import Unit
from controller.control.asset import Context
from controller.control.image import ProcessImage
from controller.control.monitor import SetpointMonitor
from controller.control.roles import CommittedControl
from controller.control.tuning import NOTICEABLE_KW

HOLD_S = 600.0
"""How long an unplanned start or stop stands, and how long an idle burner stays enabled."""
SURPLUS_REST_S = 120.0
"""A unit that was stopped for a surplus may be started for a shortage after this long."""


class RunControl(CommittedControl):
    asset: Unit

    def __init__(self, context: Context[Unit]) -> None:
        super().__init__(context)
        asset = self.asset
        costs = asset.cost.fixed, asset.fuel.fixed, asset.start_cost
        limits = getattr(asset, "min_kw", 0.0), asset.min_up_h, asset.min_down_h
        self._idles = not any((*costs, *limits)) and asset.max_starts_per_day is None
        """A unit with nothing to commit to is simply enabled whenever it is needed."""
        self._monitor = SetpointMonitor(self.site.control, 0.0)
        self._sequence = StartSequence(self.name, asset, self.site.control, self._monitor, self._idles)
        self._is_only_switched = asset.is_only_switched(self.points.writable, self.network.carriers)
        self._idles &= not self._is_only_switched
        self._run_reason, self._interventions = "", 0
        self._forced: bool | None = None
        self._was_running = self._is_handing_over = False
        self._hold, self._hold_s, self._busy_s = (False, ""), 0.0, 0.0
        self._rest_s = 0.0
        """The part of a hold that is left, in which not even a shortage starts it."""
        self._meter = HourMeter(self.name, asset) if asset.yearly_budget or asset.rotation else None
        self._is_barred = False
        """Set while `available` is zero and no override says otherwise."""

    @property
    def is_loaded(self) -> bool:
        return self._sequence.stage is Stage.RUNNING

    @property
    def is_about_to_start(self) -> bool:
        return not self._was_running

    @property
    def _is_available(self) -> bool:
        """Say whether it may be given an output in this tick."""
        is_ready = self._idles and self._forced is None and not self._monitor.retry_in_s
        return self.runs or (is_ready and not self._is_barred)

    @property
    def _is_spent(self) -> bool:
        return self._meter is not None and self._meter.is_spent

    @property
    def _is_held_off(self) -> bool:
        return self._hold_s > 0 and not self._hold[0]

    def _observe_running(self, image: ProcessImage, running: bool | None) -> None:
        if self.asset.available:
            # The tick's own series are finer than a plan's steps.
            available = image.tick.series.get((self.name, "available"), self.series(image, "available", 1.0))
            self._is_barred = available <= 0 and not self.is_overridden(image)
        self._hold_s, self._busy_s = self._hold_s - image.elapsed_s, self._busy_s - image.elapsed_s
        self._rest_s -= image.elapsed_s
        self._sequence.observe(image, running, self.is_usable and "run" in self.points.writable)
        self._was_running = self._sequence.run_state(image).running

    def decide_running(self, image: ProcessImage) -> None:
        self._is_handing_over = False
        if not self.is_usable:
            self.runs = False
            return
        if self._is_barred:
            self.runs, self._run_reason, self._forced = False, "not available", None
            return
        overrides = (
            image.overrides.get((self.name, point)) for point in ("run", "setpoint_kw", "heat_setpoint_kw")
        )
        self._forced = next((value != 0 for value in overrides if value is not None), None)
        if self._forced is not None:
            wanted = self._forced, "override"
        elif self.asset.must_run:
            wanted = True, "must run"
        elif self._idles and self.passes_on:
            # An inverter that is switched off could not pass on what the sun or a change in demand brings.
            wanted = True, "ready to pass power on"
        elif self._idles:
            wanted = self._busy_s > 0, "needed" if self._busy_s > 0 else "not needed"
        elif self._hold_s > 0:
            wanted = self._hold
        else:
            wanted = image.reference.target(self.name, "on") > 0.5, image.reference.name
        self._want(image, *wanted)
        if self._is_held_off:
            self.runs, self._run_reason = self._hold

    def hold_island(self, image: ProcessImage, is_handing_over: bool) -> None:
        self._is_handing_over = is_handing_over
        if self.is_usable and not self.runs and not self._is_barred:
            self._want(image, True, "it holds the island")

    def can_switch(self, image: ProcessImage) -> bool:
        if not self.is_usable or self._idles or self._is_barred:
            return False
        if self.runs:
            # A stop ignores the minimum run time, since the alternative is a trip.
            return not self.is_grid_forming
        is_resting = self._is_held_off and self._rest_s > 0
        return self._forced is None and not is_resting and not self._sequence.inhibit(image, True)

    def intervene(self, image: ProcessImage, reason: str, is_for_surplus: bool) -> None:
        self.runs, self._run_reason = not self.runs, reason
        # A start that is only put off is tried again in the next tick.
        if self.runs or self._was_running:
            self._interventions += self.runs != self._was_running or not self._hold[0]
            self._hold, self._hold_s = (self.runs, reason), HOLD_S
            self._rest_s = SURPLUS_REST_S if is_for_surplus else HOLD_S

    def steady_s(self, image: ProcessImage) -> float:
        """Return the time until a hold or a minimum time ends."""
        if self._sequence.stage not in (Stage.OFF, Stage.RUNNING) or self.asset.yearly_budget:
            return 0.0
        least_h = self.asset.min_up_h if self.runs else self.asset.min_down_h
        timers_s = [self._hold_s, self._rest_s, 3600 * least_h - self._sequence.run_state(image).for_s]
        if abs(self.port.flow_kw or 0.0) <= NOTICEABLE_KW:
            timers_s.append(self._busy_s)
        return min((left_s for left_s in timers_s if left_s > 0), default=inf)

    def _want(self, image: ProcessImage, run: bool, reason: str) -> None:
        inhibit = self._sequence.inhibit(image, run)
        self.runs, self._run_reason = (not run, inhibit) if inhibit else (run, reason)

    def _conclude(self, image: ProcessImage, output_kw: float) -> None:
        if self._idles and abs(output_kw) > NOTICEABLE_KW:
            self._busy_s = HOLD_S
            if not self.runs:
                self.runs, self._run_reason = True, "needed"
        self._sequence.command(image, self.runs)
