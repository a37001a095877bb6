"""Following the plan, taking forecast error where it is cheapest, and falling back to safe values."""

from math import inf

import pytest
from pytest import approx

from controller.control.persistent_state import Override
from tests.control.rig import BATTERY, CARS, GRID, START_S, Rig, flat_plan

GENERATOR = {"type": "generator", "min_kw": 10, "max_kw": 50, "cost": {"power": 0.2}, "start_delay_s": 0}


@pytest.mark.parametrize(
    ("planned_kw", "price", "value", "load_kw", "expected_kw"),
    [
        (-40, 0.3, 0.3, 20, -40),  # Charging from the grid goes on, whatever the load does.
        (-40, 0.3, 0.3, 50, -40),
        (30, 0.2, 0.2, 45, 45),  # Stored energy is cheaper than import and dearer than export.
        (30, 0.2, 0.2, 10, 10),
        (30, 0.3, 0.3, 45, 45),  # At equal worth it is used now, and not kept for a forecast need.
        (0, 0.3, 0.5, 45, 0),  # It is saved for a dearer hour.
        (60, 0.1, 0.05, 5, 55),  # Selling goes on up to the export limit.
    ],
)
def test_forecast_error_goes_where_it_is_cheapest(planned_kw, price, value, load_kw, expected_kw):
    rig = Rig({"battery": BATTERY})
    planned = {"battery": {"power_kw": planned_kw}, "grid": {"power_kw": 30 - planned_kw}}
    rig.plan = flat_plan(rig.site, planned, price, {"battery": value})
    rig.base_kw = load_kw
    rig.run(10)
    assert rig.sent("battery", "setpoint_kw") == approx(expected_kw)


def test_pv_is_not_exported_at_a_negative_price():
    rig = Rig({"grid": GRID | {"export_price": -0.05}, "roof": {"type": "pv", "rated_kw": 40}})
    rig.plan, rig.base_kw, rig.natural["roof"] = flat_plan(rig.site, {}, price=0.0), 10, 35
    assert rig.run(10)[-1] == approx(0)


@pytest.mark.parametrize(("soc", "planned_kw"), [(0.1, 40), (0.05, 40), (0.9, -40), (0.95, -40)])
def test_a_battery_is_not_driven_beyond_its_band(soc, planned_kw):
    rig = Rig({"battery": BATTERY | {"min_soc": 0.1, "max_soc": 0.9}})
    planned = {"battery": {"power_kw": planned_kw}, "grid": {"power_kw": 40 - planned_kw}}
    rig.plan, rig.soc = flat_plan(rig.site, planned, values={"battery": 0.3}), soc
    rig.base_kw = 40
    rig.run(5)
    assert rig.sent("battery", "setpoint_kw") == approx(0)


def test_minimum_times_hold_against_the_plan_and_an_override():
    rig = Rig({"gen": GENERATOR | {"min_up_h": 0.05, "min_down_h": 0.05}})
    rig.base_kw, on, off = (
        40,
        *(flat_plan(rig.site, {"gen": {"on": on, "power_kw": 30 * on}}) for on in (1, 0)),
    )
    rig.plan = on
    rig.run(5)
    rig.plan = off
    rig.run(170)
    assert (rig.sent("gen", "run"), rig.reason("gen", "run")) == (1, "minimum run time")
    rig.run(10)
    assert rig.sent("gen", "run") == 0
    rig.persistent.overrides = [Override("gen", "run", 1, START_S + 3600)]
    rig.run(170)
    assert (rig.sent("gen", "run"), rig.reason("gen", "run")) == (0, "minimum off time")
    rig.run(10)
    assert (rig.sent("gen", "run"), rig.reason("gen", "run")) == (1, "override")


def test_shifted_energy_is_booked_as_owed():
    rig = Rig({"hall": {"type": "load", "shift": {"share": 0.2}}}, reading_lag=2)
    rig.plan = flat_plan(rig.site, {"hall": {"shifted_kw": -30, "demand_kw": 50}})
    rig.natural["hall"] = 50
    rig.run(361)
    assert rig.sent("hall", "shift_kw") == approx(-10)
    assert rig.decision.measured["hall"]["natural_kw"] == approx(50)
    assert rig.controller.state().shift_owed_kwh["hall"] == approx(1.0, rel=0.02)


def test_the_rules_pay_shifted_energy_back():
    rig = Rig({"hall": {"type": "load", "shift": {"share": 0.2}}})
    rig.natural["hall"], rig.persistent.shift_owed_kwh["hall"] = 50, 6.0
    rig.run(2)
    assert rig.sent("hall", "shift_kw") == approx(3, rel=0.01)


def test_a_stale_meter_brings_safe_values_and_control_resumes_by_itself():
    assets = {
        "battery": BATTERY,
        "roof": {"type": "pv", "rated_kw": 80},
        "hall": {"type": "load"},
        "gen": GENERATOR,
    }
    rig = Rig(assets | {"park": CARS | {"count": 1, "safe": {"limit_a": 6}}})
    rig.base_kw, rig.cars = 30, {"park.1": (30, 8)}
    rig.run(20)
    rig.told = {"grid": {}}
    rig.run(1)
    sent = {
        device: {p: s.value for p, s in points.items()} for device, points in rig.decision.setpoints.items()
    }
    assert rig.decision.mode == "safe"
    assert sent == {
        "battery": {"setpoint_kw": 0},
        "roof": {"limit_kw": 50},
        "hall": {"limit_kw": inf, "shift_kw": 0},
        "park.1": {"limit_kw": approx(4.14)},
    }
    rig.told = {}
    assert rig.run(20)[-1] == approx(0)


def test_one_impossible_reading_changes_nothing_and_a_lasting_one_is_stale():
    rig = Rig({"battery": BATTERY})
    rig.base_kw = 30
    rig.run(20)
    rig.told = {"grid": {"power_kw": 2.1e6}}
    rig.run(3)
    assert rig.sent("battery", "setpoint_kw") == approx(30)
    rig.run(10)
    assert rig.decision.mode == "safe"
    assert "reading:grid.power_kw" in rig.decision.alarms


def limits_kw(rig):
    return [round(rig.sent(f"park.{number}", "limit_kw"), 2) for number in (1, 2, 3)]


@pytest.mark.parametrize(
    ("feeder_kw", "expected"),
    [(33, [11, 11, 11]), (27, [5, 11, 11]), (25, [0, 11, 11]), (16, [0, 5, 11]), (4, [0, 0, 0])],
)
def test_cars_are_served_by_deadline_with_zero_or_at_least_the_minimum(feeder_kw, expected):
    rig = Rig({"park": CARS | {"total_max_kw": feeder_kw}})
    rig.cars = {"park.1": (10, 9), "park.2": (10, 6), "park.3": (10, 3)}
    rig.run(10)
    assert limits_kw(rig) == expected


def test_no_more_cars_are_served_at_once_than_allowed():
    rig = Rig({"park": CARS | {"max_active": 1}})
    rig.cars = {"park.1": (10, 9), "park.2": (10, 2), "park.3": (10, 6)}
    rig.run(10)
    assert limits_kw(rig) == [0, 11, 0]


def test_what_a_slow_or_full_car_leaves_goes_to_the_others():
    rig = Rig({"park": CARS | {"total_max_kw": 16.2}})
    rig.cars = {"park.1": (30, 3, 0.0), "park.2": (20, 4, 3.6), "park.3": (10, 9)}
    rig.run(200)  # The first car has had a try at waking by then.
    assert limits_kw(rig) == [0, 5.1, 11]


def test_a_car_that_no_plan_knows_charges_in_time_and_stops_when_served():
    rig = Rig({"park": CARS})
    rig.plan, rig.cars = flat_plan(rig.site, {}), {"park.1": (2, 0.25)}
    rig.run(900)
    assert rig.persistent.stays["park.1"].delivered_kwh == approx(2, abs=0.02)
    assert limits_kw(rig) == [0, 0, 0]


def test_an_unannounced_car_gets_the_default_session():
    park = CARS | {"default_session": {"stay_h": 2, "energy_kwh": 7}}
    rig = Rig({"park": park}, points={"ev_chargers": ("plugged charge_kw", "limit_kw")})
    rig.cars = {"park.2": (99, 99)}
    rig.run(1)
    (car,) = rig.controller.state().cars["park"]
    assert (rig.persistent.stays["park.2"].departure_s - START_S, car.owed_kwh) == (7200, 7)


def test_the_last_of_a_battery_is_given_less_its_losses():
    rig = Rig({"battery": BATTERY | {"discharge_efficiency": 0.8}})
    rig.base_kw, rig.soc = 150, 0.001
    rig.run(2)
    assert rig.sent("battery", "setpoint_kw") == approx(0.2 * 0.8 * 3600 / 30)


def test_a_unit_with_no_starts_left_stays_off():
    rig = Rig({"gen": GENERATOR | {"max_starts_per_day": 0}})
    rig.plan, rig.base_kw = flat_plan(rig.site, {"gen": {"on": 1, "power_kw": 30}}), 40
    rig.run(2)
    assert (rig.sent("gen", "run"), rig.reason("gen", "run")) == (0, "no starts left today")


def test_a_small_charger_that_counts_in_amperes_is_taken_to_have_one_phase():
    park = {"type": "ev_chargers", "count": 1, "max_kw": 3.68}
    rig = Rig({"park": park}, points={"ev_chargers": ("plugged charge_kw", "limit_a")})
    rig.cars = {"park.1": (10, 8)}
    rig.run(1)
    assert rig.sent("park.1", "limit_a") == 16


def test_a_charger_that_shows_zero_for_an_unknown_request_still_charges():
    rig = Rig({"park": CARS})
    rig.cars = {"park.1": (0, 8)}
    rig.run(5)
    assert limits_kw(rig) == [11, 0, 0]
