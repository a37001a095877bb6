"""Tightens the relaxation of the mean-value problem with flow cover inequalities.

Take any set of the terms of a balance. With the unit off, the set must supply what the other terms cannot,
and likewise with the unit on. The set's sum is at least the blend of these two amounts, by how far the unit
is on. Each amount is worked out scenario by scenario and then averaged. So the inequality holds for the mean
of the scenarios' solutions, and knows that one scenario's surplus does not meet another's deficit.
"""

import numpy as np

from controller.planning.program import Matrix, Program
from controller.planning.solving.balances import UNBOUNDED, VariableBounds, balances_of
from controller.series.timegrid import Floats

LEAST_VIOLATION = 0.02
"""As a share of the largest term of the balance. A weaker inequality costs more time than it is worth."""
MOST_UNITS = 3
"""Among more units on one balance, the others can always stand in for one, and no inequality binds."""
MOST_TERMS, MOST_ENTRIES = 200, 1_500_000
"""In one balance, and in all balances and scenarios. Beyond these, the inequalities are not cheap."""


class FlowCovers:
    """Reads each equation twice: as a demand to be met, and with its signs turned as a supply to be used."""

    def __init__(self, program: Program, bounds: VariableBounds) -> None:
        balances = balances_of(program, bounds, MOST_UNITS)
        if balances.factors.shape[1] > MOST_TERMS or balances.factors.size * program.scenarios > MOST_ENTRIES:
            balances = balances_of(program, bounds, most_units=0)
        self._on, self._columns = np.tile(balances.on, 2), np.tile(balances.columns, (2, 1))
        self._factors = np.vstack([balances.factors, -balances.factors])
        sides = program.equations.high[:, balances.rows].T
        self._sides = np.vstack([sides, -sides])
        ranges = [balances.terms_within(program.low, program.high, is_on) for is_on in (False, True)]
        # The axes are off and on, the least and the most, the balances, their terms, and the scenarios.
        self._ranges = np.moveaxis(np.array(ranges), 2, -1)

    def violated(self, point: Floats, probabilities: Floats) -> tuple[Matrix, Floats]:
        """Return inequalities `matrix @ columns >= sides` that cut off a point of the mean scenario."""
        terms, on = self._factors * point[self._columns], point[self._on]
        shares = np.array([1 - on, on])
        means = self._ranges @ probabilities
        least, most = (np.concatenate([means[:, side], -means[:, 1 - side]], axis=1) for side in (0, 1))
        # Each state suggests a set: the terms that it could raise while the other state gives its least.
        sets = terms - (least * shares[..., None])[::-1] < most * shares[..., None] - 1e-7
        amounts = np.maximum(self._sides[:, None] - self._sums(~sets, 1), self._sums(sets, 0)) @ probabilities
        violations = (amounts * shares[..., None]).sum(axis=0) - (terms * sets).sum(axis=-1).T
        violations[(np.abs(amounts) > UNBOUNDED / 1000).any(axis=0)] = 0.0
        cut = np.flatnonzero(violations.max(axis=1) > LEAST_VIOLATION * np.abs(terms).max(axis=1) + 1e-6)
        deepest = violations[cut].argmax(axis=1)
        when_off, when_on = amounts[:, cut, deepest]
        values = np.column_stack([self._factors[cut] * sets[deepest, cut], when_off - when_on])
        rows, places = values.nonzero()
        columns = np.column_stack([self._columns, self._on])[cut[rows], places]
        return Matrix((values[rows, places], (rows, columns)), (len(cut), len(point))), when_off

    def _sums(self, sets: Floats, side: int) -> Floats:
        """Return the least (0) or the most (1) of each set's sum, as states, balances, sets and scenarios."""
        plain, turned = np.split(1.0 * sets.transpose(1, 0, 2), 2)
        return np.concatenate([plain @ self._ranges[:, side], -turned @ self._ranges[:, 1 - side]], axis=1)
