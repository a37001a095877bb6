"""Enters a unit's quadratic curves into the accounts, as sums of squares of straight directions."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from controller.assets.converter.settings import Curve, FuelTable
from controller.planning.builder import Data, Expression
from controller.planning.model import Account, Model, total
from controller.planning.program import Disjunction, QuadraticEpigraph
from controller.series.timegrid import Floats

LARGEST_ROOT = 50.0
"""Squares are scaled to one size, so that the solver's tolerances suit a unit of any rating."""
FIRST_TANGENTS = 6
SEGMENTS = 16
"""Straight segments that stand for a square whose weight is negative."""


@dataclass
class Curves:
    model: Model
    name: str
    corners: Floats
    """The corners of the unit's region, as `(power, heat)`."""
    on: Expression
    power: Expression
    heat: Expression
    _squares: dict[tuple[float, ...], Expression] = field(default_factory=dict)

    def add_cost(self, account: Account, what: str, curve: Curve, price: Data = 1.0) -> None:
        model, rates = self.model, price * self.model.hours
        if not np.any(price) or not any(value for _, value in curve):
            return
        per_h = np.abs(curve.per_h(*self.corners.T)) * np.abs(price).max()
        outputs_kw = self.corners.max(axis=1)
        fullest = outputs_kw.argmax()
        sizes = {"per_kwh": per_h[fullest] / max(outputs_kw[fullest], 1e-3), "fixed_cost": per_h.min()}
        parts = [(curve.fixed, self.on), (curve.power, self.power), (curve.heat, self.heat)]
        for weight, direction in _directions(curve):
            if scale := np.abs(self.corners @ direction).max() / LARGEST_ROOT:
                square = self._square(direction / scale, convex=bool(np.all(weight * price >= 0)))
                parts.append((weight * scale**2, square))
        for weight, amounts in parts:
            model.add_cost_each(account, self.name, what, amounts, weight * rates, **sizes)

    def add_table(
        self, table: FuelTable, output: Expression, span_kw: tuple[float, float], price: Data
    ) -> None:
        """Enter the fuel of a table, exactly. `span_kw` is the range of the output while the unit is on."""
        model, (low_kw, high_kw) = self.model, span_kw
        knots = np.array([low_kw, *(kw for kw, _ in table.per_h[1:-1] if low_kw < kw < high_kw), high_kw])
        amounts = table.billed_per_unit * table.at(knots)
        root, value = model.variable(high_kw), model.variable(low=-np.inf)
        model.require(root == output)
        self._interpolate(value, root, knots, amounts)
        per_h = np.abs(amounts) * np.abs(price).max()
        sizes = {"per_kwh": per_h[-1] / max(high_kw, 1e-3), "fixed_cost": per_h[0]}
        model.add_cost_each("cost", self.name, "fuel", value, price * model.hours, **sizes)

    def _square(self, direction: Floats, convex: bool) -> Expression:
        key = (*direction.round(12).tolist(), convex)
        if key not in self._squares:
            model, reach = self.model, self.corners @ direction
            low, high = float(reach.min()), float(reach.max())
            root = model.variable(max(high, 0), min(low, 0))
            value = self._squares[key] = model.variable(max(low**2, high**2))
            model.require(root == direction[0] * self.power + direction[1] * self.heat)
            model.squares.append(
                QuadraticEpigraph(model.columns(value), model.columns(root), model.columns(self.on), convex)
            )
            if convex:
                for tangent_at in np.unique(np.linspace(low, high, FIRST_TANGENTS)):
                    model.require(value >= 2 * tangent_at * root - tangent_at**2 * self.on)
            else:
                knots = np.linspace(low, high, SEGMENTS + 1)
                self._interpolate(value, root, knots, knots**2)
        return self._squares[key]

    def _interpolate(self, value: Expression, root: Expression, knots: Floats, heights: Floats) -> None:
        model = self.model
        shares, roots, values = [], [], []
        for (left, right), (low, high) in zip(pairwise(knots), pairwise(heights), strict=True):
            share, along = model.variable(1.0), model.variable(1.0)
            model.require(along <= share)
            shares.append(share)
            roots.append(left * share + (right - left) * along)
            values.append(low * share + (high - low) * along)
        model.require(total(shares) == self.on)
        model.require(total(roots) == root)
        model.require(total(values) == value)
        middles, reaches, root_columns = (knots[1:] + knots[:-1]) / 2, np.diff(knots) / 2, model.columns(root)
        columns = np.column_stack([model.columns(share) for share in shares])
        model.disjunctions.append(
            Disjunction(columns, merit=lambda point: reaches - np.abs(point[root_columns, None] - middles))
        )


def _directions(curve: Curve) -> Iterator[tuple[float, Floats]]:
    """Yield weights and directions whose squares add up to the curve's quadratic part."""
    form = np.array([[curve.power2, curve.power_heat / 2], [curve.power_heat / 2, curve.heat2]])
    weights, directions = np.linalg.eigh(form) if curve.power_heat else (form.diagonal(), np.eye(2))
    for weight, direction in zip(weights, directions.T, strict=True):
        if abs(weight) > 1e-12 * np.abs(form).max():
            yield float(weight), direction
