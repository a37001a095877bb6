"""Plans generators, boilers, heat pumps, CHP units and converters: their flows, costs and ramps."""

from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.converter.budget import add_budget, hours_so_far
from controller.assets.converter.commitment import Commitment, add_commitment, initial_state
from controller.assets.converter.curves import Curves
from controller.assets.converter.operation import Machine, Operation, add_operation, corners, output_range
from controller.assets.converter.settings import UNIT_CURVES, Boiler, Chp, Converter, Curve, HeatPump
from controller.network.priority import Priority
from controller.network.topology import HEAT, POWER
from controller.planning.builder import Data, Expression
from controller.planning.kinds import FlexibleRange, Origin, Supply
from controller.planning.model import (
    POLLUTANTS,
    Account,
    Model,
    RotatingUnit,
    SwitchedUnit,
    at_first,
    change,
    total,
)
from controller.planning.penalties import penalty_weight
from controller.planning.plan import Plan
from controller.planning.program import IN_USE
from controller.planning.terminal_value import terminal_price
from controller.series.timegrid import Floats

LOWEST_COP = 0.1
LOWEST_EFFICIENCY = 1e-3


def add_asset(model: Model, name: str, unit: Machine) -> None:
    pinned, commitment, steered = model.pin(name)[1], None, None
    if pinned.any() or is_switched(unit):
        too_weak = np.atleast_2d(output_range(model, name, unit)[1]).min(axis=0) < unit.min_kw
        commitment = add_commitment(model, name, unit, unavailable=too_weak & (_reverse_kw(unit) == 0))
        steered = commitment.on
        if pinned.any():
            steered = model.variable(1.0)
            model.require(steered == multiply(1.0 * ~pinned, commitment.on))
    operation = add_operation(model, name, unit, steered)
    offers_reserve = getattr(unit, "offers_reserve", False) and model.counts_reserve_on(unit.main_bus)
    if commitment:
        model.report(name, "on", commitment.on)
        model.switched[name] = SwitchedUnit(commitment.on, unit.min_down_h + unit.start_delay_s / 3600)
    else:
        _report_use(
            model, name, unit, operation, spins=offers_reserve or (unit.forms_grid and model.is_island)
        )
        model.formed_anyway |= unit.forms_grid
    _add_costs(model, name, unit, operation)
    if offers_reserve:
        most_kw = output_range(model, name, unit)[1] * np.ones(model.steps)
        model.reserves[name] = model.scaled(most_kw, operation.steered) - operation.net_output(unit)
    if commitment and unit.ramp_kw_per_h:
        _limit_ramp(model, name, unit, unit.ramp_kw_per_h, operation.net_output(unit), commitment)
    _connect(model, name, unit, operation, commitment)
    if commitment and unit.rotation:
        model.rotations[unit.rotation].append(_rotating(model, name, unit, commitment))
    if unit.bonus or unit.yearly_budget:
        output = operation.output(unit) + _pinned_outputs(model, name, unit)[unit.axis == "heat"]
        if unit.bonus:
            model.add_cost("cost", name, "bonus", output, -model.series(name, "bonus.own_use"))
        if unit.yearly_budget and commitment:
            add_budget(model, name, unit, unit.yearly_budget, commitment.on, output)


def is_switched(unit: Machine) -> bool:
    """Say whether being off differs from idling, so that on and off are decisions."""
    curves = (unit.cost, unit.fuel, unit.emission, unit.so2, unit.nox)
    return (
        isinstance(unit, Chp)
        or unit.max_starts_per_day is not None
        or any(curve.fixed for curve in curves)
        or any((unit.min_kw, unit.must_run, unit.ramp_kw_per_h, unit.min_up_h, unit.min_down_h))
        or any((unit.start_cost, unit.stop_cost, unit.cold_start))
        or any((unit.available, unit.yearly_budget, unit.rotation, unit.fuel_table))
        or any((unit.start_heat_loss_kwh, unit.stop_heat_gain_kwh))
    )


def switched_minimum_kw(unit: Machine) -> float | None:
    return unit.min_kw if is_switched(unit) else None


def supplies(model: Model, name: str, unit: Machine) -> Iterator[Supply]:
    """Yield the main output first. A CHP unit's cost is spread evenly over its power and heat."""
    least, full = (end(corners(model, name, unit)) for end in (min, max))
    if full_kw := sum(full):
        fuel_price = model.mean(name, "fuel_price")
        least_cost, cost = (unit.cost.per_h(*at) + fuel_price * unit.fuel_per_h(*at) for at in (least, full))
        per_h = {"cost": cost} | {
            key: getattr(unit, curve).per_h(*full) for key, curve in UNIT_CURVES.items()
        }
        per_kwh = {account: amount / full_kw for account, amount in per_h.items()}
        inputs: dict[str, float] = {}
        if isinstance(unit, HeatPump):
            inputs = {unit.bus: 1 / max(model.mean(name, "cop"), 1.0)}
        elif isinstance(unit, Converter):
            inputs = {bus: -kw for bus, kw in unit.by_products.items()}
            taken = 1 / max(model.mean(name, "efficiency"), LOWEST_EFFICIENCY)
            inputs[unit.input] = inputs.get(unit.input, 0.0) + taken
        yield Supply(unit.main_bus, per_kwh, Origin.UNIT, inputs, least_cost / full_kw)
        if isinstance(unit, Chp):
            yield Supply(unit.heat_bus, per_kwh, Origin.BY_PRODUCT)
    if isinstance(unit, Converter) and unit.reverse and unit.reverse.max_kw:
        yield Supply(unit.input, {}, inputs={unit.output: 1 / unit.reverse.efficiency})


def flexible_range(plan: Plan, name: str, unit: Machine, bus: str) -> FlexibleRange | None:
    """Return the range of a boiler whose output is free in each step, at a constant rate."""
    curves = (unit.cost, unit.fuel, unit.emission, unit.so2, unit.nox)
    if not isinstance(unit, Boiler) or unit.bus != bus or is_switched(unit) or any(c.heat2 for c in curves):
        return None
    kw = plan.assets[name][f"{bus}_kw"]
    cost = unit.cost.heat + unit.fuel.heat * plan.series[name, "fuel_price"]
    kg = {pollutant: getattr(unit, curve).heat for pollutant, curve in UNIT_CURVES.items()}
    return FlexibleRange(kw.min(axis=0), unit.max_kw - kw.max(axis=0), cost, kg)


def _rotating(model: Model, name: str, unit: Machine, commitment: Commitment) -> RotatingUnit:
    full, supply = max(corners(model, name, unit)), next(iter(model.supplies[name]), None)
    cost_per_kwh = 0.0
    if supply:
        inputs = sum(kwh * terminal_price(model, bus) for bus, kwh in supply.inputs.items() if kwh > 0)
        cost_per_kwh = abs(supply.per_kwh["cost"]) + inputs
    start_cost = max(unit.start_cost, unit.cold_start.cost if unit.cold_start else 0.0)
    run_h = hours_so_far(model, name, unit).run_h
    return RotatingUnit(
        name, commitment.on, commitment.may_run, run_h, cost_per_kwh * sum(full), start_cost + unit.stop_cost
    )


def _reverse_kw(unit: Machine) -> float:
    return unit.reverse.max_kw if isinstance(unit, Converter) and unit.reverse else 0.0


def _report_use(model: Model, name: str, unit: Machine, operation: Operation, spins: bool) -> None:
    """Report a unit that is always ready as on where some scenario uses it."""
    rows = model.add_output(operation.net_output(unit))
    model.reports[name]["on"] = lambda values: np.tile(
        1.0 * ((np.abs(values[:, rows]) > IN_USE).any(axis=0) | spins), (len(values), 1)
    )


def _pinned_outputs(model: Model, name: str, unit: Machine) -> tuple[Floats, Floats]:
    """Return the power and heat that a pin fixes, as the unit's curves see them."""
    pin, pinned = model.pin(name)
    main_kw = np.where(pinned, max(pin.kw(unit.main_bus), 0.0), 0.0)
    other_kw = np.where(pinned, pin.kw(unit.heat_bus) if isinstance(unit, Chp) else 0.0, 0.0)
    return (main_kw, other_kw) if unit.axis == "power" else (other_kw, main_kw)


def _add_costs(model: Model, name: str, unit: Machine, operation: Operation) -> None:
    region, pinned = np.array(corners(model, name, unit)), model.pin(name)[1]
    curves = Curves(model, name, region, operation.steered, operation.power, operation.heat)
    pinned_on = pinned * any(model.pin(name)[0].flows_kw.values())
    priced: list[tuple[Account, str, Curve, Data]] = [
        ("cost", "running", unit.cost, 1.0),
        ("cost", "fuel", unit.fuel, model.series(name, "fuel_price")),
        *((pollutant, "running", getattr(unit, UNIT_CURVES[pollutant]), 1.0) for pollutant in POLLUTANTS),
    ]
    for account, what, curve, price in priced:
        curves.add_cost(account, what, curve, price)
        if pinned_on.any():
            pinned_per_h = curve.per_h(*_pinned_outputs(model, name, unit), pinned_on)
            model.add_cost_each(account, name, what, pinned_per_h, price * model.hours)
    if unit.fuel_table:
        price, outputs_kw = model.series(name, "fuel_price"), region[:, int(unit.axis == "heat")]
        low_kw = 0.0 if isinstance(unit, Converter) else outputs_kw.min()
        curves.add_table(unit.fuel_table, operation.output(unit), (low_kw, outputs_kw.max()), price)
        if pinned_on.any():
            pinned_per_h = unit.fuel_per_h(*_pinned_outputs(model, name, unit), pinned_on)
            model.add_cost_each("cost", name, "fuel", pinned_per_h, price * model.hours)
    model.tie_break(operation.output(unit), 3.0)
    if operation.backward is not None:
        model.tie_break(operation.backward, 3.0)


def _limit_ramp(
    model: Model, name: str, unit: Machine, kw_per_h: float, output: Expression, commitment: Commitment
) -> None:
    """Limit the change between the middles of two running steps. A start, a stop and a pin may jump."""
    now, (pin, pinned) = initial_state(model, name, unit), model.pin(name)
    reach_kw = kw_per_h * (model.hours + np.append(model.hours[0], model.hours[:-1])) / 2
    before_kw, first = now.output_kw if now.running else None, int(pinned.sum())
    if first:
        before_kw = pin.kw(unit.main_bus) or None
    steps = np.arange(first + (before_kw is None), model.steps)
    if not steps.size:
        return
    most_kw, reverse_kw = output_range(model, name, unit)[1], _reverse_kw(unit)
    high_kw = float(np.max(most_kw))
    low_kw, jump_kw = -reverse_kw or min(unit.min_kw, high_kw), max(high_kw, reverse_kw)
    known_kw = np.roll(at_first(np.clip(before_kw or 0.0, low_kw, high_kw), model.steps), first)
    rise = change(np.ones(model.steps)) @ output - known_kw
    reach = multiply(reach_kw, commitment.on - commitment.start)
    if reverse_kw or np.ptp(most_kw):
        # A falling `max_kw`, or the gap below `min_kw` on the way to reverse, can force a jump.
        too_fast = model.slack(penalty_weight(Priority.DEVICE) * model.hours)
        model.report_shortfall(name, "ramp not kept", too_fast, model.hours)
        reach = reach + too_fast
    jumps = commitment.start + commitment.stop
    model.require((rise - reach - jump_kw * (jumps if reverse_kw else commitment.start))[steps] <= 0)
    model.require((rise + reach + jump_kw * (jumps if reverse_kw else commitment.stop))[steps] >= 0)


def _connect(
    model: Model, name: str, unit: Machine, operation: Operation, commitment: Commitment | None
) -> None:
    power, heat = operation.power, operation.heat
    if model.pin(name)[1].any():
        pinned_power_kw, pinned_heat_kw = _pinned_outputs(model, name, unit)
        power, heat = power + pinned_power_kw, heat + pinned_heat_kw
    output = power if unit.axis == "power" else heat
    flows: dict[str, list[Expression]] = defaultdict(list)
    for bus, kw in _input_flows(model, name, unit, output, operation.backward):
        flows[bus].append(kw)
    flows[unit.main_bus].append(output)
    if isinstance(unit, Chp):
        flows[unit.heat_bus].append(heat)
    if unit.main_bus == POWER:
        model.unit_outputs[name] = total(flows[POWER])
    # An inverter only passes on what the assets behind it do, so it has no setpoint to share.
    is_inverter = isinstance(unit, Converter) and model.is_electric(unit.input)
    if not (is_inverter or (unit.forms_grid and model.is_island)):
        model.non_anticipative(unit.main_bus, output)
    if commitment and (unit.start_heat_loss_kwh or unit.stop_heat_gain_kwh):
        exchanged_kwh = (
            unit.stop_heat_gain_kwh * commitment.stop - unit.start_heat_loss_kwh * commitment.start
        )
        warmth = multiply(1 / model.hours, exchanged_kwh)
        model.report(name, "switching_heat_kw", warmth)
        flows[unit.heat_side or HEAT].append(warmth)
    for bus, parts in flows.items():
        model.inject(
            name, bus, total(parts), forced=commitment is not None or not isinstance(unit, Converter)
        )


def _input_flows(
    model: Model, name: str, unit: Machine, output: Expression, backward: Expression | None
) -> Iterator[tuple[str, Expression]]:
    """Yield the flows that follow from a unit's output, and those of running backwards."""
    if isinstance(unit, HeatPump):
        source, efficiency, by_products = unit.bus, np.maximum(model.series(name, "cop"), LOWEST_COP), {}
    elif isinstance(unit, Converter):
        source, by_products = unit.input, unit.by_products
        efficiency = np.maximum(model.series(name, "efficiency"), LOWEST_EFFICIENCY)
    else:
        return
    column = model.variable()
    model.require(column == output)
    yield source, -model.scaled(1 / efficiency, column)
    yield from ((bus, kw * column) for bus, kw in by_products.items())
    if isinstance(unit, Converter) and unit.reverse and backward is not None:
        pin, pinned = model.pin(name)
        backward = backward + pinned * max(-pin.kw(unit.output), 0.0)
        yield unit.output, -backward
        yield unit.input, unit.reverse.efficiency * backward
