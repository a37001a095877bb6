"""Power from the weather: the sun's course, and the light that reaches a tilted plane."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import lru_cache

import numpy as np

from controller.forecast.timeline import DAY, SLOT_S, Timeline
from controller.series.timegrid import Floats, TimeGrid
from controller.site.model import Location, Site
from controller.site.roles import Forecasted
from controller.site.series import SeriesForm
from drivers.times import DAY_S

ASSUMED_LATITUDE = 40.0


def weather_input(asset: Forecasted) -> tuple[str, SeriesForm] | None:
    """Return the key and the series of the asset's weather forecast, if it has one."""
    return (asset.weather_key, asset.weather) if asset.weather_key and asset.weather is not None else None


def power_kw(
    site: Site, name: str, grid: TimeGrid, given: Floats, air_c: Callable[[], Floats | None]
) -> Floats:
    """Return what an asset makes of the rows of its weather forecast."""
    asset = site.of(Forecasted)[name]
    if plane_deg := asset.plane_deg:
        given = np.array([on_panels_w_m2(site.location, plane_deg, grid, row) for row in given])
    return asset.output_kw(given, air_c)


def sun_position(times_s: Floats, latitude: float, longitude: float) -> tuple[Floats, Floats]:
    """Return zenith and azimuth in degrees, by the Astronomical Almanac's short formulas."""
    days = times_s / DAY_S - 10957.5
    anomaly = np.radians(357.528 + 0.9856003 * days)
    ecliptic = np.radians(280.46 + 0.9856474 * days + 1.915 * np.sin(anomaly) + 0.02 * np.sin(2 * anomaly))
    obliquity, north = np.radians(23.436), np.radians(latitude)
    ascension = np.arctan2(np.cos(obliquity) * np.sin(ecliptic), np.cos(ecliptic))
    declination = np.arcsin(np.sin(obliquity) * np.sin(ecliptic))
    hour_angle = np.radians(280.46062 + 360.98564737 * days + longitude) - ascension
    height = np.sin(north) * np.sin(declination) + np.cos(north) * np.cos(declination) * np.cos(hour_angle)
    from_south = np.arctan2(
        np.sin(hour_angle), np.cos(hour_angle) * np.sin(north) - np.tan(declination) * np.cos(north)
    )
    return np.degrees(np.arccos(np.clip(height, -1, 1))), np.degrees(from_south) + 180


def clear_sky_share(timeline: Timeline, location: Location) -> Floats:
    """Return the horizontal irradiance without clouds (Haurwitz), as a share of 1000 W/m².

    Without a location, the time zone gives the longitude, and every day is like the equinox.
    """
    grid, longitude = timeline.grid, location.longitude
    if longitude is None:
        clock = datetime.fromtimestamp(grid.end_s, grid.zone)
        longitude = ((clock.utcoffset() or timedelta()) - (clock.dst() or timedelta())).total_seconds() / 240
    first_day, first_slot = divmod(int(grid.start_s // SLOT_S), DAY)
    days = range(first_day, int(grid.end_s // DAY_S) + 1)
    shares = np.concatenate([_clear_day(day, location.latitude, longitude) for day in days])
    return shares[first_slot : first_slot + len(grid)]


@lru_cache(maxsize=256)
def _clear_day(day: int, latitude: float | None, longitude: float) -> Floats:
    middles_s = day * DAY_S + (np.arange(DAY) + 0.5) * SLOT_S
    if latitude is None:
        height = -np.cos(np.radians(middles_s / 240 + longitude)) * np.cos(np.radians(ASSUMED_LATITUDE))
    else:
        height = np.cos(np.radians(sun_position(middles_s, latitude, longitude)[0]))
    return np.where(height > 0, 1.098 * height * np.exp(-0.059 / np.maximum(height, 1e-6)), 0.0)


def on_panels_w_m2(
    location: Location, plane_deg: tuple[float, float], grid: TimeGrid, given_w_m2: Floats
) -> Floats:
    """Split horizontal irradiance into beam and diffuse (Erbs), and transpose it (Hay-Davies)."""
    from pvlib import irradiance

    assert location.latitude is not None and location.longitude is not None
    middles_s = grid.starts_s + grid.hours * 1800
    zenith, azimuth = sun_position(middles_s, location.latitude, location.longitude)
    day_of_year = np.floor(middles_s / DAY_S % 365.2425) + 1
    horizontal = np.maximum(given_w_m2, 0.0)
    parts = irradiance.erbs(horizontal, zenith, day_of_year)
    turned = irradiance.get_total_irradiance(
        *plane_deg,
        zenith,
        azimuth,
        dni=parts["dni"],
        ghi=horizontal,
        dhi=parts["dhi"],
        dni_extra=irradiance.get_extra_radiation(day_of_year),
        model="haydavies",
    )
    return np.where(np.isnan(given_w_m2), np.nan, np.nan_to_num(turned["poa_global"]))
