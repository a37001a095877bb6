"""Data that cannot be known yet change no outlook."""

import numpy as np
import pytest

from controller.forecast.scenario_set import Observations
from controller.series.timegrid import TimeGrid, iso
from controller.site.sessions import Session
from tests.forecast.sites import GRID, at, clock, forecaster, office, span, table, wander

NOW_S = at("2024-05-29T10:20")
HOURS = span("2024-05-01", 32)
QUARTERS = span("2024-05-01", 32, step_s=900)


def outlook_in(folder, future, foresight, method="correlated"):
    """`future` scales all that has not happened or been published."""
    unseen = np.where(HOURS.edges_s[1:] > NOW_S, future, 1.0)
    unpublished = np.where(HOURS.starts_s >= at("2024-05-30"), future, 1.0)
    load_kw = office(HOURS) + 4 * wander(HOURS, 1)
    load_kw[HOURS.step_at(NOW_S) - 1] = np.nan  # A gap that only later rows could bridge.
    series = table(
        folder,
        HOURS,
        load_kw=load_kw * unseen,
        sun_kw=np.maximum(np.sin((clock(HOURS) - 6) / 14 * np.pi), 0) * (5 + wander(HOURS, 2)) * unseen,
        air_c=(10 + 3 * wander(HOURS, 3)) * unseen,
        price=(0.2 + 0.03 * wander(HOURS, 4)) * unpublished,
    )
    arrivals_s = at("2024-05-01T11:00") + 86400 * np.arange(32)
    cars = [
        {"arrival": iso(s), "departure": iso(s + 3600), "energy_kwh": 5 * (future if s > NOW_S else 1)}
        for s in arrivals_s
    ]
    assets = {
        "grid": GRID | {"import_price": series["price"] | {"published_at": "13:00"}},
        "load": {"type": "load", "history": series["load_kw"]},
        "heat": {"type": "heat_load"},
        "roof": {"type": "pv", "rated_kw": 20, "history": series["sun_kw"]},
        "carport": {"type": "pv", "rated_kw": 20, "irradiance_w_m2": 500},
        "park": {"type": "ev_chargers", "count": 3, "max_kw": 11, "sessions": cars},
    }
    made = forecaster(folder, assets, temperature={"history": series["air_c"]}, scenarios={"method": method})
    heat_kw = (30 + wander(QUARTERS, 5)) * np.where(QUARTERS.edges_s[1:] > NOW_S, future, 1.0)
    later = Session(arrival=iso(NOW_S + 900), departure=iso(NOW_S + 9000), energy_kwh=future)
    seen = Observations({"heat": 30.0}, {"heat": (QUARTERS.starts_s, heat_kw)}, {"park": [later]})
    grid = TimeGrid(np.append(NOW_S, at("2024-05-29T10:30") + 1800 * np.arange(60)), HOURS.zone)
    return made.scenario_set(grid, NOW_S, foresight, seen, expect_cars=True)


@pytest.mark.parametrize(
    ("foresight", "method"),
    [
        ("deterministic", "correlated"),
        *(("stochastic", m) for m in ("correlated", "three_level", "monte_carlo")),
    ],
)
def test_another_future_gives_the_same_outlook(tmp_path, foresight, method):
    one, other = (outlook_in(tmp_path / str(future), future, foresight, method) for future in (1, 2))
    assert one.expected_cars["park"] and one.estimated
    assert (one.expected_cars, one.estimated, one.warnings) == (
        other.expected_cars,
        other.estimated,
        other.warnings,
    )
    assert np.array_equal(one.probabilities, other.probabilities)
    for key, values in one.series.items():
        assert np.array_equal(values, other.series[key]), key


def test_perfect_foresight_sees_the_change(tmp_path):
    one, other = (outlook_in(tmp_path / str(future), future, "perfect") for future in (1, 2))
    for key in (("load", "demand_kw"), ("carport", "available_kw"), ("grid", "import_price")):
        assert not np.allclose(one.series[key], other.series[key])
