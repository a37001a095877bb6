"""A car is learned before it is planned on, woken if it takes nothing, and warned of in time."""

import pytest
from pytest import approx

from tests.cars.park import CURRENTS, MONDAY_S, Box, Car
from tests.cars.rig import CHEAP_FROM_4, HOUR_S, alarm, park, planned

METERS = {
    "currents": {"reads": f"plugged charge_kw {CURRENTS}"},
    "power": {},
    "power and a limit in kW": {"writes": "limit_kw"},
    "seldom": {"sample_s": 300},
    "counter": {"reads": "plugged import_kwh", "sample_s": 60, "counter_step_kwh": 0.1},
    "whole kWh": {"reads": "plugged import_kwh", "counter_step_kwh": 1.0},
}
on_each_meter = pytest.mark.parametrize("meter", METERS)


@on_each_meter
@pytest.mark.parametrize(("phases", "max_a"), [(1, 16), (2, 16), (3, 9)])
def test_a_car_is_learned_and_keeps_its_full_rate(meter, phases, max_a):
    site = park(
        Box(**METERS[meter], car=Car(phases=phases, max_a=max_a)), need={"energy_kwh": 50, "stay_h": 20}
    )
    rate_kw = phases * max_a * 0.23
    assert site.run(1.5 * HOUR_S, 60)[-30:] == approx([rate_kw] * 30)
    assert 0.7 * rate_kw < planned(site).max_kw < 1.02 * rate_kw
    assert not site.raised


@pytest.mark.parametrize("meter", ["power", "whole kWh"])
def test_a_slow_car_is_not_put_off_until_the_cheap_hours(meter):
    box = Box(**METERS[meter], car=Car(phases=1, departure_s=MONDAY_S + 7 * HOUR_S))
    site = park(box, grid=CHEAP_FROM_4, need={"energy_kwh": 20, "stay_h": 7}, plans=True)
    site.run(7 * HOUR_S, 120)
    assert 19.99 < box.car.delivered_kwh < 22.1
    assert not site.raised


def test_a_two_phase_car_is_not_talked_down_in_small_steps():
    site = park(Box(**METERS["counter"], car=Car(phases=2)), need={"energy_kwh": 40, "stay_h": 8}, plans=True)
    site.run(2 * HOUR_S, 300)
    assert planned(site).phases == 2 and planned(site).max_kw > 5.5


def test_a_blink_is_not_taken_for_a_car_that_has_stopped():
    site = park(box := Box())
    site.run(300, 60)
    box.is_open = True
    site.run(60, 60)
    box.is_open = False
    assert min(site.run(300, 60)) == approx(11.04)


def test_a_fast_car_is_tried_briefly_and_then_charges_cheaply_with_time_to_spare():
    site = park(Box(), grid=CHEAP_FROM_4, need={"energy_kwh": 20, "stay_h": 7}, plans=True)
    drawn_kw = site.run(4 * HOUR_S, 60)
    assert drawn_kw[0] == approx(11.04)
    assert sum(drawn_kw) / 60 < 0.6
    site.run(2.5 * HOUR_S, 60)
    assert site.stay().owed_kwh < 0.01


@pytest.mark.parametrize("tells_age", [True, False])
def test_a_sample_from_before_the_offer_is_not_the_cars_answer(tells_age):
    box = Box(sample_s=60, tells_age=tells_age, car=Car())
    site = park(box, grid={"import_max_kw": 12 if tells_age else 30})
    car, box.car = box.car, None
    site.run(55, 1)
    box.plug(car)
    assert min(site.run(150, 1)) == approx(11.04)


def test_a_sample_from_before_a_cut_hides_no_load():
    site = park(Box(sample_s=300), grid={"import_max_kw": 14})
    site.run(300, 5)
    site.other_a = [12.0] * 3
    assert site.run(40, 2)[4:] == approx([5.7] * 16, abs=0.1)
    site.other_a = [19.0] * 3
    assert max(site.run(30, 2)[4:]) == 0
    site.other_a = [0.0] * 3
    assert min(site.run(100, 2)[15:]) == approx(11.04)


@on_each_meter
def test_a_sleeping_car_is_woken(meter):
    site = park(box := Box(**METERS[meter], car=Car(sleeps=True)))
    site.run(HOUR_S, 30)
    assert (len(box.stops_s), box.kw) == (1, approx(11.04))
    assert not site.raised


@on_each_meter
def test_a_car_that_takes_nothing_stays_in_the_plan_and_raises_the_alarm_in_time(meter):
    site = park(box := Box(**METERS[meter], car=Car(is_dead=True)), need={"energy_kwh": 11, "stay_h": 8})
    site.run(2 * HOUR_S, 120)
    assert (planned(site).owed_kwh, alarm(site)) == (11, "")
    site.run(3 * HOUR_S, 120)
    assert "lacks 11 kWh by 08:00; it takes nothing" in alarm(site)
    assert 3 <= len(box.stops_s) <= 8


def test_a_charger_that_hangs_after_a_pause_is_found_an_hour_before_the_departure():
    site = park(Box(hangs_at_zero=True), grid=CHEAP_FROM_4, need={"energy_kwh": 10, "stay_h": 6}, plans=True)
    site.run(5 * HOUR_S, 120)
    assert "it takes nothing" in alarm(site)


@pytest.mark.parametrize("is_stated", [False, True])
def test_a_car_that_stops_by_itself_is_taken_for_full_unless_its_need_was_stated(is_stated):
    site = park(Box(car=Car(soc=0.95)), need={"energy_kwh": 12, "stay_h": 4})
    site.run(60, 60)
    if is_stated:
        site.ask(energy_kwh=12)
    site.run(3 * HOUR_S, 120)
    assert bool(site.raised) == ("may be full" in alarm(site)) == is_stated
    assert planned(site).owed_kwh == 0


def test_a_car_that_stops_just_short_of_its_need_is_left_alone():
    site = park(box := Box(car=Car(soc=0.99)), need={"energy_kwh": 1.2})
    site.run(HOUR_S, 60)
    assert (len(box.starts_s), site.reason()) == (1, "the car has its energy")


def test_a_car_that_is_too_slow_raises_the_alarm_until_it_is_given_more_time():
    site = park(Box(car=Car(phases=1)), need={"energy_kwh": 20, "stay_h": 4})
    site.run(60)
    assert "no more than 3.7 kW" in alarm(site)
    site.ask(departure_s=MONDAY_S + 8 * HOUR_S)
    site.run(10)
    assert not alarm(site)


def test_a_coarse_counter_shows_early_that_a_car_is_too_slow():
    site = park(Box(**METERS["whole kWh"], car=Car(phases=1)), need={"energy_kwh": 9, "stay_h": 1.3})
    site.run(1800, 300)
    assert "it charges at no more than" in alarm(site)


def test_a_car_that_waits_on_a_paused_site_is_warned_of_while_there_is_time():
    site = park(need={"energy_kwh": 2, "stay_h": 3})
    site.mpc.persistent.paused_until_s = MONDAY_S + 9 * HOUR_S
    site.run(1200, 300)
    assert not site.raised
    site.run(HOUR_S, 300)
    assert "paused by the operator" in alarm(site)


def test_cars_that_fit_alone_but_not_together_are_warned_of_hours_before():
    site = park(Box(), Box(), grid={"import_max_kw": 20}, need={"energy_kwh": 20, "stay_h": 4})
    site.other_a = [18.0] * 3
    site.run(1.5 * HOUR_S, 60)
    assert all("too little for all cars" in alarm(site, charger) for charger in site.boxes)


def test_cars_on_one_fuse_start_early_when_another_load_leaves_less_than_the_plan_expects():
    boxes = [Box(car=Car(departure_s=MONDAY_S + 8 * HOUR_S)) for _ in range(3)]
    site = park(*boxes, grid=CHEAP_FROM_4 | {"phase_max_a": 40}, need={"energy_kwh": 22}, plans=True)
    site.other_a = [22.0, 0.0, 0.0]
    site.run(8 * HOUR_S, 120)
    assert [box.car.delivered_kwh for box in boxes] == approx([22] * 3, abs=0.15)
    assert not site.raised


def test_a_charger_that_ignores_its_limit_is_found_by_its_counter():
    site = park(Box("plugged import_kwh", counter_step_kwh=0.1, ignores="limit"), need={"energy_kwh": 1})
    site.run(1200)
    assert "ignoring:cars.1" in site.decision.alarms
