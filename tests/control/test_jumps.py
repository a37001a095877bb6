"""Readings that move faster than physics allows."""

import pytest

from controller.control.tick import CycleInput
from tests.control.rig import BATTERY, CARS, START_S, Rig

TANK = {"type": "thermostat", "max_kw": 3, "min_c": 50, "max_c": 65, "capacity_kwh_per_k": 0.2}
POINTS = {"thermostat": ("temperature_c", "on"), "ev_chargers": ("plugged session soc", "limit_kw")}


class Gauge:
    def __init__(self, device, point):
        assets = {"battery": BATTERY, "tank": TANK, "park": CARS | {"count": 1}}
        self.controller, self.device, self.point = Rig(assets, points=POINTS).controller, device, point
        self.clock_s = 0.0

    def believed(self, values, tick_s=1.0, poll_s=None, **others):
        """Return what control goes by, as the point shows each of these values for a tick."""
        believed = []
        for value in values:
            self.clock_s += tick_s
            readings = {self.device: others | ({} if value is None else {self.point: value})}
            ages_s = {self.device: self.clock_s % poll_s} if poll_s else {}
            self.decision = self.controller.observe(
                CycleInput(START_S + self.clock_s, self.clock_s, readings, ages_s)
            )
            believed.append(self.controller._image.values(self.device).get(self.point))
        return believed


@pytest.mark.parametrize(
    ("device", "point", "true", "false"),
    [("battery", "soc", 0.6, 0.0), ("park.1", "soc", 0.4, 1.0), ("tank", "temperature_c", 55, 85)],
)
def test_a_glitch_is_never_seen_and_a_lasting_jump_is_after_five_seconds(device, point, true, false):
    gauge = Gauge(device, point)
    assert gauge.believed([true, *[false] * 4, true, *[false] * 4, true]) == [true] * 11
    assert gauge.believed([false] * 7) == [true] * 5 + [false] * 2
    assert not any(key.startswith("reading:") for key in gauge.decision.alarms)


def test_a_jump_needs_three_readings_however_often_each_is_looked_at():
    assert Gauge("battery", "soc").believed([0.6, 0, 0, 0], tick_s=8) == [0.6, 0.6, 0.6, 0]
    polled = Gauge("battery", "soc").believed([0.6] * 7 + [0] * 17, poll_s=8)
    assert polled == [0.6] * 23 + [0]


def test_a_whole_percent_gauge_and_a_draw_of_hot_water_pass_at_once():
    percents, shower_c = [0.5, 0.51, 0.5, 0.52], [60, 58, 56, 54]
    assert Gauge("battery", "soc").believed(percents, tick_s=0.1) == percents
    assert Gauge("tank", "temperature_c").believed(shower_c, tick_s=15) == shower_c


def test_the_time_without_a_reading_widens_what_is_possible():
    for soc, believed in ((0.55, 0.55), (0.9, 0.5)):
        assert Gauge("battery", "soc").believed([0.5, *[None] * 30, soc], tick_s=20)[-1] == believed


def test_a_new_car_is_no_jump():
    gauge = Gauge("park.1", "soc")
    gauge.believed([0.9], plugged=1, session=1)
    assert gauge.believed([0.2], plugged=1, session=2) == [0.2]
    gauge.believed([None], plugged=0, session=2)
    assert gauge.believed([0.7, 0.1], plugged=1, session=2) == [0.7, 0.7]


def test_a_reading_that_never_settles_goes_missing_under_an_alarm_until_it_does():
    gauge = Gauge("battery", "soc")
    assert gauge.believed([0.5, *[0.1, 0.9] * 8], tick_s=5)[-1] is None
    assert "keeps jumping" in gauge.decision.alarms["reading:battery.soc"]
    assert gauge.believed([0.2] * 6)[-1] == 0.2


def test_nothing_is_held_back_over_the_long_ticks_of_a_backtest():
    assert Gauge("battery", "soc").believed([0.6, 0, 1], tick_s=60) == [0.6, 0, 1]
