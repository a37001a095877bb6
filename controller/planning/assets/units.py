"""Generators, boilers, heat pumps and CHP units: a point of their region while on, nothing while off."""

import numpy as np
from cvxpy.atoms.affine.binary_operators import multiply

from controller.assets.converter.settings import UNIT_CURVES, AnyUnit, Chp, Curve, Generator, HeatPump
from controller.planning.assets.curves import Curves
from controller.planning.assets.pieces import convex_pieces, distances
from controller.planning.assets.switching import Switching, initial_state, state_switching
from controller.planning.model import POLLUTANTS, Account, Model, at_first, change, total
from controller.planning.program import IN_USE, Choice
from controller.planning.rates import unit_corners
from controller.planning.statement import Data, Expression
from controller.series.timegrid import Floats
from controller.site.region import Point

LOWEST_COP = 0.1
Operation = tuple[Expression, Expression, Expression]
"""1 where the unit is on and not pinned, and the power and heat that it puts out there."""


def state_unit(model: Model, name: str, unit: AnyUnit) -> None:
    pin, pinned = model.pin(name)
    switching = state_switching(model, name, unit) if pinned.any() or is_switched(unit) else None
    steered, power, heat = (
        _switched(model, name, unit, switching) if switching else _idling(model, name, unit)
    )
    output = power if unit.main_bus == "power" else heat
    pinned_power_kw = pinned * pin.power_kw * (unit.main_bus == "power")
    pinned_heat_kw = pinned * pin.heat_kw * (unit.type != "generator")

    curves = Curves(model, name, np.array(unit_corners(unit)), steered, power, heat)
    for account, what, curve, price in _curves(model, name, unit):
        curves.book(account, what, curve, price)
        if pinned_power_kw.any() or pinned_heat_kw.any():
            pinned_per_h = curve.per_h(pinned_power_kw, pinned_heat_kw, pinned)
            model.book_each(account, name, what, pinned_per_h, price * model.hours)
    model.nudge(output, 3.0)
    if isinstance(unit, Generator | Chp) and unit.offers_reserve and model.holds_reserve:
        model.reserves[name] = unit.max_kw * steered - power
    if switching and unit.ramp_kw_per_h:
        _limit_ramp(model, name, unit, unit.ramp_kw_per_h, output, switching)
    if pinned.any():
        power, heat = power + pinned_power_kw, heat + pinned_heat_kw
    _connect(model, name, unit, power, heat, switching)


def is_switched(unit: AnyUnit) -> bool:
    """False for a unit whose being off is no different from idling."""
    curves = (unit.cost, unit.fuel, unit.emission, unit.so2, unit.nox)
    return (
        isinstance(unit, Chp)
        or unit.max_starts_per_day is not None
        or any(curve.fixed for curve in curves)
        or any((unit.min_kw, unit.must_run, unit.ramp_kw_per_h, unit.min_up_h, unit.min_down_h))
        or any((unit.start_cost, unit.stop_cost, unit.cold_start))
        or any((unit.start_heat_loss_kwh, unit.stop_heat_gain_kwh))
    )


def _switched(model: Model, name: str, unit: AnyUnit, switching: Switching) -> Operation:
    steered, (_, pinned) = switching.on, model.pin(name)
    if pinned.any():
        steered = model.variable(1.0)
        model.require(steered == multiply(1.0 * ~pinned, switching.on))
    power, heat = _operate(model, unit_corners(unit), steered)
    model.report(name, "on", switching.on)
    return steered, power, heat


def _idling(model: Model, name: str, unit: AnyUnit) -> Operation:
    """Always ready, and reported as on where some scenario uses it."""
    steered, output = model.variable(1.0, 1.0), model.variable(unit.max_kw)
    rows = model.watch(output)
    spins = isinstance(unit, Generator) and (
        (unit.offers_reserve and model.holds_reserve) or (unit.grid_forming and model.is_island)
    )
    model.reports[name]["on"] = lambda values: np.tile(
        1.0 * ((values[:, rows] > IN_USE).any(axis=0) | spins), (len(values), 1)
    )
    return (steered, output, 0 * output) if isinstance(unit, Generator) else (steered, 0 * output, output)


def _curves(model: Model, name: str, unit: AnyUnit) -> list[tuple[Account, str, Curve, Data]]:
    return [
        ("cost", "running", unit.cost, 1.0),
        ("cost", "fuel", unit.fuel, model.series(name, "fuel_price")),
        *((pollutant, "running", getattr(unit, UNIT_CURVES[pollutant]), 1.0) for pollutant in POLLUTANTS),
    ]


def _operate(model: Model, region: list[Point], on: Expression) -> tuple[Expression, Expression]:
    """Power and heat as a blend of the corners of one convex piece."""
    pieces = convex_pieces(region)
    shares = [on] if len(pieces) == 1 else [model.variable(1.0) for _ in pieces]
    blend = []
    for piece, share in zip(pieces, shares, strict=True):
        # Measuring from the first corner gives the duals of an idle unit their true slope.
        first, *others = np.array(piece)
        weights = [model.variable() for _ in others]
        blend += [(first, share), *zip((corner - first for corner in others), weights, strict=True)]
        if weights:
            model.require(total(weights) <= share)
    power, heat = (total([corner[axis] * weight for corner, weight in blend]) for axis in (0, 1))
    if len(pieces) > 1:
        model.require(total(shares) == on)
        corners = np.array([corner for corner, _ in blend])
        weight_columns = np.column_stack([model.columns(weight) for _, weight in blend])

        def closeness(point: Floats) -> Floats:
            return -np.column_stack([distances(piece, point[weight_columns] @ corners) for piece in pieces])

        model.choices.append(
            Choice(np.column_stack([model.columns(share) for share in shares]), merit=closeness)
        )
    return power, heat


def _limit_ramp(
    model: Model, name: str, unit: AnyUnit, kw_per_h: float, output: Expression, switching: Switching
) -> None:
    """Between the middles of two running steps. A start, a stop and a pin may jump."""
    now, (pin, pinned) = initial_state(model, name, unit), model.pin(name)
    reach_kw = kw_per_h * (model.hours + np.append(model.hours[0], model.hours[:-1])) / 2
    before_kw, first = now.output_kw if now.running else None, int(pinned.sum())
    if first:
        before_kw = (pin.power_kw if unit.main_bus == "power" else pin.heat_kw) or None
    steps = np.arange(first + (before_kw is None), model.steps)
    if steps.size:
        known_kw = np.roll(at_first(np.clip(before_kw or 0.0, unit.min_kw, unit.max_kw), model.steps), first)
        rise = change(np.ones(model.steps)) @ output - known_kw
        reach = multiply(reach_kw, switching.on - switching.start)
        model.require((rise - reach - unit.max_kw * switching.start)[steps] <= 0)
        model.require((rise + reach + unit.max_kw * switching.stop)[steps] >= 0)


def _connect(
    model: Model, name: str, unit: AnyUnit, power: Expression, heat: Expression, switching: Switching | None
) -> None:
    if isinstance(unit, HeatPump):
        output = model.variable()
        model.require(output == heat)
        drawn = model.scaled(1 / np.maximum(model.series(name, "cop"), LOWEST_COP), output)
        model.feed(name, "power", -drawn, forced=True)
    elif isinstance(unit, Generator | Chp):
        model.feed(name, "power", power, forced=True)
        model.unit_outputs[name] = power
        if not (unit.grid_forming and model.is_island):
            model.share(power)
    if switching and (unit.start_heat_loss_kwh or unit.stop_heat_gain_kwh):
        exchanged_kwh = unit.stop_heat_gain_kwh * switching.stop - unit.start_heat_loss_kwh * switching.start
        warmth = multiply(1 / model.hours, exchanged_kwh)
        model.report(name, "switching_heat_kw", warmth)
        model.feed(name, "heat", heat + warmth, forced=True)
    elif not isinstance(unit, Generator):
        model.feed(name, "heat", heat, forced=True)
