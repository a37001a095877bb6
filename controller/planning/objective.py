"""Weighs a model's accounts into the objective that the solver minimises."""

from collections import defaultdict
from collections.abc import Mapping
from statistics import median

import numpy as np

from controller.network.priority import Priority
from controller.planning.builder import Data, OutputMap
from controller.planning.emissions import emission_weights
from controller.planning.model import POLLUTANTS, Model, Term
from controller.planning.penalties import penalty_weight
from controller.planning.program import Affine
from controller.planning.rates import account_weights
from controller.planning.solving.objective import Cap, Objective
from controller.site.planning import Risk

TIE_BREAK = 2e-5
"""A tie-break of weight 1, as a share of a typical price."""
SECOND_OBJECTIVE = 5 * TIE_BREAK
"""The weight of cost or emissions where it only decides between plans that are equal in the other."""
SHARING = 10.0
"""Leaving a shared setpoint, in typical prices: dearer than any trade, cheaper than any shortfall."""
DOMINANCE = 100.0
"""The lowest penalty, in multiples of the dearest price."""


class ObjectiveTerms:
    """Sums a compiled model's terms by account. The account `objective` is what the site asks for."""

    def __init__(self, model: Model, outputs: OutputMap) -> None:
        self._terms, self._outputs = model.terms, outputs
        self._primary = {name: account_weights(model, name) for name in {term.asset for term in model.terms}}

    def sum(self, weights: Mapping[str, float], shares: Data = 1.0) -> Affine:
        """Return the weighted sum of accounts. `shares` says how much of each step counts."""
        rates = np.zeros_like(self._outputs.offsets)
        for term in self._terms:
            if weight := self._weight(weights, term):
                rates[:, term.rows] += weight * shares * term.rates
        return Affine(rates @ self._outputs.matrix, (rates * self._outputs.offsets).sum(axis=1))

    def prices(self, weights: Mapping[str, float]) -> list[float]:
        """Return the size per kWh of each term, or 1 where nothing has a price.

        An asset's pollutants count as one, or traces of SO2 and NOx would pass for typical prices.
        """
        sizes, emitted = [], defaultdict[str, dict[str, float]](dict)
        for term in self._terms:
            size = self._weight(weights, term) * term.per_kwh
            if term.account in POLLUTANTS:
                emitted[term.asset][term.account] = size
            else:
                sizes.append(size)
        sizes += [sum(each.values()) for each in emitted.values()]
        return [size for size in sizes if size] or [1.0]

    def largest_fixed_cost(self, weights: Mapping[str, float]) -> float:
        return max((self._weight(weights, term) * term.fixed_cost for term in self._terms), default=0.0)

    def _weight(self, weights: Mapping[str, float], term: Term) -> float:
        primary = weights.get("objective", 0.0) * self._primary[term.asset].get(term.account, 0.0)
        return weights.get(term.account, 0.0) + primary


def objective_of(model: Model, terms: ObjectiveTerms) -> Objective:
    planning = model.site.planning
    weights, by_cost = {"objective": 1.0}, planning.objective != "emissions"
    prices = terms.prices(weights)
    typical, fixed_cost = median(prices), terms.largest_fixed_cost(weights)
    penalty = max(DOMINANCE * max(prices), 4 * fixed_cost)
    tie_breaks = {"tie_break": TIE_BREAK * typical}
    if not by_cost:
        kg_per_cost = typical / median(terms.prices({"cost": 1}))
        tie_breaks = {"tie_break": TIE_BREAK * typical / 10, "cost": SECOND_OBJECTIVE * kg_per_cost}
    cap = None
    if planning.emission_max_kg is not None:
        per_kg = emission_weights(planning)
        penalty_per_kg = penalty_weight(Priority.FINAL_LEVEL) * penalty / max(terms.prices(per_kg))
        cap = Cap(terms.sum(per_kg), planning.emission_max_kg, penalty_per_kg, is_the_sites=True)
    is_risky = by_cost and planning.risk.weight > 0 and len(model.probabilities) > 1
    return Objective(
        primary=terms.sum({**weights, "terminal": 1.0, "sharing": SHARING * typical}),
        penalty=terms.sum({"penalty": penalty}),
        tie_break=terms.sum(tie_breaks),
        risk=planning.risk if is_risky else Risk(),
        at_risk=terms.sum({"cost": 1.0, "terminal": 1.0}) if is_risky else None,
        cap=cap,
        typical_price=typical,
        price_ceiling=2 * max(SHARING * max(prices), fixed_cost),
        ties_need_commitment=not by_cost,
    )
