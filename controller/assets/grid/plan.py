"""Plans import and export, the peak charge, and the price of leaving the day-ahead schedule."""

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.grid.settings import Grid
from controller.network.topology import PHASES, POWER
from controller.planning.builder import Data, Expression
from controller.planning.kinds import Origin, Supply
from controller.planning.model import POLLUTANTS, Model, summing
from controller.series.timegrid import Floats
from controller.site.roles import GRID_FACTORS


def add_asset(model: Model, name: str, grid: Grid) -> None:
    import_max_kw, export_room_kw = _limits_kw(model, grid)
    import_max_kw, export_max_kw = np.maximum(import_max_kw, 0), np.maximum(export_room_kw, 0)
    # A margin beyond the export limit is kept as an import, as far as the loads can take it.
    cushion_kw = np.clip(-export_room_kw, 0, import_max_kw)
    import_min_kw = np.minimum(cushion_kw, sum(model.demands_kw(POWER)))
    bought, sold = _one_way(model, name, import_max_kw, export_max_kw, import_min_kw)
    exchange = bought - sold
    model.inject(name, POWER, exchange)
    billed, credited = bought, sold
    if trade := model.state.trades.get("power"):
        reach_kw = abs(trade.kw) + sum(abs(offer.kw) for offer in trade.offers)
        billed, credited = _one_way(model, name, import_max_kw + reach_kw, export_max_kw + reach_kw)
        model.require(billed - credited + model.traded["power"] == exchange)
    model.add_cost("cost", name, "import", billed, model.series(name, "import_price"))
    model.add_cost("cost", name, "export", credited, -model.series(name, "export_price"))
    for pollutant in POLLUTANTS:
        model.add_cost(pollutant, name, "import", billed, model.series(name, GRID_FACTORS[pollutant]))
    if grid.peak_price_per_kw:
        _charge_peak(model, name, grid, bought)
    if grid.deviation_price:
        _charge_deviation(model, name, grid, exchange)
    if grid.offers_reserve and model.holds_reserve:
        fuse_kw = len(PHASES) * (grid.phase_max_a or np.inf) * grid.voltage_v / 1000
        model.reserves[name] = np.minimum(import_max_kw, fuse_kw) - exchange


def supplies(model: Model, name: str, grid: Grid) -> list[Supply]:
    paths = {"cost": "import_price", **GRID_FACTORS}
    return [Supply(POWER, {account: model.mean(name, path) for account, path in paths.items()}, Origin.GRID)]


def _one_way(
    model: Model, name: str, import_max_kw: Floats, export_max_kw: Floats, import_min_kw: Data = 0.0
) -> tuple[Expression, Expression]:
    bought, sold = model.variable(import_max_kw, import_min_kw), model.variable(export_max_kw)
    model.exclude(bought, sold)
    model.tie_break(sold, 1.0)
    pays = (model.series(name, "export_price") > model.series(name, "import_price")).any(axis=0)
    tempting = np.flatnonzero(pays & (import_max_kw * export_max_kw > 0))
    if tempting.size:
        # The convex hull of "one way at a time" leaves less for the choice to repair.
        both = multiply(export_max_kw, bought) + multiply(import_max_kw, sold)
        model.require(both[tempting] <= (import_max_kw * export_max_kw)[tempting])
    return bought, sold


def _limits_kw(model: Model, grid: Grid) -> Floats:
    """Return the limits of import and export in each step, less the margin. They may be negative."""
    limits_kw = np.outer([grid.import_max_kw, grid.export_max_kw], np.ones(model.steps))
    for limit in model.state.grid_limits:
        steps = model.grid.overlap(limit.start_s, limit.end_s) > 0
        for side_kw, outside_kw in zip(limits_kw, (limit.import_max_kw, limit.export_max_kw), strict=True):
            if outside_kw is not None:
                side_kw[steps] = np.minimum(side_kw[steps], max(outside_kw, 0.0))
    return (limits_kw - grid.margin_kw) * (not model.state.islanded)


def _charge_peak(model: Model, name: str, grid: Grid, bought: Expression) -> None:
    _, months = np.unique(
        [moment.year * 12 + moment.month for moment in model.grid.local], return_inverse=True
    )
    paid_kw = grid.initial.peak_kw if model.state.peak_kw is None else model.state.peak_kw
    rises = model.variable(size=int(months[-1]) + 1)
    model.require(bought <= summing(months, rises.size).T @ rises + paid_kw * (months == 0))
    price = grid.peak_price_per_kw
    model.add_cost_each("cost", name, "peak", rises, price, fixed_cost=price / float(np.median(model.hours)))


def _charge_deviation(model: Model, name: str, grid: Grid, exchange: Expression) -> None:
    """Price deviations from the schedule. Where none is agreed, choose one for all scenarios."""
    agreed_kw = model.state.grid_schedule_kw
    if grid.schedule_kw is not None:
        agreed_kw = model.series(name, "schedule_kw")
    elif agreed_kw is None:
        agreed_kw = np.full(model.steps, np.nan)
    is_open = np.isnan(agreed_kw).reshape(-1, model.steps)[0]
    schedule = model.parameter(np.nan_to_num(agreed_kw))
    if is_open.any():
        steps = np.flatnonzero(is_open)
        chosen = model.variable(grid.import_max_kw, -grid.export_max_kw, len(steps), "first_stage")
        schedule = summing(steps, model.steps) @ chosen + schedule
    above, below = model.variable(), model.variable()
    model.require(exchange - schedule == above - below)
    model.add_cost("cost", name, "deviation", above + below, grid.deviation_price)
    model.report(name, "schedule_kw", schedule)
