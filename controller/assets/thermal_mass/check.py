"""Checks that a thermostat's temperature follows its power, and keeps to its band."""

import numpy as np

from controller.assets.thermal_mass.settings import Thermostat
from controller.planning.check.checker import PlanChecker, before


def check_asset(checker: PlanChecker, name: str, load: Thermostat) -> None:
    kw, temperature_c = -checker.output_kw(name, load.bus), checker.plan.assets[name]["temperature_c"]
    checker.within(name, "beyond its power limit", kw, 0, load.max_kw)
    min_c, cop = checker.series(name, "min_c"), checker.series(name, "cop").clip(min=0)
    max_c = checker.series(name, "max_c").clip(min=min_c)
    start_c = checker.state.temperatures_c.get(name, load.initial_c(min_c[0, 0], max_c[0, 0]))
    earlier_c = before(temperature_c, start_c)
    heating_kw = (cop * kw - checker.series(name, "draw_kw")) * (1 if load.mode == "heat" else -1)
    if load.loss_kw_per_k:
        settled_c = checker.series(name, "ambient_c") + heating_kw / load.loss_kw_per_k
        reached = -np.expm1(-checker.hours * load.loss_kw_per_k / load.capacity_kwh_per_k)
        wanted_c = earlier_c + (settled_c - earlier_c) * reached
    else:
        wanted_c = earlier_c + heating_kw * checker.hours / load.capacity_kwh_per_k
    checker.equal(name, "its temperature does not follow its power", temperature_c, wanted_c)
    outside_k = np.maximum(min_c - temperature_c, temperature_c - max_c).max(axis=1)
    checker.expect_shortfall(name, outside_k * load.capacity_kwh_per_k)
