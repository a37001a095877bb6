"""Charging profiles. One that merely expired would mean full power, so a safe one always lies beneath."""

import math
from dataclasses import dataclass
from typing import Any

from drivers.times import utc_stamp

BACKDATED_S = 60
"""A charger whose clock lags would otherwise wait for the schedule to begin."""
DEFAULT, TRANSACTION = "TxDefaultProfile", "TxProfile"


def tenths(limit: float) -> float:
    """Rounded down to the finest step that OCPP allows."""
    return math.floor(limit * 10 + 1e-6) / 10


@dataclass(frozen=True)
class Schedules:
    connector: int
    unit: str
    safe: float
    valid_s: int
    relative: bool

    def permanent(self) -> dict[str, Any]:
        return self._profile(DEFAULT, 0, "Relative", [{"start_period": 0, "limit": self.safe}])

    def expiring(self, purpose: str, level: int, period: dict[str, float], now_s: float) -> dict[str, Any]:
        """For a stack level above the permanent profile, or for the running transaction."""
        periods = [{"start_period": 0, **period}]
        if self.relative:
            profile = self._profile(purpose, level, "Relative", periods)
        else:
            start, duration_s = utc_stamp(now_s - BACKDATED_S), BACKDATED_S + self.valid_s
            profile = self._profile(
                purpose, level, "Absolute", periods, start_schedule=start, duration=duration_s
            )
        return profile | {"valid_to": utc_stamp(now_s + self.valid_s)}

    def ending_safe(self, purpose: str, period: dict[str, float], now_s: float) -> dict[str, Any]:
        """For a charger that cannot stack: the safe current is the schedule's second period."""
        periods = [
            {"start_period": 0, **period},
            {"start_period": BACKDATED_S + self.valid_s, "limit": self.safe},
        ]
        return self._profile(purpose, 0, "Absolute", periods, start_schedule=utc_stamp(now_s - BACKDATED_S))

    def _profile(
        self, purpose: str, level: int, kind: str, periods: list[dict[str, Any]], **timing: object
    ) -> dict[str, Any]:
        return {
            # A profile replaces the one with its id, so each place in the stack has its own.
            "charging_profile_id": 10 * self.connector + (3 if purpose == TRANSACTION else 1 + level),
            "stack_level": level,
            "charging_profile_purpose": purpose,
            "charging_profile_kind": kind,
            "charging_schedule": {
                "charging_rate_unit": self.unit,
                "charging_schedule_period": periods,
                **timing,
            },
        }
