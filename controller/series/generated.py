"""Generates weather, demand, prices and cars. They are plausible, and they measure nothing.

Each value is a function of the instant and the seed alone, so any two spans agree where they overlap.
"""

import math
import random
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache
from itertools import count
from typing import Self
from zoneinfo import ZoneInfo

import numpy as np

from controller.series.timegrid import Floats, TimeGrid, utc_offsets_s
from controller.site.model import Site
from controller.site.series import Pattern
from controller.site.sessions import Session, Visitors
from controller.site.times import midnight_s
from drivers.times import DAY_S, HOUR_S

YEAR_S = 365.2425 * DAY_S
SOLSTICE_S = 171.4 * DAY_S
"""The northern summer solstice of 1970."""
USUAL_LATITUDE = 48.0
EPOCH_WEEKDAY = 3
"""1970 began on a Thursday."""
BLOCK_KNOTS = 32


@lru_cache(maxsize=4096)
def _knot_levels(stream: str, block: int) -> Floats:
    """Return the noise at a block of knots. Seeding is slow, and each forecast asks for twelve weeks."""
    knots = range(block * BLOCK_KNOTS, (block + 1) * BLOCK_KNOTS)
    return np.array([random.Random(f"{stream} {knot}").uniform(-1, 1) for knot in knots])


def _bump(hours: Floats, centre_h: float, width_h: float) -> Floats:
    return np.exp(-(((hours - centre_h) / width_h) ** 2))


def _commuters(dice: random.Random, chargers: int, is_working_day: bool) -> list[tuple[float, float]]:
    """List the hours of arrival and of stay for commuters by day and pool cars by night."""
    commuters = math.ceil(chargers * (0.7 if is_working_day else 0.2))
    stays = [(dice.uniform(7, 10), dice.uniform(5, 8)) for _ in range(commuters)]
    return stays + [(dice.uniform(18, 20), dice.uniform(9, 11)) for _ in range(math.ceil(chargers / 4))]


def _overnight(dice: random.Random, chargers: int, is_working_day: bool) -> list[tuple[float, float]]:
    """List the same for residents or guests. They leave after 07:00, also when the clock goes back."""
    arrivals_h = [dice.uniform(16, 21) for _ in range(chargers) if dice.random() < 0.75]
    leaves_h = (8.1, 9.0) if is_working_day else (8.5, 11.0)
    return [(arrival_h, 24 - arrival_h + dice.uniform(*leaves_h)) for arrival_h in arrivals_h]


def as_found_at(session: Session, start_s: float) -> Session:
    """Take off the share of its energy that a car has had before a simulation starts."""
    arrival_s, departure_s = session.arrival.timestamp(), session.departure.timestamp()
    if not arrival_s < start_s < departure_s:
        return session
    share = (departure_s - start_s) / (departure_s - arrival_s)
    return session.model_copy(update={"energy_kwh": round(share * session.energy_kwh, 1)})


@dataclass(frozen=True)
class Climate:
    zone: ZoneInfo
    latitude: float
    longitude: float
    seed: int = 0

    @classmethod
    def of(cls, site: Site, seed: int = 0) -> Self:
        """Return the site's climate. Without a location, its time zone gives the longitude."""
        latitude, longitude = site.location.latitude, site.location.longitude
        if longitude is None:
            local = datetime(2025, 1, 1, tzinfo=site.timezone)
            standard = (local.utcoffset() or timedelta()) - (local.dst() or timedelta())
            longitude = standard.total_seconds() / 240
        return cls(site.timezone, USUAL_LATITUDE if latitude is None else latitude, longitude, seed)

    def values(self, pattern: Pattern, grid: TimeGrid) -> Floats:
        """Return a series that a site file names as `generated`."""
        demands = {
            "offices": self.power_demand,
            "homes": self.home_demand,
            "heat": self.heat_demand,
            "cold": self.cold_demand,
        }
        if pattern in demands:
            return demands[pattern](grid, pattern)
        weather = {"temperature": self.temperature_c, "sun": self.sun, "wind": self.wind}
        return weather.get(pattern, self.spot_price)(grid)

    def _drift(self, grid: TimeGrid, period_s: float, stream: str) -> Floats:
        """Return smooth noise between -1 and 1."""
        position = grid.starts_s / period_s
        blocks = range(int(position[0] // BLOCK_KNOTS), int((position[-1] + 1) // BLOCK_KNOTS) + 1)
        levels = np.concatenate([_knot_levels(f"{self.seed} {stream}", block) for block in blocks])
        before = np.floor(position).astype(np.int64) - blocks[0] * BLOCK_KNOTS
        blend = (1 - np.cos(np.pi * (position % 1))) / 2
        return np.asarray(levels[before] * (1 - blend) + levels[before + 1] * blend)

    def _summer(self, grid: TimeGrid, lag_days: float = 0.0) -> Floats:
        """Return 1 at the northern midsummer, and -1 at midwinter."""
        return np.cos(2 * np.pi * (grid.starts_s - SOLSTICE_S - lag_days * DAY_S) / YEAR_S)

    def _clock(self, grid: TimeGrid) -> tuple[Floats, Floats]:
        """Return the local hour, and 1 on working days."""
        days, seconds = np.divmod(grid.starts_s + utc_offsets_s(grid.starts_s, grid.zone), DAY_S)
        hours, minutes = np.divmod(seconds // 60, 60)
        return hours + minutes / 60, ((days + EPOCH_WEEKDAY) % 7 < 5).astype(np.float64)

    def temperature_c(self, grid: TimeGrid) -> Floats:
        hours, _ = self._clock(grid)
        mean_c = 27 - 0.0068 * self.latitude**2
        season_k = 0.19 * self.latitude * self._summer(grid, lag_days=25)
        day_k = 3.5 * np.cos(2 * np.pi * (hours - 15) / 24)
        return np.asarray(mean_c + season_k + day_k + 4 * self._drift(grid, 3 * DAY_S, "temperature"))

    def sun(self, grid: TimeGrid) -> Floats:
        """Return the output of tilted panels, as a share of their rating."""
        middle_s = (grid.edges_s[:-1] + grid.edges_s[1:]) / 2
        declination = np.radians(23.44) * self._summer(grid)
        hour_angle = 2 * np.pi * (middle_s % DAY_S / DAY_S - 0.5) + math.radians(self.longitude)

        def incidence(latitude: float) -> Floats:
            sine, cosine = math.sin(math.radians(latitude)), math.cos(math.radians(latitude))
            cosines = sine * np.sin(declination) + cosine * np.cos(declination) * np.cos(hour_angle)
            return np.asarray(np.maximum(cosines, 0.0))

        haze = np.minimum(incidence(self.latitude) * 3, 1.0)
        clear = 0.65 + 0.35 * self._drift(grid, DAY_S, "cloud") + 0.12 * self._drift(grid, 1200, "cumulus")
        return np.asarray(0.88 * incidence(self.latitude * 0.4) * haze * np.clip(clear, 0.15, 1.0))

    def wind(self, grid: TimeGrid) -> Floats:
        """Return a turbine's output, as a share of its rating."""
        speed_m_s = 7 + 4.5 * self._drift(grid, 18 * HOUR_S, "wind") + self._drift(grid, 1800, "gust")
        return np.asarray(np.clip((speed_m_s**3 - 3.0**3) / (12.0**3 - 3.0**3), 0.0, 1.0))

    def power_demand(self, grid: TimeGrid, name: str) -> Floats:
        """Return the demand of offices and workshops, as a share of their usual peak."""
        hours, working = self._clock(grid)
        busy = _bump(hours, 10, 2.8) + 0.9 * _bump(hours, 14.8, 2.8)
        usual = 0.38 + (0.2 + 0.38 * working) * busy + 0.1 * _bump(hours, 19, 2)
        error = 0.05 * self._drift(grid, 8 * HOUR_S, name) + 0.04 * self._drift(grid, 900, f"{name} fast")
        return np.asarray(usual * (1 + error))

    def home_demand(self, grid: TimeGrid, name: str) -> Floats:
        """Return the power of homes or a hotel, as a share of their usual peak in the evening."""
        hours, working = self._clock(grid)
        by_day = 0.3 * _bump(hours, 7.5, 1.5) + (0.35 - 0.15 * working) * _bump(hours, 12.5, 2.5)
        usual = 0.3 + by_day + 0.65 * _bump(hours, 19.3, 2.3)
        error = 0.08 * self._drift(grid, 8 * HOUR_S, name) + 0.08 * self._drift(grid, 900, f"{name} fast")
        return np.asarray(usual * (1 + error))

    def heat_demand(self, grid: TimeGrid, name: str) -> Floats:
        """Return the demand for hot water and space heating, as a share of the winter peak."""
        hours, _ = self._clock(grid)
        space = np.clip((15 - self.temperature_c(grid)) / 22, 0.0, 1.0)
        usual = (0.25 + 0.55 * space) * (0.85 + 0.4 * _bump(hours, 7, 2) + 0.2 * _bump(hours, 18.5, 2.5))
        return np.asarray(usual * (1 + 0.05 * self._drift(grid, HOUR_S, name)))

    def cold_demand(self, grid: TimeGrid, name: str) -> Floats:
        """Return process cooling all year and space cooling when it is warm, as a share of the peak."""
        hours, _ = self._clock(grid)
        space = np.clip((self.temperature_c(grid) - 14) / 14, 0.0, 1.0)
        usual = (0.25 + 0.55 * space) * (0.7 + 0.5 * _bump(hours, 14.5, 4))
        return np.asarray(usual * (1 + 0.05 * self._drift(grid, HOUR_S, name)))

    def spot_price(self, grid: TimeGrid) -> Floats:
        """Return a price per kWh that peaks in the morning and evening, and falls with sun and wind."""
        hours, working = self._clock(grid)
        peaks = (0.05 + 0.04 * working) * _bump(hours, 8, 1.8) + 0.16 * _bump(hours, 19, 2.2)
        weather = 0.09 * self.sun(grid) + 0.03 * self.wind(grid)
        drift = 0.012 * self._drift(grid, 5 * HOUR_S, "price")
        return np.asarray(0.085 + peaks - 0.04 * _bump(hours, 3.5, 2.5) - weather + drift)

    def sessions(
        self, name: str, chargers: int, max_kw: float, after_s: float, visitors: Visitors = "commuters"
    ) -> Iterator[Session]:
        """Yield the cars that leave after `after_s`, in order of arrival and without end."""
        stays_on = _commuters if visitors == "commuters" else _overnight
        first_day = datetime.fromtimestamp(after_s, self.zone).date() - timedelta(days=1)
        for day in (first_day + timedelta(days=days) for days in count()):
            dice = random.Random(f"{self.seed} {name} {day}")
            for arrival_h, stay_h in sorted(stays_on(dice, chargers, day.weekday() < 5)):
                arrival_s = midnight_s(day, self.zone) + 60 * round(arrival_h * 60)
                departure_s = arrival_s + 60 * round(stay_h * 60)
                energy_kwh = round(min(dice.uniform(8, 30), 0.6 * max_kw * stay_h), 1)
                if departure_s > after_s:
                    arrival, departure = (
                        datetime.fromtimestamp(at_s, self.zone) for at_s in (arrival_s, departure_s)
                    )
                    yield Session(arrival=arrival, departure=departure, energy_kwh=energy_kwh)
