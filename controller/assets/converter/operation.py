"""States the output that a unit may have while it is on: a point of its region, or a converter's range."""

from dataclasses import dataclass

import numpy as np

from controller.assets.converter.pieces import convex_pieces, distances
from controller.assets.converter.settings import AnyUnit, Chp, Converter
from controller.planning.builder import Data, Expression
from controller.planning.model import Model, total
from controller.planning.program import Disjunction
from controller.series.timegrid import Floats
from controller.site.region import Point

Machine = AnyUnit | Converter


@dataclass(frozen=True)
class Operation:
    """Holds a unit's variables. All are zero in the steps in which it is pinned."""

    steered: Expression
    """1 where it is on."""
    power: Expression
    heat: Expression
    """The two outputs that its curves speak of."""
    backward: Expression | None = None
    """What a reversible converter takes from its output bus."""

    def output(self, unit: Machine) -> Expression:
        return self.power if unit.axis == "power" else self.heat

    def net_output(self, unit: Machine) -> Expression:
        return self.output(unit) if self.backward is None else self.output(unit) - self.backward


def output_range(model: Model, name: str, unit: Machine) -> tuple[Data, Data]:
    """Return the least and the most main output while on.

    Where `max_kw` is below `min_kw`, a converter that is held on gives `max_kw`. A reversible one can be on
    without any output, and gives none.
    """
    if not isinstance(unit, Converter):
        return unit.min_kw, unit.max_kw
    most_kw = np.maximum(model.series(name, "max_kw"), 0) * (model.series(name, "efficiency") > 0)
    if unit.reverse:
        most_kw = most_kw * (most_kw >= unit.min_kw)
    return np.minimum(most_kw, unit.min_kw), most_kw


def corners(model: Model, name: str, unit: Machine) -> list[Point]:
    """Return the corners of a unit's region as `(power, heat)`. The greatest is its full output."""
    if isinstance(unit, Chp):
        return unit.region
    most_kw = float(np.max(output_range(model, name, unit)[1]))
    return [(kw, 0.0) if unit.axis == "power" else (0.0, kw) for kw in (min(unit.min_kw, most_kw), most_kw)]


def add_operation(model: Model, name: str, unit: Machine, steered: Expression | None) -> Operation:
    """Add a unit's outputs. Without `steered`, it is always ready and has no least output."""
    if steered is not None and not isinstance(unit, Converter):
        return Operation(steered, *_add_region(model, corners(model, name, unit), steered))
    least_kw, most_kw = output_range(model, name, unit)
    on, output = model.variable(1.0, 1.0) if steered is None else steered, model.variable(most_kw)
    backward = None
    if steered is not None:
        model.require(output <= model.scaled(np.asarray(most_kw), on))
    if isinstance(unit, Converter) and unit.reverse:
        backward = model.variable(unit.reverse.max_kw)
        model.exclude(output, backward)
        if steered is not None:
            model.require(backward <= unit.reverse.max_kw * on)
        if unit.min_kw:
            # It is on while it runs backwards too, so being on does not force the least output.
            floor_kw = np.full((model.steps, 1), unit.min_kw)
            model.disjunctions.append(Disjunction(model.columns(output)[:, None], floor=floor_kw))
    elif steered is not None:
        model.require(output >= model.scaled(np.asarray(least_kw), on))
    power, heat = (output, 0 * output) if unit.axis == "power" else (0 * output, output)
    return Operation(on, power, heat, backward)


def _add_region(model: Model, region: list[Point], on: Expression) -> tuple[Expression, Expression]:
    """Return power and heat as a convex combination of the corners of one convex piece."""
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

        model.disjunctions.append(
            Disjunction(np.column_stack([model.columns(share) for share in shares]), merit=closeness)
        )
    return power, heat
