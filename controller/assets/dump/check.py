"""Checks that a dump keeps to its rating and its pin."""

import numpy as np

from controller.assets.dump.settings import AnyDump
from controller.planning.check.checker import PlanChecker


def check_asset(checker: PlanChecker, name: str, dump: AnyDump) -> None:
    pin, pinned = checker.pin(name)
    most_kw = np.where(pinned, abs(pin.kw(dump.bus)), dump.max_kw)
    checker.within(name, "beyond its limit", -checker.output_kw(name, dump.bus), most_kw * pinned, most_kw)
