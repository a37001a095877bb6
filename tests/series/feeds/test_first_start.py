"""A feed that has never delivered must not keep the daemon from planning."""

import pytest

from controller.forecast.forecaster import Forecaster
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.errors import InputError
from controller.site.loading import site_from_data

NOW_S = 1_717_408_800.0
JSON = {"feed": "json", "url": "http://127.0.0.1:1/"}
ROOM = {"type": "thermostat", "max_kw": 2, "min_c": 19, "max_c": 23, "capacity_kwh_per_k": 1}


def forecast(cache_dir, asset, **keys):
    assets = {"grid": {"type": "grid", "import_max_kw": 9, "import_price": 0.3}, "room": dict(ROOM)}
    assets[asset] |= keys
    site = site_from_data({"name": "a", "timezone": "UTC", "assets": assets})
    grid = TimeGrid.regular(NOW_S, 4, 3600, site.timezone)
    return Forecaster(site, SeriesSource(site, cache_dir)).scenario_set(grid, NOW_S, "stochastic")


@pytest.mark.parametrize(
    ("asset", "key", "form", "expected"),
    [
        ("grid", "import_price", {"feed": "awattar", "url": JSON["url"], "add": 0.1, "tax": 0.5}, 0.3),
        ("grid", "import_price", JSON, 0.25),
        ("grid", "import_price", JSON | {"fallback": 2, "unit": "ct/kWh"}, 2),
        ("grid", "import_price", {"value": 0.2, "scale": JSON}, 0.2),
        ("grid", "export_price", JSON, 0),
        ("room", "ambient_c", JSON, 10),
        ("room", "min_c", JSON | {"fallback": 18}, 18),
    ],
)
def test_a_flat_value_stands_in_and_counts_as_an_estimate(tmp_path, asset, key, form, expected):
    made = forecast(tmp_path, asset, **{key: form})
    assert made.series[asset, key].ravel() == pytest.approx([expected] * 4)
    assert made.estimated[asset, key] == NOW_S


def test_a_comfort_band_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="give it a fallback"):
        forecast(tmp_path, "room", min_c=JSON)
