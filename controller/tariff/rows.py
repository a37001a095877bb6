"""What a charge may add to a plan. Only the planner imports this module."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from controller.tariff.charge import Horizon

if TYPE_CHECKING:
    from controller.planning.model import Model

Expression = Any


@dataclass(frozen=True)
class Rows:
    model: "Model"
    asset: str
    horizon: Horizon
    exchange: Expression
    """The flow at the meter in each step, positive for import."""
    imported: Expression
    billed: Expression
    """What the retailer supplies, as `credited` is what it takes."""
    credited: Expression
    import_max_kw: float
    """A bound on `imported` and `billed`, as `export_max_kw` is on `credited`."""
    export_max_kw: float
    demand_per_kwh: float
    """What one kWh can cost where it raises every peak at once. The plan's penalties must exceed it."""

    def charge(self, part: str, amounts: Expression, rates: Any, **sizes: float) -> None:
        self.model.add_cost_each("cost", self.asset, part, amounts, rates, **sizes)

    def sums(self, rows: ArrayLike, entries: ArrayLike, weights: ArrayLike, of: Expression) -> Expression:
        """Return a vector in which each row adds up some weighted entries of another."""
        rows = np.asarray(rows)
        matrix = (np.broadcast_to(weights, rows.shape), (rows, np.asarray(entries)))
        return sparse.csr_array(matrix, (int(rows.max()) + 1, of.size)) @ of

    def charge_excess(
        self,
        part: str,
        excess: Expression,
        reach: tuple[float, float],
        price: float,
        paid: float,
        **sizes: float,
    ) -> None:
        """Charge a price on the positive part of a number within `reach`, less the `paid` part."""
        low, high = reach
        if high <= 0 or low >= 0:
            self.charge(part, (low >= 0) * excess - paid, price * bool(low >= 0 or paid), **sizes)
            return
        above, below = self.model.variable(high, size=1), self.model.variable(-low, size=1)
        self.model.require(above - below == excess)
        if price < 0:
            # A falling price is concave. Its convex hull leaves less for the choice to repair.
            self.model.exclude(above, below)
            self.model.require(above / high - below / low <= 1)
        self.charge(part, above - paid, price, **sizes)
