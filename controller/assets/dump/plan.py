"""Plans a dump load or a cooler."""

import numpy as np

from controller.assets.dump.settings import AnyDump
from controller.planning.kinds import FlexibleRange
from controller.planning.model import Model
from controller.planning.plan import Plan


def add_asset(model: Model, name: str, dump: AnyDump) -> None:
    pin, pinned = model.pin(name)
    fixed_kw = pinned * abs(pin.kw(dump.bus))
    dumped = model.steerable(dump.max_kw, pinned, fixed_kw)
    model.inject(name, dump.bus, -dumped, forced=bool(fixed_kw.any()))
    # Energy is dumped only once the stores are full, not to make room beforehand.
    model.tie_break(dumped, 4.0 - np.linspace(0, 1, model.steps))


def flexible_range(plan: Plan, name: str, dump: AnyDump, bus: str) -> FlexibleRange | None:
    if dump.bus != bus:
        return None
    dumped_kw = -plan.assets[name][f"{bus}_kw"]
    return FlexibleRange(dump.max_kw - dumped_kw.max(axis=0), dumped_kw.min(axis=0))
