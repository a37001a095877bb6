"""Learns on how many phases a car charges, and how fast, from what it draws of its offers."""

from collections.abc import Mapping
from math import inf

from controller.assets.ev.meter import Sample
from controller.assets.ev.settings import EvChargers
from controller.control.offers import clamp
from controller.control.persistent_state import ChargingSession
from controller.network.topology import PHASE_CURRENTS
from drivers.points import MIN_CHARGE_A

KEEPING_UP = 0.8
"""A car that draws this share of its offer is held back by the offer, and not by itself."""
IDLE_KW = 0.7
"""Half of 6 A on one phase. A car that draws less is not charging."""
IN_USE_A = 2.0
SLOW_CAR_A = 16.0
"""Until a car has shown more, it is counted on for this current on one phase."""
LARGEST_AC_KW = 25.0
PHASE_TOLERANCE = 0.14
"""A car on fewer phases draws their share of an offer to within this, at any usual voltage."""


class Vehicle:
    """What is known of one car. Its phases and its proven rate are kept with the visit."""

    def __init__(self, asset: EvChargers, stay: ChargingSession, in_amperes: bool, response_s: float) -> None:
        self._asset, self._stay, self._response_s = asset, stay, response_s
        self.supplied: int = asset.phases
        """How many phases the charger connects."""
        self.guessed_phases: int | None = None
        self.is_rate_known = stay.proven_kw is not None
        """True if the car has had the chance to show all that it can take."""
        self._limit_a = self._best_case_kw = inf
        self._fastest_kw = 0.0
        self._guesses_at_once, self._has_currents = in_amperes, False
        self._judged_s: float | None = None
        self._first_short: tuple[float, float] | None = None
        """The offer at which it first drew its present share, and that share in phases."""

    @property
    def own_phases(self) -> int:
        return self.guessed_phases or min(self._stay.phases or 3, self._asset.phases)

    @property
    def phases(self) -> int:
        return min(self.own_phases, self.supplied)

    @property
    def kw_per_a(self) -> float:
        return self.phases * self._asset.voltage_v / 1000

    @property
    def limit_kw(self) -> float:
        """Return what the car draws when it is offered more."""
        return self._limit_a * self.kw_per_a

    @property
    def most_kw(self) -> float:
        """Return what the charger can give on all of the car's phases."""
        return self._asset.max_kw * self.own_phases / self._asset.phases

    @property
    def sure_kw(self) -> float:
        """Return the rate that can be counted on."""
        if self._stay.proven_kw is not None:
            return min(self._stay.proven_kw, self.most_kw)
        asset = self._asset
        one_phase_kw = asset.max_kw / asset.phases
        slow_kw = SLOW_CAR_A * asset.voltage_v / 1000
        return one_phase_kw if asset.max_kw > LARGEST_AC_KW else min(one_phase_kw, slow_kw)

    @property
    def best_case_kw(self) -> float:
        return min(self._best_case_kw, self.most_kw)

    def has_slowed_to(self, share: float) -> bool:
        return self.best_case_kw < share * self._fastest_kw

    def least_kw(self, offered_a: float) -> float:
        """Return the least that the car draws of an offer, if it charges at all."""
        phases = 1 if self._stay.proven_kw is None else self.phases
        return min(offered_a * phases * self._asset.voltage_v / 1000, self.sure_kw)

    def told_phases(self, values: Mapping[str, float]) -> int | None:
        """Return the phases that the charger reports to be in use."""
        self._has_currents = all(point in values for point in PHASE_CURRENTS)
        in_use = self._has_currents and sum(abs(values[point]) > IN_USE_A for point in PHASE_CURRENTS)
        told = in_use or values.get("phases")
        return int(clamp(told, 1, self._asset.phases)) if told else None

    def learn_phases(self, count: int) -> None:
        if count != self._stay.phases:
            self._stay.phases, self.guessed_phases, self._limit_a = count, None, inf

    def drop_guess(self) -> None:
        """Count on all phases again, since the car has drawn more than the guessed ones can give."""
        self.guessed_phases, self._guesses_at_once, self._limit_a = None, False, inf

    def takes_nothing(self, sample: Sample) -> bool:
        """Learn from a sample, and say whether it shows that the car does not charge."""
        offered_kw = sample.offered_a * self.kw_per_a
        if offered_kw < min(1.0, self.most_kw / 2):
            return False
        if self._judged_s is None:
            self._judged_s = sample.taken_s - self._response_s
        if sample.drawn_kw + sample.error_kw >= KEEPING_UP * offered_kw - 0.1:
            self._judged_s = sample.taken_s
            self._keep_up(sample)
            return False
        is_idle = sample.drawn_kw < min(IDLE_KW, offered_kw / 4)
        # A dip must last. Under a varying offer, a car on fewer phases cannot be told from a slow one.
        patience_s = 0.0 if sample.is_mean else self._response_s * (1 if sample.is_steady or is_idle else 4)
        if sample.taken_s - self._judged_s < patience_s:
            return False
        self._judged_s = sample.taken_s
        if not is_idle:
            self._fall_short(sample)
        return is_idle

    def _keep_up(self, sample: Sample) -> None:
        low_kw, offered_kw = sample.drawn_kw - sample.error_kw, sample.offered_a * self.kw_per_a
        if self.guessed_phases and sample.is_steady and low_kw > 1.25 * offered_kw:
            self.drop_guess()
            offered_kw = sample.offered_a * self.kw_per_a
        if low_kw > self.limit_kw + 0.5:
            self._limit_a = self._best_case_kw = inf
            self.is_rate_known = False
        if offered_kw >= 0.95 * self.most_kw:
            self._learn_rate(sample)
        else:
            # Keeping up with a small offer makes no car slower than it was taken to be.
            self._stay.proven_kw = max(self.sure_kw, low_kw)
            self._best_case_kw = max(self._best_case_kw, low_kw)

    def _fall_short(self, sample: Sample) -> None:
        if count := self._fewer_phases(sample):
            # Taken for a slow car, it would be offered less, draw its share of that, and end at 6 A.
            self.guessed_phases, self._limit_a, self._best_case_kw = count, inf, inf
            self._keep_up(sample)
            return
        self._limit_a = (sample.drawn_kw + sample.error_kw) / self.kw_per_a
        if self.phases == self.own_phases or self._stay.proven_kw is None:
            self._learn_rate(sample)

    def _learn_rate(self, sample: Sample) -> None:
        """Move the rates no further than the sample's error demands."""
        low_kw, high_kw = sample.drawn_kw - sample.error_kw, sample.drawn_kw + sample.error_kw
        self._stay.proven_kw = clamp(self._stay.proven_kw or 0.0, max(low_kw, sample.drawn_kw / 2), high_kw)
        self._best_case_kw = clamp(self._best_case_kw, low_kw, high_kw)
        self._fastest_kw, self.is_rate_known = max(self._fastest_kw, low_kw), True

    def _fewer_phases(self, sample: Sample) -> int | None:
        """Return the number of phases that explains a short draw, if one does."""
        one_phase_kw = sample.offered_a * self._asset.voltage_v / 1000
        used, error = sample.drawn_kw / one_phase_kw, sample.error_kw / one_phase_kw
        first = self._first_short
        is_same_share = first is not None and abs(used - first[1]) < 0.05 * used + error
        if not is_same_share:
            self._first_short = sample.offered_a, used
        count = round(used)
        fits = 0 < count < self.phases and abs(used - count) <= PHASE_TOLERANCE * count + error
        if self._has_currents or not sample.is_steady or not fits:
            return None
        if first and is_same_share and abs(sample.offered_a / first[0] - 1) > 0.1:
            return count  # It has drawn the same share of two different offers.
        is_likely = sample.offered_a < 1.15 * MIN_CHARGE_A or (count == 1 and self._guesses_at_once)
        return count if is_likely and self._stay.phases is None else None
