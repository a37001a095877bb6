"""Sites with few meters, devices that say little, and restarts at awkward moments."""

import pytest
from pytest import approx

from controller.control.estimate import MOVES_KEPT, InFlightSetpoints
from controller.control.persistent_state import Override
from tests.control.rig import BATTERY, GRID, START_S, Rig, flat_plan

CHP = {"type": "chp", "region": [[20, 40], [50, 100]], "start_delay_s": 0}
GENERATOR = {"type": "generator", "min_kw": 10, "max_kw": 50, "min_up_h": 1, "min_down_h": 1}
BOILER, HEATING, LOAD = {"type": "boiler", "max_kw": 200}, {"type": "heat_load"}, {"type": "load"}


def override(rig, *settings):
    rig.persistent.overrides = [Override(*setting, START_S + 3600) for setting in settings]


def test_a_boiler_without_a_meter_does_not_take_its_own_setpoint_for_the_demand():
    rig = Rig({"boiler": BOILER, "heating": HEATING | {"demand_kw": 60}})
    rig.run(120)
    assert rig.sent("boiler", "heat_setpoint_kw") == approx(60)
    assert "heating" not in rig.decision.measured


def test_a_plan_that_knows_nothing_of_the_heat_demand_does_not_stop_the_heating():
    rig = Rig({"boiler": BOILER, "heating": HEATING})
    rig.plan = flat_plan(rig.site, {"heating": {"demand_kw": 0}})
    rig.run(5)
    assert "boiler" not in rig.decision.setpoints
    override(rig, ("boiler", "heat_setpoint_kw", 80))
    rig.run(1)
    assert rig.sent("boiler", "heat_setpoint_kw") == approx(80)


@pytest.mark.parametrize("forced_kw", [30, 150])
def test_a_boiler_holds_an_override_whatever_the_demand(forced_kw):
    rig = Rig({"boiler": BOILER | {"min_kw": 20}, "heating": HEATING | {"demand_kw": 60}})
    override(rig, ("boiler", "heat_setpoint_kw", forced_kw))
    rig.run(30)
    assert rig.sent("boiler", "heat_setpoint_kw") == forced_kw


def test_a_chp_is_not_stopped_because_the_heat_meters_are_silent():
    rig = Rig({"chp": CHP, "heating": HEATING, "tap": HEATING}, points={"heat_load": ("demand_kw", "")})
    rig.base_kw = 60
    override(rig, ("chp", "setpoint_kw", 40))
    rig.run(60)
    assert (rig.sent("chp", "run"), rig.sent("chp", "setpoint_kw")) == (1, approx(40))


def test_a_chp_is_stopped_when_the_known_demand_cannot_take_its_heat():
    rig = Rig(
        {
            "chp": CHP | {"min_up_h": 2, "initial": {"running": True, "for_h": 0}},
            "heating": HEATING | {"demand_kw": 5},
        }
    )
    rig.base_kw = 60
    rig.run(10)
    assert (rig.sent("chp", "run"), rig.reason("chp", "run")) == (0, "nothing can take its heat")


def test_a_heat_pump_is_not_started_to_make_power():
    pump = {"type": "heat_pump", "max_kw": 40, "cop": 3, "min_up_h": 1}
    rig = Rig({"pump": pump, "heating": HEATING | {"demand_kw": 0}})
    rig.base_kw = 130
    rig.run(5)
    assert rig.sent("pump", "run") == 0


@pytest.mark.parametrize("readable", ["", "demand_kw"])
@pytest.mark.parametrize("writable", ["on", "on limit_kw"])
def test_an_idle_load_can_be_switched_off_by_an_override(readable, writable):
    rig = Rig({"hall": LOAD, "sauna": LOAD}, points={"load": (readable, writable)})
    override(rig, ("sauna", "on", 0))
    rig.run(3)
    assert (rig.sent("hall", "on"), rig.sent("sauna", "on")) == (1, 0)


def test_a_load_whose_meter_is_silent_still_obeys_an_override():
    rig = Rig({"hall": LOAD})
    rig.told = {"hall": {}}
    override(rig, ("hall", "limit_kw", 5))
    rig.run(3)
    assert rig.sent("hall", "limit_kw") == 5


@pytest.mark.parametrize("writable", ["on", "limit_kw"])
def test_of_two_loads_with_no_meter_and_no_forecast_the_lesser_is_shed(writable):
    rig = Rig({"hall": LOAD | {"priority": 1}, "sauna": LOAD}, points={"load": ("", writable)}, meter_lag=1)
    rig.natural = {"hall": 70, "sauna": 50}
    grid_kw = rig.run(200)[25:]
    assert 70 <= min(grid_kw) <= max(grid_kw) <= 100.01
    rig.natural["hall"] = 20
    assert rig.run(90)[-1] == approx(70)


def test_a_bid_as_large_as_the_shift_is_cut_and_not_shifted_too():
    rig = Rig({"hall": LOAD | {"shift": {"share": 0.2}, "curtail": [{"share": 0.2, "price": 1}]}})
    rig.natural["hall"], rig.base_kw = 50, 68
    assert rig.run(2)[-1] == approx(100)
    assert rig.sent("hall", "shift_kw") >= -10


@pytest.mark.parametrize(("readable", "mode"), [("soc", "rules"), ("soc power_kw", "safe")])
def test_only_another_meter_can_show_that_the_grid_meter_is_frozen(readable, mode):
    rig = Rig({"battery": BATTERY}, points={"battery": (readable, "setpoint_kw")})
    rig.run(2)
    rig.told = {"grid": {"power_kw": 20.0}}
    rig.run(130)
    assert rig.decision.mode == mode


def test_an_impossible_phase_current_sheds_nothing():
    rig = Rig({"grid": GRID | {"phase_max_a": 63}, "hall": LOAD})
    rig.natural["hall"], rig.told = 20, {"grid": {"power_kw": 20.0, "current_l1_a": 65535.0}}
    rig.run(3)
    assert rig.sent("hall", "limit_kw") > 20
    assert "reading:grid.current_l1_a" in rig.decision.alarms


@pytest.mark.parametrize("writable", ["run setpoint_kw", "setpoint_kw"])
def test_a_unit_that_runs_down_over_a_restart_has_not_started_again(writable):
    rig = Rig(
        {"gen": GENERATOR | {"initial": {"running": True}}}, points={"generator": ("running", writable)}
    )
    rig.plan, rig.base_kw, rig.told = flat_plan(rig.site, {"gen": {"on": 0}}), 40, {"gen": {"running": 1}}
    rig.run(3)
    rig.restart()
    rig.run(10)
    assert rig.sent("gen", "setpoint_kw") == 0
    assert rig.persistent.units["gen"].starts == 0


@pytest.mark.parametrize("running", [0, 1])
def test_what_is_measured_wins_over_a_stale_initial_state(running):
    rig = Rig({"gen": GENERATOR | {"initial": {"running": not running, "for_h": 0.2}}})
    rig.plan = flat_plan(rig.site, {"gen": {"on": 1 - running}})
    rig.base_kw, rig.told = 40, {"gen": {"running": running}}
    rig.run(1)
    assert rig.sent("gen", "run") == rig.persistent.units["gen"].starts == 1 - running


def test_moves_that_nobody_asks_for_do_not_pile_up():
    recent = InFlightSetpoints()
    for second in range(3 * MOVES_KEPT):
        recent.add(second, second, second + 1)
    assert recent.span(0, 3 * MOVES_KEPT) == (2 * MOVES_KEPT, 3 * MOVES_KEPT)


@pytest.mark.parametrize("meter_lag", [0, 2])
def test_a_load_without_a_meter_is_held_at_the_limit_while_another_device_is_silent(meter_lag):
    assets = {"hall": LOAD | {"demand_kw": 20}, "roof": {"type": "pv", "rated_kw": 50}}
    rig = Rig(assets, points={"load": ("", "limit_kw")}, meter_lag=meter_lag)
    rig.told, rig.natural["hall"] = {"roof": {}}, 150
    assert rig.run(40)[10:] == approx([100] * 30, abs=0.5)
    assert "hall" not in rig.decision.measured


@pytest.mark.parametrize(("last_kw", "expected"), [(0.1, 30), (20, None)])
def test_the_load_is_still_learnt_while_an_inverter_sleeps(last_kw, expected):
    rig = Rig({"hall": LOAD, "roof": {"type": "pv", "rated_kw": 50}}, points={"load": ("", "")})
    rig.natural = {"hall": 30, "roof": last_kw}
    rig.run(3)
    rig.told, rig.natural["roof"] = {"roof": {}}, 0
    rig.run(3)
    assert rig.decision.measured.get("hall", {}).get("natural_kw") == approx(expected)


@pytest.mark.parametrize("readable", ["soc", "soc power_kw"])
def test_a_grid_meter_that_is_held_steady_is_not_taken_for_frozen(readable):
    points = {"battery": (readable, "setpoint_kw")}
    rig = Rig({"hall": LOAD, "battery": BATTERY}, points=points, reading_lag=2)
    for demand_kw in (10, 50):
        rig.natural["hall"] = demand_kw
        for _ in range(200):
            rig.run(1)
            assert rig.decision.mode == "rules"
