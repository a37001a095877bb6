"""Adds what contracts ask of several assets at once: battery rules, export bonuses and signals.

Each rule is soft like any limit, since a pinned asset may break it.
"""

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.network.priority import Priority
from controller.network.topology import EXPORT, IMPORT, POWER
from controller.planning.builder import Data, Expression
from controller.planning.gains import Gains
from controller.planning.model import Model, total
from controller.planning.penalties import penalty_weight
from controller.planning.state import SignalLimit
from controller.site.contracts import AssetBus, directions, makers, other_users, paid_for_export, restricted
from controller.site.roles import Forecasted
from controller.site.signals import SIDES, Signal


def add_contracts(model: Model) -> None:
    site, grid = model.site, model.site.grid_name
    if stores := restricted(site, "may_feed_cars"):
        spared = [_flow(model, user) for user in other_users(site)]
        excess = total([_steered(model, stores, EXPORT), *spared]) - model.exported
        _keep(model, stores[0][0], "given to cars", excess)
    if grid is None:
        return
    if units := paid_for_export(site):
        _share_export(model, units)
    if model.is_island:
        return
    if stores := restricted(site, "may_export"):
        _keep(model, stores[0][0], "exported", -_flow(model, (grid, POWER)) - _all_made(model))
    if stores := restricted(site, "may_charge_from_grid"):
        _keep(
            model, stores[0][0], "charged from the grid", _steered(model, stores, IMPORT) - _all_made(model)
        )
    for limit in model.state.signal_limits:
        _obey(model, grid, limit)


def _share_export(model: Model, units: list[AssetBus]) -> None:
    """Count as much of the export as can be as these units', and pay the difference between the bonuses."""
    shares, kept = [], []
    for unit in units:
        name, share, rest = unit[0], model.variable(), model.variable()
        model.require(share + rest == _made(model, unit))
        premium = model.series(name, "bonus.export") - model.series(name, "bonus.own_use")
        model.add_cost("cost", name, "bonus", share, -premium)
        model.report(name, "exported_kw", share)
        shares.append(share)
        kept.append(rest)
    used_here, of_others = (model.variable(_reach_kw(model)) for _ in range(2))
    model.require(used_here == total(kept))
    model.require(total(shares) + of_others == model.exported)
    model.exclude(used_here, of_others)
    model.tie_break(of_others, 1.0)


def _obey(model: Model, grid: str, limit: SignalLimit) -> None:
    signal, direction = Signal.of(model.site, limit.signal), limit.direction
    ports = [(name, POWER) for name in signal.members]
    if signal.circuit is None:
        ports = [port for port in ports if direction in directions(model.site.assets[port[0]], POWER)]
        carried = [_one_way(model, port, direction) for port in ports]
    else:
        carried = [-direction * _flow(model, port) for port in ports]
    excess = total([np.full(model.steps, -limit.most_kw), *carried])
    what, holds = f"beyond its {SIDES[direction]} limit", 1.0 * (model.grid.starts_s < limit.until_s)
    if not (signal.settings.section_14a and direction == IMPORT):
        _keep(model, limit.signal, what, excess, holds)
        return
    # Only what the devices take from the grid counts. So either they keep to the limit, or the site does.
    of_group, of_site = (model.variable(_reach_kw(model)) for _ in range(2))
    model.exclude(of_group, of_site)
    model.tie_break(of_group + of_site, 0.1)
    beyond = _keep(model, limit.signal, what, excess - of_group, holds)
    imported = _flow(model, (grid, POWER))
    model.require(multiply(holds, imported - limit.most_kw) - of_site <= beyond)


def _keep(model: Model, subject: str, what: str, excess: Expression, holds: Data = 1.0) -> Expression:
    """Keep an excess at or below zero wherever the rule holds, and return what is beyond it."""
    beyond = model.slack(penalty_weight(Priority.LIMIT) * Gains(model).of_deficit(POWER) * model.hours)
    model.require(multiply(holds, excess) <= beyond)
    model.report_shortfall(subject, what, beyond, model.hours)
    return beyond


def _reach_kw(model: Model) -> float:
    """Return a power that no flow passes, even a pinned one. An either-or rule needs such a bound."""
    site, series = model.site, model.problem.scenario_set.series
    sizes_kw = [asset.supply_kw for asset in site.assets.values() if asset.supply_kw < np.inf]
    sizes_kw += [float(np.abs(values).max()) for (_, key), values in series.items() if key.endswith("_kw")]
    sizes_kw += [abs(kw) for pin in model.state.pins.values() for kw in pin.flows_kw.values()]
    return 2 * sum(sizes_kw) + (site.grid.export_max_kw if site.grid else 0.0)


def _flow(model: Model, port: AssetBus) -> Expression:
    return total(
        [np.zeros(model.steps), *(it.kw for it in model.flows.get(port[1], ()) if it.asset == port[0])]
    )


def _one_way(model: Model, port: AssetBus, direction: int) -> Expression:
    """Return at least what an asset draws (`IMPORT`) or feeds (`EXPORT`), for a sum that is held down."""
    part = model.variable()
    model.require(-direction * _flow(model, port) <= part)
    return part


def _steered(model: Model, stores: list[AssetBus], direction: int) -> Expression:
    """Add up what stores draw or feed while they follow the plan. No unit is started for a pinned one."""
    return total([multiply(1.0 * ~model.pin(it[0])[1], _one_way(model, it, direction)) for it in stores])


def _made(model: Model, port: AssetBus) -> Expression:
    """Return exactly what an asset feeds, for a sum that a plan would gain by overstating."""
    asset, flow = model.site.assets[port[0]], _flow(model, port)
    if isinstance(asset, Forecasted):
        # An inverter's standby draw shows as a negative output.
        return flow + model.parameter(np.maximum(-model.series(port[0], asset.level_key), 0))
    if IMPORT not in directions(asset, port[1]):
        return flow
    made, taken = (model.variable(_reach_kw(model)) for _ in range(2))
    model.require(made - taken == flow)
    model.exclude(made, taken)
    model.tie_break(taken, 0.1)
    return made


def _all_made(model: Model) -> Expression:
    return total([np.zeros(model.steps), *(_made(model, port) for port in makers(model.site))])
