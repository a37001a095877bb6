"""Plans one uninterruptible cycle in each of an appliance's windows."""

from dataclasses import dataclass

import numpy as np

from controller.assets.appliance.settings import Appliance
from controller.network.priority import Priority
from controller.planning.builder import Expression
from controller.planning.model import Model, total
from controller.planning.penalties import penalty_weight
from controller.planning.program import Flags, Indices, Matrix
from controller.planning.terminal_value import terminal_price
from controller.series.timegrid import Floats, TimeGrid


@dataclass(frozen=True)
class Starts:
    """The choice of one start in a window. The last option leaves the cycle out."""

    columns: Indices
    first_step: int

    def moves(self, values: Floats, steps: range) -> Flags:
        options = np.eye(len(values), dtype=bool)
        return options if self.first_step in steps else options[:0]


def add_asset(model: Model, name: str, appliance: Appliance) -> None:
    grid, (pin, pinned) = model.grid, model.pin(name)
    began_s = model.state.cycle_started_s.get(name, -np.inf)
    begun = np.array([began_s] if began_s + appliance.cycle_s > grid.start_s else [])
    drawn = [np.where(pinned, abs(pin.kw(appliance.bus)), _power_kw(grid, appliance, begun).sum(axis=1))]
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
            model.add_cost_each(
                "terminal", name, "", chosen[:-1], beyond_kwh * terminal_price(model, appliance.bus)
            )
    model.inject(name, appliance.bus, -total(drawn), forced=True)
    rows = model.add_output(total(running))
    model.reports[name]["on"] = lambda values: np.where(values[:, rows] > 0.5, 1.0, 0.0)


def _choose_start(model: Model, name: str, starts_s: Floats, cycle_kwh: float, opens_s: float) -> Expression:
    options = len(starts_s) + 1
    chosen = model.variable(1.0, size=options, stage="branching")
    model.rule(chosen.sum() == 1)
    skipped = chosen[-1:]
    model.add_cost_each("penalty", name, "", skipped, penalty_weight(Priority.CYCLE) * max(cycle_kwh, 1.0))
    model.report_shortfall(name, "cycle not run", skipped, cycle_kwh)
    model.add_cost_each(
        "tie_break", name, "", chosen, np.append(starts_s - opens_s, 0) / 3600 * max(cycle_kwh, 1.0)
    )
    model.switches.append(Starts(model.columns(chosen), model.grid.step_at(opens_s) or 0))
    return chosen


def _hint(model: Model, name: str, chosen: Expression, starts_s: Floats) -> None:
    """Suggest the first start at which the previous plan had the appliance running."""
    if (before := model.problem.previous) and name in before.assets:
        steps = (before.grid.step_at(start_s) for start_s in starts_s.tolist())
        ran = [step is not None and before.assets[name]["on"][0, step] == 1 for step in steps]
        if any(ran):
            model.hints.append((model.columns(chosen), np.eye(chosen.size)[ran.index(True)]))


def _power_kw(grid: TimeGrid, appliance: Appliance, starts_s: Floats) -> Floats:
    """Return the mean power in each step (rows) of a cycle that begins at each start (columns)."""
    stages_s = np.arange(len(appliance.cycle_kw) + 1) * appliance.stage_min * 60
    used_kwh = np.cumsum([0, *appliance.cycle_kw]) * appliance.stage_min / 60
    so_far_kwh = np.interp(grid.edges_s[:, None] - starts_s, stages_s, used_kwh)
    power_kw: Floats = np.diff(so_far_kwh, axis=0) / grid.hours[:, None]
    return power_kw


def _running(grid: TimeGrid, appliance: Appliance, starts_s: Floats) -> Floats:
    overlaps = (grid.edges_s[1:, None] > starts_s) & (grid.starts_s[:, None] < starts_s + appliance.cycle_s)
    return np.where(overlaps, 1.0, 0.0)
