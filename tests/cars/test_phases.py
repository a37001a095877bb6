"""A car is limited by the phases that it loads, switched between one and three, and not toggled by clouds."""

from itertools import pairwise

import pytest
from pytest import approx

from controller.control.persistent_state import Override
from tests.cars.park import CURRENTS, Box, Car
from tests.cars.rig import HOUR_S, PV, park

METERED = f"plugged charge_kw {CURRENTS}"
SWITCHED = "limit_a phase_count"


def solar(*boxes, **keys):
    return park(*boxes, more={"pv": PV}, need={"mode": "solar", "energy_kwh": 60}, **keys)


@pytest.mark.parametrize("reads", [METERED, "plugged charge_kw"])
@pytest.mark.parametrize("first_phase", [0, 1])
def test_a_car_is_limited_by_the_phase_that_the_meter_shows_it_on(reads, first_phase):
    site = park(box := Box(reads, first_phase=first_phase, car=Car(phases=1)), grid={"phase_max_a": 25})
    site.run(60, 2)
    site.other_a[2] = 27
    assert min(site.run(40, 2)) == approx(3.68)
    site.other_a[first_phase] = 15
    site.run(6, 2)
    assert box.limit_a == approx(10, abs=0.1)


def test_a_two_phase_car_leaves_the_third_phase_to_another():
    two, one = Box(METERED, car=Car(phases=2)), Box(METERED, first_phase=2, car=Car(phases=1))
    site = park(two, one, grid={"phase_max_a": 24}, on_phases=["l1", "l3"])
    late, one.car = one.car, None
    site.run(30, 2)
    one.plug(late)
    site.run(60, 2)
    assert site.currents_a()["grid"] == approx([16, 16, 16])


def test_a_load_that_moves_with_the_car_proves_no_phase():
    site = park(box := Box(METERED, car=Car(phases=1)), grid={"phase_max_a": 40})
    site.run(2, 2)
    site.other_a = [0, 16, 0]
    site.run(60, 2)
    site.other_a = [32, 16, 0]
    site.run(40, 2)
    assert box.limit_a == approx(8, abs=0.1)


@pytest.mark.parametrize("writes", [SWITCHED, "limit_kw phase_count"])
def test_a_charger_follows_the_sun_down_to_one_phase_and_back_without_switching_under_load(writes):
    site = solar(box := Box(METERED, writes))
    for sun_kw, connected in ((8, 3), (2.5, 1), (9, 3)):
        site.sun_kw = sun_kw
        assert site.run(900)[-1] == approx(sun_kw, abs=0.1)
        assert box.connected == connected
    assert box.switches == [0, 0]
    assert min(start_s - stop_s for stop_s, start_s in zip(box.stops_s, box.starts_s[1:], strict=True)) >= 20


def test_a_low_limit_is_used_on_one_phase_also_after_a_restart():
    site = park(box := Box(METERED, SWITCHED), grid={"import_max_kw": 3})
    assert site.run(200)[-1] == approx(3, abs=0.03)
    site.restart()
    assert min(site.run(100)) == approx(3, abs=0.03)
    box.car = None
    site.run(300)
    assert box.switches == [0, 0]


def test_an_override_switches_the_phases_and_another_tag_does_not():
    site = park(box := Box(f"{METERED} tag", SWITCHED, car=Car(tag=1)))
    site.run(60)
    site.mpc.persistent.overrides = [Override("cars.1", "phase_count", 1, site.time_s + 600)]
    assert site.run(60)[-1] == approx(3.68)
    box.car.tag = 2
    assert site.run(60)[-1] == approx(3.68)
    assert (box.switches, len(site.ended)) == ([0], 1)


def test_a_charger_that_ignores_the_switch_is_left_on_three_phases():
    site = park(Box(METERED, SWITCHED, ignores="phase_count"), grid={"import_max_kw": 3})
    assert sum(kw > 3 for kw in site.run(HOUR_S / 4)) == 1


@pytest.mark.parametrize("plans", [False, True])
def test_clouds_do_not_toggle_a_car(plans):
    site = solar(box := Box(), plans=plans)
    for sun_kw in (8, 1) * 20:
        site.sun_kw = sun_kw
        site.run(40)
    edges_s = sorted(box.starts_s + box.stops_s)
    assert len(edges_s) > 3
    assert min(after - before for before, after in pairwise(edges_s)) >= 300


def test_a_limit_does_not_wait_for_the_least_times():
    site = solar(Box(), grid={"phase_max_a": 25})
    site.sun_kw = 9
    site.run(60)
    site.other_a[0] = 36
    assert site.run(30) == [0, 0, 0]
    site.other_a[0] = 0
    assert site.run(60)[-1] > 4
