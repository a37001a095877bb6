import numpy as np
import pytest
from scipy import stats

from controller.forecast import discretisation
from controller.forecast.reduction import reduce_backward
from controller.site.errors import InputError
from tests.forecast.sites import GRID, clock, forecaster, look, span, table, wander

LOAD, HEAT = ("load", "demand_kw"), ("heat", "demand_kw")
PV, WIND = ("roof", "available_kw"), ("mill", "available_kw")
COUNTS = {"correlated": 10, "three_level": 27, "monte_carlo": 10, "taguchi": 8}


def learning_site(folder, **keys):
    """Heat moves against the load, and both have a standard deviation of 10 kW."""
    grid = span("2024-03-01", 100)
    shared = wander(grid, 1, 6)
    sun = np.maximum(np.sin((clock(grid) - 6) / 13 * np.pi), 0) * np.clip(0.6 + 0.3 * wander(grid, 3), 0, 1)
    wind = np.clip(0.3 + 0.3 * wander(grid, 4), 0, 1)
    heat_kw = 100 - 9 * shared + 4.4 * wander(grid, 2, 6)
    series = table(folder, grid, load=100 + 10 * shared, heat=heat_kw, sun=40 * sun, wind=20 * wind)
    assets = {
        "load": {"type": "load", "history": series["load"]},
        "heat": {"type": "heat_load", "history": series["heat"]},
        "roof": {"type": "pv", "rated_kw": 40, "history": series["sun"]},
        "mill": {"type": "wind", "rated_kw": 20, "history": series["wind"]},
    }
    return forecaster(folder, assets, **keys)


def given_site(folder, **keys):
    assets = {
        "grid": GRID,
        "load": {"type": "load", "demand_kw": 70},
        "heat": {"type": "heat_load", "demand_kw": 50},
        "roof": {"type": "pv", "rated_kw": 40, "available_kw": {"daily": {"07:00": 25, "19:00": 0}}},
        "mill": {"type": "wind", "rated_kw": 20, "wind_speed_m_s": 8},
    }
    return forecaster(folder, assets, **keys)


@pytest.mark.parametrize("method", COUNTS)
@pytest.mark.parametrize("site", [learning_site, given_site])
def test_every_method_keeps_the_forecast_as_its_mean_and_stays_possible(tmp_path, site, method):
    made = site(tmp_path, scenarios={"method": method})
    scenario_set, expected = look(made, "2024-06-05", "stochastic"), look(made, "2024-06-05")
    assert len(scenario_set.probabilities) == COUNTS[method]
    assert scenario_set.probabilities.sum() == pytest.approx(1)
    for key, highest in {LOAD: 200, HEAT: 200, PV: 40, WIND: 20}.items():
        values = scenario_set.series[key]
        assert scenario_set.probabilities @ values == pytest.approx(expected.series[key][0])
        assert 0 <= values.min() <= values.max() <= highest + 1e-9
        assert values[:, 13].std() > 1
    assert not scenario_set.series[PV][:, :4].any()


def test_default_scenarios_have_the_true_spread_and_correlations(tmp_path):
    series = look(learning_site(tmp_path), "2024-06-05", "stochastic").series
    load, heat = (series[key] - series[key].mean(axis=0) for key in (LOAD, HEAT))
    assert load[:, 12:].std() == pytest.approx(10, rel=0.2)
    assert load[:, 0].std() < 0.7 * load[:, 12:].std()
    assert np.corrcoef(load.ravel(), heat.ravel())[0, 1] < -0.75
    assert np.corrcoef(load[:, 1:].ravel(), load[:, :-1].ravel())[0, 1] > 0.75


def test_the_next_hours_scenarios_resemble_this_hours(tmp_path):
    made = learning_site(tmp_path)
    early, late = (look(made, f"2024-06-05T{hour}:00", "stochastic").series[LOAD] for hour in (10, 11))
    early, late = early[:, 4:] - early[:, 4:].mean(axis=0), late[:, 3:-1] - late[:, 3:-1].mean(axis=0)
    assert np.corrcoef(early.ravel(), late.ravel())[0, 1] > 0.7


def test_earlier_calls_leave_no_trace(tmp_path):
    used, fresh = learning_site(tmp_path), learning_site(tmp_path)
    look(used, "2024-06-07", "stochastic")
    assert np.array_equal(*(look(one, "2024-06-05", "stochastic").series[LOAD] for one in (used, fresh)))


def test_given_series_are_spread_only_on_request(tmp_path):
    assert look(given_site(tmp_path), "2024-06-05", "stochastic").probabilities.tolist() == [1]
    made = given_site(tmp_path, scenarios={"method": "three_level", "errors": {"load": 1 / 7}})
    values = look(made, "2024-06-05", "stochastic").series[LOAD][:, 5]
    assert np.unique(values.round(6)) == pytest.approx([54.7486, 70, 85.2514], abs=1e-4)


@pytest.mark.parametrize("count", [1, 2, 3, 200])
def test_any_count_of_scenarios(tmp_path, count):
    scenario_set = look(given_site(tmp_path, scenarios={"count": count}), "2024-06-05", "stochastic")
    assert len(scenario_set.probabilities) == count
    assert scenario_set.series[LOAD].std(axis=0) == pytest.approx(7 * (count > 1), rel=0.05)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"method": "given", "probabilities": [0.5, 0.2]}, "add up to 0.7"),
        ({"method": "taguchi", "probabilities": [1]}, "its own probabilities"),
        ({"method": "monte_carlo", "count": 50, "samples": 20}, "above samples"),
    ],
)
def test_settings_that_do_not_fit_are_refused(tmp_path, settings, cause):
    with pytest.raises(InputError, match=cause):
        given_site(tmp_path, scenarios=settings)


def test_three_levels_match_tables_1_and_2_of_mousavi_2024():
    load = discretisation.normal_bands(70, 10, np.array([60.0, 80.0]))
    wind = discretisation.weibull_bands(2.5034, 10.0434, np.array([12.0, 16.0]))
    sun = discretisation.beta_bands(6.38, 3.43, np.array([0.5, 0.7]))
    assert np.ravel(load) == pytest.approx([0.1587, 0.6827, 0.1587, 54.7486, 70, 85.2514], abs=1e-4)
    assert np.ravel(wind) == pytest.approx([0.7902, 0.1694, 0.0404, 7.4518, 13.6153, 17.7289], abs=2e-4)
    assert np.ravel(sun) == pytest.approx([0.1605, 0.4412, 0.3983, 0.4160627, 0.6091166, 0.7904621], abs=1e-4)
    outer = [0.0201, 0.0043, 0.0010, 0.0553, 0.0119, 0.0028, 0.0499, 0.0107, 0.0026]
    middle = [0.0866, 0.0186, 0.0044, 0.2380, 0.0510, 0.0122, 0.2149, 0.0461, 0.0110]
    assert discretisation.combinations(load[0], sun[0], wind[0])[1] == pytest.approx(
        outer + middle + outer, abs=1e-4
    )


def test_levels_are_band_means_of_the_distribution_with_those_moments():
    for made, truth in [
        (lambda mean, sd: discretisation.beta_levels(mean, sd, np.ones(1)), stats.beta(6.38, 3.43)),
        (discretisation.weibull_levels, stats.weibull_min(2.5, scale=10)),
    ]:
        cuts = truth.ppf([0, *discretisation.CUT_QUANTILES, 1])
        means = [truth.expect(lb=cuts[band], ub=cuts[band + 1], conditional=True) for band in range(3)]
        assert made(np.array([truth.mean()]), np.array([truth.std()]))[:, 0] == pytest.approx(means, rel=0.01)


@pytest.mark.parametrize(("factors", "runs"), [(1, 2), (3, 4), (4, 8), (7, 8), (11, 16)])
def test_orthogonal_arrays_are_balanced(factors, runs):
    array = discretisation.orthogonal_array(factors)
    assert not array.sum(axis=0).any()
    assert np.array_equal(array.T @ array, runs * np.eye(factors))


def test_backward_reduction_matches_the_steps_taken_one_by_one():
    random = np.random.default_rng(0)
    points, chances = random.normal(size=(40, 5)), random.dirichlet(np.ones(40))
    left = dict(enumerate(chances))
    while len(left) > 6:
        moves = (
            (left[a] * np.linalg.norm(points[a] - points[b]), a, b) for a in left for b in left if a != b
        )
        _, deleted, heir = min(moves)
        left[heir] += left.pop(deleted)
    kept, probabilities = reduce_backward(points, chances, 6)
    assert dict(zip(kept.tolist(), probabilities, strict=True)) == pytest.approx(left)
