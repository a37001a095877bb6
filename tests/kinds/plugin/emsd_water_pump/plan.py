"""Plans when to pump."""

import numpy as np

from controller.network.priority import Priority
from controller.planning.model import Model, at_first, change
from controller.planning.penalties import penalty_weight

from .settings import WaterPump


def add_asset(model: Model, name: str, pump: WaterPump) -> None:
    """Count the water in kWh of pumping, since penalties and shortfalls are per kWh."""
    pin, pinned = model.pin(name)
    fixed_kw = pinned * min(abs(pin.kw(pump.bus)), pump.max_kw)
    power = model.steerable(pump.max_kw, pinned, fixed_kw)
    start_kwh = model.state.by_kind.get(name, pump.initial_m3) * pump.kwh_per_m3
    low_kwh, high_kwh = pump.min_m3 * pump.kwh_per_m3, pump.max_m3 * pump.kwh_per_m3

    # The band is soft, so that a plan exists wherever the level starts.
    below, above = (model.slack(penalty_weight(Priority.DEADLINE) * model.shares_of_day) for _ in range(2))
    held = model.variable(high_kwh, low_kwh) - below + above
    drawn_kwh = model.series(name, "draw_m3_per_h") * pump.kwh_per_m3 * model.hours
    unsteered = model.parameter(at_first(start_kwh, model.steps) - drawn_kwh)
    model.require(change(np.ones(model.steps)) @ held == model.scaled(model.hours, power) + unsteered)
    missing = model.slack(penalty_weight(Priority.FINAL_LEVEL), size=1)
    model.require(held[-1:] + missing >= min(start_kwh, high_kwh))

    model.inject(name, pump.bus, -power, forced=bool(fixed_kw.any()))
    model.non_anticipative(pump.bus, power)
    model.add_cost("cost", name, "water", power, pump.price_per_m3 / pump.kwh_per_m3)
    model.report(name, "soc", held / (pump.capacity_m3 * pump.kwh_per_m3))
    model.report_worst_shortfall(name, "level outside its band", below + above)
