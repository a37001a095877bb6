"""Between a device's raw values and emsd's units."""

from drivers.points import Point


def test_an_offset_is_added_to_a_reading_and_taken_off_a_setpoint():
    point = Point(address=0, scale=0.5, offset=-100)
    assert point.value(260) == 30
    [step] = point.steps()
    assert step.raw(30, {}) == 260
    assert step.setpoint(260, {}) == 30


def test_an_inverted_point_believes_the_same_raw_values():
    point = Point(address=0, type="int16", offset=1, min=-5, max=50).negated()
    assert [point.value(raw) for raw in (-7, -6, 49, 50)] == [None, 5, -50, None]
