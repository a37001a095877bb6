"""Plans import and export, and has the tariff price them."""

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.grid.settings import Grid
from controller.network.priority import Priority
from controller.network.topology import PHASES, POWER
from controller.planning.builder import Data, Expression
from controller.planning.kinds import Origin, Supply
from controller.planning.model import POLLUTANTS, Model
from controller.planning.penalties import penalty_weight
from controller.series.timegrid import Floats
from controller.site.roles import GRID_FACTORS
from controller.tariff.rows import Rows
from controller.tariff.tariff import Tariff


def add_asset(model: Model, name: str, grid: Grid) -> None:
    import_max_kw, export_room_kw = _limits_kw(model, grid)
    import_max_kw, export_max_kw = np.maximum(import_max_kw, 0), np.maximum(export_room_kw, 0)
    # A margin beyond the export limit is kept as an import, as far as the loads can take it.
    cushion_kw = np.clip(-export_room_kw, 0, import_max_kw)
    import_min_kw = np.minimum(cushion_kw, sum(model.demands_kw(POWER)))
    bought, sold = _one_way(model, name, import_max_kw, export_max_kw, import_min_kw)
    exchange, model.exported = bought - sold, sold
    model.inject(name, POWER, exchange)
    _follow_setpoints(model, exchange)
    billed, credited, reach_kw = bought, sold, np.zeros(1)
    if trade := model.state.trades.get("power"):
        reach_kw = abs(trade.kw) + sum(abs(offer.kw) for offer in trade.offers)
        billed, credited = _one_way(model, name, import_max_kw + reach_kw, export_max_kw + reach_kw)
        model.require(billed - credited + model.traded["power"] == exchange)
    most_kw = float(import_max_kw.max() + np.max(reach_kw)), float(export_max_kw.max() + np.max(reach_kw))
    _add_charges(model, name, (exchange, bought, billed, credited), most_kw)
    for pollutant in POLLUTANTS:
        model.add_cost(pollutant, name, "import", billed, model.series(name, GRID_FACTORS[pollutant]))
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
    assert model.site.grid
    pays = (model.series(name, model.site.grid.credit_key) > model.series(name, "import_price")).any(axis=0)
    tempting = np.flatnonzero(pays & (import_max_kw * export_max_kw > 0))
    if tempting.size:
        # The convex hull of "one way at a time" leaves less for the choice to repair.
        both = multiply(export_max_kw, bought) + multiply(import_max_kw, sold)
        model.require(both[tempting] <= (import_max_kw * export_max_kw)[tempting])
    return bought, sold


def _follow_setpoints(model: Model, exchange: Expression) -> None:
    """Hold the exchange at the lowest setpoint in each step that setpoints fill at least half of."""
    wanted_kw, shares = np.full(model.steps, np.inf), np.zeros(model.steps)
    for setpoint in () if model.state.islanded else model.state.grid_setpoints:
        share = model.grid.overlap(setpoint.start_s, setpoint.end_s)
        wanted_kw, shares = np.where(share > 0, np.minimum(wanted_kw, setpoint.kw), wanted_kw), shares + share
    if (steps := np.flatnonzero(shares >= 0.5)).size:
        weight = penalty_weight(Priority.REQUEST) * model.hours[steps]
        above, below = (model.slack(weight, size=steps.size) for _ in range(2))
        model.require(exchange[steps] - above + below == wanted_kw[steps])


def _limits_kw(model: Model, grid: Grid) -> Floats:
    """Return the limits of import and export in each step, less the margin. They may be negative."""
    limits_kw = np.outer([grid.import_max_kw, grid.export_max_kw], np.ones(model.steps))
    for limit in model.state.grid_limits:
        steps = model.grid.overlap(limit.start_s, limit.end_s) > 0
        for side_kw, outside_kw in zip(limits_kw, (limit.import_max_kw, limit.export_max_kw), strict=True):
            if outside_kw is not None:
                side_kw[steps] = np.minimum(side_kw[steps], max(outside_kw, 0.0))
    return (limits_kw - grid.margin_kw) * (not model.state.islanded)


def _add_charges(
    model: Model,
    name: str,
    flows: tuple[Expression, Expression, Expression, Expression],
    most_kw: tuple[float, float],
) -> None:
    tariff, step_h = Tariff(model.site), float(np.median(model.hours))
    horizon = tariff.horizon(model.grid, model.problem.scenario_set.series, model.probabilities)
    per_kwh = sum(each.highest_price / max(each.window_s / 3600, step_h) for each in tariff.demands)
    rows = Rows(model, name, horizon, *flows, *most_kw, per_kwh)
    standing = tariff.standing_at(model.grid.start_s, model.state.standing)
    for charge in tariff.charges:
        charge.plan(rows, standing)
