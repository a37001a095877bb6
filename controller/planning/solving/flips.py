"""Strengthens a Benders cut by what it costs to switch a unit wholly on or off in one step.

The duals price a small change. A switch is a large one, and uses up the cheap ways to keep the balance.
With every other row priced by its dual, the balance is a continuous knapsack: its terms are called in merit
order. This is a Lagrangian relaxation, so the cut still lies below the cost of every whole commitment.
"""

import numpy as np

from controller.planning.program import Program
from controller.planning.solving.balances import Balances, Gates
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats


class Flips:
    def __init__(self, program: Program, gates: Gates) -> None:
        self._program, self._gates = program, gates
        self._balances = balances = Balances(program, gates, program.details, alone=True)
        self._per_term = np.divide(1, balances.factors, where=balances.factors != 0, out=0 * balances.factors)
        units, self._first_rows = np.unique(balances.on, return_index=True)
        self._places = np.searchsorted(program.commitment, units)

    def slopes(self, subproblem: Subproblem) -> Floats:
        """Return the slopes of a cut at the commitment for which the subproblem was just solved."""
        program, reduced_costs = self._program, subproblem.reduced_costs()
        slopes: Floats = reduced_costs[:, program.commitment].sum(axis=0)
        if len(self._balances):
            # A unit's balances are each priced with the others relaxed, so only the dearest counts.
            extra = np.maximum.reduceat(
                self._extra_costs(subproblem, reduced_costs), self._first_rows, axis=1
            )
            was_on = subproblem.low[0, program.commitment[self._places]]
            slopes[self._places] += np.maximum(extra, 0).sum(axis=0) * (1 - 2 * was_on)
        return slopes

    def _extra_costs(self, subproblem: Subproblem, reduced_costs: Floats) -> Floats:
        """Return by how much a switch costs more than the duals say, as scenarios by balances."""
        balances, point = self._balances, subproblem.point()
        turns_on = subproblem.low[0, balances.on] < 0.5
        # A variable bound is kept and not priced, so what its dual took is given back.
        rows, columns, factors, on_factors = self._gates.single
        duals = subproblem.duals()[:, rows]
        costs, when_on = reduced_costs.copy(), np.zeros_like(reduced_costs)
        costs[:, self._program.branching] = 0.0
        np.add.at(costs, (slice(None), columns), duals * factors)
        np.add.at(when_on, (slice(None), columns), duals * on_factors)
        least, most = balances.terms_within(subproblem.low, subproblem.high, turns_on)
        terms, prices = (
            point[:, balances.columns] * balances.factors,
            costs[:, balances.columns] * self._per_term,
        )
        moved = least - terms + _in_merit_order(prices, most - least, (terms - least).sum(axis=-1))
        fixed = (when_on[:, balances.columns] * balances.is_own).sum(axis=-1) * (2 * turns_on - 1)
        extra: Floats = (prices * moved).sum(axis=-1) + fixed
        return extra


def _in_merit_order(prices: Floats, widths: Floats, needs: Floats) -> Floats:
    """Return how much of each width the cheapest way to meet a need takes, along the last axis."""
    order = prices.argsort(axis=-1) + prices.shape[-1] * np.arange(needs.size).reshape(*needs.shape, 1)
    ordered, taken = widths.take(order), np.empty(widths.shape)
    taken.put(order, np.minimum(np.maximum(needs[..., None] - ordered.cumsum(axis=-1) + ordered, 0), ordered))
    return taken
