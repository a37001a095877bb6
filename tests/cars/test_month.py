"""A small version of `benchmarks/car_park.py`."""

from tests.cars.month import Month


def test_a_day_of_a_busy_car_park_breaks_no_fuse_and_warns_of_every_short_car():
    outcome = Month(chargers=20, seed=1).run(days=1)
    assert len(outcome.visits) > 25 and outcome.hiccups > 3 and outcome.most_loaded > 0.98
    assert not outcome.has_broken_a_fuse
    assert not outcome.unwarned
    assert not [visit for visit in outcome.visits if visit.is_reachable and visit.short_kwh > 3]
    assert sum(visit.was_alarmed for visit in outcome.visits) < len(outcome.visits) / 3
