import sys

import numpy as np
import pytest

from controller.forecast.weather import sun_position
from controller.site.errors import InputError
from tests.forecast.sites import forecaster, look, span

SYDNEY = {"latitude": -33.9, "longitude": 151.2}


def available(folder, asset, hours, **keys):
    planning = {"start": "2024-06-20T10:00", "step_min": 60, "horizon_h": hours}
    made = forecaster(
        folder, {"it": {"rated_kw": 100} | asset}, "Australia/Sydney", planning=planning, **keys
    )
    (row,) = look(made, planning["start"], "stochastic", hours).series["it", "available_kw"]
    return row


def test_a_turbine_follows_its_curve(tmp_path):
    mill = {"type": "wind", "wind_speed_m_s": [2, 3, 7.5, 12, 25, 26]}
    assert available(tmp_path, mill, 6) == pytest.approx([0, 0, 50, 100, 100, 0])


def test_panels_lose_in_low_light_and_heat_and_collectors_do_not(tmp_path):
    light = {"irradiance_w_m2": [-3, 60, 800, 1200]}
    warm = {"temperature": {"forecast": 20}}
    assert available(tmp_path, {"type": "pv"} | light, 4) == pytest.approx([0, 3, 80, 100])
    assert available(tmp_path, {"type": "pv"} | light, 4, **warm)[2] == pytest.approx(80 * (1 - 0.004 * 20))
    assert available(tmp_path, {"type": "solar_heat"} | light, 4, **warm) == pytest.approx([0, 6, 80, 100])


def test_in_the_southern_winter_panels_should_face_north(tmp_path):
    roof = {"type": "pv", "irradiance_w_m2": 480}
    flat, north, south = (
        available(tmp_path, roof | {"tilt_deg": tilt, "azimuth_deg": azimuth}, 3, location=SYDNEY).mean()
        for tilt, azimuth in ((0, 0), (35, 0), (35, 180))
    )
    assert flat == pytest.approx(48, rel=0.01)
    assert north > 1.4 * flat > 4 * south


def test_a_tilt_needs_a_place_and_no_tilt_needs_no_pvlib(tmp_path, monkeypatch):
    roof = {"type": "pv", "irradiance_w_m2": 480}
    with pytest.raises(InputError, match="latitude"):
        available(tmp_path, roof | {"tilt_deg": 30}, 1)
    monkeypatch.setitem(sys.modules, "pvlib", None)
    assert available(tmp_path, roof, 1, location=SYDNEY) == pytest.approx([48])


@pytest.mark.parametrize("place", [(50.1, 8.8), (-33.9, 151.2), (69.6, -150.0)])
def test_the_sun_is_where_pvlib_has_it(place):
    import pandas as pd
    from pvlib.solarposition import get_solarposition

    times_s = span("2031-01-01", 365, step_s=97 * 3600).starts_s
    zenith, azimuth = sun_position(times_s, *place)
    theirs = get_solarposition(pd.to_datetime(times_s, unit="s", utc=True), *place)
    assert np.abs(zenith - theirs["zenith"]).max() < 0.05
    assert np.abs((azimuth - theirs["azimuth"] + 180) % 360 - 180).max() < 0.2
