"""Adds the rows that assets share: the balance of each bus, and the limits of circuits and fuses."""

from collections import Counter

from controller.network.priority import Priority
from controller.network.topology import HEAT, PHASES, POWER, ROOT, Row
from controller.planning.gains import Gains
from controller.planning.model import Model, total
from controller.planning.penalties import penalty_weight


def add_network(model: Model) -> None:
    gains = Gains(model)
    for bus in model.flows:
        _add_balance(model, bus, gains)
    _add_limits(model, gains)


def _add_balance(model: Model, bus: str, gains: Gains) -> None:
    weight = penalty_weight(Priority.BALANCE) * model.hours
    surplus = model.slack(weight * gains.of_surplus(bus))
    deficit = model.slack(weight * gains.of_deficit(bus))
    imbalance = surplus - deficit
    flows = [flow.kw for flow in model.flows[bus]]
    # Traded power is part of the grid's flow already.
    if bus == HEAT and bus in model.traded:
        flows.append(model.traded[bus])
    model.balance_rows[bus] = model.require(total(flows) == imbalance)
    model.imbalances[bus] = model.add_output(imbalance)


def _add_limits(model: Model, gains: Gains) -> None:
    """Add a soft constraint for each limited row that some flow affects."""
    network, grid_name = model.network, model.site.grid_name
    # The grid's flow is what passes the root circuit, and not one of the flows within it.
    ports = [
        (kw, network.effects(POWER, model.site.assets[flow.asset].circuit, phases))
        for flow in model.flows.get(POWER, ())
        if flow.asset != grid_name
        for kw, phases in flow.parts
    ]
    # Phases that are loaded alike need only one constraint.
    rows = Counter(
        (row.subject, row.quantity in PHASES, most, factors)
        for row, most in network.limits.items()
        if any(factors := tuple(effects.get(row, 0.0) for _, effects in ports)) and _is_live(model, row)
    )
    weight = penalty_weight(Priority.LIMIT) * gains.of_deficit(POWER) * model.hours
    for (circuit, is_current, most, factors), count in rows.items():
        to_kw = network.voltage_v / 1000 if is_current else 1.0
        carried = total(
            [to_kw * factor * kw for factor, (kw, _) in zip(factors, ports, strict=True) if factor]
        )
        # One phase carries only a third of an even load, which must still give way to its fuse.
        beyond = model.slack(weight * (len(PHASES) if is_current else 1))
        model.require(-beyond + carried <= to_kw * most)
        subject = grid_name if circuit == ROOT and grid_name else circuit
        what = f"beyond its {'phase_max_a' if is_current else 'max_kw'}"
        model.report_shortfall(subject, what, beyond, count * model.hours)


def _is_live(model: Model, row: Row) -> bool:
    return not (row.subject == ROOT and model.is_island)
