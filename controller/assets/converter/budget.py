"""Plans a unit's yearly budget of hours.

What is left of the budget caps the plan. A rolling plan sees only a day of the year, so it also pays a bid
price for each hour, as in revenue management: the earning that is exceeded in just as many of the year's
remaining hours as the budget has left. Earnings are estimated from prices and demand alone, and so do not
depend on whether the unit ran. Their distribution is that of the hours seen so far and of the horizon. If
the price is too high, the budget's share of the remaining year grows, and the price falls.
"""

from datetime import datetime

import numpy as np

from controller.assets.converter.operation import Machine, corners
from controller.assets.converter.settings import Chp, YearlyBudget
from controller.network.priority import Priority
from controller.network.topology import POWER
from controller.planning.builder import Expression
from controller.planning.model import Model, summing
from controller.planning.penalties import penalty_weight
from controller.planning.state import EARNING_RATIO, LEAST_EARNING, UnitHours
from controller.planning.terminal_value import terminal_price
from controller.series.timegrid import Floats
from controller.site.roles import Storing

DISCOUNT = 0.95
"""Makes the earlier of two equal hours the better one, since the later may never come."""


def hours_so_far(model: Model, name: str, unit: Machine) -> UnitHours:
    stated = UnitHours(unit.initial.run_h or 0.0, unit.initial.budget_spent_h or 0.0)
    return model.state.hours.get(name, stated)


def add_budget(
    model: Model, name: str, unit: Machine, budget: YearlyBudget, on: Expression, output: Expression
) -> None:
    """Keep the unit within its budget, unless demand would go unmet. `output` is its main one."""
    now, rated_kw = hours_so_far(model, name, unit), unit.supply_kw
    use = on if budget.full_load_h is None else output / rated_kw
    years, year_of_step = np.unique([moment.year for moment in model.grid.local], return_inverse=True)
    left_h = np.maximum(budget.hours - now.spent_h * (years == (now.year or years[0])), 0.0)
    # An hour at full load weighs less than the demand that an hour at the least output could serve.
    weighed_kw = rated_kw if budget.full_load_h is not None else unit.min_kw or 0.1 * rated_kw
    beyond = model.slack(penalty_weight(Priority.TEMPERATURE) * min(weighed_kw, 1e3), size=len(years))
    model.require(summing(year_of_step, len(years), model.hours) @ use - beyond <= left_h)
    model.report_shortfall(name, "beyond its yearly budget", beyond, rated_kw)
    if not model.problem.rolling or model.site.planning.objective == "emissions":
        return
    earnings = _earnings_per_h(model, name, unit, budget)
    prices = np.zeros(len(years))
    for index, year in enumerate(years.tolist()):
        begin_s, end_s = (
            datetime(it, 1, 1, tzinfo=model.site.timezone).timestamp() for it in (year, year + 1)
        )
        if end_s > model.grid.end_s:
            share = left_h[index] * 3600 / (end_s - max(begin_s, model.grid.start_s))
            prices[index] = _bid_price(now, earnings, model.hours, share)
    model.add_cost_each("terminal", name, "", use, prices[year_of_step] * model.hours)
    model.report(name, "earning_per_h", earnings)
    model.report(name, "budget_price_per_h", prices[year_of_step])


def _bid_price(now: UnitHours, earnings: Floats, hours: Floats, share: float) -> float:
    """Return a little less than the earning that this share of all hours reaches."""
    levels = np.append(EARNING_RATIO ** np.array(list(now.earnings_h), dtype=float), earnings)
    order = np.argsort(-levels)
    passed_h = np.append(list(now.earnings_h.values()), hours)[order].cumsum()
    last = int(np.searchsorted(passed_h, share * passed_h[-1]))
    return (
        DISCOUNT * float(levels[order[last]])
        if last < len(order) and levels[order[last]] > LEAST_EARNING
        else 0.0
    )


def _earnings_per_h(model: Model, name: str, unit: Machine, budget: YearlyBudget) -> Floats:
    """Estimate what an hour of the budget would save in each step, at the best corner of the unit's range."""
    best: Floats = np.zeros(model.steps)
    for power_kw, heat_kw in corners(model, name, unit):
        if not (output_kw := power_kw if unit.axis == "power" else heat_kw):
            continue
        flows_kw = {unit.main_bus: output_kw}
        if isinstance(unit, Chp):
            flows_kw[unit.heat_bus] = heat_kw
        for bus, kwh in next(iter(model.supplies[name])).inputs.items():
            flows_kw[bus] = -kwh * output_kw
        earning = sum(_worth_per_h(model, name, unit, bus, kw) for bus, kw in flows_kw.items())
        earning -= unit.cost.per_h(power_kw, heat_kw)
        earning -= unit.fuel_per_h(power_kw, heat_kw) * _expected(model, model.series(name, "fuel_price"))
        best = np.maximum(best, earning * (1 if budget.full_load_h is None else unit.supply_kw / output_kw))
    if unit.available:
        best *= _expected(model, model.series(name, "available")) > 0
    return best


def _worth_per_h(model: Model, name: str, unit: Machine, bus: str, flow_kw: float) -> Floats:
    """Value a flow at what else would supply the bus, as far as there is demand, and the rest as export."""
    own, sold = np.full(model.steps, terminal_price(model, bus)), np.zeros(model.steps)
    if bus == POWER and (grid := model.site.grid_name) and not model.is_island:
        own, sold = (_expected(model, model.series(grid, key)) for key in ("import_price", "export_price"))
    if unit.bonus and bus == unit.main_bus:
        own = own + _expected(model, model.series(name, "bonus.own_use"))
        sold = sold + _expected(model, model.series(name, "bonus.export"))
    demands_kw = [_expected(model, kw) for kw in model.demands_kw(bus)]
    # Without a load, power is exported, and any other bus is taken to want all of it.
    demand_kw = (
        np.sum(demands_kw, axis=0) if demands_kw else np.full(model.steps, 0.0 if bus == POWER else flow_kw)
    )
    if any(store.bus == bus for store in model.site.of(Storing).values()):
        demand_kw = np.maximum(demand_kw, np.average(demand_kw, weights=model.hours))
    used_kw = np.minimum(flow_kw, demand_kw)
    worth: Floats = used_kw * own + (flow_kw - used_kw) * sold
    return worth


def _expected(model: Model, values: Floats) -> Floats:
    expected: Floats = model.probabilities @ np.broadcast_to(values, (len(model.probabilities), model.steps))
    return expected
