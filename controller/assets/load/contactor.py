"""The switch of a load that can only be on or off: how long it rests, and when it is tried again."""

from math import exp

OFF_AT_LEAST_S = 60.0
"""A shed load stays off at least this long, so that its contactor does not chatter."""
RETURN_MARGIN = 0.05
"""At first it comes back only with this share of its demand to spare, or it would soon be dropped again."""
TURN_S = 900.0
"""After this long, a shed load changes places with an equal one."""
USUAL_OVER_S = 900.0
"""Its usual demand is a mean over about this long, in which a motor's start counts for little."""
BELIEVED_S = 300.0
"""The demand at which it was shed is believed for this long."""
WATCHED_S = 60.0
"""After running this long, its usual demand is trusted for a turn, so equal loads swap without a test."""
FIRST_HALF_LIFE_S, LONGEST_HALF_LIFE_S = 1200.0, 4 * 3600.0
"""The belief then fades, so that it is tried again even on a connection that seemed too small for it.
Each try that fails doubles the half-life."""


class Contactor:
    def __init__(self) -> None:
        self.is_off = False
        self._for_s = TURN_S
        self._usual_kw: float | None = None
        self._watched_s = 0.0
        self._shed_kw, self._half_life_s = 0.0, FIRST_HALF_LIFE_S

    @property
    def is_resting(self) -> bool:
        return self.is_off and self._for_s < OFF_AT_LEAST_S

    @property
    def return_margin(self) -> float:
        return RETURN_MARGIN if self.is_off and self._for_s < BELIEVED_S else 0.0

    @property
    def turn(self) -> float:
        """Serve those that have been off for a whole turn, then those that are on, then the others."""
        if not self.is_off:
            return self._for_s / (self._for_s + TURN_S)
        return -self._for_s if self._for_s >= TURN_S else 2 - self._for_s / TURN_S

    @property
    def believed_kw(self) -> float:
        """Return the most that it is taken to draw if it is switched on again."""
        if self._for_s < BELIEVED_S:
            return self._shed_kw
        usual_kw = min(self._shed_kw, self._usual_kw or self._shed_kw)
        fading_s = max(self._for_s - (TURN_S if self._watched_s >= WATCHED_S else BELIEVED_S), 0.0)
        return float(usual_kw * 0.5 ** (fading_s / self._half_life_s))

    def observe(self, elapsed_s: float, demand_kw: float | None) -> None:
        self._for_s += elapsed_s
        if not self.is_off and demand_kw:
            self._watched_s += elapsed_s
            kept = exp(-elapsed_s / USUAL_OVER_S)
            self._usual_kw = kept * (self._usual_kw or demand_kw) + (1 - kept) * demand_kw

    def switch(self, off: bool, demand_kw: float) -> None:
        if off and not self.is_off:
            has_failed = self._for_s < OFF_AT_LEAST_S
            self._half_life_s = (
                min(2 * self._half_life_s, LONGEST_HALF_LIFE_S) if has_failed else FIRST_HALF_LIFE_S
            )
            self._shed_kw = demand_kw
        elif off and self._for_s < BELIEVED_S:
            self._shed_kw = max(self._shed_kw, demand_kw)
        if off != self.is_off:
            self.is_off, self._for_s = off, 0.0
