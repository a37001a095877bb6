"""Plans a thermal mass whose temperature is kept within a band."""

import numpy as np

from controller.assets.thermal_mass.settings import Thermostat
from controller.network.priority import Priority
from controller.planning.model import Model, at_first, change
from controller.planning.penalties import penalty_weight
from controller.planning.terminal_value import terminal_price

LATER_USE = 0.7
"""The share of the warmth or cold left at the end of a rolling plan that later saves energy."""


def add_asset(model: Model, name: str, load: Thermostat) -> None:
    """Add a first-order thermal model. Its power is the mean of a duty cycle.

    The state is the heat held above the band's lowest point, in kWh.
    """
    pin, pinned = model.pin(name)
    fixed_kw = min(abs(pin.kw(load.bus)), load.max_kw) * pinned
    power = model.steerable(load.max_kw, pinned, fixed_kw)
    kwh_per_k, sign = load.capacity_kwh_per_k, 1 if load.mode == "heat" else -1
    min_c = model.series(name, "min_c")
    max_c, base_c = np.maximum(model.series(name, "max_c"), min_c), float(min_c.min())
    low_kwh, high_kwh = (min_c - base_c) * kwh_per_k, (max_c - base_c) * kwh_per_k
    inside = model.variable(high_kwh, low_kwh)
    below, above = (model.slack(penalty_weight(Priority.TEMPERATURE) * model.shares_of_day) for _ in range(2))
    held = inside - below + above

    rate_per_h = load.loss_kw_per_k / kwh_per_k
    kept = np.exp(-rate_per_h * model.hours)
    lasting_h = -np.expm1(-rate_per_h * model.hours) / rate_per_h if rate_per_h else model.hours
    start_c = model.state.temperatures_c.get(name, load.initial_c(min_c[0, 0], max_c[0, 0]))
    start_kwh = (start_c - base_c) * kwh_per_k
    leaking_in_kw = load.loss_kw_per_k * (model.series(name, "ambient_c") - base_c)
    gained_kw = leaking_in_kw - sign * model.series(name, "draw_kw")
    unsteered = model.parameter(lasting_h * gained_kw + at_first(kept[0] * start_kwh, model.steps))
    moved = model.scaled(sign * np.maximum(model.series(name, "cop"), 0) * lasting_h, power)
    model.require(change(kept) @ held == moved + unsteered)

    if model.problem.rolling:
        value = LATER_USE * terminal_price(model, load.bus) / max(model.mean(name, "cop"), 0.1)
        model.add_cost_each("terminal", name, "", inside[-1:], -sign * value)
    else:
        missing = model.slack(penalty_weight(Priority.FINAL_LEVEL), size=1)
        final_kwh = model.parameter(np.clip(start_kwh, low_kwh[:, -1:], high_kwh[:, -1:]))
        model.require(sign * (inside[-1:] - final_kwh) + missing >= 0)
    model.inject(name, load.bus, -power, forced=bool(fixed_kw.any()))
    model.tie_break(power, 3.0)
    model.non_anticipative(load.bus, power)
    model.report(name, "temperature_c", held / kwh_per_k + base_c)
    model.report_worst_shortfall(name, "temperature outside its band", below + above)
