"""An uninterruptible cycle in each window, and a temperature kept within a band."""

from dataclasses import dataclass

import numpy as np

from controller.assets.appliance.settings import Appliance
from controller.assets.thermal_mass.settings import Thermostat
from controller.planning.model import Model, at_first, change, total
from controller.planning.program import Flags, Indices, Matrix
from controller.planning.shortfalls import Rank
from controller.planning.statement import Expression
from controller.planning.worth import later_price
from controller.series.timegrid import Floats, TimeGrid

LATER_USE = 0.7
"""The share of the warmth or cold left at the end of a rolling plan that later saves energy."""


@dataclass(frozen=True)
class Starts:
    """The choice of one start in a window. The last option leaves the cycle out."""

    columns: Indices
    first_step: int

    def moves(self, values: Floats, steps: range) -> Flags:
        options = np.eye(len(values), dtype=bool)
        return options if self.first_step in steps else options[:0]


def state_appliance(model: Model, name: str, appliance: Appliance) -> None:
    grid, (pin, pinned) = model.grid, model.pin(name)
    began_s = model.state.cycle_started_s.get(name, -np.inf)
    begun = np.array([began_s] if began_s + appliance.cycle_s > grid.start_s else [])
    drawn = [np.where(pinned, abs(pin.power_kw), _power_kw(grid, appliance, begun).sum(axis=1))]
    running = [_running(grid, appliance, begun).sum(axis=1)]
    free_from_s = max(grid.start_s, pin.until_s, began_s + appliance.cycle_s)
    cycle_kwh = sum(appliance.cycle_kw) * appliance.stage_min / 60
    for opens_s, closes_s in appliance.windows(grid.start_s, grid.end_s, grid.zone):
        latest_s = closes_s - appliance.cycle_s
        if began_s >= opens_s or latest_s >= grid.end_s:
            continue
        starts_s = np.unique(np.maximum(grid.starts_s, max(opens_s, free_from_s)))
        starts_s = starts_s[starts_s <= latest_s]
        chosen = _choose_start(model, name, starts_s, cycle_kwh, opens_s)
        if starts_s.size:
            _hint(model, name, chosen, starts_s)
            power_kw = _power_kw(grid, appliance, starts_s)
            drawn.append(Matrix(power_kw) @ chosen[:-1])
            running.append(Matrix(_running(grid, appliance, starts_s)) @ chosen[:-1])
            # Otherwise the part beyond the horizon would look free.
            beyond_kwh = (cycle_kwh - model.hours @ power_kw) * model.problem.rolling
            model.book_each("worth", name, "", chosen[:-1], beyond_kwh * later_price(model, "power"))
    model.feed(name, "power", -total(drawn), forced=True)
    rows = model.watch(total(running))
    model.reports[name]["on"] = lambda values: np.where(values[:, rows] > 0.5, 1.0, 0.0)


def _choose_start(model: Model, name: str, starts_s: Floats, cycle_kwh: float, opens_s: float) -> Expression:
    options = len(starts_s) + 1
    chosen = model.variable(1.0, size=options, stage="decisive")
    model.rule(chosen.sum() == 1)
    skipped = chosen[-1:]
    model.book_each("penalty", name, "", skipped, Rank.APPLIANCE * max(cycle_kwh, 1.0))
    model.report_missing(name, "cycle not run", skipped, cycle_kwh)
    model.book_each("nudge", name, "", chosen, np.append(starts_s - opens_s, 0) / 3600 * max(cycle_kwh, 1.0))
    model.switches.append(Starts(model.columns(chosen), model.grid.step_at(opens_s) or 0))
    return chosen


def _hint(model: Model, name: str, chosen: Expression, starts_s: Floats) -> None:
    """The first start at which the previous plan had the appliance running."""
    if (before := model.problem.previous) and name in before.assets:
        steps = (before.grid.step_at(start_s) for start_s in starts_s.tolist())
        ran = [step is not None and before.assets[name]["on"][0, step] == 1 for step in steps]
        if any(ran):
            model.hints.append((model.columns(chosen), np.eye(chosen.size)[ran.index(True)]))


def _power_kw(grid: TimeGrid, appliance: Appliance, starts_s: Floats) -> Floats:
    """Steps by starts: the mean power of a cycle that begins then."""
    stages_s = np.arange(len(appliance.cycle_kw) + 1) * appliance.stage_min * 60
    used_kwh = np.cumsum([0, *appliance.cycle_kw]) * appliance.stage_min / 60
    so_far_kwh = np.interp(grid.edges_s[:, None] - starts_s, stages_s, used_kwh)
    power_kw: Floats = np.diff(so_far_kwh, axis=0) / grid.hours[:, None]
    return power_kw


def _running(grid: TimeGrid, appliance: Appliance, starts_s: Floats) -> Floats:
    overlaps = (grid.edges_s[1:, None] > starts_s) & (grid.starts_s[:, None] < starts_s + appliance.cycle_s)
    return np.where(overlaps, 1.0, 0.0)


def state_thermostat(model: Model, name: str, load: Thermostat) -> None:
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
    below, above = (model.slack(Rank.TEMPERATURE * model.shares_of_day) for _ in range(2))
    held = inside - below + above

    rate_per_h = load.loss_kw_per_k / kwh_per_k
    kept = np.exp(-rate_per_h * model.hours)
    lasting_h = -np.expm1(-rate_per_h * model.hours) / rate_per_h if rate_per_h else model.hours
    start_c = model.state.temperatures_c.get(name, load.initial_c(min_c[0, 0], max_c[0, 0]))
    start_kwh = (start_c - base_c) * kwh_per_k
    leaking_in_kw = load.loss_kw_per_k * (model.series(name, "ambient_c") - base_c)
    gained_kw = leaking_in_kw - sign * model.series(name, "draw_kw")
    unsteered = model.given(lasting_h * gained_kw + at_first(kept[0] * start_kwh, model.steps))
    moved = model.scaled(sign * np.maximum(model.series(name, "cop"), 0) * lasting_h, power)
    model.require(change(kept) @ held == moved + unsteered)

    if model.problem.rolling:
        worth = LATER_USE * later_price(model, load.bus) / max(model.mean(name, "cop"), 0.1)
        model.book_each("worth", name, "", inside[-1:], -sign * worth)
    else:
        missing = model.slack(Rank.FINAL_LEVEL, size=1)
        final_kwh = model.given(np.clip(start_kwh, low_kwh[:, -1:], high_kwh[:, -1:]))
        model.require(sign * (inside[-1:] - final_kwh) + missing >= 0)
    model.feed(name, load.bus, -power, forced=bool(fixed_kw.any()))
    model.nudge(power, 3.0)
    if load.bus == "power":
        model.share(power)
    model.report(name, "temperature_c", held / kwh_per_k + base_c)
    model.report_worst(name, "temperature outside its band", below + above)
