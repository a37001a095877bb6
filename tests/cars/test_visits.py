"""A visit outlives hiccups, and ends when its car has gone."""

import pytest
from pytest import approx

from tests.cars.park import MONDAY_S, Box, Car
from tests.cars.rig import CHEAP_FROM_4, HOUR_S, PV, park

WITH_SESSION = "plugged charge_kw import_kwh session"
BOOKED = {"arrival": "2024-01-15T00:00", "departure": "2024-01-15T05:00", "energy_kwh": 45}


def blink(site, box, seconds=10):
    box.is_open = True
    site.run(seconds)
    box.is_open = False


def reboot(site, box):
    box.reboot()
    box.is_silent, box.counter_kwh = True, 0.0
    site.run(120)
    box.is_silent = False
    blink(site, box, 40)


def new_transaction(site, box):
    box.session += 1


def restart(site, box):
    site.advance(600)
    site.restart()


@pytest.mark.parametrize("hiccup", [blink, reboot, new_transaction, restart])
def test_need_and_energy_survive(hiccup):
    site = park(box := Box(WITH_SESSION), sessions=[BOOKED])
    site.run(600)
    hiccup(site, box)
    site.run(300)
    site.decide()
    stay = site.stay()
    assert (stay.arrival_s, stay.departure_s, stay.wanted_kwh) == (MONDAY_S, MONDAY_S + 5 * HOUR_S, 45)
    assert stay.delivered_kwh == approx(box.car.delivered_kwh, abs=0.05)
    assert box.kw > 11 and not site.ended


@pytest.mark.parametrize(
    ("point", "other"), [("tag", {"tag": 8}), ("soc", {"soc": 0.7}), ("requested_kwh", {"need_kwh": 33})]
)
def test_a_car_that_shows_itself_to_be_another_begins_a_visit_at_once(point, other):
    site = park(box := Box(f"{WITH_SESSION} {point}", car=Car(tag=7)))
    site.run(600, 60)
    box.plug(Car(**{"tag": 7} | other))
    site.decide()
    assert (site.stay().delivered_kwh, len(site.ended)) == (0, 1)


@pytest.mark.parametrize(
    ("need_kwh", "away_s", "visits"), [(20, 120, 1), (20, 200, 2), (1, 10, 1), (1, 50, 2)]
)
def test_a_served_car_is_waited_for_less_long(need_kwh, away_s, visits):
    site = park(box := Box(), need={"energy_kwh": need_kwh})
    site.run(600)
    blink(site, box, away_s)
    site.run(10)
    assert len(site.ended) + 1 == visits


def test_another_car_is_noticed_after_emsd_has_been_away():
    site = park(box := Box("plugged charge_kw soc", car=Car(soc=0.6)))
    site.run(120, 60)
    box.plug(Car(soc=0.1))
    site.advance(1800)
    site.restart()
    site.decide()
    assert site.stay().arrival_s == site.time_s


def test_a_charger_that_asks_for_what_is_left_gets_the_whole_need():
    site = park(box := Box("plugged charge_kw requested_kwh", car=Car(need_kwh=5)))
    for _ in range(40):
        site.run(60, 60)
        box.car.need_kwh = max(5 - box.car.delivered_kwh, 0)
    assert box.car.delivered_kwh == approx(5, abs=0.1)


def test_a_booking_follows_a_car_that_moves_to_another_charger():
    site = park(first := Box(), second := Box(), sessions=[BOOKED])
    second.car = None
    site.run(60)
    first.car = None
    site.run(300)
    second.plug(Car())
    site.run(10)
    assert site.stay("cars.2").wanted_kwh == 45


@pytest.mark.parametrize("wrong_kwh", [0.0, 99_999.0])
def test_a_wrong_counter_reading_adds_no_energy(wrong_kwh):
    site = park(box := Box("plugged import_kwh"))
    site.run(600)
    true_kwh, box.counter_kwh = box.counter_kwh, wrong_kwh
    site.run(10)
    box.counter_kwh = true_kwh
    site.run(60)
    assert site.stay().delivered_kwh == approx(box.car.delivered_kwh, abs=0.15)


def test_the_journal_gets_energy_cost_and_solar_share():
    need = {"energy_kwh": 11.04 * 1.5, "mode": "now"}
    site = park(
        box := Box(), grid=CHEAP_FROM_4, more={"pv": PV}, need=need, plans=True, start_s=MONDAY_S + 3 * HOUR_S
    )
    site.run(HOUR_S, 60)
    site.sun_kw = 11.04 / 2
    site.run(HOUR_S, 60)
    box.car = None
    site.run(300, 60)
    kept = site.ended[0].document()
    assert kept["charged_kwh"] == approx(16.56, abs=0.1)
    assert kept["solar_share"] == approx(1 / 6, abs=0.01)
    assert kept["cost"] == approx(11.04 * 0.35 + 2.76 * 0.1 + 2.76 * 0.08, abs=0.05)


@pytest.mark.parametrize(("car", "plans"), [({}, 2), ({"phases": 1}, 3)])
def test_a_visit_asks_for_a_plan_on_arrival_and_for_a_slower_rate_but_not_when_it_is_served(car, plans):
    site = park(box := Box(), need={"energy_kwh": 3, "mode": "now"}, plans=True)
    box.car = None
    site.run(60, 60)
    box.plug(Car(**car))
    site.run(HOUR_S, 60)
    box.car = None
    site.run(300, 60)
    assert (site.plans_made, len(site.ended)) == (plans, 1)
