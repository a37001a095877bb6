"""Checks that the reserve held reaches every size asked for, or that the lack is reported."""

import numpy as np

from controller.network.topology import POWER
from controller.planning.check.checker import PlanChecker
from controller.site.roles import Forecasted


def check_reserve(checker: PlanChecker) -> None:
    sizes, demand_kw, renewable_kw = checker.site.reserve, np.zeros(checker.shape), np.zeros(checker.shape)
    for name, asset in checker.site.of(Forecasted).items():
        if checker.carriers[asset.bus] != "power":
            continue
        if asset.consumes:
            demand_kw += np.maximum(checker.series(name, asset.level_key), 0)
        else:
            renewable_kw += checker.output_kw(name, asset.bus)
    needed_kw = np.maximum(sizes.share_of_load * demand_kw, sizes.renewable_error * renewable_kw)
    for name in checker.units if sizes.largest_unit else ():
        needed_kw = np.maximum(needed_kw, checker.output_kw(name, POWER) + checker.column(name, "reserve_kw"))
    on_power = (name for name, asset in checker.site.assets.items() if asset.main_bus == POWER)
    held_kw = sum(checker.column(name, "reserve_kw") for name in on_power)
    checker.expect_shortfall("reserve", checker.kwh(np.maximum(needed_kw - held_kw, 0)))
