"""Checks that the level follows the pumping, and keeps to its band."""

import numpy as np

from controller.planning.check.checker import PlanChecker

from .settings import WaterPump


def check_asset(checker: PlanChecker, name: str, pump: WaterPump) -> None:
    power_kw = -checker.output_kw(name, pump.bus)
    checker.within(name, "beyond its rating", power_kw, 0, pump.max_kw)
    pumped_m3_per_h = power_kw / pump.kwh_per_m3
    gained_m3 = (pumped_m3_per_h - checker.series(name, "draw_m3_per_h")) * checker.hours
    level_m3 = checker.state.by_kind.get(name, pump.initial_m3) + gained_m3.cumsum(axis=1)
    planned_m3 = checker.plan.assets[name]["soc"] * pump.capacity_m3
    checker.equal(name, "its level does not follow the pumping", planned_m3, level_m3)
    outside_m3 = np.maximum(pump.min_m3 - level_m3, level_m3 - pump.max_m3).max(axis=1)
    checker.expect_shortfall(name, outside_m3 * pump.kwh_per_m3)
    checker.enter_per_h("cost", pumped_m3_per_h * pump.price_per_m3)
