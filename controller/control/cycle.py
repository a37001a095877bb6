"""The control cycle. The daemon, the demo and the backtest all call this and nothing else.

It does no I/O and reads no clock, so the same ticks give the same decisions.
"""

from dataclasses import replace
from datetime import datetime
from math import isfinite
from typing import Any

from controller.control.asset import COMM_LOSS, AssetControl, Context, Ranges
from controller.control.dispatch import Dispatcher
from controller.control.fallback import blank_reference
from controller.control.image import ProcessImage
from controller.control.persistent_state import PersistentState
from controller.control.plausibility import PlausibilityCheck, meter_ranges
from controller.control.program import AllocationError
from controller.control.reference import Reference, from_plan
from controller.control.tick import CycleInput, CycleOutput, Wiring
from controller.network.registry import module_of
from controller.planning.plan import Plan
from controller.planning.state import State
from controller.site.model import SeriesKey, Site


class Controller:
    def __init__(
        self, site: Site, wiring: Wiring, persistent: PersistentState, *, acting: bool = True
    ) -> None:
        """Build each asset's control. Unless it is `acting`, no device is expected to follow it."""
        self.site, self.persistent, self._acting = site, persistent, acting
        network = site.network
        self.assets: dict[str, AssetControl[Any]] = {
            name: module_of(asset, "control").create(Context(name, asset, site, network, wiring))
            for name, asset in site.assets.items()
        }
        # Sorting by name keeps the order of the site file from deciding anything.
        self._dispatcher = Dispatcher(site, network, [self.assets[name] for name in sorted(self.assets)])
        self._grid = self._dispatcher.grid
        rates = {
            device: asset.plausible_rates()
            for name, asset in self.assets.items()
            for device in asset.asset.device_settings(name)
        }
        self.plausibility = PlausibilityCheck(self._plausible_ranges(), rates, site.control.stale_after_s)
        self._rules = self._planned = blank_reference(site)
        self._image: ProcessImage | None = None
        self._first_clock_s: float | None = None

    @property
    def series_keys(self) -> list[SeriesKey]:
        """Return the series that `CycleInput.series` should hold, for when there is no plan."""
        keys = ((name, key) for name, asset in self.assets.items() for key in asset.series_keys)
        return [key for key in keys if key not in self._rules.series]

    def observe(self, tick: CycleInput) -> CycleOutput:
        """Take in the readings and update the persistent state. This is the first half of a tick."""
        image = self._image = self._freeze(tick)
        self._dispatcher.observe(image)
        return image.decision

    def decide(self, plan: Plan | None) -> CycleOutput:
        """Set the setpoints, by the tick's plan or by one that was made from the first half."""
        image = self._image
        assert image
        image.reference = self._reference(plan, image.tick)
        if reason := self._reason_for_safety(image):
            self._make_safe(image, reason)
        elif not self._meter_is_due(image):
            self._steer(image)
        if image.decision.mode == "safe" and not image.persistent.islanded:
            for signal in self._dispatcher.signals.values():
                signal.tighten_safe_values(image)
        if not self._acting:
            for asset in self.assets.values():
                asset.reset_setpoints()
        return image.decision

    @property
    def is_gathering(self) -> bool:
        """Say whether it has only just started, and some device may simply not have spoken yet."""
        is_silent = any(asset.unavailable_reason == COMM_LOSS for asset in self.assets.values())
        return self._image is None or (is_silent and self._has_just_started(self._image))

    def fail_safe(self, tick: CycleInput, reason: str) -> CycleOutput:
        """Return the safe values, whatever state a tick has left behind."""
        image = self._freeze(tick)
        self._make_safe(image, reason)
        return image.decision

    def state(self) -> State:
        """Return where the site stood at the last tick."""
        image, grid = self._image, self._grid
        assert image
        parts = [asset.state(image) for asset in self.assets.values() if asset is not grid]
        parts += [State(pins={name: pin}) for name, a in self.assets.items() if (pin := a.pin(image))]
        # But for the grid's, each part fills only mappings by name.
        merged: dict[str, Any] = {}
        for part in parts:
            merged |= {key: merged.get(key, {}) | entries for key, entries in vars(part).items() if entries}
        merged["signal_limits"] = [
            it for signal in self._dispatcher.signals.values() for it in signal.state(image)
        ]
        return replace(grid.state(image) if grid else State(), **merged)

    def replan_signature(self) -> dict[str, object]:
        """Return a value that compares unequal once something has happened that calls for a new plan."""
        signatures = {name: asset.replan_signature() for name, asset in self.assets.items()}
        signatures |= {name: signal.limits_kw for name, signal in self._dispatcher.signals.items()}
        return {**signatures, "an override": list(self.persistent.overrides)}

    def drifted(self) -> str | None:
        """Name an asset that has left its plan."""
        image = self._image
        return next((name for name, asset in self.assets.items() if image and asset.has_drifted(image)), None)

    def steady_s(self, plan: Plan | None) -> float:
        """Return how long the last tick's setpoints stay right while no flow changes.

        The rules switch at levels that no asset foresees, so this is zero without a plan.
        """
        image, kept = self._image, self.persistent
        if not (plan and image and plan is image.reference.plan and image.decision.mode == "plan"):
            return 0.0
        is_timed = kept.overrides or kept.events or kept.episodes or kept.deliveries
        if is_timed or image.decision.alarms or not self._dispatcher.is_settled:
            return 0.0
        step_left_s = float(plan.grid.edges_s[image.reference.step + 1]) - image.tick.time_s
        return min(
            step_left_s, *(it.steady_s(image) if it.is_following else 0.0 for it in self.assets.values())
        )

    def _plausible_ranges(self) -> dict[str, Ranges]:
        site_kw = sum(asset.rating_kw for asset in self.assets.values() if isfinite(asset.rating_kw))
        return dict.fromkeys(self.site.circuits, meter_ranges(site_kw)) | {
            device: asset.plausible_ranges(site_kw)
            for name, asset in self.assets.items()
            for device in asset.asset.device_settings(name)
        }

    def _freeze(self, tick: CycleInput) -> ProcessImage:
        persistent, decision, grid = self.persistent, CycleOutput(), self._grid
        if self._first_clock_s is None:
            self._first_clock_s = tick.clock_s
        persistent.overrides = [
            override for override in persistent.overrides if override.until_s > tick.time_s
        ]
        persistent.time_s = tick.time_s
        if tick.time_is_valid:
            persistent.events = [event for event in persistent.events if event.end_s > tick.time_s]
        if persistent.paused_until_s is not None and persistent.paused_until_s <= tick.time_s:
            persistent.paused_until_s = None
        meter_age_s = tick.ages_s.get(grid.name, 0.0) if grid else 0.0
        return ProcessImage(
            tick=tick,
            readings=self.plausibility.filter(tick.readings, tick.clock_s, decision, tick.ages_s),
            elapsed_s=tick.clock_s - self._image.tick.clock_s if self._image else 0.0,
            sampled_s=tick.clock_s - meter_age_s,
            local=datetime.fromtimestamp(tick.time_s, self.site.timezone),
            persistent=persistent,
            reference=self._reference(tick.plan, tick),
            decision=decision,
            overrides={
                (override.device, override.point): override.value for override in persistent.overrides
            },
        )

    def _reference(self, plan: Plan | None, tick: CycleInput) -> Reference:
        if plan is None or (step := plan.grid.step_at(tick.time_s)) is None:
            return (
                replace(self._rules, series={**self._rules.series, **tick.series})
                if tick.series
                else self._rules
            )
        if self._planned.plan is not plan or self._planned.step != step:
            self._planned = from_plan(plan, step)
        return self._planned

    def _reason_for_safety(self, image: ProcessImage) -> str | None:
        grid = self._grid
        if image.persistent.paused_until_s is not None:
            return "paused by the operator"
        if grid and grid.is_islanded:
            return None if self._dispatcher.island.lead else "the grid is lost and no asset is grid_forming"
        if grid and grid.power_kw is None and not self._meter_is_due(image):
            image.decision.alarms["safe"] = (
                "the grid meter is stale, so devices are on their safe values; emsd read says why"
            )
            return "the grid meter is stale"
        return None

    def _meter_is_due(self, image: ProcessImage) -> bool:
        """Say whether the grid meter's first reading is still awaited. Devices then keep their setpoints."""
        grid = self._grid
        return bool(
            grid and not grid.has_been_heard and not grid.is_islanded and self._has_just_started(image)
        )

    def _has_just_started(self, image: ProcessImage) -> bool:
        return image.tick.clock_s - (self._first_clock_s or 0.0) < self.site.control.stale_after_s

    def _make_safe(self, image: ProcessImage, reason: str) -> None:
        image.decision.mode = "safe"
        for asset in self.assets.values():
            asset.make_safe(image, reason)

    def _steer(self, image: ProcessImage) -> None:
        image.decision.mode = "plan" if image.reference.plan else "rules"
        try:
            self._dispatcher.dispatch(image)
        except AllocationError as error:
            image.decision.setpoints.clear()
            image.decision.alarms["allocator"] = (
                f"no allocation was found, so devices are on their safe values: {error}"
            )
            self._make_safe(image, "no allocation was found")
