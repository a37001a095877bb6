"""Works out what a car is to get, and by when.

The first of these that says a thing counts: a person, the charger, a booking, the needs that are remembered
for the RFID tag, the tag's entry in `drivers`, and `default_session`.
"""

from collections.abc import Mapping, Sequence
from datetime import datetime, time, timedelta
from math import inf
from zoneinfo import ZoneInfo

from controller.assets.ev.settings import DefaultSession, EvChargers
from controller.control.image import ProcessImage
from controller.control.persistent_state import ChargingSession

LARGE_BATTERY_KWH = 80.0
"""Stands in for a capacity that is not known, until it has been measured."""
MEASURABLE_SOC = 0.1
"""A gauge in whole percent gives the capacity to a tenth once it has risen by this."""
LEAST_TOP_UP_KWH = 0.5
"""Covers the resolution of a gauge. A smaller change of the need is noise."""


def next_departure_s(ready_by: Sequence[time | None], after_s: float, zone: ZoneInfo) -> float:
    """Return the first of the weekdays' local times that comes after an instant."""
    today = datetime.fromtimestamp(after_s, zone).date()
    days = (today + timedelta(ahead) for ahead in range(8))
    times_s = (datetime.combine(day, at, zone).timestamp() for day in days if (at := ready_by[day.weekday()]))
    return next(time_s for time_s in times_s if time_s > after_s)


def apply_usual(stay: ChargingSession, usual: DefaultSession, zone: ZoneInfo) -> None:
    """Give a visit the needs of the site file. A booking keeps its energy and its departure."""
    stay.mode, stay.preheat_min = usual.mode, usual.preheat_min
    stay.capacity_kwh = stay.capacity_kwh or usual.capacity_kwh
    if stay.booking is None:
        stay.wanted_kwh, stay.target_soc = usual.energy_kwh, usual.target_soc
        stay.departure_s = stay.arrival_s + usual.stay_h * 3600
        if ready_by := usual.ready_by_weekday:
            stay.departure_s = next_departure_s(ready_by, stay.arrival_s, zone)


class Target:
    """Keeps one visit's need up to date."""

    def __init__(self, asset: EvChargers, stay: ChargingSession, zone: ZoneInfo) -> None:
        self._asset, self._stay, self._zone = asset, stay, zone
        self.soc: float | None = None
        """The state of charge that the car reports now, or that follows from its booking."""
        self._first: tuple[float, float] | None = None
        """The first state of charge, with the energy that had been delivered by then."""
        self._read_at_kwh, self._arrival_s = stay.delivered_kwh, stay.arrival_s
        self._ready_by: Sequence[time | None] | None = asset.default_session.ready_by_weekday

    @property
    def capacity_kwh(self) -> float:
        stay = self._stay
        if stay.capacity_kwh:
            return stay.capacity_kwh
        if self._first and stay.soc and stay.soc - self._first[0] >= MEASURABLE_SOC:
            stored_kwh = (self._read_at_kwh - self._first[1]) * self._asset.charge_efficiency
            return max(stored_kwh / (stay.soc - self._first[0]), 1.0)
        return LARGE_BATTERY_KWH

    def update(self, image: ProcessImage, values: Mapping[str, float]) -> None:
        stay = self._stay
        if stay.tag is None and (tag := values.get("tag")):
            self._identify(image, tag)
        stay.capacity_kwh = values.get("capacity_kwh") or stay.capacity_kwh
        self._read_soc(values.get("soc"))
        if not stay.set_by_operator:
            if stay.arrival_s != self._arrival_s and self._ready_by and stay.booking is None:
                # The clock has been stepped, and has moved the departure with it.
                stay.departure_s = next_departure_s(self._ready_by, stay.arrival_s, self._zone)
            self._arrival_s = stay.arrival_s
            self._read_needs(image.tick.time_s, values)
        if stay.target_soc is not None and stay.soc is not None:
            self._follow_soc(stay.target_soc - stay.soc)

    def _identify(self, image: ProcessImage, tag: float) -> None:
        stay = self._stay
        stay.tag, stay.driver = tag, self._asset.driver_of(tag)
        if stay.set_by_operator:
            return
        if stay.driver is not None:
            driver = self._asset.drivers[stay.driver]
            apply_usual(stay, usual := driver.on_top_of(self._asset.default_session), self._zone)
            self._ready_by = usual.ready_by_weekday
            stay.is_stated |= "energy_kwh" in driver.model_fields_set
        if needs := image.persistent.needs_by_tag.get(f"{tag:.0f}"):
            stay.mode, stay.preheat_min, self._ready_by = needs.mode, needs.preheat_min, needs.ready_by
            if stay.booking is None:
                stay.wanted_kwh, stay.target_soc, stay.is_stated = needs.energy_kwh, needs.target_soc, True
                stay.departure_s = next_departure_s(needs.ready_by, stay.arrival_s, self._zone)

    def _read_soc(self, soc: float | None) -> None:
        stay = self._stay
        if soc is not None and soc != stay.soc:
            stay.soc, self._read_at_kwh = soc, stay.delivered_kwh
        if soc is not None and self._first is None:
            self._first = soc, stay.delivered_kwh
        if soc is None and stay.capacity_kwh and stay.arrival_soc is not None:
            soc = stay.arrival_soc + stay.delivered_kwh * self._asset.charge_efficiency / stay.capacity_kwh
        self.soc = soc

    def _read_needs(self, time_s: float, values: Mapping[str, float]) -> None:
        stay = self._stay
        if requested_kwh := values.get("requested_kwh"):
            if requested_kwh != stay.requested_kwh:
                # Some chargers ask only for what is left, after an interruption or all the time.
                near_kwh = min(abs(requested_kwh - stay.wanted_kwh), 1.0)
                is_rest = stay.requested_kwh is not None and abs(requested_kwh - stay.owed_kwh) < near_kwh
                stay.wanted_kwh = requested_kwh + stay.delivered_kwh * is_rest
            stay.requested_kwh, stay.target_soc, stay.is_stated = requested_kwh, None, True
        elif stay.requested_kwh is None and (target_soc := values.get("target_soc")):
            stay.target_soc = target_soc
        told_s = time_s + 3600 * values.get("departure_in_h", inf)
        if 30 < abs(told_s - stay.departure_s) < inf:
            stay.departure_s = told_s

    def _follow_soc(self, missing_soc: float) -> None:
        stay = self._stay
        stay.is_stated = True
        if missing_soc < 1e-6:
            stay.wanted_kwh = min(stay.wanted_kwh, stay.delivered_kwh)
            return
        # The need counts from the last reading, so a gauge that has stopped does not add to it for ever.
        missing_kwh = missing_soc * self.capacity_kwh / self._asset.charge_efficiency
        wanted_kwh = self._read_at_kwh + 1.05 * missing_kwh + LEAST_TOP_UP_KWH
        if abs(wanted_kwh - stay.wanted_kwh) > LEAST_TOP_UP_KWH or stay.owed_kwh < LEAST_TOP_UP_KWH:
            stay.wanted_kwh = wanted_kwh
