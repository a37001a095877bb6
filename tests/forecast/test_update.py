"""A rolling forecaster updates its fits, and must stay about as good as one that fits again."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from controller.forecast import series_forecaster
from controller.forecast.forecaster import Forecaster
from controller.forecast.scenario_set import Observations
from controller.forecast.scenarios import WEIGHTS
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.loading import site_from_data

FIRST = datetime(2024, 1, 1, tzinfo=UTC)
KEY = "hall", "demand_kw"


@pytest.fixture(scope="module")
def hall(tmp_path_factory):
    noise, anomaly = np.random.default_rng(1).normal(0, 1, 100 * 96), [0.0]
    for each in noise[1:]:
        anomaly.append(0.97 * anomaly[-1] + each)
    kw = 50 + 15 * np.sin(np.arange(len(noise)) * np.pi / 48) + anomaly
    path = tmp_path_factory.mktemp("update") / "hall.csv"
    rows = (f"{(FIRST + timedelta(minutes=15 * at)).isoformat()},{value:.3f}" for at, value in enumerate(kw))
    path.write_text("\n".join(["time,kw", *rows]))
    grid = {"type": "grid", "import_max_kw": 200, "import_price": 0.3}
    assets = {"grid": grid, "hall": {"type": "load", "history": {"file": str(path), "column": "kw"}}}
    return site_from_data({"name": "t", "timezone": "UTC", "assets": assets}), kw


def forecast(forecaster, kw, slot, present_kw=None, how="deterministic"):
    times_s = FIRST.timestamp() + 900.0 * np.arange(slot + 1)
    seen = Observations({"hall": present_kw or kw[slot]}, {"hall": (times_s[:-1], kw[:slot])})
    grid = TimeGrid.regular(times_s[-1], 48, 900, forecaster.site.timezone)
    return forecaster.scenario_set(grid, times_s[-1], how, seen)


@pytest.fixture
def fits(monkeypatch):
    made, predict = [], series_forecaster.predict
    monkeypatch.setattr(series_forecaster, "predict", lambda *given: made.append(1) or predict(*given))
    return made


def test_updates_need_few_fits_and_lose_little(hall, fits):
    site, kw = hall
    slots, misses = range(90 * 96, 93 * 96, 4), []
    for rolling in (True, False):
        forecaster = Forecaster(site, SeriesSource(site), rolling=rolling)
        errors = np.array([forecast(forecaster, kw, at).series[KEY][0] - kw[at : at + 48] for at in slots])
        assert errors[:, 0] == approx(0, abs=1e-6)
        assert len(fits) < len(slots) / 3 or not rolling
        misses.append(np.abs(errors[:, 1:9]).mean())
    assert misses[0] < 1.05 * misses[1]


def test_a_surprise_brings_a_new_fit(hall, fits):
    site, kw = hall
    forecaster = Forecaster(site, SeriesSource(site), rolling=True)
    forecast(forecaster, kw, 9000)
    forecast(forecaster, kw, 9004)
    assert len(fits) == 1
    assert forecast(forecaster, kw, 9008, kw[9008] + 30).series[KEY][0, 1] > kw[9008] + 15
    assert len(fits) == 2


def test_five_sigma_points_carry_the_spread_of_the_next_hours_energy(hall):
    site, kw = hall
    made = forecast(Forecaster(site, SeriesSource(site), rolling=True), kw, 9000, how="stochastic")
    paths_kwh, scenarios_kwh = (
        each[:, :16].sum(axis=1) / 4 for each in (made.paths.net_kw, made.series[KEY])
    )
    assert len(scenarios_kwh) == 5
    assert scenarios_kwh.mean() == approx(WEIGHTS @ paths_kwh)
    assert scenarios_kwh.var() == approx(WEIGHTS @ (paths_kwh - WEIGHTS @ paths_kwh) ** 2, rel=0.01)
