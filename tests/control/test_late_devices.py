"""Control with default settings, against devices that are late, inexact or disobedient."""

import pytest
from pytest import approx

from tests.control.plant import Battery, Engine, Heater, Meter, Plant, Pv

LAGS = [(0.5, 1, 0.2), (3, 2, 1), (8, 1, 0.5), (1, 5, 1), (6, 3, 3)]
"""A device's dead time, and the grid meter's refresh and delay."""
lagging = pytest.mark.parametrize(("dead_time_s", "refresh_s", "delay_s"), LAGS)
CHARGING = {"grid": {"power_kw": 80}, "battery": {"power_kw": -40}}


def instant(kind, rated_kw, **traits):
    return kind(rated_kw, dead_time_s=0, lag_s=0.01, gain=1, meter=Meter(0.1, 0), **traits)


@lagging
@pytest.mark.parametrize("reads", ["power_kw soc", "soc"])
def test_a_battery_follows_load_steps_without_overshoot(dead_time_s, refresh_s, delay_s, reads):
    plant = Plant({"battery": Battery(40, dead_time_s, reads=reads)}, 10, Meter(refresh_s, delay_s))
    plant.run(50)
    for load_kw, sign in ((30, 1), (12, -1), (34, 1)):
        imports_kw = plant.run(50, load_kw)
        assert min(sign * kw for kw in imports_kw) > -2.5
        assert max(map(abs, imports_kw[round(dead_time_s + refresh_s + delay_s) + 5 :])) < 2.5
        assert abs(imports_kw[-1]) < 0.7
    assert not plant.alarms


@lagging
def test_two_unlike_batteries_share_a_step_and_come_to_rest(dead_time_s, refresh_s, delay_s):
    devices = {"quick": Battery(20, 0.5, gain=1.03), "late": Battery(20, dead_time_s, gain=0.92)}
    plant = Plant(devices, 10, Meter(refresh_s, delay_s))
    plant.run(50)
    for load_kw in (32, 8):
        assert max(map(abs, plant.run(60, load_kw)[35:])) < 2


@lagging
def test_charging_gives_way_to_the_import_limit_once(dead_time_s, refresh_s, delay_s):
    plant = Plant({"battery": Battery(40, dead_time_s)}, 40, Meter(refresh_s, delay_s), CHARGING, margin_kw=2)
    plant.run(50)
    imports_kw = plant.run(50, 70)
    assert sum(kw > 60.5 for kw in imports_kw) <= dead_time_s + refresh_s + delay_s + 4
    assert min(imports_kw) > 55


def test_dead_time_gain_and_the_meters_delay_are_learned_and_outlast_a_restart():
    plant = Plant({"battery": Battery(40, 5, gain=0.9, meter=Meter(1, 0))}, 12, Meter(1, 3))
    for load_kw in (12, 30, 14, 32):
        plant.run(45, load_kw)
    learned = plant.persistent.learned
    assert learned["battery"]["dead_time_s"] == approx(5.5, abs=1)
    assert learned["battery"]["gain"] == approx(0.9, abs=0.03)
    assert learned["grid"]["delay_s"] == approx(3, abs=1.2)
    settle_s = plant.controller.assets["battery"].port.timing.settle_s
    plant.restart()
    plant.run(1)
    assert plant.controller.assets["battery"].port.timing.settle_s == settle_s < 15
    assert plant.devices["battery"].told["setpoint_kw"] == approx(32 / 0.9, abs=1.5)


def test_a_step_that_follows_its_own_move_is_answered_within_two_periods():
    plant = Plant({"battery": instant(Battery, 40)}, 10, Meter(0.1, 0))
    plant.run(25)
    plant.run(25, 25)
    plant.run(2, 35)
    assert abs(plant.run(3, 12)[-1]) < 0.5


def test_noise_is_not_written_to_the_battery():
    plant = Plant({"battery": (battery := Battery(40))}, 20, Meter(noise_kw=0.12))
    plant.run(60)
    battery.writes_made = 0
    assert max(map(abs, plant.run(60))) < 0.7
    assert battery.writes_made <= 10


def test_ringing_from_too_short_a_settle_s_is_damped_and_the_device_named():
    plant = Plant({"battery": Battery(40, 6, reads="soc")}, 10, control={"settle_s": 1})
    plant.run(30)
    assert max(map(abs, plant.run(170, 25)[-30:])) < 1.5
    assert "remove control.settle_s" in plant.alarms["ringing:battery"]


@pytest.mark.parametrize("dead_time_s", [0.5, 1.5, 6])
def test_a_rise_in_load_is_answered_by_curtailed_pv_or_the_battery_and_not_both(dead_time_s):
    devices = {"battery": Battery(15, soc=0.999), "roof": Pv(30, dead_time_s, sun_kw=27)}
    plant = Plant(devices, 10, export_max_kw=0)
    plant.run(70)
    imports_kw = plant.run(40, 18)
    assert min(imports_kw) > -1.5
    assert abs(imports_kw[-1]) < 1


@lagging
def test_a_tapering_battery_at_zero_export_settles(dead_time_s, refresh_s, delay_s):
    devices = {"battery": (battery := Battery(15, dead_time_s, soc=0.96)), "roof": Pv(30, sun_kw=27)}
    plant = Plant(devices, 12, Meter(refresh_s, delay_s), export_max_kw=0)
    assert max(map(abs, plant.run(160)[90:])) < 1
    assert battery.power_kw < -4
    assert "ignoring:battery" not in plant.alarms
    assert plant.controller.state().stores["battery"].taper_soc == approx(0.9, abs=0.03)


def test_a_battery_at_its_own_floor_names_the_key_and_still_charges():
    plant = Plant({"battery": (battery := Battery(20, soc=0.25, floor_soc=0.25))}, 10)
    plant.run(70)
    assert "min_soc" in plant.alarms["ignoring:battery"]
    state = plant.controller.state()
    assert (state.stores["battery"].floor_soc, state.pins) == (approx(0.25, abs=0.011), {})
    plant.run(20, -12)
    assert battery.power_kw == approx(-12, abs=1)


def test_a_second_battery_makes_up_for_a_derated_one_which_is_used_again_later():
    devices = {"east": (hot := Battery(30)), "west": Battery(30)}
    plant = Plant(devices, 44)
    plant.run(50)
    hot.share = 0.55
    assert max(map(abs, plant.run(70)[25:])) < 2.5
    assert "discharge_max_kw" in plant.alarms["ignoring:east"]
    hot.share = 1
    assert abs(plant.run(60, 55)[-1]) < 1.5


def test_a_weak_battery_that_was_only_late_is_used_in_full_again():
    devices = {"quick": Battery(20, 0.5, gain=1), "late": (late := Battery(20, 7, gain=0.92))}
    plant = Plant(devices, 24)
    plant.run(50)
    late.share = 0.5
    plant.run(40)
    late.share = 1
    assert max(plant.run(70, 36)[45:]) < 1


def test_a_battery_that_hangs_at_a_power_is_planned_as_fixed():
    plant = Plant({"battery": (battery := Battery(40))}, 25)
    plant.run(40)
    battery.aim_kw = lambda *_: 25.0
    plant.run(70, 5)
    assert plant.controller.state().pins["battery"].flows_kw["power"] == approx(25, abs=0.5)


@pytest.mark.parametrize("start_s", [20, 70, 180])
def test_a_slow_engine_is_waited_for_while_the_battery_holds_the_limit(start_s):
    planned = {"engine": {"on": 1, "power_kw": 40}, "battery": {"power_kw": 0}, "grid": {"power_kw": 40}}
    devices = {"battery": Battery(30), "engine": (engine := Engine(50, 2, 4, start_s=start_s))}
    plant = Plant(devices, 80, planned=planned, margin_kw=2)
    assert max(plant.run(start_s + 40)[15:]) <= 60.5
    assert (engine.stops, engine.power_kw) == (0, approx(40, abs=4))


def test_a_broken_limit_is_not_left_to_an_engine_that_does_not_follow():
    planned = {"engine": {"on": 1, "power_kw": 20}, "battery": {"power_kw": 0}, "grid": {"power_kw": 55}}
    devices = {"battery": instant(Battery, 30), "engine": (engine := instant(Engine, 50))}
    plant = Plant(devices, 75, Meter(0.1, 0), planned)
    plant.run(30)
    engine.aim_kw = lambda *_: 20.0
    assert max(plant.run(20, 90)[2:]) <= 60.3


def test_a_heater_that_is_on_and_draws_nothing_counts_as_nothing():
    devices = {"battery": Battery(10), "tank": (tank := Heater(3, has_cut_out=True))}
    plant = Plant(devices, 0.5, export_max_kw=0)
    assert max(map(abs, plant.run(70)[35:])) < 0.3
    assert tank.told["on"]
    tank.has_cut_out = False
    assert abs(plant.run(30)[-1]) < 0.3
