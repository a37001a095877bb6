"""Turns a charger's readings into energy, and into samples that are known to answer an offer.

A reading says something about the car only if the offer had stood for a while when it was taken. So each
reading is compared with the offers of its own time, however late it arrives.
"""

from collections import deque
from collections.abc import Callable
from math import gcd, inf
from typing import NamedTuple

from controller.control.offers import clamp
from controller.control.persistent_state import ChargingSession

CAR_RESPONSE_S = 5.0
"""IEC 61851 gives a car this long to follow its charger."""
FRESH_S, OTHER_OFFER_A = 3.0, 1.0
"""A reading that is older than the first is outdated once the offer has moved by the second."""
UNCHANGED_RESPONSES = 2.5
"""A reading that has not changed may only be old, so it takes this many times `response_s` to count."""
SLOWEST_COUNTER_S = 660.0
"""A counter that has been seen to move seldom may stand still for up to this long."""
COARSEST_WH = 1000
PRECISE = 8.0
"""An energy is a useful measurement once it is this many times its error."""
SAME_SAMPLE_S = 0.1
OFFERS_KEPT = 2000


class Sample(NamedTuple):
    """What a car drew while it was offered a current."""

    offered_a: float
    drawn_kw: float
    taken_s: float
    is_steady: bool = True
    """Otherwise the offer varied, and `offered_a` is its lowest."""
    is_mean: bool = False
    error_kw: float = 0.0


class Offered(NamedTuple):
    """Running totals of what a car has been offered."""

    ampere_s: float = 0.0
    on_s: float = 0.0


class OfferLog:
    """Remembers the recent limits of one charger. Before the first, nothing is taken to be offered."""

    def __init__(self) -> None:
        self._changes: deque[tuple[float, float, Offered]] = deque(maxlen=OFFERS_KEPT)

    def add(self, since_s: float, current_a: float) -> None:
        if not self._changes or self._changes[-1][1] != current_a:
            self._changes.append((since_s, current_a, self.until(since_s)))

    def forget_before(self, clock_s: float) -> None:
        while len(self._changes) > 1 and self._changes[1][0] <= clock_s:
            self._changes.popleft()

    def range_a(self, from_s: float, to_s: float) -> tuple[float, float]:
        low_a, high_a = inf, 0.0
        for since_s, current_a, _ in reversed(self._changes):
            if since_s < to_s:
                low_a, high_a = min(low_a, current_a), max(high_a, current_a)
            if since_s <= from_s:
                return low_a, high_a
        return 0.0, high_a

    def until(self, clock_s: float) -> Offered:
        before = Offered()
        for since_s, current_a, before in reversed(self._changes):
            if (for_s := clock_s - since_s) >= 0:
                return Offered(before.ampere_s + current_a * for_s, before.on_s + for_s * (current_a > 0))
        return before


class PowerMeter:
    def __init__(self, offers: OfferLog, response_s: float) -> None:
        self._offers, self._response_s = offers, response_s
        self._shown_kw: float | None = None
        self._changed_s = self._taken_s = -inf

    def sample(self, shown_kw: float, taken_s: float) -> Sample | None:
        """Return a reading as a sample, if it is new and the car has had time to take up an offer."""
        if taken_s < self._taken_s + SAME_SAMPLE_S:
            return None
        self._taken_s = taken_s
        if self._shown_kw not in (None, shown_kw):
            self._changed_s = taken_s
        self._shown_kw = shown_kw
        earliest_s = taken_s - UNCHANGED_RESPONSES * self._response_s
        low_a, high_a = self._offers.range_a(
            clamp(self._changed_s, earliest_s, taken_s - self._response_s), taken_s
        )
        return Sample(low_a, shown_kw, taken_s, high_a <= 1.1 * low_a) if low_a else None

    def is_outdated(self, taken_s: float, clock_s: float, offered_a: float) -> bool:
        """Say whether a reading is old, and answers another offer than the present one."""
        if clock_s - taken_s < FRESH_S:
            return False
        low_a, high_a = self._offers.range_a(taken_s - CAR_RESPONSE_S, taken_s)
        return max(high_a - offered_a, offered_a - low_a) > OTHER_OFFER_A


class Mark(NamedTuple):
    """A reading of an energy counter, from which a mean is taken."""

    kwh: float
    taken_s: float
    offered: Offered
    error_kwh: float
    has_moved: bool


class EnergyCounter:
    """Reads a counter of any resolution. Its steps are timed, which is more exact than their number."""

    def __init__(self, offers: OfferLog, response_s: float, max_kw: float, kw_per_a: float) -> None:
        """Begin without a reading. `kw_per_a` counts all the charger's phases."""
        self._offers, self._max_kw, self._kw_per_a = offers, max_kw, kw_per_a
        self._least_s = self._patience_s = UNCHANGED_RESPONSES * response_s
        self._step_wh = COARSEST_WH
        self._shown_kwh: float | None = None
        self._changed_s: float | None = None
        self._start: Mark | None = None
        self._origin: Mark | None = None
        """Where the car was last seen to take nothing, or else the first reading."""
        self._before = self._still_since = self._at_step = Offered()
        self.has_moved = False
        """True if the last reading showed more energy."""
        self.excess_kw = 0.0
        """What the car draws beyond all that it is offered."""

    @property
    def step_kwh(self) -> float:
        return self._step_wh / 1000

    def correction_kwh(
        self, stay: ChargingSession, shown_kwh: float, time_s: float, since_kwh: float | None
    ) -> float:
        """Take in a reading, and return the energy that the visit has not counted yet.

        `since_kwh` is what a power reading has added since the counter was read, or None without one.
        """
        last_kwh, self._shown_kwh, self.has_moved = self._shown_kwh, shown_kwh, False
        if shown_kwh == last_kwh:
            return 0.0
        self._step_wh = gcd(self._step_wh, round(shown_kwh * 1000))
        passed_s = time_s - (self._changed_s or stay.seen_s or time_s) + SLOWEST_COUNTER_S
        self._changed_s, since = time_s, since_kwh or 0.0
        missed_kwh = inf if stay.counter_kwh is None else shown_kwh + since - stay.counter_kwh
        has_fallen = missed_kwh < -self.step_kwh if last_kwh is None else shown_kwh < last_kwh
        if has_fallen or missed_kwh > 1.2 * self._max_kw * passed_s / 3600 + self.step_kwh:
            # It is the first reading, or the counter has been reset, or has shown a wrong value.
            stay.counter_kwh, self._start = shown_kwh + since, None
            return 0.0
        self.has_moved = last_kwh is not None
        # Within one step, a power reading is the more exact.
        missed_kwh -= clamp(missed_kwh, -self.step_kwh, 0.0 if since_kwh is None else self.step_kwh)
        stay.counter_kwh = (stay.counter_kwh or 0.0) + missed_kwh
        return missed_kwh

    def sample(self, taken_s: float, least_kw: Callable[[float], float]) -> Sample | None:
        """Return a mean once it says something. `least_kw` gives a charging car's draw at a current."""
        assert self._shown_kwh is not None
        offered, before = self._offers.until(taken_s), self._before
        self._before = offered
        if self._start is None:
            self._start = self._origin = Mark(
                self._shown_kwh, taken_s, offered, self.step_kwh, has_moved=False
            )
            self._still_since = self._at_step = offered
        if not self.has_moved:
            return self._standstill(taken_s, offered, least_kw)
        self._patience_s = clamp(2 * (offered.on_s - self._at_step.on_s), self._least_s, SLOWEST_COUNTER_S)
        self._still_since = self._at_step = offered
        # The step came at some time since the reading before.
        error_kwh = min(self.step_kwh, (offered.ampere_s - before.ampere_s) * self._kw_per_a / 3600)
        return self._mean(self._start, Mark(self._shown_kwh, taken_s, offered, error_kwh, has_moved=True))

    def most_kw_per_a(self) -> float:
        """Return the most that the car can have drawn for each ampere. This is known before a mean is."""
        origin, offered = self._origin, self._before
        if origin is None or self._shown_kwh is None or self._shown_kwh <= origin.kwh:
            return inf
        if offered.on_s - origin.offered.on_s < 4 * self._least_s:
            return inf
        return (
            (self._shown_kwh - origin.kwh + self.step_kwh)
            * 3600
            / (offered.ampere_s - origin.offered.ampere_s)
        )

    def _standstill(
        self, taken_s: float, offered: Offered, least_kw: Callable[[float], float]
    ) -> Sample | None:
        assert self._start
        if self.excess_kw * (taken_s - self._start.taken_s - self._least_s) > 4 * 3600 * self.step_kwh:
            self.excess_kw = 0.0
        if (on_s := offered.on_s - self._still_since.on_s) < self._patience_s:
            return None
        offered_a = (offered.ampere_s - self._still_since.ampere_s) / on_s
        if least_kw(offered_a) * on_s / 3600 < 2 * self.step_kwh:
            return None
        self._still_since = offered
        self._start = self._origin = self._start._replace(
            kwh=self._shown_kwh or 0.0, offered=offered, error_kwh=self.step_kwh, has_moved=False
        )
        return Sample(offered_a, 0.0, taken_s, is_mean=True)

    def _mean(self, start: Mark, end: Mark) -> Sample | None:
        drawn_kwh, error_kwh = end.kwh - start.kwh, max(start.error_kwh, end.error_kwh)
        ampere_s, on_s = (now - then for now, then in zip(end.offered, start.offered, strict=True))
        offered_kwh, passed_s = ampere_s * self._kw_per_a / 3600, end.taken_s - start.taken_s
        if passed_s >= self._least_s and drawn_kwh > 1.2 * offered_kwh + 1.5 * self.step_kwh + 0.05:
            self.excess_kw, self._start = (drawn_kwh - offered_kwh) * 3600 / passed_s, end
            return None
        is_enough = on_s >= self._least_s and offered_kwh >= PRECISE * error_kwh
        if not start.has_moved or (is_enough and drawn_kwh >= PRECISE * error_kwh):
            self._start = end
        if not is_enough:
            return None
        self.excess_kw = 0.0
        return Sample(
            ampere_s / on_s, drawn_kwh * 3600 / on_s, end.taken_s, True, True, error_kwh * 3600 / on_s
        )
