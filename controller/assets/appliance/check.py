"""Checks that an appliance runs whole cycles inside its windows."""

import numpy as np

from controller.assets.appliance.settings import Appliance
from controller.planning.check.checker import PlanChecker
from controller.series.timegrid import Floats


def check_asset(checker: PlanChecker, name: str, appliance: Appliance) -> None:
    """Subtract one cycle after another from the planned power, and check that nothing is left."""
    grid, (pin, pinned) = checker.grid, checker.pin(name)
    began_s = checker.state.cycle_started_s.get(name, grid.start_s - 1e9)
    left_kw = -checker.output_kw(name, appliance.bus) - np.where(
        pinned, abs(pin.kw(appliance.bus)), _cycle_kw(checker, appliance, began_s)
    )
    windows = [
        (opens_s, closes_s - appliance.cycle_s)
        for opens_s, closes_s in appliance.windows(grid.start_s, grid.end_s, grid.zone)
        if began_s < opens_s and closes_s - appliance.cycle_s < grid.end_s
    ]
    on = checker.plan.assets[name]["on"][0] == 1
    for opens_s, latest_s in windows:
        earliest_s = max(opens_s, grid.start_s, pin.until_s, began_s + appliance.cycle_s)
        starts_s = np.maximum(grid.starts_s[on & (grid.edges_s[1:] > earliest_s)], earliest_s)
        cycles_kw = (_cycle_kw(checker, appliance, start_s) for start_s in starts_s[starts_s <= latest_s])
        fitting_kw = next((kw for kw in cycles_kw if (kw <= left_kw + 1e-6).all()), None)
        if fitting_kw is None:
            checker.expect_shortfall(name, sum(appliance.cycle_kw) * appliance.stage_min / 60)
        else:
            left_kw = left_kw - fitting_kw
    checker.equal(name, "draws power outside a whole cycle in its window", left_kw, 0)


def _cycle_kw(checker: PlanChecker, appliance: Appliance, start_s: float) -> Floats:
    stage_s, kw = appliance.stage_min * 60, np.zeros(len(checker.grid))
    for stage, stage_kw in enumerate(appliance.cycle_kw):
        kw += stage_kw * checker.grid.overlap(start_s + stage * stage_s, start_s + (stage + 1) * stage_s)
    return kw
