"""Says how close to the optimum the solver must get, and how long it may try."""

import time
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

EXACT_GAP = 0.002
"""A smaller gap is proven, however long that takes within the time limit."""


@dataclass(frozen=True)
class SolveLimits:
    gap: float
    time_limit_s: float
    repeatable: bool
    """Counts work and never looks at the clock."""
    fast: bool
    """Another plan follows soon, so proofs are not worth their time."""
    is_island: bool = False
    """No grid takes up the balance, so a poor choice among several units is dear."""
    began_s: float = field(default_factory=time.monotonic)

    @property
    def is_exact(self) -> bool:
        return self.gap < EXACT_GAP

    @property
    def left_s(self) -> float:
        return np.inf if self.repeatable else max(self.began_s + self.time_limit_s - time.monotonic(), 0.0)

    def at_most(self, seconds: float) -> Self:
        """Return the same limits, ending no later than this long from now."""
        return replace(self, time_limit_s=min(self.time_limit_s, time.monotonic() - self.began_s + seconds))

    def tolerance(self, value: float) -> float:
        """Return the gap in the objective's unit, but no less than rounding leaves."""
        return max(self.gap, 1e-8) * abs(value) + 1e-7
