"""Decides when a visit begins and ends.

A plug contact blinks, a charger reboots, and a transaction is ended and begun anew, all with the same car
at the cable. So none of these ends a visit by itself. After such a hiccup, the car counts as another only if
something shows that, or if there was time to change cars and the first had reason to leave.
"""

from collections.abc import Mapping
from math import inf

from controller.assets.ev.bookings import match_booking, release_booking
from controller.assets.ev.settings import EvChargers
from controller.assets.ev.targets import apply_usual
from controller.control.asset import Context
from controller.control.image import ProcessImage
from controller.control.persistent_state import ChargingSession

SWAP_S = 30.0
"""No two cars change places faster than this."""
HELD_S = 180.0
"""A visit that is still owed energy is kept this long without its car, which outlasts a reboot."""
UNSEEN_S = 900.0
"""After this long without readings, a new transaction is taken for a new car."""
OTHER_SOC, OTHER_DEPARTURE_S = 0.05, 120.0
SERVED_KWH = 0.1


class Visits:
    """Follows the visits at one charger."""

    def __init__(self, device: str, context: Context[EvChargers]) -> None:
        self._device, self._park, self._asset = device, context.name, context.asset
        self._zone, self._has_plug = context.site.timezone, "plugged" in context.wiring[device].readable
        self._unplugged_s = inf

    def follow(self, image: ProcessImage, values: Mapping[str, float]) -> ChargingSession | None:
        """Return the present visit. The caller sets its `seen_s`, once it has taken in the readings."""
        stay = image.persistent.stays.get(self._device)
        plugged = values.get("plugged", None if self._has_plug else 1.0)
        if stay and plugged == 0:
            stay.is_unplugged, self._unplugged_s = True, min(self._unplugged_s, image.tick.clock_s)
        if stay and self._has_ended(image, stay, values, bool(plugged)):
            image.decision.departed.append((self._park, image.persistent.stays.pop(self._device)))
            release_booking(image, stay)
            stay, self._unplugged_s = None, inf
        if plugged:
            stay = stay or self._begin(image)
            stay.session = values.get("session") or stay.session
            stay.is_unplugged, self._unplugged_s = False, inf
        return stay

    def _begin(self, image: ProcessImage) -> ChargingSession:
        time_s = image.tick.time_s
        stay = ChargingSession(f"{self._device}@{time_s:.0f}", time_s, time_s, 0.0)
        match_booking(image, self._park, stay)
        apply_usual(stay, self._asset.default_session, self._zone)
        image.persistent.stays[self._device] = stay
        return stay

    def _has_ended(
        self, image: ProcessImage, stay: ChargingSession, values: Mapping[str, float], is_plugged: bool
    ) -> bool:
        time_s, away_s = image.tick.time_s, image.tick.clock_s - self._unplugged_s
        is_overdue = time_s >= stay.departure_s
        may_leave = is_overdue or stay.owed_kwh < SERVED_KWH
        if away_s >= (SWAP_S if may_leave and stay.tag is None else HELD_S):
            return True
        if not is_plugged:
            return False
        if stay.tag and (tag := values.get("tag")) and tag != stay.tag:
            return True
        if not self._has_plug and is_overdue:
            return True  # Without a plug contact, each visit simply follows the last.
        session, unseen_s = values.get("session"), time_s - (stay.seen_s or time_s)
        is_hiccup = stay.is_unplugged or bool(stay.session and session and session != stay.session)
        if (is_hiccup or unseen_s > UNSEEN_S) and _shows_another_car(stay, values, time_s, unseen_s):
            return True
        if not is_hiccup:
            return False
        if stay.tag and values.get("tag"):
            return unseen_s > UNSEEN_S and is_overdue
        # A charger that was only silent has probably rebooted. Over a long tick, anything may have happened.
        could_swap = unseen_s >= SWAP_S and (is_overdue or stay.is_unplugged or image.elapsed_s >= SWAP_S)
        return unseen_s > UNSEEN_S or (could_swap and may_leave)


def _shows_another_car(
    stay: ChargingSession, values: Mapping[str, float], time_s: float, unseen_s: float
) -> bool:
    """Compare what the car says of itself with what it said before the hiccup."""
    soc, capacity_kwh = values.get("soc"), values.get("capacity_kwh")
    if soc is not None and stay.soc is not None:
        most_soc = stay.soc + OTHER_SOC + unseen_s / 3600
        if not stay.soc - OTHER_SOC <= soc <= most_soc:
            return True
    if (requested_kwh := values.get("requested_kwh")) and stay.requested_kwh:
        known_kwh = (stay.requested_kwh, stay.wanted_kwh, stay.owed_kwh)
        if all(abs(requested_kwh - kwh) >= 1 for kwh in known_kwh):
            return True
    if (left_h := values.get("departure_in_h")) and not stay.set_by_operator:
        return abs(time_s + 3600 * left_h - stay.departure_s) > OTHER_DEPARTURE_S
    return bool(capacity_kwh and stay.capacity_kwh and abs(capacity_kwh - stay.capacity_kwh) > 2)
