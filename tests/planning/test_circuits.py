"""Plans keep to circuits, fuses and the grid's margin, and the checker sees when they do not."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.forecast.scenario_set import ExpectedCars
from controller.planning.check import find_faults
from controller.planning.planner import make_plan
from controller.planning.state import Car, FixedOutput, GridLimit
from tests.planning.problems import (
    at,
    battery,
    car_park,
    converter,
    expected_kw,
    generator,
    grid,
    load,
    plan,
    problem,
    shortfalls,
)

PHASE_KW = 16 * 0.23
FUSE = {"hall": {"phase_max_a": 16}}
SUN = {"type": "pv", "rated_kw": 30, "available_kw": 30}
THERMOSTAT = {"type": "thermostat", "max_kw": 9, "min_c": 20, "max_c": 60, "capacity_kwh_per_k": 1}
WASHER = {"type": "appliance", "cycle_kw": [6], "stage_min": 60, "latest_end": "02:00"}


def total_kw(made, *names):
    return sum(expected_kw(made, name) for name in names)


@pytest.mark.parametrize(
    ("asset", "kw"),
    [
        (battery(0.5, final_soc=0), -10),
        (car_park((0, 2, 10)), -10),
        (THERMOSTAT, -10),
        (WASHER, -6),
        (load(7, shift={"share": 0.5}), -10),
        ({"type": "dump", "max_kw": 9}, -10),
        (converter("power", "heat", 2), -10),
    ],
    ids=lambda it: it["type"] if isinstance(it, dict) else "",
)
def test_two_of_a_kind_share_a_circuit_when_import_pays(asset, kw):
    assets = {"grid": grid([-1, 0.1], export_max_kw=0), "cooler": {"type": "heat_dump", "max_kw": 99}}
    assets |= {"one": asset | {"circuit": "hall"}, "other": asset | {"circuit": "annex"}}
    made = plan(2, assets, circuits={"hall": {"max_kw": 10}, "annex": {"parent": "hall", "max_kw": 50}})
    assert total_kw(made, "one", "other")[0] == approx(kw)


@pytest.mark.parametrize("asset", [SUN, generator(0.01), battery(1, final_soc=0)], ids=lambda it: it["type"])
def test_a_fuse_binds_the_export_of_two_of_a_kind(asset):
    made = plan(1, {"grid": grid(0.3, 0.2, phase_max_a=16), "one": asset, "other": asset})
    assert expected_kw(made, "grid") == approx([-3 * PHASE_KW])


def test_a_load_on_one_phase_leaves_less_room_for_an_even_one():
    assets = {"grid": grid(-1, phase_max_a=16, voltage_v=250), "oven": load(3, on_phases=["l2"])}
    assert expected_kw(plan(1, assets | {"battery": battery()}), "battery") == approx([-3 * (4 - 3)])


def test_the_grids_fuse_does_not_bind_an_island():
    assets = {"grid": grid(1, phase_max_a=6), "unit": generator(0.1), "oven": load(9, on_phases=["l1"])}
    assert not plan(1, assets, state={"islanded": True}).shortfalls


def test_even_the_most_important_load_gives_way_to_a_fuse():
    assets = {"grid": grid(1), "vital": load(20, circuit="hall", priority=9), "other": load(1)}
    assert shortfalls(plan(1, assets, circuits=FUSE)) == {"vital": approx(20 - 3 * PHASE_KW)}


@pytest.mark.parametrize(
    ("limits", "beyond_kwh"), [({"max_kw": 12}, 18), ({"phase_max_a": 16}, 30 - 3 * PHASE_KW)]
)
def test_a_forced_flow_beyond_a_limit_is_a_shortfall(limits, beyond_kwh):
    assets = {"grid": grid(1), "sun": SUN | {"curtailable": False, "circuit": "hall"}}
    asked = problem(1, assets, circuits={"hall": limits})
    made = make_plan(asked)
    assert shortfalls(made) == {"hall": approx(beyond_kwh)}
    assert find_faults(asked, replace(made, shortfalls=[]))[0].startswith("hall: falls short")


def single_phase_park(*sessions, **keys):
    return car_park(*sessions, count=3, max_kw=3.68, phases=1, circuit="hall", **keys)


@pytest.mark.parametrize(
    ("on_phases", "served"), [(["l1", "l2", "l3"], 3), (["l1", "l2", "l1"], 2), (None, 1)]
)
def test_cars_load_the_phases_of_their_chargers(on_phases, served):
    park = single_phase_park(*[(0, 1, 3.68)] * 3, on_phases=on_phases)
    made = plan(1, {"grid": grid(0.1), "cars": park}, circuits=FUSE)
    assert expected_kw(made, "cars") == approx([-served * PHASE_KW])


def test_a_session_takes_the_first_charger_that_is_free_on_arrival():
    park = single_phase_park((1, 2, 3.68), (0, 2, 7.36), (-1, 1, 3.68), on_phases=["l1", "l2", "l2"])
    assert not plan(2, {"grid": grid(0.1), "cars": park}, circuits=FUSE).shortfalls


def test_a_plugged_car_on_one_phase_counts_on_its_own_charger():
    park = car_park(count=3, circuit="hall", on_phases=["l1", "l2", "l2"])
    cars = [Car(f"cars.{index + 1}", at(0), at(1), 3.68, charger=index, phases=1) for index in (1, 2)]
    made = plan(1, {"grid": grid(0.1), "cars": park}, circuits=FUSE, state={"cars": {"cars": cars}})
    assert shortfalls(made) == {"cars": approx(PHASE_KW)}


def test_expected_cars_spread_over_the_chargers():
    park = single_phase_park(on_phases=["l1", "l1", "l2"])
    asked = problem(1, {"grid": grid(0.1), "cars": park}, circuits=FUSE, options={"rolling": True})
    scenario_set = replace(asked.scenario_set, expected_cars={"cars": [ExpectedCars(at(0), at(1), 11, 3)]})
    assert expected_kw(make_plan(replace(asked, scenario_set=scenario_set)), "cars") == approx(
        [-1.5 * PHASE_KW]
    )


def test_a_pinned_car_park_counts_against_its_fuse():
    assets = {"grid": grid(0.1), "cars": single_phase_park()}
    made = plan(1, assets, circuits=FUSE, state={"pins": {"cars": FixedOutput(at(1), {"power": -5})}})
    assert shortfalls(made) == {"hall": approx(3 * (5 - PHASE_KW))}


@pytest.mark.parametrize(
    ("circuits", "grid_keys", "fault"),
    [
        ({"hall": {"max_kw": 7}}, {}, "hall: falls short"),
        ({"hall": {"phase_max_a": 20}}, {}, "hall: falls short"),
        ({"hall": {"parent": "main"}, "main": {"max_kw": 7}}, {}, "main: falls short"),
        ({"hall": {"max_kw": 8}}, {"phase_max_a": 20}, "grid: falls short"),
    ],
)
def test_a_plan_for_wider_limits_is_refused(circuits, grid_keys, fault):
    assets = {"cars": single_phase_park(*[(0, 1, 3.68)] * 2, on_phases=["l1", "l1", "l2"])}
    made = plan(1, assets | {"grid": grid(0.1)}, circuits={"hall": {"max_kw": 8}})
    tighter = problem(1, assets | {"grid": grid(0.1, **grid_keys)}, circuits=circuits)
    assert [found[: len(fault)] for found in find_faults(tighter, made)] == [fault]


@pytest.mark.parametrize(
    ("keys", "event", "demand_kw", "exchange_kw"),
    [
        ({"export_max_kw": 0}, {}, 10, 2),
        ({"export_max_kw": 0.5}, {}, 10, 1.5),
        ({"export_max_kw": 5}, {}, 10, -3),
        ({"export_max_kw": 0}, {}, 0.5, 0.5),
        ({"export_max_kw": 0, "import_max_kw": 3}, {}, 10, 1),
        ({}, {"export_max_kw": 0}, 10, 2),
        ({}, {"export_max_kw": 0, "import_max_kw": 1}, 10, 0),
    ],
)
def test_the_margin_is_kept_clear_of_a_small_export_limit(keys, event, demand_kw, exchange_kw):
    assets = {"grid": grid(0.3, 0.1, margin_kw=2, **keys), "load": load(demand_kw), "sun": SUN}
    asked = problem(1, assets, state={"grid_limits": [GridLimit(at(0), at(1), **event)]})
    made = make_plan(asked)
    assert (expected_kw(made, "grid"), made.shortfalls) == (approx([exchange_kw]), [])
    closer = made.assets | {"grid": {"power_kw": np.array([[exchange_kw - 0.1]])}}
    assert "within its margin" in "\n".join(find_faults(asked, replace(made, assets=closer)))
