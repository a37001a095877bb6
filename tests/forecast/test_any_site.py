"""However odd the data, the place or the steps, an outlook is finite, possible and has the right shape."""

from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from controller.forecast.scenario_set import Observations
from controller.series.timegrid import TimeGrid
from tests.forecast.sites import at, forecaster

SHAPES = {
    "zero": lambda random, size: np.zeros(size),
    "flat": lambda random, size: np.full(size, 3.0),
    "noise": lambda random, size: random.normal(1, 2, size),
    "rare": lambda random, size: 9.0 * (random.random(size) < 0.01),
    "holes": lambda random, size: np.where(random.random(size) < 0.9, np.nan, random.random(size)),
    "ramp": lambda random, size: np.linspace(0, 9, size),
}
ASSETS = {
    "load": {"type": "load"},
    "heat": {"type": "heat_load"},
    "roof": {"type": "pv", "rated_kw": 10},
    "mill": {"type": "wind", "rated_kw": 10, "wind_speed_m_s": {"daily": {"00:00": 2, "09:00": 9}}},
}


@pytest.mark.filterwarnings("error::RuntimeWarning")
@given(
    zone=st.sampled_from(["UTC", "America/Santiago", "Australia/Lord_Howe", "Pacific/Kiritimati"]),
    location=st.sampled_from([{}, {"latitude": 80, "longitude": 15, "country": "EG"}]),
    method=st.sampled_from(["correlated", "three_level", "monte_carlo", "taguchi"]),
    shape=st.sampled_from(list(SHAPES)),
    slots=st.sampled_from([0, 1, 5, 96, 97, 200, 1500, 9000]),
    silence_h=st.sampled_from([0, 3, 500]),
    present_kw=st.sampled_from([0.0, -1.0, 8.0, float("nan")]),
    steps_s=st.lists(st.sampled_from([1, 60, 900, 3600, 86400]), min_size=1, max_size=12),
    offset_s=st.integers(0, 366 * 86400),
)
def test_any_outlook_is_sound(zone, location, method, shape, slots, silence_h, present_kw, steps_s, offset_s):
    scenarios = {"method": method, "samples": 50}
    made = forecaster(
        Path(), ASSETS, zone, location=location, scenarios=scenarios, temperature={"forecast": 5}
    )
    now_s = at("2024-01-01") + offset_s
    starts_s = 900 * (now_s // 900 - 4 * silence_h + np.arange(-slots, 0))
    past = (starts_s, SHAPES[shape](np.random.default_rng(offset_s), slots))
    seen = Observations(dict.fromkeys(ASSETS, present_kw), dict.fromkeys(ASSETS, past))
    grid = TimeGrid(now_s + np.cumsum([0.0, *steps_s]), ZoneInfo(zone))

    scenario_set, expected = (
        made.scenario_set(grid, now_s, how, seen) for how in ("stochastic", "deterministic")
    )

    assert scenario_set.probabilities.sum() == pytest.approx(1)
    for key, values in scenario_set.series.items():
        assert values.shape in ((1, len(grid)), (len(scenario_set.probabilities), len(grid)))
        assert 0 <= values.min() <= values.max() < 20
        mean = scenario_set.probabilities @ values if len(values) > 1 else values[0]
        assert mean == pytest.approx(expected.series[key][0], abs=1e-6)
