"""The checker refuses a plan that has been spoilt, and says why."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from controller.planning.check import UnsoundPlanError, check_plan, find_faults
from controller.planning.planner import make_plan
from tests.planning.problems import battery, boiler, car_park, generator, grid, heat_load, load, problem
from tests.planning.random_sites import REGIONS

ASSETS = {
    "grid": grid([0.1, 0.9, 0.9, 0.1], import_max_kw=60),
    "load": load(40, shift={"share": 0.1}, curtail=[{"share": 0.1, "price": 0.3}]),
    "heat": heat_load(40),
    "roof": {"type": "pv", "rated_kw": 9, "available_kw": 5},
    "unit": generator(0.2, 5, 10, min_up_h=2, max_starts_per_day=1, ramp_kw_per_h=2),
    "chp": {"type": "chp", "region": REGIONS[4], "must_run": True, "cost": {"power": 0.2}},
    "boiler": boiler(),
    "battery": battery(charge_efficiency=0.9),
    "cars": car_park((1, 4, 12), total_max_kw=10),
    "washer": {"type": "appliance", "cycle_kw": [2, 1], "stage_min": 60, "latest_end": "04:00"},
    "tank": {"type": "thermostat", "max_kw": 3, "min_c": 40, "max_c": 60, "capacity_kwh_per_k": 0.2},
}


@pytest.fixture(scope="module")
def sound():
    asked = problem(4, ASSETS, reserve={"share_of_load": 0.05})
    return asked, make_plan(asked)


@pytest.mark.parametrize(
    ("asset", "columns", "fault"),
    [
        ("boiler", {"heat_kw": 1}, "heat: the bus does not balance"),
        ("boiler", {"heat_kw": np.nan}, "not a number"),
        ("grid", {"power_kw": 61}, "grid: beyond its limit"),
        ("roof", {"power_kw": 6}, "roof: not what is available"),
        ("load", {"shifted_kw": [5, -5, 0, 0]}, "load: shifts too much"),
        ("load", {"shifted_kw": 1}, "load: falls short"),
        ("load", {"curtailed_kw": 5}, "load: curtails beyond its bid"),
        ("load", {"lost_kw": 1}, "load: falls short"),
        ("unit", {"on": [0, 1, 0, 0]}, "unit: switches before its minimum time"),
        ("unit", {"on": [1, 1, 0, 1]}, "unit: starts too often"),
        ("unit", {"on": 0.5}, "unit: on is not one 0 or 1"),
        ("unit", {"on": 1, "power_kw": 4}, "unit: outside its range"),
        ("unit", {"on": 1, "power_kw": [5, 10, 10, 10]}, "unit: ramps too fast"),
        ("unit", {"reserve_kw": 11}, "unit: cannot deliver its reserve"),
        ("chp", {"power_kw": 10, "heat_kw": 20}, "chp: outside its region"),
        ("chp", {"on": 0}, "chp: is off though it must run"),
        ("chp", {"reserve_kw": 0}, "reserve: falls short"),
        ("battery", {"power_kw": -1, "soc": 0.5}, "battery: its level does not follow its flow"),
        ("battery", {"power_kw": 5, "soc": [0.25, 0, -0.25, -0.5]}, "battery: leaves its band"),
        ("cars", {"power_kw": -1}, "cars: its cars do not add up"),
        ("cars", {"power_kw": -11}, "cars: beyond its feeder's limit"),
        ("washer", {"power_kw": [-2, 0, 0, -1]}, "washer: draws power outside a whole cycle"),
        ("tank", {"power_kw": -1, "temperature_c": [55, 60, 65, 70]}, "tank: falls short"),
        ("tank", {"power_kw": 0, "temperature_c": 55}, "tank: its temperature does not follow"),
    ],
)
def test_a_spoilt_schedule_is_refused(sound, asset, columns, fault):
    asked, made = sound
    spoilt = made.assets[asset] | {name: np.zeros((1, 4)) + values for name, values in columns.items()}
    assert fault in "\n".join(find_faults(asked, replace(made, assets=made.assets | {asset: spoilt})))


@pytest.mark.parametrize(
    ("kw", "fault"),
    [
        ([1, 1, 0, 10], "beyond its charger or its stay"),
        ([0, 0, 0, 10], "cars: falls short"),
        ([0, 9, 9, 9], "more than it asked"),
    ],
)
def test_a_spoilt_car_is_refused(sound, kw, fault):
    asked, made = sound
    cars = {"cars": dict.fromkeys(made.cars["cars"], np.array([kw], dtype=float))}
    assert fault in "\n".join(find_faults(asked, replace(made, cars=cars)))


def test_a_wrong_cost_is_refused(sound):
    asked, made = sound
    with pytest.raises(UnsoundPlanError, match="its cost is"):
        check_plan(asked, replace(made, cost_parts=made.cost_parts | {"heat": {"nothing": 0.01}}))


def test_what_the_control_process_runs_imports_no_solver_and_no_equation():
    code = """
import sys, controller.market.member, controller.runtime.planner_process
from controller.network.registry import kinds
banned = {"cvxpy", "scipy", "controller.planning.model"}
for kind in kinds().values():
    kind.module("check")
    banned.add(f"{kind.package}.plan")
sys.exit(", ".join(banned & set(sys.modules)) or None)
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert (done.returncode, done.stderr) == (0, "")
