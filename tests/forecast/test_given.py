import numpy as np
import pytest

from controller.forecast.scenario_set import Observations
from controller.site.errors import InputError
from tests.forecast.sites import GRID, at, clock, forecaster, look, span, table, wander

IMPORT, EXPORT, LOAD = ("grid", "import_price"), ("grid", "export_price"), ("load", "demand_kw")


def market(folder, days, **assets):
    grid = span("2024-05-01", days)
    prices = 0.1 + 0.05 * np.sin(clock(grid) / 12 * np.pi) + 0.01 * wander(grid, 1)
    price = table(folder, grid, price=prices)["price"] | {"published_at": "13:00"}
    fee = {"daily": {"00:00": 0.05, "07:00": 0.15}}
    connection = GRID | {"import_price": price | {"add": fee, "tax": 0.2}, "export_price": price}
    return forecaster(folder, {"grid": connection, **assets}), prices


def test_unpublished_prices_are_forecast_and_flagged(tmp_path):
    made, prices = market(tmp_path, 40)
    scenario_set = look(made, "2024-06-05T12:00", "stochastic")
    outcome = prices[35 * 24 + 12 :][:24]
    assert scenario_set.probabilities.tolist() == [1]
    assert scenario_set.series[EXPORT][0, :12] == pytest.approx(outcome[:12], abs=1e-5)
    assert 1e-3 < np.abs(scenario_set.series[EXPORT][0, 12:] - outcome[12:]).max() < 0.03
    assert scenario_set.estimated == dict.fromkeys([IMPORT, EXPORT], at("2024-06-06"))
    assert not scenario_set.warnings
    assert not look(made, "2024-06-05T13:00").estimated
    assert not look(made, "2024-06-05T12:00", "perfect").estimated


@pytest.mark.parametrize("day", ["2024-05-02", "2024-06-05"])
def test_import_and_export_prices_agree_in_every_scenario(tmp_path, day):
    made, _ = market(tmp_path, 40, load={"type": "load"})
    scenario_set = look(made, f"{day}T12:00", "stochastic", observations=Observations({"load": 5.0}))
    fee = np.where(clock(scenario_set.grid) < 7, 0.05, 0.15)
    assert scenario_set.series[EXPORT][:, -1].std() > 1e-3
    assert scenario_set.series[IMPORT] == pytest.approx((scenario_set.series[EXPORT] + fee) * 1.2)


def test_a_price_that_is_late_gives_a_warning(tmp_path):
    made, _ = market(tmp_path, 36)
    assert not look(made, "2024-06-05T12:00").warnings
    assert "grid.import_price is missing though due" in look(made, "2024-06-05T14:00").warnings[0]


def test_prices_of_long_ago_serve_a_running_site_but_not_a_single_plan(tmp_path):
    made, _ = market(tmp_path, 40, load={"type": "load"})
    scenario_set = look(made, "2027-01-05", observations=Observations({"load": 5.0}))
    assert scenario_set.series[EXPORT].mean() == pytest.approx(0.1, abs=0.02)
    with pytest.raises(InputError, match=r"grid\.import_price has no value on 2027-01-05"):
        look(made, "2027-01-05")


def test_a_list_that_runs_out_repeats_its_day(tmp_path):
    day = [1.0] * 12 + [3.0] * 12
    planning = {"start": "2024-06-05T00:00", "step_min": 60}
    made = forecaster(tmp_path, {"load": {"type": "load", "demand_kw": day}}, planning=planning)
    scenario_set = look(made, "2024-06-05T06:00")
    assert scenario_set.series[LOAD][0] == pytest.approx(np.roll(day, -6), abs=0.15)
    assert scenario_set.estimated == {LOAD: at("2024-06-06")}


def test_given_scenarios_keep_their_order_and_have_an_expectation(tmp_path):
    assets = {"grid": GRID, "load": {"type": "load", "demand_kw": {"by_scenario": [10, 20]}}}
    made = forecaster(tmp_path, assets, scenarios={"method": "given", "probabilities": [0.8, 0.2]})
    scenario_set = look(made, "2024-06-05", "stochastic")
    assert scenario_set.probabilities.tolist() == [0.8, 0.2]
    assert scenario_set.series[LOAD][:, 0].tolist() == [10, 20]
    assert scenario_set.series[IMPORT].shape == (1, 24)
    for foresight in ("deterministic", "perfect"):
        assert look(made, "2024-06-05", foresight).series[LOAD] == pytest.approx(np.full((1, 24), 12))


def test_a_given_forecast_bends_to_the_present_reading(tmp_path):
    made = forecaster(tmp_path, {"load": {"type": "load", "demand_kw": 10}})
    ahead = look(made, "2024-06-05", "stochastic", observations=Observations({"load": 16.0})).series[LOAD]
    assert ahead.shape == (1, 24)
    assert ahead[0, 0] == 16
    assert ahead[0, 6:] == pytest.approx(10, abs=0.01)


def test_a_running_site_that_has_lost_its_weather_forecast_goes_by_its_readings(tmp_path):
    light = table(tmp_path, span("2020-01-01", 2), light=np.full(48, 300.0))["light"]
    made = forecaster(tmp_path, {"roof": {"type": "pv", "rated_kw": 10, "irradiance_w_m2": light}})
    scenario_set = look(made, "2024-06-05T12:00", observations=Observations({"roof": 6.0}))
    assert scenario_set.series["roof", "available_kw"][0, [0, 12]] == pytest.approx([6, 0], abs=0.5)
    assert scenario_set.estimated == {("roof", "irradiance_w_m2"): scenario_set.grid.start_s}
    assert "run out" in scenario_set.warnings[0]


def test_given_scenarios_without_probabilities_are_equally_likely(tmp_path):
    assets = {"load": {"type": "load", "demand_kw": {"by_scenario": [10, 20, 60]}}}
    made = forecaster(tmp_path, assets, scenarios={"method": "given"})
    assert look(made, "2024-06-05", "stochastic").probabilities == pytest.approx([1 / 3] * 3)
    assert look(made, "2024-06-05").series[LOAD] == pytest.approx(np.full((1, 24), 30))


def test_a_pv_forecast_that_leaves_out_the_night_is_dark_then(tmp_path):
    grid = span("2024-06-05", 2)
    sun_kw = np.where((clock(grid) >= 5) & (clock(grid) < 22), 8 - np.abs(clock(grid) - 13), np.nan)
    roof = {"type": "pv", "rated_kw": 10, "available_kw": table(tmp_path, grid, sun=sun_kw)["sun"]}
    made = forecaster(tmp_path, {"roof": roof}, location={"latitude": 50, "longitude": 10})
    ahead = look(made, "2024-06-05").series["roof", "available_kw"][0]
    assert ahead == pytest.approx(np.nan_to_num(sun_kw[:24]), abs=0.01)


@pytest.mark.parametrize(("keys", "highest"), [({}, 0.25), ({"max": 0.12}, 0.12)])
def test_estimated_prices_stay_below_their_cap_and_a_single_spike(tmp_path, keys, highest):
    grid = span("2024-05-01", 36)
    prices = 0.1 + 0.02 * wander(grid, 1)
    prices[30 * 24 + 6] = 4.0
    price = table(tmp_path, grid, price=prices)["price"] | keys
    made = forecaster(tmp_path, {"grid": GRID | {"import_price": price}, "load": {"type": "load"}})
    scenarios = look(made, "2024-06-06", "stochastic").series[IMPORT]
    assert scenarios.std(axis=0).max() > 0.003
    assert scenarios.max() <= highest + 1e-9


def test_a_bright_moment_does_not_light_up_the_night(tmp_path):
    roof = {"type": "pv", "rated_kw": 10, "available_kw": {"daily": {"07:00": 2, "19:00": 0}}}
    scenario_set = look(
        forecaster(tmp_path, {"roof": roof}), "2024-06-05T18:00", observations=Observations({"roof": 6})
    )
    assert scenario_set.series["roof", "available_kw"][0, :2].tolist() == [6, 0]
