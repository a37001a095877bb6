"""What drivers ask for: a time, a state of charge, a mode, preheating, and all of it by RFID tag."""

from datetime import datetime, time
from zoneinfo import ZoneInfo

import pytest
from pytest import approx

from controller.assets.ev.targets import next_departure_s
from controller.site.errors import InputError
from drivers.ocpp.tags import tag_number
from tests.cars.park import MONDAY_S, Box, Car
from tests.cars.rig import CHEAP_FROM_4, HOUR_S, PV, park

DAY_S = 24 * HOUR_S
WITH_TAG = "plugged charge_kw tag"


@pytest.mark.parametrize(
    ("arrival_h", "departure_h"), [(6, 7), (18, 31), (4 * 24 + 18, 5 * 24 + 10), (5 * 24 + 11, 175)]
)
def test_ready_by_follows_the_weekday(arrival_h, departure_h):
    site = park(
        need={"ready_by": {"mon-fri": "07:00", "sat": "10:00"}}, start_s=MONDAY_S + arrival_h * HOUR_S
    )
    site.decide()
    assert site.stay().departure_s == MONDAY_S + departure_h * HOUR_S


def test_ready_by_holds_when_the_clock_is_set():
    site = park(need={"ready_by": "07:00"})
    site.run(10)
    site.mpc.persistent.follow_clock(2 * HOUR_S)
    site.run(10)
    assert site.stay().departure_s == MONDAY_S + 7 * HOUR_S


def test_ready_by_is_local_time_when_the_clocks_change():
    evening_s = datetime.fromisoformat("2024-03-30T22:00+01:00").timestamp()
    assert next_departure_s([time(7)] * 7, evening_s, ZoneInfo("Europe/Berlin")) == evening_s + 8 * HOUR_S


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"need": {"ready_by": "7"}}, "not a time of day"),
        ({"need": {"ready_by": {"mon-fri": "07:00", "fri": "08:00"}}}, "friday is given twice"),
        ({"need": {"ready_by": {"someday": "07:00"}}}, "'someday' is not known here"),
        ({"need": {"ready_by": {"holiday": "07:00"}}}, "holidays are not known here"),
        ({"need": {"mode": "fast"}}, "cheapest"),
        ({"drivers": {"a": {"tags": ["AB"]}, "b": {"tags": ["ab"]}}}, "a and b have the same tag"),
    ],
)
def test_a_wrong_wish_in_the_site_file_is_refused(keys, words):
    with pytest.raises(InputError, match=words):
        park(**keys)


def test_mode_solar_without_pv_earns_a_warning():
    sites = [park(need={"mode": "solar"}, more=more).site for more in ({}, {"pv": PV})]
    assert [len(list(site.assets["cars"].warnings(site))) for site in sites] == [1, 0]


@pytest.mark.parametrize("capacity_kwh", [20, 110])
def test_charging_ends_at_the_target_soc_of_a_battery_of_unknown_size(capacity_kwh):
    site = park(
        box := Box("plugged charge_kw soc", car=Car(capacity_kwh=capacity_kwh)), need={"target_soc": 0.5}
    )
    site.run(3.5 * HOUR_S, 60)
    assert box.car.soc == approx(0.505, abs=0.006)
    assert len(box.starts_s) == 1


def test_mode_now_ignores_the_price_and_can_be_taken_back():
    site = park(grid=CHEAP_FROM_4, plans=True)
    assert site.run(420, 60)[-1] == 0
    site.ask(mode="now")
    assert site.run(600, 60) == approx([11.04] * 10)
    site.ask(mode="cheapest")
    assert site.run(120, 60) == [0, 0]


@pytest.mark.parametrize("plans", [False, True])
def test_two_solar_cars_share_the_surplus_and_import_nothing_even_when_due(plans):
    need = {"mode": "solar", "stay_h": 0.2}
    site = park(Box(), Box(), more={"pv": PV | {"rated_kw": 20}}, need=need, plans=plans)
    site.other_a = [2 / 0.69] * 3
    for sun_kw, expected_kw in ((0, 0), (5, 0), (9, 7), (18, 16), (1, 0)):
        site.sun_kw = sun_kw
        assert site.run(480, 15)[-5:] == approx([expected_kw] * 5, abs=0.15)
    assert not site.raised


def test_a_served_car_is_supplied_again_for_preheating():
    site = park(box := Box(car=Car(soc=0.99)), need={"energy_kwh": 1, "stay_h": 2, "preheat_min": 20})
    site.run(HOUR_S, 60)
    box.car.heater_kw, box.car.soc = 5, 1.0
    drawn_kw = site.run(2 * HOUR_S, 60)
    assert [minute for minute, kw in enumerate(drawn_kw) if kw] == list(range(41, 80))
    assert drawn_kw[50] == approx(5)


@pytest.mark.parametrize("reading", [tag_number("04a2b3"), 0x04A2B3])
def test_a_tag_that_is_shown_after_plugging_in_brings_its_drivers_needs(reading):
    drivers = {"van": {"tags": ["04A2B3"], "energy_kwh": 35, "stay_h": 3}}
    site = park(box := Box(WITH_TAG), need={"ready_by": "07:00", "preheat_min": 15}, drivers=drivers)
    site.run(30)
    box.car.tag = reading
    site.run(10)
    stay = site.stay()
    assert (stay.driver, stay.wanted_kwh, stay.preheat_min) == ("van", 35, 15)
    assert stay.departure_s == MONDAY_S + 3 * HOUR_S


def test_needs_are_remembered_by_tag_and_weekday_until_they_are_forgotten():
    site = park(box := Box(WITH_TAG, car=Car(tag=7)))

    def comes_back(day, tag=7):
        box.car = None
        site.run(600, 300)
        site.advance(MONDAY_S + day * DAY_S - site.time_s)
        site.restart()
        box.plug(Car(tag=tag))
        site.decide()
        return (site.stay().departure_s - site.time_s) / HOUR_S, site.stay().wanted_kwh, site.stay().mode

    site.decide()
    site.ask(departure_s=MONDAY_S + 7 * HOUR_S, energy_kwh=12, mode="now", remember=True)
    assert comes_back(1) == (7, 12, "now")
    site.ask(departure_s=site.time_s + 9 * HOUR_S, remember=True)
    assert comes_back(2, tag=8) == (8, 20, "cheapest")
    assert [comes_back(day)[0] for day in (7, 8)] == [7, 9]
    site.ask(remember=False)
    assert comes_back(9) == (8, 20, "cheapest")


@pytest.mark.parametrize(
    ("needs", "words"),
    [
        ({"target_soc": 80}, "cannot be 80"),
        ({"target_soc": 0.8}, "does not report its state of charge"),
        ({"target_soc": 0.8, "energy_kwh": 5}, "both"),
        ({"mode": "fast"}, "no mode 'fast'"),
        ({"preheat_min": float("nan")}, "cannot preheat"),
        ({"remember": True}, "no RFID tag"),
    ],
)
def test_a_wrong_wish_from_a_driver_is_refused(needs, words):
    site = park()
    site.decide()
    with pytest.raises(InputError, match=words):
        site.ask(**needs)
