"""Grid limits: answered at once, held without oscillating, and given up in the right order."""

import random
from math import inf

import numpy as np
import pytest
from pytest import approx

from controller.control.persistent_state import Event, Override
from tests.control.rig import BATTERY, CARS, GRID, START_S, Rig, flat_plan

LAGS = [
    {"meter_lag": meter, "reading_lag": reading, "device_lag": device}
    for meter, reading, device in [
        (0, 0, 0),
        (2, 0, 0),
        (0, 2, 0),
        (0, 0, 2),
        (1, 1, 1),
        (3, 0, 0),
        (0, 3, 0),
    ]
]
PV = {"type": "pv", "rated_kw": 200}


def idle_battery(**options):
    rig = Rig({"battery": BATTERY}, **options)
    rig.plan = flat_plan(rig.site, {"battery": {"power_kw": 0}}, values={"battery": 0.35})
    return rig


def reversals(values, beyond=0.5):
    moves = np.diff(values)
    signs = np.sign(moves[abs(moves) > beyond])
    return int((signs[1:] != signs[:-1]).sum())


def test_a_broken_import_limit_is_answered_in_the_same_step():
    rig = idle_battery()
    rig.base_kw = 80
    rig.run(10)
    rig.base_kw = 130
    rig.run(1)
    assert rig.sent("battery", "setpoint_kw") == approx(30)
    assert rig.reason("battery", "setpoint_kw") == "the grid's import limit"


@pytest.mark.parametrize("metered", [True, False])
@pytest.mark.parametrize("lags", LAGS, ids=str)
def test_a_battery_holds_the_limit_without_oscillating(lags, metered):
    rig = idle_battery(points=None if metered else {"battery": ("soc", "setpoint_kw")}, **lags)
    rig.base_kw = 80
    rig.run(10)
    rig.base_kw = 130
    grid_kw = rig.run(60)
    assert grid_kw[1 + lags["meter_lag"] + lags["device_lag"] :] == approx(
        [100] * (59 - lags["meter_lag"] - lags["device_lag"])
    )
    rig.base_kw = 80
    assert rig.run(20)[-10:] == approx([80] * 10)


@pytest.mark.parametrize("gain", [0.9, 1.1])
def test_a_battery_that_is_off_scale_still_ends_on_the_limit(gain):
    rig = idle_battery(gain=gain)
    rig.base_kw = 125
    grid_kw = rig.run(120)
    assert max(grid_kw[-30:]) < 100.5
    assert min(grid_kw[-30:]) > 90


def test_a_battery_that_is_far_off_scale_is_reported():
    rig = idle_battery(gain=0.6)
    rig.base_kw = 125
    rig.run(60)
    assert {"ignoring:battery", "grid_limit"} <= rig.decision.alarms.keys()


@pytest.mark.parametrize("lags", LAGS, ids=str)
def test_pv_is_curtailed_to_the_export_limit_and_freed_again(lags):
    rig = Rig({"roof": PV}, **lags)
    rig.base_kw, rig.natural["roof"] = 20, 150
    grid_kw = rig.run(60)
    assert grid_kw[-45:] == approx([-50] * 45)
    assert reversals(grid_kw) <= 1
    rig.base_kw = 160
    assert rig.run(30)[-10:] == approx([10] * 10)
    assert rig.sent("roof", "limit_kw") == inf


def test_surplus_is_stored_before_pv_is_curtailed():
    rig = Rig({"roof": PV, "battery": BATTERY})
    rig.natural["roof"] = 150
    assert rig.run(30)[-1] == approx(-50)
    assert (rig.sent("battery", "setpoint_kw"), rig.sent("roof", "limit_kw")) == approx((-60, 110))


@pytest.mark.parametrize("lags", LAGS, ids=str)
def test_load_is_shed_by_priority_and_comes_back(lags):
    rig = Rig({"lab": {"type": "load", "priority": 2}, "hall": {"type": "load", "priority": 1}}, **lags)
    rig.natural = {"lab": 40, "hall": 40}
    rig.run(10)
    rig.base_kw = 45
    grid_kw = rig.run(60)
    assert grid_kw[-45:] == approx([100] * 45)
    assert (rig.sent("lab", "limit_kw"), rig.sent("hall", "limit_kw")) == (inf, approx(15))
    rig.base_kw = 0
    assert rig.run(30)[-1] == approx(80)
    assert rig.sent("hall", "limit_kw") == inf


def test_the_one_load_without_a_meter_is_limited_from_the_balance():
    rig = Rig({"hall": {"type": "load"}}, points={"load": ("", "limit_kw")}, meter_lag=1)
    rig.natural["hall"] = 130
    assert rig.run(40)[-30:] == approx([100] * 30)
    rig.natural["hall"] = 70
    rig.run(20)
    assert rig.sent("hall", "limit_kw") == inf
    assert rig.decision.measured["hall"]["natural_kw"] == approx(70)


def test_a_switched_load_is_dropped_once_and_returns_only_with_room():
    rig = Rig({"hall": {"type": "load"}}, points={"load": ("demand_kw", "on")}, meter_lag=1)
    rig.natural["hall"], rig.base_kw = 30, 80
    assert rig.run(300)[5:] == approx([80] * 295)
    rig.base_kw = 50
    assert rig.run(20)[-1] == approx(80)


@pytest.mark.parametrize("lags", LAGS, ids=str)
def test_cars_give_way_without_oscillating(lags):
    rig = Rig({"park": CARS}, **lags)
    rig.cars = {f"park.{number}": (30, 3 + number) for number in (1, 2, 3)}
    rig.base_kw = 50
    assert rig.run(20)[-1] == approx(83)
    rig.base_kw = 87
    grid_kw = rig.run(60)
    assert 95 < min(grid_kw[6:]) <= max(grid_kw[6:]) <= 100 + 1e-6
    assert reversals(grid_kw[6:]) == 0


def test_a_deaf_battery_is_told_again_then_replaced_and_reported():
    rig = Rig({"battery": BATTERY, "park": CARS})
    rig.cars, rig.deaf, rig.base_kw = {"park.1": (30, 8), "park.2": (30, 8)}, {"battery"}, 95
    resent = False
    for _ in range(15):
        grid_kw = rig.run(1)[0]
        resent |= "battery" in rig.decision.resend
    assert resent
    assert grid_kw <= 100
    rig.run(30)
    assert "ignoring:battery" in rig.decision.alarms
    assert rig.controller.state().stores["battery"].discharge_max_kw == 0
    rig.deaf.clear()
    rig.run(10)
    assert not rig.decision.alarms


def test_a_generator_starts_against_the_plan_rather_than_shed_load_and_stays():
    rig = Rig({"gen": {"type": "generator", "min_kw": 20, "max_kw": 80, "start_delay_s": 0}})
    rig.plan, rig.base_kw = flat_plan(rig.site, {"gen": {"on": 0}}, price=0.3), 130
    assert max(rig.run(900)[5:]) <= 100 + 1e-6
    assert rig.persistent.units["gen"].starts == 1
    rig.base_kw = 60
    rig.run(620)
    assert rig.sent("gen", "run") == 0


def test_limits_win_over_an_override():
    rig = idle_battery()
    rig.persistent.overrides = [Override("battery", "setpoint_kw", -500, START_S + 30)]
    rig.base_kw = 10
    rig.run(10)
    assert rig.sent("battery", "setpoint_kw") == approx(-60)
    rig.base_kw = 80
    assert rig.run(10)[-1] == approx(100)
    assert rig.run(20)[-1] == approx(80)


def test_the_margin_and_an_outside_limit_narrow_the_grid():
    rig = Rig({"grid": GRID | {"margin_kw": 10}, "battery": BATTERY})
    rig.plan, rig.base_kw = flat_plan(rig.site, {}, values={"battery": 0.35}), 110
    rig.persistent.events = [Event("a", "test", START_S + 20, START_S + 40, import_max_kw=70)]
    assert [rig.run(20)[-1] for _ in range(3)] == approx([90, 60, 90])


def test_a_phase_fuse_holds_back_a_car_though_the_total_has_room():
    rig = Rig({"grid": GRID | {"phase_max_a": 63}, "park": CARS})
    rig.cars = {"park.1": (30, 8)}
    rig.told = {"grid": {"power_kw": 15.0, "current_l1_a": 55.0, "current_l2_a": 5.0, "current_l3_a": 5.0}}
    rig.run(1)
    assert rig.sent("park.1", "limit_kw") == approx(8 * 0.69)


def test_the_running_quarter_hour_ends_on_the_months_peak():
    rig = Rig({"grid": GRID | {"peak_price_per_kw": 10, "initial": {"peak_kw": 50}}, "battery": BATTERY})
    rig.plan, rig.base_kw, rig.soc = flat_plan(rig.site, {}, values={"battery": 0.35}), 80, 0.0
    rig.run(200)
    rig.soc = 0.5
    rig.run(701)
    assert np.mean(rig.grid_kw[:900]) == approx(50, abs=0.2)
    assert rig.persistent.peaks_kw == {"2024-01": approx(50, abs=0.2)}


@pytest.mark.parametrize("seed", range(12))
def test_on_a_restless_site_no_limit_stays_broken(seed):
    chance = random.Random(seed)
    assets = {"battery": BATTERY, "roof": PV, "park": CARS, "hall": {"type": "load"}}
    rig = Rig(assets, **chance.choice(LAGS[:5]))
    for _ in range(25):
        rig.base_kw, rig.soc = chance.uniform(0, 90), chance.choice([0.0, 0.5, 1.0])
        rig.natural = {"roof": chance.choice([0, chance.uniform(0, 200)]), "hall": chance.uniform(0, 90)}
        rig.cars = {f"park.{n}": (60, 2 + 3 * n) for n in (1, 2, 3) if chance.random() < 0.7}
        settled_kw = rig.run(40)[18:]
        assert -50.01 <= min(settled_kw) <= max(settled_kw) <= 100.01
        # A curtailed PV plant is tried for more now and then, which is one swing.
        assert reversals(settled_kw[10:]) <= 1


def test_a_limited_load_whose_demand_falls_is_believed_at_once():
    rig = Rig({"hall": {"type": "load"}})
    rig.natural["hall"] = 150
    rig.run(10)
    rig.natural["hall"] = 20
    rig.run(1)
    assert rig.decision.measured["hall"]["natural_kw"] == 20


@pytest.mark.parametrize("connected", [1, 0])
def test_a_pause_turns_a_dump_off_only_on_the_grid(connected):
    engine = {"type": "generator", "min_kw": 20, "max_kw": 80, "grid_forming": True}
    points = {"grid": ("power_kw connected", ""), "dump": ("", "setpoint_kw")}
    rig = Rig({"engine": engine, "heater": {"type": "dump", "max_kw": 20}}, points=points)
    rig.told = {"grid": {"power_kw": 0.0, "connected": connected}}
    rig.persistent.paused_until_s = START_S + 600
    rig.run(2)
    assert ("heater" in rig.decision.setpoints) == bool(connected)
