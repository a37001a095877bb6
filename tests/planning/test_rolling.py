"""Plans made from a running site's state, and the prices that the control step takes from them."""

from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.forecast.scenario_set import ExpectedCars
from controller.planning.planner import make_plan
from controller.planning.solving.highs import Highs
from controller.planning.state import Car, FixedOutput, GridLimit, StoreState, UnitState
from controller.tariff.standing import Peak, Standing
from tests.planning.problems import (
    at,
    battery,
    boiler,
    by_scenario,
    car_park,
    generator,
    grid,
    heat_load,
    load,
    plan,
    problem,
    shortfalls,
    stamp,
)

ROLLING = {"rolling": True}


def expected(made, name, column="power_kw"):
    return made.expected[name][column].tolist()


def test_stores_are_not_drained_because_the_horizon_ends():
    tank = battery(0.25) | {"type": "heat_store"}
    assets = {"grid": grid(0.3, 0.1), "battery": battery(), "tank": tank, "boiler": boiler()}
    made = plan(3, assets | {"dump": {"type": "heat_dump", "max_kw": 50}}, options=ROLLING)
    assert (expected(made, "battery", "soc")[-1], expected(made, "tank", "soc")[-1]) == approx((0.5, 0.25))
    assert not made.shortfalls


def test_stored_energy_is_still_used_when_it_is_dear():
    made = plan(3, {"grid": grid([0.2, 0.2, 0.9]), "load": load(10), "battery": battery()}, options=ROLLING)
    assert expected(made, "battery")[-1] == approx(10)


@pytest.mark.parametrize(("prices", "soc"), [([0.3, 0.3], 0), ([0.24, 0.36], 0.5)])
def test_stored_heat_is_worth_what_a_heat_pump_would_pay_for_it(prices, soc):
    pump = {"type": "heat_pump", "max_kw": 50, "cop": 4}
    assets = {"grid": grid(prices), "pump": pump, "tank": battery(0) | {"type": "heat_store"}}
    assert expected(plan(2, assets, options=ROLLING), "tank", "soc")[-1] == approx(soc)


def test_an_unproven_bound_is_the_relaxations_whatever_falls_short():
    """On for a fifth, the unit would cost 1 and its power 1."""
    unit = generator(0, cost={"fixed": 5, "power": 0.1})
    assets = {"grid": grid(1), "load": load(10), "unit": unit, "heat": heat_load(3)}
    made = plan(1, assets, planning={"gap": 0.005}, options=ROLLING)
    assert (made.cost, made.bound, made.status) == (approx(6), approx(2), "feasible")


def test_the_mean_scenario_gives_no_bound_where_prices_differ():
    assets = {"grid": grid(by_scenario(0.1, 0.5)), "load": load(10), "unit": generator(0.3, start_cost=0.1)}
    made = plan(1, assets, probabilities=[0.5, 0.5], planning={"gap": 0.005}, options=ROLLING)
    assert (made.cost, made.bound, made.status) == (approx(2.1), None, "feasible")


def test_ramps_follow_the_length_of_uneven_steps():
    assets = {"grid": grid(1), "load": load(50), "unit": generator(0.1, min_kw=5, ramp_kw_per_h=8)}
    state = {"units": {"unit": UnitState(True, 1, output_kw=10)}}
    made = plan(
        4, assets | {"unit": assets["unit"] | {"min_down_h": 9}}, edges_h=[0, 0.25, 1, 3], state=state
    )
    assert expected(made, "unit") == approx([12, 16, 27])


def test_starts_made_today_count_until_local_midnight():
    assets = {"grid": grid(1), "load": load(10), "unit": generator(0.1, min_kw=5, max_starts_per_day=2)}
    state = {"units": {"unit": UnitState(False, starts_today=2)}}
    assert expected(plan(4, assets, state=state, timezone="Etc/GMT+2"), "unit", "on") == [0, 0, 1, 1]


def test_energy_owed_to_a_shifted_load_is_given_back_today_or_reported():
    assets = {"grid": grid([0.3, 0.1]), "load": load(10, shift={"share": 0.5, "price": 1})}
    assert expected(plan(2, assets, state={"shift_owed_kwh": {"load": 7}}), "load", "shifted_kw") == approx(
        [2, 5]
    )
    assert shortfalls(plan(2, assets, state={"shift_owed_kwh": {"load": -13}})) == {"load": 3}


def test_the_peak_charge_restarts_with_the_month():
    assets = {"grid": grid(0, peak_price_per_kw=10), "load": load([60, 20])}
    made = plan(
        2,
        assets,
        planning={"start": stamp(17 * 24 - 1)},
        state={"standing": Standing({"peak": {"2024-01": (Peak(55),)}})},
    )
    assert made.cost == approx(10 * (5 + 20))


def test_outside_limits_and_islanding_hold():
    assets = {"grid": grid(0.1, margin_kw=1), "load": load(10), "unit": generator(0.5)}
    limited = plan(3, assets, state={"grid_limits": [GridLimit(at(1.5), at(2), import_max_kw=4)]})
    assert expected(limited, "grid") == approx([10, 3, 10])
    assert expected(plan(3, assets, state={"islanded": True}), "grid") == approx([0, 0, 0])


def test_pinned_assets_are_planned_around():
    assets = {"grid": grid(1), "load": load(30), "unit": generator(0.1, must_run=True), "battery": battery()}
    made = plan(
        3,
        assets,
        state={"pins": {"unit": FixedOutput(at(2)), "battery": FixedOutput(at(3), {"power": 7})}},
        options=ROLLING,
    )
    assert expected(made, "unit") == approx([0, 0, 30])
    assert expected(made, "battery") == approx([7, 3, 0])


def test_a_store_keeps_to_its_present_limits():
    assets = {"grid": grid([0.9, 0.1]), "load": load(10), "battery": battery()}
    made = plan(2, assets, state={"stores": {"battery": StoreState(0.9, 10, 3)}})
    assert expected(made, "battery", "soc") == approx([0.75, 0.9])


def test_a_store_is_planned_along_its_learned_taper_and_above_its_own_floor():
    assets = {"grid": grid([0.1, 0.9]), "load": load(20), "battery": battery()}
    now = StoreState(0.5, 10, 10, taper_soc=0.5, floor_soc=0.4)
    made = plan(2, assets, state={"stores": {"battery": now}}, options=ROLLING)
    # The mean power is 10 kW times the room at the middle of the hour, as a share of the taper's 10 kWh.
    assert expected(made, "battery", "soc") == approx([0.5 + 1 / 3, 0.4])


def test_a_cycle_that_has_begun_runs_out_and_is_not_repeated():
    washer = {
        "type": "appliance",
        "cycle_kw": [2, 1],
        "stage_min": 60,
        "earliest_start": "22:00",
        "latest_end": "04:00",
    }
    made = plan(4, {"grid": grid(0.1), "washer": washer}, state={"cycle_started_s": {"washer": at(-0.5)}})
    assert expected(made, "washer") == approx([-1.5, -0.5, 0, 0])


def test_real_cars_come_before_expected_ones_whose_lack_is_no_shortfall():
    asked = problem(2, {"grid": grid(0.1, import_max_kw=10), "cars": car_park((0, 2, 15))}, options=ROLLING)
    scenario_set = replace(asked.scenario_set, expected_cars={"cars": [ExpectedCars(at(1), at(2), 30, 3)]})
    made = make_plan(replace(asked, scenario_set=scenario_set))
    assert expected(made, "cars", "expected_kw") == approx([0, 5])
    assert not made.shortfalls


def test_a_car_that_stays_beyond_the_horizon_gets_what_cannot_wait_and_what_is_cheap():
    def charged_kw(owed_kwh):
        state = {"cars": {"cars": [Car("car", at(-1), at(4), owed_kwh)]}}
        made = plan(2, {"grid": grid([0.1, 0.5]), "cars": car_park()}, state=state, options=ROLLING)
        return made.cars["cars"]["car"][0]

    assert charged_kw(15) == approx([10, 0])
    assert charged_kw(33) == approx([10, 3])


def test_the_setpoints_about_to_be_sent_are_shared():
    prices = by_scenario([0.3, 0.1], [0.3, 0.6])
    assets = {"grid": grid(prices), "load": load(10), "battery": battery()}
    free, shared = (
        plan(2, assets, probabilities=[0.5, 0.5], options={"shared_until_s": until_s}).assets["battery"][
            "power_kw"
        ]
        for until_s in (None, at(1))
    )
    assert free[:, 0] == approx([10, -10])
    assert shared[:, 0] == approx([-10, -10])


def test_a_rolling_plan_corrects_a_poor_earlier_one():
    def rolling(prices, previous=None):
        assets = {
            "grid": grid(prices),
            "load": load(20),
            "unit": generator(0.3, 10, start_cost=1, min_up_h=2),
        }
        return plan(12, assets, planning={"gap": 0.005}, options=ROLLING | {"previous": previous})

    prices = [0.1] * 7 + [0.6] * 4 + [0.1]
    made = rolling(prices, previous=rolling(prices[::-1]))
    assert expected(made, "unit", "on") == [0] * 7 + [1] * 4 + [0]


def test_a_concave_cost_does_not_hold_up_a_rolling_plan(monkeypatch):
    monkeypatch.delattr(Highs, "branch")
    unit = generator(0, 15, 80, cost={"power": 0.28, "power2": -0.001})
    assets = {"grid": grid([0.1, 0.4]), "load": load(40), "unit": unit}
    made = plan(2, assets, planning={"gap": 0.005}, options=ROLLING)
    assert (expected(made, "unit"), made.cost) == (approx([0, 40]), approx(4 + 9.6))


def test_the_marginal_price_is_that_of_one_more_kwh_even_at_a_kink():
    """The meter stands at zero and nobody wants heat, so any lower price would be a dual too."""
    roof = {"type": "pv", "rated_kw": 20, "available_kw": [10, 20]}
    assets = {
        "grid": grid(0.3, 0.05),
        "load": load(10),
        "roof": roof,
        "heat": heat_load(0),
        "boiler": boiler(0.07),
    }
    made = plan(2, assets, edges_h=[0, 0.25, 1, 2])
    assert made.marginal_prices["power"] == approx([0.3, 0.3, 0.05], abs=1e-4)
    assert made.marginal_prices["heat"] == approx([0.07] * 3, abs=1e-4)


@pytest.mark.parametrize("shared_until_s", [None, at(1)])
def test_stored_energy_is_worth_what_it_saves_on_average(shared_until_s):
    store = battery(0.1, charge_max_kw=0, discharge_efficiency=0.9, final_soc=0)
    assets = {"grid": grid(by_scenario([0.1, 0.4], [0.1, 0.8])), "load": load(10), "battery": store}
    made = plan(2, assets, probabilities=[0.75, 0.25], options={"shared_until_s": shared_until_s})
    assert made.energy_values["battery"] == approx([0.9 * 0.5] * 2, abs=1e-4)
    assert made.marginal_prices["power"] == approx([0.1, 0.5], abs=1e-4)


def test_a_penalty_does_not_leak_into_prices_unbounded():
    made = plan(1, {"grid": grid(0.3, import_max_kw=5), "load": load(10)})
    assert np.all((made.marginal_prices["power"] > 0.3) & (made.marginal_prices["power"] < 10))


def test_an_appliance_moves_when_prices_do():
    def rolling(prices, previous=None):
        washer = {"type": "appliance", "cycle_kw": [2], "stage_min": 60, "latest_end": "04:00"}
        assets = {"grid": grid(prices), "washer": washer}
        return plan(4, assets, planning={"gap": 0.005}, options=ROLLING | {"previous": previous})

    earlier = rolling([0.5, 0.1, 0.5, 0.5])
    assert expected(rolling([0.5, 0.5, 0.5, 0.1], earlier), "washer", "on") == [0, 0, 0, 1]
