"""Currents, phases, discharge, and chargers that cannot be steered."""

from dataclasses import replace
from itertools import groupby, pairwise

import numpy as np
import pytest
from pytest import approx

from controller.control.persistent_state import Override
from tests.control.rig import CARS, GRID, START_S, Rig, flat_plan

IN_AMPERES = {"ev_chargers": ("plugged charge_kw", "limit_a")}
BY_HAND = {"plugged": 1, "charge_kw": 11.0, "remote": 0}


def two_cars(points=None, grid=GRID, **park):
    rig = Rig({"grid": grid, "park": CARS | {"count": 2} | park}, points=points)
    rig.cars = {"park.1": (30, 4), "park.2": (30, 8)}
    return rig


@pytest.mark.parametrize(("feeder_kw", "expected_a"), [(14, 0), (16, 7.2)])
def test_a_current_is_zero_or_at_least_6_a(feeder_kw, expected_a):
    rig = two_cars(IN_AMPERES, min_kw=0, total_max_kw=feeder_kw)
    rig.run(10)
    assert (rig.sent("park.1", "limit_a"), rig.sent("park.2", "limit_a")) == (15.9, expected_a)


def test_two_equally_urgent_cars_do_not_swap_limits_in_every_step():
    rig, limits_a = two_cars(IN_AMPERES, total_max_kw=16), []
    for _ in range(300):
        rig.run(1)
        limits_a.append(rig.sent("park.1", "limit_a"))
    assert sum(before != after for before, after in pairwise(limits_a)) <= 5


def test_a_one_phase_car_keeps_its_current_where_the_charger_reports_no_phases():
    rig = two_cars(IN_AMPERES, total_max_kw=16)
    rig.car_phases["park.1"] = 1
    rig.run(300)
    assert (rig.sent("park.1", "limit_a"), rig.sent("park.2", "limit_a")) == (15.9, 7.2)
    assert rig.controller.state().cars["park"][0].max_kw == approx(11 / 3)


def test_a_car_that_was_only_slow_is_counted_on_three_phases_again():
    rig = two_cars(IN_AMPERES)
    rig.cars = {"park.1": (30, 8, 3.6)}
    rig.run(60)
    rig.cars, rig.base_kw = {"park.1": (30, 8)}, 94
    grid_kw = rig.run(30)[2:]
    assert max(grid_kw) <= 100
    assert grid_kw[-1] == approx(100, abs=0.1)


def test_a_charger_run_by_hand_counts_against_the_phase_fuse():
    rig = two_cars(grid=GRID | {"phase_max_a": 25})
    one_phase = {"plugged": 1, "charge_kw": 3.68, "phases": 1, "remote": 0}
    rig.told = {"park.1": one_phase, "grid": {"power_kw": 3.68, "current_l1_a": 16.0}}
    rig.run(1)
    assert rig.sent("park.2", "limit_kw") == approx(9 * 0.69)


@pytest.mark.parametrize(("limit", "expected_kw"), [({"max_active": 1}, 0), ({"total_max_kw": 17}, 6)])
def test_a_charger_run_by_hand_takes_a_seat_and_its_part_of_the_feeder(limit, expected_kw):
    rig = two_cars(**limit)
    rig.told = {"park.1": BY_HAND}
    rig.run(3)
    assert rig.sent("park.2", "limit_kw") == approx(expected_kw)


def test_a_silent_charger_keeps_its_part_of_the_feeder_over_a_restart():
    rig = two_cars(total_max_kw=16)
    rig.run(5)
    rig.told = {"park.1": {}}
    rig.restart()
    rig.run(5)
    assert rig.sent("park.2", "limit_kw") == approx(5)


def test_a_silent_charger_counts_at_its_safe_current():
    rig = two_cars(total_max_kw=12, safe={"limit_a": 6})
    rig.told = {"park.1": {}}
    rig.run(5)
    assert rig.sent("park.2", "limit_kw") == approx(12 - 4.14)


@pytest.mark.parametrize(("soc", "expected_kw"), [(0.8, 15), (0.2, 0)])
def test_discharge_keeps_to_the_feeder_and_above_min_soc(soc, expected_kw):
    points = {"ev_chargers": ("plugged charge_kw soc capacity_kwh", "limit_kw discharge_kw")}
    rig = two_cars(points, total_max_kw=15, discharge_max_kw=11)
    rig.told = {car: {"plugged": 1, "charge_kw": 0.0, "soc": soc, "capacity_kwh": 60} for car in rig.cars}
    rig.persistent.overrides = [Override("park", "discharge_kw", 11, START_S + 60)]
    rig.run(2)
    assert sum(rig.sent(charger, "discharge_kw") for charger in rig.cars) == approx(expected_kw)


def test_a_car_that_is_a_little_behind_an_idle_plan_catches_up_in_one_turn():
    rig = Rig({"cars": CARS | {"count": 1}})
    rig.cars["cars.1"] = (0.5, 5)
    rig.run(1)
    rig.plan = replace(
        flat_plan(rig.site, {}), cars={"cars": {rig.persistent.stays["cars.1"].id: np.zeros((1, 24))}}
    )
    drawn_kw = rig.run(600)
    assert [on for on, _ in groupby(kw > 0 for kw in drawn_kw)] == [True, False]
    assert sum(drawn_kw) / 3600 == approx(0.5, abs=0.01)
