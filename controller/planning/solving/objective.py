"""Holds what the solver minimises, and scores a point by it."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from controller.planning.program import Affine
from controller.series.timegrid import Floats
from controller.site.planning import Risk


@dataclass(frozen=True)
class Cap:
    """A soft limit on the expected value of an amount."""

    amount: Affine
    limit: float
    penalty: float
    is_the_sites: bool = False
    """Then exceeding it is a shortfall. Any other cap only steers."""


@dataclass(frozen=True)
class Score:
    primary: float
    penalty: float

    @property
    def total(self) -> float:
        return self.primary + self.penalty


@dataclass(frozen=True)
class Objective:
    primary: Affine
    """The objective that the site asks for."""
    penalty: Affine
    tie_break: Affine
    """Tiny, and left out of everything that gives a bound."""
    risk: Risk
    at_risk: Affine | None
    """The part of `primary` whose mean is blended with its CVaR."""
    cap: Cap | None
    typical_price: float
    price_ceiling: float
    """A marginal price beyond this is a penalty's."""
    ties_need_commitment: bool
    """Tie-breaks matter enough to be searched for among exact optima too."""

    @property
    def risk_separates(self) -> bool:
        """Say whether each scenario may be minimised alone, because CVaR rises with its value."""
        return self.at_risk is None or np.array_equal(self.at_risk.slopes, self.primary.slopes)

    def mean(self, probabilities: Floats) -> Self:
        return replace(
            self,
            primary=self.primary.mean(probabilities),
            penalty=self.penalty.mean(probabilities),
            tie_break=self.tie_break.mean(probabilities),
            risk=Risk(),
            at_risk=None,
            cap=self.cap and replace(self.cap, amount=self.cap.amount.mean(probabilities)),
        )

    def blend(self, values: Floats, probabilities: Floats) -> Floats:
        """Return the blend of mean and CVaR over the last axis."""
        mean: Floats = values @ probabilities
        if not self.risk.weight or len(probabilities) == 1:
            return mean
        order = np.argsort(-values, axis=-1)
        tail = max(1 - self.risk.level, 1e-12)
        within_tail = np.minimum(np.cumsum(probabilities[order], axis=-1), tail)
        shares = np.diff(within_tail, prepend=0, axis=-1) / tail
        worst: Floats = (np.take_along_axis(values, order, axis=-1) * shares).sum(axis=-1)
        return (1 - self.risk.weight) * mean + self.risk.weight * worst

    def score(self, point: Floats, probabilities: Floats) -> Score:
        primary, penalty = probabilities @ self.primary.at(point), probabilities @ self.penalty.at(point)
        if self.at_risk:
            values = self.at_risk.at(point)
            primary += self.blend(values, probabilities) - probabilities @ values
        if self.cap:
            penalty += self.cap.penalty * self.excess(point, probabilities)
        return Score(float(primary), float(penalty))

    def missed(self, point: Floats, probabilities: Floats) -> float:
        """Return the penalty on the point's shortfalls."""
        missed = float(probabilities @ self.penalty.at(point))
        if self.cap and self.cap.is_the_sites:
            missed += self.cap.penalty * self.excess(point, probabilities)
        return missed

    def scale_penalties(self, factor: float) -> Self:
        """Return the objective with every shortfall `factor` times dearer."""
        cap = self.cap
        if cap and cap.is_the_sites:
            cap = replace(cap, penalty=cap.penalty * factor)
        return replace(self, penalty=self.penalty * factor, cap=cap)

    def excess(self, point: Floats, probabilities: Floats) -> float:
        """Return the amount by which the cap is exceeded, beyond rounding."""
        if not self.cap:
            return 0.0
        excess = float(probabilities @ self.cap.amount.at(point)) - self.cap.limit
        return excess if excess > 1e-7 * max(self.cap.limit, 10) else 0.0
