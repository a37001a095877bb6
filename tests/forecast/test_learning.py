import numpy as np
import pytest

from controller.forecast.scenario_set import Observations
from controller.series.timegrid import TimeGrid
from controller.site.errors import InputError
from tests.forecast.sites import GRID, at, clock, forecaster, look, office, span, table, wander

LOAD, PV = ("load", "demand_kw"), ("roof", "available_kw")


def with_load(folder, grid, load_kw, kind="load", **keys):
    history = table(folder, grid, load_kw=load_kw)["load_kw"]
    return forecaster(folder, {"load": {"type": kind, "history": history}}, grid.zone.key, **keys)


@pytest.mark.parametrize(
    ("zone", "workdays"),
    [
        ("Europe/Berlin", range(5)),
        ("America/Los_Angeles", range(1, 6)),
        ("Asia/Kathmandu", (6, 0, 1, 2, 3, 4)),
        ("Australia/Sydney", range(5)),
    ],
)
def test_learns_the_sites_own_week_across_a_change_of_the_clocks(tmp_path, zone, workdays):
    past = span("2024-02-12", 60, zone)
    made = with_load(tmp_path, past, office(past, workdays) + wander(past, 1, 2))
    scenario_set = look(made, "2024-04-04", hours=7 * 24)
    assert np.abs(scenario_set.series[LOAD][0] - office(scenario_set.grid, workdays)).max() < 8


def test_a_public_holiday_is_a_day_off(tmp_path):
    past = span("2024-08-01", 63)
    with_country = with_load(tmp_path, past, office(past), location={"country": "DE"})
    assert look(with_country, "2024-10-03").series[LOAD][0, 12] < 35
    assert look(with_load(tmp_path, past, office(past)), "2024-10-03").series[LOAD][0, 12] > 95


def test_notices_a_day_off_that_the_calendar_lacks(tmp_path):
    past = span("2024-08-01", 64)
    made = with_load(tmp_path, past, office(past, closed=["2024-10-02"]) + 3 * wander(past, 2, 1))
    ahead = look(made, "2024-10-02T10:00", hours=30).series[LOAD][0]
    assert ahead[4] < 30
    assert ahead[26] > 85


def test_three_days_of_history_give_the_next(tmp_path):
    past = span("2024-06-03", 3)
    scenario_set = look(with_load(tmp_path, past, office(past)), "2024-06-06")
    assert scenario_set.series[LOAD][0] == pytest.approx(office(scenario_set.grid), abs=3)


def test_gaps_and_an_error_code_do_no_harm(tmp_path):
    past = span("2024-04-01", 66)
    load_kw = office(past) + wander(past, 3)
    load_kw[300:700] = load_kw[-30:] = np.nan
    load_kw[-45] = 4294967.295
    scenario_set = look(with_load(tmp_path, past, load_kw), "2024-06-06", "stochastic")
    assert np.abs(scenario_set.series[LOAD].mean(axis=0) - office(scenario_set.grid)).mean() < 5


def test_heat_follows_a_forecast_of_frost_but_not_a_measurement_yet_to_come(tmp_path):
    grid = span("2024-01-01", 52)
    air_c = 6 + 3 * wander(grid, 4, 36)
    air_c[50 * 24 + 6 :] -= 8
    heat_kw = 10 * np.maximum(16 - air_c, 0)
    air = table(tmp_path, grid, air_c=air_c)["air_c"]
    outcome = heat_kw[50 * 24 + 12 : 51 * 24].mean()
    told, untold = (
        look(with_load(tmp_path, grid, heat_kw, "heat_load", temperature={key: air}), "2024-02-20")
        .series[LOAD][0, 12:]
        .mean()
        for key in ("forecast", "history")
    )
    assert told == pytest.approx(outcome, rel=0.1)
    assert untold < outcome - 50


def test_a_load_on_a_cold_bus_follows_a_forecast_of_hot_weather(tmp_path):
    grid = span("2024-06-01", 52)
    air_c = 24 + 3 * wander(grid, 4, 36)
    air_c[50 * 24 + 6 :] += 8
    cold_kw = 10 * np.maximum(air_c - 18, 0)
    columns = table(tmp_path, grid, air_c=air_c, cold_kw=cold_kw)
    assets = {
        "load": {"type": "load", "bus": "cold", "history": columns["cold_kw"]},
        "chiller": {"type": "converter", "input": "power", "output": "cold", "efficiency": 4, "max_kw": 300},
    }
    keys = {"buses": {"cold": {"carrier": "cold"}}, "temperature": {"forecast": columns["air_c"]}}
    told = look(forecaster(tmp_path, assets, **keys), "2024-07-21").series[LOAD][0, 12:].mean()
    assert told == pytest.approx(cold_kw[50 * 24 + 12 : 51 * 24].mean(), rel=0.1)


def test_starts_from_the_present_reading_on_uneven_steps(tmp_path):
    past = span("2024-04-01", 66, step_s=900)
    made = with_load(tmp_path, past, office(past) * (1 + 0.1 * wander(past, 5, 3)))
    now_s = at("2024-06-05T10:07")
    grid = TimeGrid(now_s + 60 * np.array([0.0, 8, 23, 53, 113, 24 * 60 - 7, 25 * 60 - 7]), past.zone)
    ahead = made.scenario_set(grid, now_s, "stochastic", Observations({"load": 125.0})).series[LOAD]
    assert ahead[:, 0] == pytest.approx(125)
    assert 125 > ahead[:, 1].mean() > ahead[:, 3].mean() > 105
    assert ahead[:, -1].mean() == pytest.approx(100, abs=10)


def test_learns_from_the_daemons_own_readings(tmp_path):
    past = span("2024-05-06", 30, step_s=900)
    seen = Observations({"load": 20.0}, {"load": (past.starts_s, office(past))})
    scenario_set = look(forecaster(tmp_path, {"load": {"type": "load"}}), "2024-06-05", observations=seen)
    assert scenario_set.series[LOAD][0] == pytest.approx(office(scenario_set.grid), abs=3)
    assert not scenario_set.warnings


def test_without_any_history_a_load_stays_at_its_reading(tmp_path):
    made = forecaster(tmp_path, {"load": {"type": "load"}})
    scenario_set = look(made, "2024-06-05", "stochastic", observations=Observations({"load": 7.0}))
    assert scenario_set.series[LOAD].mean(axis=0) == pytest.approx(7)
    assert 1.5 < scenario_set.series[LOAD][:, -1].std() < 3
    assert "rough" in scenario_set.warnings[0]
    assert "0 kW" in look(made, "2024-06-05").warnings[0]


@pytest.mark.parametrize("location", [{"latitude": -33.9, "longitude": 151.2}, {}])
def test_without_any_history_pv_follows_the_sun(tmp_path, location):
    made = forecaster(
        tmp_path, {"roof": {"type": "pv", "rated_kw": 10}}, "Australia/Sydney", location=location
    )
    summer, winter = (look(made, day, "stochastic").series[PV] for day in ("2024-12-20", "2024-06-20"))
    assert winter.mean(axis=0).argmax() in (11, 12)
    assert 2 < winter[:, 12].mean() < 6
    assert not winter[:, :5].any() and not winter[:, 19:].any()
    assert summer.sum() > (2 if location else 0.9) * winter.sum()


def test_history_corrects_an_irradiance_forecast_for_shade(tmp_path):
    grid = span("2024-05-01", 31)
    clouds = np.repeat(np.random.default_rng(6).uniform(0.3, 1, 31), 24)
    light = 900 * clouds * np.maximum(np.sin((clock(grid) - 5.5) / 15 * np.pi), 0)
    power_kw = light / 100 * np.where(clock(grid) >= 15, 0.4, 0.9)
    series = table(tmp_path, grid, light=light, power_kw=power_kw)
    roof = {"type": "pv", "rated_kw": 10, "irradiance_w_m2": series["light"], "history": series["power_kw"]}
    ahead = look(forecaster(tmp_path, {"roof": roof}), "2024-05-31").series[PV][0]
    assert np.abs(ahead - power_kw[-24:]).sum() < 0.1 * power_kw[-24:].sum()


def test_last_years_history_stands_in_and_a_far_date_is_refused(tmp_path):
    past = span("2023-04-01", 90)
    made = with_load(tmp_path, past, office(past))
    scenario_set = look(made, "2024-06-05")
    assert scenario_set.series[LOAD][0] == pytest.approx(office(scenario_set.grid), abs=3)
    assert "older weeks" in scenario_set.warnings[0]
    for day in ("2031-06-05", "2020-06-05"):
        with pytest.raises(InputError, match=f"load.history has no value on {day}"):
            look(made, day)
    running = look(made, "2031-06-05", observations=Observations({"load": 9.0}))
    assert running.series[LOAD] == pytest.approx(9)


def test_perfect_foresight_plays_the_history(tmp_path):
    past = span("2024-06-03", 3)
    load_kw = office(past) + 5 * wander(past, 7)
    scenario_set = look(with_load(tmp_path, past, load_kw), "2024-06-05", "perfect", hours=30)
    assert scenario_set.series[LOAD][0, :24] == pytest.approx(load_kw[48:], abs=1e-4)
    assert scenario_set.series[LOAD][0, 24:] == pytest.approx(20, abs=15)
    assert scenario_set.estimated == {("load", "history"): at("2024-06-06")}


@pytest.mark.parametrize("kind", ["load", "pv"])
def test_an_error_code_in_a_short_history_is_a_gap(tmp_path, kind):
    past = span("2024-06-03", 3)
    level_kw = office(past) - 20
    level_kw[36] = 65535
    asset = {"type": kind, "history": table(tmp_path, past, kw=level_kw)["kw"]}
    assets = {"grid": GRID, "it": asset | ({"rated_kw": 100} if kind == "pv" else {})}
    ahead = look(forecaster(tmp_path, assets), "2024-06-06").series["it", (LOAD if kind == "load" else PV)[1]]
    assert ahead[0, 12] == pytest.approx(80, abs=5)


def test_a_load_far_above_the_sites_ratings_is_still_learnt(tmp_path):
    past = span("2024-06-03", 3)
    load = {"type": "load", "history": table(tmp_path, past, kw=office(past))["kw"]}
    scenario_set = look(
        forecaster(tmp_path, {"grid": GRID | {"import_max_kw": 10}, "load": load}), "2024-06-06"
    )
    assert scenario_set.series[LOAD][0, 12] == pytest.approx(100, abs=3)


@pytest.mark.parametrize(
    ("zone", "noon_utc_h", "start", "day"),
    [("Europe/Berlin", 11, "2024-03-01", "2024-04-02"), ("Australia/Sydney", 2, "2024-03-08", "2024-04-09")],
)
def test_the_sun_does_not_change_its_clock(tmp_path, zone, noon_utc_h, start, day):
    def sun_kw(grid):
        return 10 * np.maximum(np.cos((grid.starts_s / 3600 - noon_utc_h) / 12 * np.pi), 0)

    past = span(start, 33, zone)
    roof = {"type": "pv", "rated_kw": 10, "history": table(tmp_path, past, kw=sun_kw(past))["kw"]}
    scenario_set = look(forecaster(tmp_path, {"roof": roof}, zone), day)
    assert scenario_set.series[PV][0] == pytest.approx(sun_kw(scenario_set.grid), abs=0.05)


def test_a_country_whose_holidays_are_unknown_stops_no_forecast(tmp_path):
    past = span("2024-06-03", 3)
    scenario_set = look(
        with_load(tmp_path, past, office(past), location={"country": "Germany"}), "2024-06-06"
    )
    assert scenario_set.series[LOAD][0, 12] == pytest.approx(100, abs=3)
