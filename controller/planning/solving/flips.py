"""Strengthens a Benders cut by what it costs to switch a unit wholly on or off in one step.

The duals price a small change. A switch is a large one, and uses up the cheap ways to keep the balance.
With every other row priced by its dual (a Lagrangian relaxation), the balance is a continuous knapsack: its
terms are called in merit order. Where a converter links the balances of two units, switching both can cost
less than the cut says. So the search uses these cuts, but no stated bound rests on one.
"""

import numpy as np

from controller.planning.program import Program
from controller.planning.solving.balances import VariableBounds, balances_of
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats


class Flips:
    def __init__(self, program: Program, bounds: VariableBounds) -> None:
        self._program, self._bounds = program, bounds
        # Where two units share a balance, one may take over from the other at no extra cost.
        self._balances = balances = balances_of(program, bounds, most_units=1, held=program.details)
        self._per_term = np.divide(1, balances.factors, where=balances.factors != 0, out=0 * balances.factors)
        # A start or a stop in a balance changes with the switch, and may make up for it.
        is_derived = np.isin(balances.columns, np.setdiff1d(program.commitment, program.branching))
        self._counts = ~(is_derived & (balances.factors != 0)).any(axis=1)
        self._on, self._first_rows = np.unique(balances.on, return_index=True)
        self._places = np.searchsorted(program.commitment, self._on)

    def slopes(self, subproblem: Subproblem) -> Floats:
        """Return the slopes of a cut at the commitment for which the subproblem was just solved."""
        reduced_costs = subproblem.reduced_costs()
        slopes: Floats = reduced_costs[:, self._program.commitment].sum(axis=0)
        if self._on.size:
            # A unit's balances are each priced with the others relaxed, so only the dearest counts.
            extra = np.maximum.reduceat(self._extra_costs(subproblem, reduced_costs), self._first_rows, 1)
            slopes[self._places] += np.maximum(extra, 0).sum(axis=0) * (1 - 2 * subproblem.low[0, self._on])
        return slopes

    def _extra_costs(self, subproblem: Subproblem, reduced_costs: Floats) -> Floats:
        """Return by how much a switch costs more than the duals say, as scenarios by balances."""
        balances = self._balances
        turns_on = subproblem.low[0, balances.on] < 0.5
        costs, costs_of_on = self._with_bounds_kept(reduced_costs, subproblem.duals())
        least, most = balances.terms_within(subproblem.low, subproblem.high, turns_on)
        room = balances.pick(subproblem.point()) * balances.factors - least
        prices = balances.pick(costs) * self._per_term
        moved = _in_merit_order(prices, most - least, room.sum(axis=-1)) - room
        fixed = (balances.pick(costs_of_on) * balances.is_own).sum(axis=-1) * (2 * turns_on - 1)
        extra: Floats = ((prices * moved).sum(axis=-1) + fixed) * self._counts
        return extra

    def _with_bounds_kept(self, reduced_costs: Floats, duals: Floats) -> tuple[Floats, Floats]:
        """Undo the pricing of the variable bounds, since the knapsack keeps them.

        Return each column's cost, and what its bounds add to the cost of its unit's `on`.
        """
        rows, columns, factors, on_factors = self._bounds.of_one_column
        places = (columns + self._program.width * np.arange(len(duals))[:, None]).ravel()
        undone, of_on = (
            np.bincount(places, (duals[:, rows] * each).ravel(), reduced_costs.size).reshape(len(duals), -1)
            for each in (factors, on_factors)
        )
        costs = reduced_costs + undone
        costs[:, self._on] = 0.0
        return costs, of_on.astype(np.float64)


def _in_merit_order(prices: Floats, widths: Floats, needs: Floats) -> Floats:
    """Return how much of each width the cheapest way to meet a need takes, along the last axis."""
    order = prices.argsort(axis=-1) + prices.shape[-1] * np.arange(needs.size).reshape(*needs.shape, 1)
    ordered, taken = widths.take(order), np.empty(widths.shape)
    left = needs[..., None] - ordered.cumsum(axis=-1) + ordered
    taken.put(order, np.minimum(np.maximum(left, 0), ordered))
    return taken
