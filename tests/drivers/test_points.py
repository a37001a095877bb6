"""Between a device's raw values and emsd's units."""

from drivers.points import Point


def test_an_offset_is_added_to_a_reading_and_taken_off_a_setpoint():
    point = Point(address=0, scale=0.5, offset=-100)
    assert point.value(260) == 30
    [step] = point.steps()
    assert step.raw("setpoint_kw", 30, {}) == 260
    assert step.meaning(260, {}) == 30


def test_an_inverted_point_believes_the_same_raw_values():
    point = Point(address=0, type="int16", offset=1, min=-5, max=50).negated()
    assert [point.value(raw) for raw in (-7, -6, 49, 50)] == [None, 5, -50, None]


def test_a_limit_in_stages_takes_the_one_below_and_any_other_setpoint_the_nearest():
    [step] = Point(address=0, map={1: 1, 2: 3, 3: 6}).steps()
    assert [step.raw("limit_kw", kw, {}) for kw in (0, 2.9, 3, 5.9, float("inf"))] == [
        "1",
        "1",
        "2",
        "2",
        "3",
    ]
    assert step.raw("setpoint_kw", 5.9, {}) == "3"
