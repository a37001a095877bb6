"""Each setting on a site small enough to work out by hand."""

import numpy as np
import pytest
from pytest import approx

from controller.assets.converter.pieces import convex_pieces, distances
from controller.planning.solving import solve
from controller.site.region import contains
from tests.planning.problems import (
    battery,
    boiler,
    by_scenario,
    car_park,
    generator,
    grid,
    heat_load,
    load,
    plan,
    shortfalls,
)
from tests.planning.random_sites import REGIONS

KNOWN_BATTERY = {"capacity_kwh": 40, "arrival_soc": 0.5}


def first(made, name, column="power_kw"):
    return made.assets[name][column][0].tolist()


@pytest.mark.parametrize("region", [*REGIONS[2:], [*REGIONS[3][::-1], REGIONS[3][-1]]])
def test_convex_pieces_cover_the_region_and_nothing_else(region):
    region = [tuple(corner) for corner in region]
    points = np.random.default_rng(0).uniform(-1, 31, (2000, 2))
    covered = np.min([distances(piece, points) for piece in convex_pieces(region)], axis=0) == 0
    assert covered.tolist() == [contains(region, tuple(point)) for point in points]


def test_a_concave_cost_drives_one_unit_to_full_load():
    unit = generator(0.5, max_kw=40, cost={"power": 0.5, "power2": -0.005})
    made = plan(1, {"load": load(50), "one": unit, "other": unit})
    assert sorted(first(made, "one") + first(made, "other")) == approx([10, 40])
    assert made.cost == approx(25 - 0.005 * 1700)


def test_fuel_is_bought_at_its_price():
    unit = generator(0, fuel={"power": 3}, fuel_price=[0.05, 0.2])
    made = plan(2, {"grid": grid(0.3), "load": load(10), "unit": unit})
    assert first(made, "unit") == approx([10, 0])
    assert made.cost_parts["unit"]["fuel"] == approx(1.5)


def test_heat_is_lost_at_a_start_and_gained_at_a_stop():
    cell = {"type": "chp", "region": [[10, 12]], "cost": {"power": 0.2}}
    cell |= {"start_heat_loss_kwh": 5, "stop_heat_gain_kwh": 3}
    assets = {
        "grid": grid([1, 1, 0]),
        "load": load(10),
        "heat": heat_load(20),
        "boiler": boiler(),
        "cell": cell,
    }
    assert first(plan(3, assets), "cell", "heat_kw") == approx([7, 12, 3])


def test_a_heat_pump_runs_where_its_cop_beats_the_boiler():
    pump = {"type": "heat_pump", "max_kw": 50, "cop": by_scenario(4, 2)}
    sun = {"type": "solar_heat", "rated_kw": 10, "available_kw": 8}
    assets = {"grid": grid(0.3), "heat": heat_load(20), "boiler": boiler(0.1), "pump": pump, "sun": sun}
    made = plan(1, assets, probabilities=[0.5, 0.5])
    assert made.assets["pump"]["power_kw"].ravel() == approx([-3, 0])
    assert made.cost == approx((0.9 + 1.2) / 2)


def test_a_cheap_bid_waits_for_those_before_it():
    bids = [
        {"max_kw": 4, "price": 0.4, "consumer_class": "industrial"},
        {"max_kw": 4, "price": 0.1, "priority": 1, "consumer_class": "homes"},
    ]
    made = plan(2, {"grid": grid([0.2, 0.3]), "load": load(10, curtail=bids)})
    assert first(made, "load", "curtailed_kw") == approx([0, 8])
    assert made.curtailed_kwh == approx({"industrial": 4, "homes": 4})


def test_shifts_cancel_within_each_local_day():
    assets = {"grid": grid([0.5, 0.4, 0.1, 0.2]), "load": load(10, shift={"share": 0.5})}
    assert first(plan(4, assets, timezone="Etc/GMT+2"), "load", "shifted_kw") == approx([-5, 5, 5, -5])


def test_lost_load_with_a_price_is_a_cost_and_a_choice():
    made = plan(2, {"grid": grid([1, 3]), "load": load(10, lost_load_price=2)})
    assert (made.cost, shortfalls(made)) == (approx(30), {"load": 10})


def test_an_island_sheds_the_lowest_priority_first():
    assets = {"unit": generator(0.3, max_kw=12), "ward": load(10, priority=5), "sauna": load(10)}
    assert shortfalls(plan(1, assets)) == {"sauna": 8}


def test_load_is_not_shed_to_save_a_dear_start():
    made = plan(
        1, {"grid": grid(0.1, import_max_kw=10), "load": load(10.05), "unit": generator(0.3, start_cost=900)}
    )
    assert (first(made, "unit", "on"), made.shortfalls) == ([1], [])


@pytest.mark.parametrize("gap", [1e-6, 0.005])
def test_a_little_reserve_is_worth_a_dear_start(gap):
    assets = {"grid": grid(0.2), "load": load(10), "unit": generator(0.3, min_kw=1, start_cost=6)}
    made = plan(1, assets, reserve={"share_of_load": 0.01}, planning={"gap": gap})
    assert (made.cost, made.shortfalls, made.status) == (approx(8.1), [], "optimal")


def test_a_store_is_kept_in_its_band_at_the_price_of_a_start():
    tank = battery(0.2, min_soc=0.2, loss_per_h=0.005, final_soc=0) | {"type": "heat_store"}
    made = plan(4, {"tank": tank, "boiler": boiler(min_kw=1, start_cost=5)})
    assert min(first(made, "tank", "soc")) >= 0.2
    assert made.cost == approx(5.1)


def test_a_unit_that_cannot_run_low_enough_stays_off():
    assert shortfalls(plan(1, {"unit": generator(0.3, min_kw=10), "load": load(6)})) == {"load": 6}


@pytest.mark.parametrize(
    "source",
    [
        generator(0.3, min_kw=10, must_run=True),
        {"type": "pv", "rated_kw": 10, "available_kw": 10, "curtailable": False},
    ],
)
def test_power_with_nowhere_to_go_is_named(source):
    made = plan(1, {"source": source, "load": load(6)})
    assert shortfalls(made) == {"source": 4}
    assert first(made, "source") + first(made, "source", "excess_power_kw") == approx([6, 4])


@pytest.mark.parametrize(("soc", "wanted"), [(0.0, [0.25, 0.3]), (1.0, [0.75, 0.7])])
def test_a_store_outside_its_band_returns_to_it(soc, wanted):
    store = battery(soc, min_soc=0.3, max_soc=0.7, charge_max_kw=5, discharge_max_kw=5)
    made = plan(2, {"grid": grid(0.3), "load": load(10), "battery": store})
    assert (first(made, "battery", "soc"), made.shortfalls) == (approx(wanted), [])


def test_a_store_below_its_band_waits_for_room_under_the_peak():
    supply = grid(0.3, peak_price_per_kw=10, initial={"peak_kw": 10})
    assets = {
        "grid": supply,
        "load": load([10, 8, 8, 10, 4], lost_load_price=5),
        "battery": battery(0, min_soc=0.2),
    }
    made = plan(5, assets)
    assert (first(made, "battery"), made.shortfalls) == (approx([0, -2, -2, 0, 0]), [])


def test_load_comes_before_a_final_level():
    assert shortfalls(plan(1, {"load": load(4), "battery": battery()})) == {"battery": 4}


@pytest.mark.parametrize(
    ("offer", "cost"),
    [
        ({}, 2 + 5),
        ({"grid": grid(0.2, offers_reserve=True)}, 2),
        ({"battery": battery(offers_reserve=True)}, 2),
        ({"battery": battery(0.01, offers_reserve=True, charge_max_kw=0)}, 2 + 5),
        ({"load": load(10, reserve={"share": 0.5, "price": 0.1})}, 2 + 0.3),
        ({"cars": car_park((0, 1, 5), offers_reserve=True)}, 2 + 1),
        ({"cars": car_park((0, 1, 0, KNOWN_BATTERY), offers_reserve=True, discharge_max_kw=5)}, 2),
    ],
)
def test_reserve_comes_from_whatever_opts_in(offer, cost):
    assets = {"grid": grid(0.2), "load": load(10), "unit": generator(0, cost={"fixed": 5, "power": 1})}
    made = plan(1, assets | offer, reserve={"share_of_load": 0.3})
    assert (made.cost, made.shortfalls) == (approx(cost), [])


def test_reserve_replaces_the_largest_unit():
    assets = {"load": load(30), "cheap": generator(0.1), "spare": generator(0.5, max_kw=20)}
    made = plan(1, assets, reserve={"largest_unit": True})
    assert shortfalls(made) == {"reserve": 10}


def test_reserve_covers_renewable_error_or_curtails_it():
    roof = {"type": "pv", "rated_kw": 40, "available_kw": 40}
    made = plan(
        1,
        {"grid": grid(0.2, 0.1), "roof": roof, "unit": generator(1, max_kw=5)},
        reserve={"renewable_error": 0.25},
    )
    assert first(made, "roof") == approx([20])


def test_a_car_lends_its_energy_at_the_peak_and_still_leaves_charged():
    keys = {"discharge_max_kw": 10, "charge_efficiency": 0.8, "discharge_efficiency": 0.5, "min_soc": 0.4}
    made = plan(
        3, {"grid": grid([1, 0.1, 0.1]), "load": load(10), "cars": car_park((0, 3, 5, KNOWN_BATTERY), **keys)}
    )
    assert first(made, "cars") == approx([2, -10, 0])
    assert not made.shortfalls


def test_a_car_of_unknown_charge_is_never_discharged():
    made = plan(
        2, {"grid": grid([1, 0.1]), "load": load(10), "cars": car_park((0, 2, 5), discharge_max_kw=10)}
    )
    assert first(made, "cars") == approx([0, -5])


def test_only_so_many_cars_are_served_at_once():
    made = plan(2, {"grid": grid([0.1, 0.5]), "cars": car_park(*[(0, 2, 10)] * 3, max_active=2)})
    assert first(made, "cars") == approx([-20, -10])


@pytest.mark.parametrize("gap", [1e-6, 0.005])
def test_a_car_gets_nothing_or_its_minimum(gap):
    made = plan(2, {"grid": grid([0.1, 0.5]), "cars": car_park((0, 2, 11), min_kw=4)}, planning={"gap": gap})
    assert first(made, "cars") == approx([-7, -4])


def test_a_small_charge_goes_where_it_reaches_the_minimum():
    """Only the last quarter of an hour of the stay can give 2 kWh at 4 to 10 kW."""
    made = plan(2, {"grid": grid([0.1, 0.5]), "cars": car_park((0, 1.25, 2), min_kw=4)})
    assert first(made, "cars") == approx([0, -2])


def test_a_cars_minimum_is_placed_where_it_costs_least_in_the_end():
    roof = {"type": "pv", "rated_kw": 20, "available_kw": [8, 12, 2, 15]}
    supply = grid([0.4, 0.4, 0.1, 0], [0.1, 0.1, 0, -0.1])
    made = plan(4, {"grid": supply, "roof": roof, "cars": car_park((0, 4, 11), min_kw=4)})
    assert (made.cost, made.status) == (approx(-1.8), "optimal")


def test_a_minimum_leaves_no_car_short_on_a_site_otherwise_too_large_to_branch(monkeypatch):
    monkeypatch.setattr(solve, "MEDIUM", 0)
    cars = car_park((0, 3, 12), (0, 3, 6), min_kw=4)
    assets = {"grid": grid([0.2, 0.4, 0.4], import_max_kw=12), "load": load([4, 7, 3]), "cars": cars}
    made = plan(3, assets, planning={"gap": 0.005})
    assert (made.cost, made.shortfalls) == (approx(10.4), [])


def test_a_car_is_not_promised_less_than_its_minimum():
    made = plan(2, {"grid": grid(0.1, import_max_kw=3), "cars": car_park((0, 2, 6), min_kw=4)})
    assert shortfalls(made) == {"cars": 6}


def test_ties_charge_cars_early_and_leave_stores_and_renewables_alone():
    roof = {"type": "pv", "rated_kw": 9, "available_kw": 5}
    made = plan(
        4,
        {
            "grid": grid(0.0),
            "cars": car_park((0.5, 4, 12)),
            "battery": battery(),
            "roof": roof,
            "load": load(5),
        },
    )
    assert first(made, "cars") == approx([-5, -7, 0, 0])
    assert first(made, "battery") == approx([0] * 4)
    assert first(made, "roof") == approx([5] * 4)


def test_an_appliance_runs_one_whole_cycle_at_the_cheapest_time_in_its_window():
    washer = {
        "type": "appliance",
        "cycle_kw": [2, 1],
        "stage_min": 60,
        "earliest_start": "01:00",
        "latest_end": "05:00",
    }
    made = plan(6, {"grid": grid([0, 0.1, 0.9, 0.2, 0.3, 0]), "washer": washer})
    assert first(made, "washer") == approx([0, 0, 0, -2, -1, 0])
    assert first(made, "washer", "on") == [0, 0, 0, 1, 1, 0]


@pytest.mark.parametrize(("mode", "turning_c"), [("heat", 60), ("cool", 40)])
def test_a_thermostat_works_ahead_within_its_band(mode, turning_c):
    tank = {"type": "thermostat", "mode": mode, "max_kw": 9, "cop": 2, "min_c": 40, "max_c": 60}
    made = plan(2, {"grid": grid([0.1, 0.5]), "tank": tank | {"capacity_kwh_per_k": 0.2, "draw_kw": 4}})
    assert first(made, "tank", "temperature_c") == approx([turning_c, 50])
    assert first(made, "tank") == approx([-3, -1])
