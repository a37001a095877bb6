"""The compromise in closed loop: picked once a day, held in between, and kept over a restart."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from pytest import approx

from controller.planning.planner import make_plan
from controller.runtime.daemon_state import Schedule
from controller.runtime.recorder import SCHEDULE
from controller.simulation.backtest import run_backtest, span_of
from controller.site.loading import site_from_data
from tests.planning.problems import at, battery, generator, grid, load, problem, site_data

STRAIGHT = {
    "grid": grid(0.3, emission_kg_per_kwh=0.1),
    "unit": generator(0.1, 0, 10, emission={"power": 0.6}),
    "load": load(10),
}
CURVED = {
    "grid": grid(
        {"daily": {"00:00": 0.15, "06:00": 0.2, "12:00": 0.3, "18:00": 0.5}},
        emission_kg_per_kwh={"daily": {"00:00": 0.4, "09:00": 0.1, "16:00": 0.3}},
    ),
    "unit": generator(0.1, 4, 12, emission={"power": 0.6}, start_cost=0.3),
    "battery": battery(charge_efficiency=0.95, discharge_cost=0.02),
    "load": load(10),
}
PLANNING = {"objective": "compromise", "gap": 0.005, "day_ahead_at": "14:00"}


def rolling(hour, held=None, assets=STRAIGHT):
    options = {"rolling": True, "repeatable": True, "compromise": held}
    edges_h = list(range(hour, hour + 25))
    return make_plan(problem(24, assets, edges_h=edges_h, planning=PLANNING, options=options))


@pytest.mark.parametrize("assets", [STRAIGHT, CURVED], ids=["straight", "curved"])
def test_a_compromise_lies_between_the_cheapest_and_the_cleanest_operation(assets):
    totals = []
    for objective in ("cost", "compromise", "emissions"):
        site = site_from_data(site_data(24, assets, PLANNING | {"objective": objective}))
        run = run_backtest(site, span_of(site, date(2024, 1, 15), 1), "deterministic").document()
        assert run["failed_plans"] == 0
        totals.append(np.array([run["cost"], run["emissions_kg"]]))
    cheapest, between, cleanest = totals
    dearer, cleaner = (between - cheapest) / (cleanest - cheapest)
    assert 0.1 < dearer < 0.6
    assert 0.4 < cleaner < 0.9


def test_holding_a_point_does_not_start_a_unit_again_and_again():
    assets = STRAIGHT | {"unit": generator(0.1, 10, 10, emission={"power": 0.6}, start_cost=6)}
    site = site_from_data(site_data(24, assets, PLANNING))
    run = run_backtest(site, span_of(site, date(2024, 1, 15), 1), "deterministic")
    running = run.columns["unit"]["power_kw"] > 5
    assert 5 <= running.sum() <= 19
    assert (np.diff(running, prepend=False) & running).sum() <= 2


def test_the_budget_holds_the_middle_of_a_straight_front_through_restarts():
    held, emitted_kg = None, 0.0
    for hour in range(14):
        made = rolling(hour, held)
        emitted_kg += 1 + 0.5 * made.expected["unit"]["power_kw"][0]
        held = SCHEDULE.validate_json(SCHEDULE.dump_json(Schedule(compromise=made.compromise))).compromise
        assert (held.edges_s[0], held.edges_s[-1], held.price) == (at(0), at(14), approx(0.4))
    assert emitted_kg == approx(14 * 3.5, abs=2.6)
    assert made.document()["front"]["points"][held.chosen] == approx({"cost": 48, "emissions_kg": 84})


def test_the_point_is_picked_anew_only_when_its_day_is_over_or_the_settings_change():
    held = replace(rolling(0).compromise, chosen=1)
    assert rolling(13, held).compromise.chosen == 1
    assert rolling(13, replace(held, preference="{}")).compromise.chosen == 5
    picked = rolling(14, held).compromise
    assert (picked.chosen, picked.edges_s[-1]) == (5, at(38))


def test_with_nothing_to_trade_nothing_is_held():
    made = rolling(0, assets=STRAIGHT | {"unit": generator(0.1, 0, 10)})
    assert (made.cost, made.emission_prices) == (approx(24), {})
    assert not made.compromise.covers(at(1))
