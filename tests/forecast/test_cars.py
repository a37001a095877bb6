from datetime import date, timedelta

import pytest

from controller.forecast.cars import Arrivals
from controller.forecast.scenario_set import Observations
from controller.series.timegrid import iso
from controller.site.sessions import Session
from tests.forecast.sites import at, forecaster, look

DAYS = [date(2024, 8, 5) + timedelta(days) for days in range(70)]


def visit(day, arrival_h, stay_h, energy_kwh):
    arrival_s = at(str(day)) + arrival_h * 3600
    return {"arrival": iso(arrival_s), "departure": iso(arrival_s + stay_h * 3600), "energy_kwh": energy_kwh}


COMMUTERS = [visit(day, *car) for day in DAYS if day.weekday() < 5 for car in ((8, 9, 20), (13, 3, 10))]


def expected(folder, when, listed=COMMUTERS, seen=(), count=4, hours=24):
    park = {"type": "ev_chargers", "count": count, "max_kw": 11, "sessions": list(listed)}
    made = forecaster(folder, {"park": park}, location={"country": "DE"})
    observations = Observations(sessions={"park": [Session(**car) for car in seen]})
    return look(made, when, hours=hours, observations=observations, expect_cars=True).expected_cars["park"]


def test_commuters_are_expected_on_a_working_day_until_they_have_come(tmp_path):
    morning, noon = expected(tmp_path, "2024-10-01")
    assert (morning.arrival_s, morning.departure_s) == pytest.approx(
        (at("2024-10-01T08:00"), at("2024-10-01T17:00")), abs=1
    )
    assert (morning.count, morning.energy_kwh, noon.energy_kwh) == pytest.approx((1, 20, 10), rel=0.01)
    (left,) = expected(tmp_path, "2024-10-01T09:00", hours=12)
    assert left.arrival_s == pytest.approx(noon.arrival_s, abs=1)


@pytest.mark.parametrize("day", ["2024-09-28", "2024-10-03"])
def test_none_are_expected_on_a_saturday_or_a_holiday(tmp_path, day):
    assert expected(tmp_path, day) == []


def test_a_car_both_listed_and_seen_counts_once(tmp_path):
    seen = [visit(day, 8.02, 9, 20) for day in DAYS if day.weekday() < 5]
    assert expected(tmp_path, "2024-10-01", seen=seen) == expected(tmp_path, "2024-10-01")
    (only,) = expected(tmp_path, "2024-10-01", listed=[], seen=seen)
    assert only.count == pytest.approx(1, rel=0.01)


def test_kept_arrivals_follow_the_time_and_every_change_of_the_sessions():
    first, second, third, changed = (
        Session(**visit(DAYS[day], 8, 9, energy_kwh))
        for day, energy_kwh in ((0, 10), (1, 11), (2, 12), (1, 13))
    )
    arrivals = Arrivals()

    def energies_kwh(day, listed, seen=()):
        return arrivals.until(at(day), listed, seen)[:, 2].tolist()

    assert energies_kwh("2024-08-06", [first, second]) == [10]
    assert energies_kwh("2024-09-01", [first, second], [third]) == [10, 11, 12]
    assert energies_kwh("2024-09-01", [first, changed, third]) == [10, 13, 12]
    assert energies_kwh("2024-09-01", [first]) == [10]
    assert energies_kwh("2024-10-29", [first, second]) == [11]


def test_the_car_of_a_home_is_not_expected_once_it_is_there(tmp_path):
    evenings = [visit(day, 18, 13, 12) for day in DAYS[:57]]
    assert len(expected(tmp_path, "2024-10-01T16:00", evenings, count=1, hours=12)) == 1
    early = [*evenings, visit("2024-10-01", 15, 16, 12)]
    assert expected(tmp_path, "2024-10-01T16:00", early, count=1, hours=12) == []


def test_many_cars_make_few_lumps_and_none_make_none(tmp_path):
    crowd = [visit(day, 6 + car / 2, 2 + car % 5, 8) for day in DAYS for car in range(24)]
    lumps = expected(tmp_path, "2024-10-01", crowd, count=30)
    assert len(lumps) == 6
    assert sum(lump.energy_kwh for lump in lumps) == pytest.approx(24 * 8)
    assert expected(tmp_path, "2024-10-01", listed=[]) == []


def test_no_car_is_expected_to_take_more_than_its_charger_gives(tmp_path):
    (lump,) = expected(tmp_path, "2024-10-01", [visit(day, 8, 2, 50) for day in DAYS])
    assert lump.energy_kwh == pytest.approx(22)
