"""Works out the limit that a stack of charging profiles gives. Profiles are in the form of OCPP 1.6."""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from drivers.ocpp.clock import unix_s_of
from drivers.ocpp.schedules import DEFAULT, TRANSACTION
from drivers.ocpp.settings import Supply

Profile = Mapping[str, Any]


class Offer(NamedTuple):
    current_a: float
    phases: int


def offer_of(profiles: Iterable[Profile], now_s: float, started_s: float, supply: Supply) -> Offer:
    """Return the offer of the highest valid stack level. A transaction's own goes before a default."""
    offers: dict[str, Offer] = {}
    for profile in sorted(profiles, key=lambda each: each["stackLevel"]):
        schedule = profile["chargingSchedule"]
        start_s = unix_s_of(schedule.get("startSchedule"))
        since_s = now_s - (started_s if start_s is None else start_s)
        begun = [each for each in schedule["chargingSchedulePeriod"] if each["startPeriod"] <= since_s]
        is_valid = now_s < (unix_s_of(profile.get("validTo")) or math.inf)
        if begun and is_valid and since_s < schedule.get("duration", math.inf):
            phases = min(begun[-1].get("numberPhases", 3), supply.phases)
            per_a = supply.voltage_v * phases if schedule["chargingRateUnit"] == "W" else 1
            offers[profile["chargingProfilePurpose"]] = Offer(round(begun[-1]["limit"] / per_a, 2), phases)
    offer = offers.pop(TRANSACTION, offers.pop(DEFAULT, Offer(math.inf, supply.phases)))
    return offer._replace(current_a=min(each.current_a for each in (offer, *offers.values())))


def leftover(current_a: float, stack_level: int) -> Profile:
    """Return a permanent profile such as another central system leaves behind."""
    periods = [{"startPeriod": 0, "limit": current_a}]
    schedule = {"chargingRateUnit": "A", "chargingSchedulePeriod": periods}
    return {"stackLevel": stack_level, "chargingProfilePurpose": DEFAULT, "chargingSchedule": schedule}
