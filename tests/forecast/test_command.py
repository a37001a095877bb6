import json

import numpy as np
import pytest

from controller.forecast.accuracy import scores
from controller.series.source import SeriesSource
from controller.site.loading import load_site
from tests.forecast.sites import at, office, span, table, wander
from tests.support import emsd


@pytest.fixture
def site_file(tmp_path):
    grid = span("2024-04-01", 70)
    history = table(tmp_path, grid, load_kw=office(grid) * (1 + 0.1 * wander(grid, 1, 3)))["load_kw"]
    site = {
        "name": "t",
        "timezone": "Europe/Berlin",
        "assets": {"hall": {"type": "load", "history": history}},
    }
    (tmp_path / "site.yaml").write_text(json.dumps(site))
    return tmp_path / "site.yaml"


def test_reports_error_against_persistence_and_calibration(site_file):
    found = json.loads(emsd("forecast", site_file, "--start", "2024-06-01", "--days", 7, "--json").stdout)
    last = found["scores"][-1]
    assert (last["series"], last["lead_h"], last["count"]) == ("hall", [12, 24], 7 * 24 * 48)
    assert last["error"] < last["week_ago_error"] < last["day_ago_error"] < last["latest_error"]
    assert last["skill"] == pytest.approx(1 - last["error"] / last["week_ago_error"])
    assert last["coverage"] == pytest.approx(found["band"], abs=0.1)
    assert "hall kW" in emsd("forecast", site_file, "--start", "2024-06-01", "--days", 1).stdout


@pytest.mark.parametrize(
    ("start", "cause"), [("2040-01-01", "hall.history has no value"), ("June", "not a time")]
)
def test_a_wrong_start_is_named(site_file, start, cause):
    done = emsd("forecast", site_file, "--start", start)
    assert done.returncode == 2
    assert cause in done.stderr


@pytest.mark.parametrize(("name", "year"), [("campus", 2023), ("factory", 2024)])
def test_beats_persistence_on_recorded_data(shared, name, year):
    site = load_site(shared / "sites" / f"{name}.yaml")
    origins_s = at(f"{year}-02-01") + 3600 * 79 * np.arange(100)
    found = [one for one in scores(site, SeriesSource(site), origins_s) if one.unit == "kW" and one.lead_h[0]]
    assert len(found) >= 12
    assert min(one.skill for one in found) > 0
    assert all(0.68 < one.coverage < 0.92 for one in found)
