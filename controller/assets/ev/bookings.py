"""Matches the cars that plug in with the sessions that were booked."""

from collections.abc import Sequence

from controller.control.image import ProcessImage
from controller.control.persistent_state import ChargingSession
from controller.planning.state import Car
from controller.site.sessions import Session

EARLY_S = 1800.0
"""A car that plugs in this long before a booking is taken to be the booked one."""


def match_booking(image: ProcessImage, park: str, stay: ChargingSession) -> None:
    """Give a car that has just plugged in the booking that is nearest in time, if there is one."""
    for key, session in _open_bookings(image, park):
        if session.arrival.timestamp() - EARLY_S <= image.tick.time_s:
            stay.booking, stay.departure_s = key, session.departure.timestamp()
            stay.wanted_kwh, stay.capacity_kwh = session.energy_kwh, session.capacity_kwh
            stay.arrival_soc, stay.is_stated = session.arrival_soc, True
            image.persistent.used_bookings[key] = stay.departure_s
            return


def release_booking(image: ProcessImage, stay: ChargingSession) -> None:
    """Open a booking again whose car has left at once, as when it moves to another charger."""
    if stay.booking and image.tick.time_s - stay.arrival_s < EARLY_S and stay.owed_kwh > stay.delivered_kwh:
        image.persistent.used_bookings.pop(stay.booking, None)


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
