"""Matches the cars that plug in with the sessions that were booked."""

from collections.abc import Sequence

from controller.assets.ev.settings import DefaultSession
from controller.control.image import ProcessImage
from controller.control.persistent_state import ChargingSession
from controller.planning.state import Car
from controller.site.sessions import Session

EARLY_S = 1800.0
"""A car that plugs in this long before a booking is taken to be the booked one."""


def start_session(image: ProcessImage, park: str, device: str, default: DefaultSession) -> ChargingSession:
    """Return the stay of a car that has just plugged in."""
    time_s = image.tick.time_s
    stay = ChargingSession(
        f"{device}@{time_s:.0f}", time_s, time_s + default.stay_h * 3600, default.energy_kwh
    )
    for key, session in _open_bookings(image, park):
        if session.arrival.timestamp() - EARLY_S <= time_s:
            stay.booking, stay.departure_s = key, session.departure.timestamp()
            stay.wanted_kwh, stay.capacity_kwh = session.energy_kwh, session.capacity_kwh
            stay.arrival_soc = session.arrival_soc
            image.persistent.used_bookings[key] = stay.departure_s
            break
    return stay


def expected_cars(image: ProcessImage, park: str) -> list[Car]:
    time_s, cars = image.tick.time_s, []
    for key, session in _open_bookings(image, park):
        # A car that is overdue may still come, but no longer counts on the next minutes.
        arrival_s = session.arrival.timestamp()
        arrival_s = arrival_s if arrival_s > time_s else time_s + EARLY_S
        if arrival_s < (departure_s := session.departure.timestamp()):
            needs = session.energy_kwh, session.capacity_kwh, session.arrival_soc
            cars.append(Car(key, arrival_s, departure_s, *needs))
    return cars


def _open_bookings(image: ProcessImage, park: str) -> Sequence[tuple[str, Session]]:
    """Return the booked sessions whose car has not come and may still, nearest in time first."""
    time_s, persistent = image.tick.time_s, image.persistent
    persistent.used_bookings = {
        key: end_s for key, end_s in persistent.used_bookings.items() if end_s > time_s
    }
    found: dict[str, Session] = {}
    for session in image.tick.bookings.get(park, ()):
        if session.departure.timestamp() > time_s:
            key = f"{park}@{session.arrival.timestamp():.0f}"
            while key in found:
                key += "+"
            found[key] = session
    waiting = [(key, session) for key, session in found.items() if key not in persistent.used_bookings]
    return sorted(waiting, key=lambda booking: abs(booking[1].arrival.timestamp() - time_s))
