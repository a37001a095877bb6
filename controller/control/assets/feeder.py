"""Shares a car park's feeder among the claims of its cars."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf
from typing import Literal

from controller.control.assets.claims import Claim
from controller.control.frame import Frame

Level = Literal["forced_kw", "must_kw", "wanted_kw", "most_kw"]
LEVELS: tuple[Level, ...] = ("forced_kw", "must_kw", "wanted_kw", "most_kw")
# A stopped car starts only with a little room to spare, or noise would toggle it.
START_MARGIN = 1.05


@dataclass(slots=True)
class Room:
    """What is left for the chargers that can be steered."""

    feeder_kw: float
    phase_a: float
    seats: int
    bus_kw: float = inf

    def charge(self, claims: Sequence[Claim], up_to: Level = "most_kw", bus_kw: float = inf) -> float:
        """Serves overrides, needs, plans and wishes in turn, each from the first claim on.

        Sets each claim's `given_kw`, and returns what the cars will draw.
        """
        left = replace(self, bus_kw=bus_kw)
        for claim in claims:
            claim.given_kw = 0.0
        for level in LEVELS[: LEVELS.index(up_to) + 1]:
            for claim in claims:
                left._raise(claim, getattr(claim, level))
        return sum(claim.expected_kw for claim in claims)

    def discharge(self, frame: Frame, claims: Sequence[Claim], total_kw: float) -> None:
        """After `charge`: takes what was planned, then what else there is, from the least urgent car on."""
        seats = self.seats - sum(claim.given_kw > 0 for claim in claims)
        for planned in (True, False):
            for claim in reversed(claims):
                most_kw = (
                    -claim.wanted_kw if planned else claim.charger.discharge_max_kw(frame) + claim.given_kw
                )
                free = claim.given_kw < 0 or (seats > 0 and not claim.given_kw and not claim.must_kw)
                if free and (more_kw := min(most_kw, total_kw)) > 1e-6:
                    seats -= not claim.given_kw
                    claim.given_kw -= more_kw
                    total_kw -= more_kw

    def _raise(self, claim: Claim, asked_kw: float) -> None:
        """Gives a car as much of what it asks as fits, or nothing if that is below its minimum."""
        if asked_kw <= claim.given_kw or claim.wanted_kw < 0 or (self.seats <= 0 and not claim.given_kw):
            return
        charger, before_kw = claim.charger, claim.expected_kw
        more_kw = min(
            asked_kw - claim.given_kw,
            self.feeder_kw / charger.feeder_weight,
            self.phase_a * charger.kw_per_a,
            inf if charger.takes_kw <= self.bus_kw + before_kw else self.bus_kw,
        )
        least_kw = charger.min_kw * (1.0 if charger.sent_kw or more_kw == asked_kw else START_MARGIN)
        if more_kw < 1e-6 or claim.given_kw + more_kw < least_kw - 1e-6:
            return
        self.seats -= not claim.given_kw
        claim.given_kw += more_kw
        self.feeder_kw -= more_kw * charger.feeder_weight
        self.phase_a -= more_kw / charger.kw_per_a
        self.bus_kw -= claim.expected_kw - before_kw - 1e-9
