"""Simulated devices that are late and inexact."""

from math import exp

import pytest
from pytest import approx

from controller.simulation.plant.faults import Fault
from controller.site.simulation import Response
from tests.simulation.sites import CHP, GRID, car, command, load, park, plant_of, store


def shown(plant, device, point, ticks, tick_s=1):
    """Return the reading after each tick."""
    return [plant.advance(tick_s) and plant.readings()[device][point] for _ in range(ticks)]


@pytest.mark.parametrize("tick_s", [0.1, 1, 6])
def test_a_step_response_is_the_textbook_one_at_any_time_step(tick_s):
    plant = plant_of({"battery": store(simulation={"dead_time_s": 1.6, "lag_s": 4, "gain": 0.9})})
    command(plant, "battery", setpoint_kw=20)
    assert shown(plant, "grid", "power_kw", round(6 / tick_s), tick_s)[-1] == approx(
        -18 * (1 - exp(-4.4 / 4)), abs=1e-3
    )
    given_kwh = 18 * (4.4 - 4 * (1 - exp(-4.4 / 4))) / 3600
    assert 50 - 100 * plant.true_values()["battery"]["soc"] == approx(given_kwh, rel=1e-4)


@pytest.mark.parametrize(
    ("asset", "device", "point", "before_kw", "after_kw"),
    [
        ({"type": "pv", "rated_kw": 10, "available_kw": 10}, "it", "limit_kw", 10, 4.5),
        ({"type": "dump", "max_kw": 10}, "it", "setpoint_kw", 0, -4.5),
        (load(20, shift={"share": 0.5}), "it", "shift_kw", -20, -24.5),
        (park(car("00:00", "08:00", 40), min_kw=5), "it.1", "limit_kw", -11, -4.5),
        ({"type": "generator", "max_kw": 10, "must_run": True}, "it", "setpoint_kw", 0, 4.5),
    ],
)
def test_every_kind_follows_late_and_inexactly(asset, device, point, before_kw, after_kw):
    plant = plant_of({"it": asset}, responses={"it": Response(dead_time_s=2, lag_s=3, gain=0.9)})
    plant.write(device, point, 5)
    given_kw = [-drawn_kw for drawn_kw in shown(plant, "grid", "power_kw", 5)]
    assert given_kw[1] == before_kw
    assert given_kw[4] == approx(after_kw + (before_kw - after_kw) / exp(1))


def test_commands_in_flight_keep_their_order_and_are_lost_in_a_reboot():
    plant = plant_of({"battery": store(simulation={"dead_time_s": 3, "lag_s": 0})})
    command(plant, "battery", setpoint_kw=10)
    plant.advance(1)
    plant.release("battery")
    assert shown(plant, "battery", "power_kw", 4) == [0, 0, 10, 0]
    command(plant, "battery", setpoint_kw=10)
    plant.set_fault(Fault("reboot", "battery"))
    assert shown(plant, "battery", "power_kw", 5) == [0] * 5


@pytest.mark.parametrize(
    ("meter", "tick_s", "sampled_at_s"),
    [
        ({"meter_refresh_s": 3}, 1, [0, 0, 3, 3, 3, 6]),
        ({"meter_delay_s": 2.5}, 1, [0, 0, 0.5, 1.5, 2.5, 3.5]),
        ({"meter_refresh_s": 2, "meter_delay_s": 1.5}, 1, [0, 0.5, 0.5, 2.5, 2.5, 4.5]),
        ({"meter_refresh_s": 2, "meter_delay_s": 1.5}, 45, [42.5, 88.5]),
    ],
)
def test_a_slow_meter_shows_what_was(meter, tick_s, sampled_at_s):
    plant = plant_of({"grid": GRID | {"simulation": meter}, "battery": store(simulation={"lag_s": 30})})
    command(plant, "battery", setpoint_kw=-40)
    expected_kw = [40 * (1 - exp(-at_s / 30)) for at_s in sampled_at_s]
    assert shown(plant, "grid", "power_kw", len(sampled_at_s), tick_s) == approx(expected_kw)
    assert plant.true_values()["grid"]["power_kw"] >= expected_kw[-1] - 1e-6


def test_noise_changes_only_with_a_refresh():
    plant = plant_of({"hall": load(40)}, noise=0.01, responses={"grid": Response(meter_refresh_s=5)})
    assert len(set(shown(plant, "grid", "power_kw", 14))) == 3


@pytest.mark.parametrize(
    ("soc", "told_kw", "given_kw"), [(0.96, -40, -20), (0.96, 40, 40), (0.02, 40, 10), (0.85, -50, -50)]
)
def test_a_battery_tapers_in_one_direction_and_does_not_say_so(soc, told_kw, given_kw):
    plant = plant_of({"battery": store(initial={"soc": soc}, simulation={"taper_soc": 0.1})})
    command(plant, "battery", setpoint_kw=told_kw)
    assert plant.advance(1)["battery"]["power_kw"] == approx(given_kw)
    reading = plant.readings()["battery"]
    assert (reading["charge_max_kw"], reading["discharge_max_kw"]) == (50, 50)


def test_failed_cranks_lengthen_a_start_and_a_withdrawn_start_begins_anew():
    slow = {"start_delay_s": 70, "failed_cranks": 2, "crank_cycle_s": 20}
    plant = plant_of({"chp": CHP | {"simulation": slow}, "cooler": {"type": "heat_dump", "max_kw": 200}})
    for run, seconds in ((1, 100), (0, 1), (1, 109)):
        command(plant, "chp", run=run)
        assert plant.advance(seconds)["chp"]["on"] == 0
    assert plant.advance(2)["chp"]["on"] == approx(0.5)


def test_a_slow_unit_still_keeps_to_its_ramp():
    unit = {"type": "generator", "max_kw": 100, "must_run": True, "ramp_kw_per_h": 3600}
    plant = plant_of({"unit": unit | {"initial": {"power_kw": 0}, "simulation": {"lag_s": 5}}})
    command(plant, "unit", setpoint_kw=20)
    given_kw = shown(plant, "unit", "power_kw", 21)
    assert given_kw[9] == approx(10)
    assert given_kw[19] == approx(20 - 5 / exp(1))


def test_what_is_said_of_a_charger_goes_over_its_car_park_and_the_site():
    cars = park(*[car("00:00", "08:00", 40)] * 2, count=2, simulation={"gain": 0.5, "dead_time_s": 9})
    plant = plant_of({"p": cars}, responses={"p.2": Response(dead_time_s=4), "p": Response(dead_time_s=1)})
    for charger in ("p.1", "p.2"):
        command(plant, charger, limit_kw=10)
    assert shown(plant, "grid", "power_kw", 5) == [22, 16, 16, 16, 10]
