"""Closed loops in which the forecast fails, or the span ends too early."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from pytest import approx

from controller.simulation.backtest import run_backtest, shares_of_saving, span_of
from controller.site.loading import site_from_data
from tests.simulation.sites import GRID, car, load, park, store

DAY = datetime(2024, 1, 15, tzinfo=UTC)


def history(folder, name, days_kw):
    """Write hourly values whose last day but one is `DAY`."""
    first = DAY - timedelta(days=len(days_kw) - 2)
    rows = (f"{(first + timedelta(hours=at)).isoformat()},{kw}" for at, kw in enumerate(np.ravel(days_kw)))
    (folder / f"{name}.csv").write_text("\n".join(["time,kw", *rows]))
    return {"file": str(folder / f"{name}.csv"), "column": "kw"}


def day_of(assets, strategy):
    site = site_from_data({"name": "t", "timezone": "UTC", "planning": {"step_min": 60}, "assets": assets})
    return run_backtest(site, span_of(site, DAY.date(), 1), strategy)


@pytest.mark.parametrize("strategy", ["stochastic", "deterministic"])
def test_the_mornings_surplus_is_stored_although_more_sun_is_forecast(tmp_path, strategy):
    sun_kw = np.tile(3.0 * (abs(np.arange(24) - 12) < 5), (22, 1))
    sun_kw[-2, 11:] = 0
    roof = {"type": "pv", "rated_kw": 4, "history": history(tmp_path, "sun", sun_kw)}
    battery = store(capacity_kwh=8, initial={"soc": 0})
    run = day_of({"grid": GRID, "home": load(0.5), "roof": roof, "battery": battery}, strategy)
    assert run.columns["battery"]["soc"][10] * 8 == approx(7.5, abs=0.2)


def test_cheap_charging_begins_with_its_window():
    supply = GRID | {"import_price": {"daily": {"00:00": 0.1, "06:00": 0.3}}}
    run = day_of({"grid": supply, "hall": load(20), "battery": store(initial={"soc": 0})}, "deterministic")
    assert run.columns["battery"]["soc"][:2] == approx([0.5, 1.0], abs=0.02)


@pytest.mark.parametrize("strategy", ["stochastic", "deterministic"])
def test_a_reserve_is_kept_for_a_jump_that_history_shows_on_few_days(tmp_path, strategy):
    demand_kw = np.full((50, 24), 30.0)
    for day, hour in ((5, 16), (21, 14), (37, 17), (48, 15)):
        demand_kw[day, hour] = 90
    prices = {"daily": {"00:00": 0.2, "07:00": 0.24, "11:00": 0.21}}
    supply = GRID | {"import_price": prices, "peak_price_per_kw": 30, "initial": {"peak_kw": 55}}
    hall = {"type": "load", "history": history(tmp_path, "hall", demand_kw)}
    run = day_of({"grid": supply, "hall": hall, "battery": store()}, strategy)
    assert run.peak_kw == approx(55, abs=1)
    assert run.columns["battery"]["power_kw"][7:11].sum() > 30


def test_energy_still_owed_to_a_car_is_settled():
    supply = GRID | {"import_price": {"daily": {"00:00": 0.29, "06:00": 0.3}}}
    visit = car("18:00", "23:00", 30) | {"departure": "2024-01-16T07:00Z"}
    planned, rules = (
        day_of({"grid": supply, "cars": park(visit)}, each) for each in ("deterministic", "rules")
    )
    assert planned.accounts.cost_parts["cars"]["settlement"] > 8
    assert planned.accounts.cost == approx(rules.accounts.cost, abs=0.1)


def test_the_heat_that_a_building_has_lost_is_settled():
    room = {"type": "thermostat", "max_kw": 1, "cop": 4, "min_c": 0, "max_c": 30, "capacity_kwh_per_k": 10}
    run = day_of(
        {"grid": GRID, "room": room | {"draw_kw": 2, "initial": {"temperature_c": 20}}}, "deterministic"
    )
    assert run.columns["room"]["temperature_c"][-1] < 19
    assert run.accounts.cost == approx(24 * 2 / 4 * 0.3)


def test_the_share_of_the_saving_runs_from_the_rules_to_perfect_foresight():
    supply = GRID | {"import_price": {"daily": {"00:00": 0.1, "06:00": 0.3}}}
    runs = [day_of({"grid": supply, "hall": load(20), "battery": store()}, it) for it in ("rules", "perfect")]
    assert shares_of_saving(runs) == {"rules": 0, "perfect": 1}
    assert shares_of_saving(runs[:1]) == {}
