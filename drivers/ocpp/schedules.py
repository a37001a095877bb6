"""Charging profiles. One that merely expired would mean full power, so a safe one always lies beneath."""

import math
from dataclasses import dataclass
from typing import Any

from drivers.ocpp.settings import RateUnit
from drivers.times import DAY_S, utc_stamp

BACKDATED_S = 60
"""A charger whose clock lags would otherwise wait for the schedule to begin."""
DEFAULT, TRANSACTION = "TxDefaultProfile", "TxProfile"

Period = dict[str, float]
Profile = dict[str, Any]


def tenths(limit: float) -> float:
    """Round down to the finest step that OCPP allows."""
    return math.floor(limit * 10 + 1e-6) / 10


@dataclass(frozen=True)
class Schedules:
    """Writes the profiles for one moment, in the form of OCPP 1.6."""

    connector: int
    unit: RateUnit
    safe: Period
    valid_s: int
    relative: bool
    charger_s: float
    """The time on the charger's clock."""
    clock_offset_s: float = 0.0
    running_s: float = 0.0
    """How long the transaction has run. A relative schedule counts from its start."""

    def permanent(self) -> Profile:
        return self._profile(DEFAULT, 0, [{"startPeriod": 0, **self.safe}], relative=True)

    def expiring(self, purpose: str, period: Period) -> Profile:
        """Return a limit for the stack level above the permanent profile."""
        profile = self._profile(purpose, 1, [{"startPeriod": 0, **period}], relative=self.relative)
        if not self.relative:
            profile["chargingSchedule"]["duration"] = self._backdated_s + self.valid_s
        return profile | {"validTo": utc_stamp(self.charger_s + self.valid_s)}

    def ending_safe(self, purpose: str, period: Period) -> Profile:
        """Return a limit for a charger that cannot stack: the safe current is its second period."""
        ends_s = (int(self.running_s) if self.relative else self._backdated_s) + self.valid_s
        periods = [{"startPeriod": 0, **period}, {"startPeriod": ends_s, **self.safe}]
        return self._profile(purpose, 0, periods, relative=self.relative)

    @property
    def _backdated_s(self) -> int:
        """Begin early enough for a fast clock to be set right meanwhile, but not before 1970."""
        return int(min(BACKDATED_S + min(max(self.clock_offset_s, 0), DAY_S), self.charger_s))

    def _profile(self, purpose: str, level: int, periods: list[Period], *, relative: bool) -> Profile:
        start = {} if relative else {"startSchedule": utc_stamp(self.charger_s - self._backdated_s)}
        return {
            # A profile replaces the one with its id, so each place in the stack has its own.
            "chargingProfileId": 10 * self.connector + (3 if purpose == TRANSACTION else 1 + level),
            "stackLevel": level,
            "chargingProfilePurpose": purpose,
            "chargingProfileKind": "Relative" if relative else "Absolute",
            "chargingSchedule": {"chargingRateUnit": self.unit, "chargingSchedulePeriod": periods, **start},
        }
