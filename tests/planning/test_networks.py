"""Plans on further buses, with converters between them."""

import json
import random
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx
from rich.console import Console

from controller.network.priority import Priority
from controller.planning.check import find_faults
from controller.planning.penalties import WEIGHTS
from controller.planning.planner import make_plan
from controller.planning.report import print_plan
from controller.planning.single_plan import plan_site
from controller.planning.state import FixedOutput, StoreState, UnitState
from controller.site.loading import load_site, site_from_data
from tests.planning.problems import (
    at,
    battery,
    by_scenario,
    converter,
    expected_kw,
    generator,
    grid,
    heat_load,
    load,
    plan,
    problem,
    shortfalls,
    site_data,
)
from tests.planning.random_networks import BUSES, CONVERSIONS, PHASES, NetworkDice
from tests.planning.random_sites import random_problem
from tests.planning.reference import Reference

CASES = ["building-mass", "chiller-and-ice", "hybrid-inverter", "hydrogen-island", "trigeneration"]
ROLLING = {"rolling": True}
INVERTER = converter("dc", "power", 0.95, reverse={"max_kw": 10, "efficiency": 0.9})


@pytest.mark.parametrize("name", CASES)
def test_the_known_optimum_is_found_and_proven(shared, name):
    expected = json.loads((shared / "cases/buses/expected.json").read_text())[name]
    made = plan_site(load_site(shared / f"cases/buses/{name}.yaml"))
    assert (made.cost, made.status, made.shortfalls) == (approx(expected["cost"], abs=5e-5), "optimal", [])


@pytest.mark.parametrize("seed", range(16))
def test_a_random_network_gets_a_sound_plan(seed):
    asked = random_problem(seed, gap=0.02, dice=NetworkDice)
    asked = replace(asked, fast=True)
    made = make_plan(asked)
    assert find_faults(asked, made) == []
    assert made.marginal_prices.keys() == {"power", "heat", *BUSES}


def small_network(seed, hours=3):
    dice = random.Random(seed)

    def series(low, high):
        return [round(dice.uniform(low, high), 2) for _ in range(hours)]

    def wiring(*buses):
        phases = {"on_phases": dice.sample(PHASES, dice.randint(1, 3))}
        return {"circuit": dice.choice(["grid", "hall", "annex"]), **phases} if "power" in buses else {}

    assets = {"grid": grid(series(-0.1, 0.5), 0.04, phase_max_a=dice.choice([25, 63]))}
    assets["sun"] = {"type": "pv", "bus": "dc", "rated_kw": 30, "available_kw": series(0, 25)}
    assets["cooler"] = {"type": "dump", "bus": "heat", "max_kw": 2}
    for bus in ("power", "heat", "cold"):
        assets[f"{bus}_load"] = load(series(0, 12), bus=bus, lost_load_price=2, **wiring(bus))
    for bus in dice.sample(["power", "heat", *BUSES], 3):
        assets[f"{bus}_store"] = battery(type="store", bus=bus, charge_efficiency=0.8, **wiring(bus))
    for source, target, efficiency in CONVERSIONS:
        assets[f"{source}_to_{target}"] = converter(
            source,
            target,
            series(*efficiency),
            max_kw=[*series(2, 20)[1:], 20],
            min_kw=dice.choice([0, 0, 5]),
            cost={"output": 0.01, "fixed": dice.choice([0, 0, 0.2])},
            by_products={"heat": 0.3} if "gas" in (source, target) else {},
            **wiring(source, target),
        )
    assets["dc_to_power"]["reverse"] = {"max_kw": 8, "efficiency": 0.9}
    circuits = {"hall": {"max_kw": dice.choice([8, 20])}, "annex": {"parent": "hall", "phase_max_a": 16}}
    return site_data(hours, assets, buses=BUSES, circuits=circuits)


@pytest.mark.parametrize("seed", [0, 1, 2, 4, 12, 15, 49, 87])
def test_a_small_network_costs_what_an_independent_model_finds(seed):
    data = small_network(seed)
    assert plan_site(site_from_data(data)).cost == approx(Reference(data).cost(), rel=1e-5, abs=1e-4)


def test_penalties_rise_with_the_priority():
    assert list(WEIGHTS) == sorted(WEIGHTS) and max(WEIGHTS) == max(Priority)
    assert np.all(np.diff(list(WEIGHTS.values())) > 0)


@pytest.mark.parametrize("cop", [3, 600, 5000])
def test_no_energy_is_made_from_a_deficit(cop):
    assets = {
        "grid": grid(0.1),
        "chiller": converter("power", "cold", cop, min_kw=1),
        "cooling": load(10, bus="cold"),
        "vent": {"type": "dump", "bus": "cold", "max_kw": 5},
    }
    made = plan(
        1, assets, buses=BUSES, state={"islanded": True, "pins": {"vent": FixedOutput(at(1), {"cold": -5})}}
    )
    assert shortfalls(made) == {"cooling": 10, "vent": 5}


def test_a_surplus_is_reported_where_it_starts():
    assets = {"unit": generator(0.1, 10, must_run=True), "electrolyser": converter("power", "gas", 0.5)}
    assert shortfalls(plan(1, assets, buses=BUSES)) == {"unit": 10}


@pytest.mark.parametrize("min_kw", [0, 2])
def test_an_inverter_does_not_burn_paid_power_by_running_both_ways(min_kw):
    assets = {"grid": grid(-1, export_max_kw=0), "load": load(1), "inverter": INVERTER | {"min_kw": min_kw}}
    assert plan(1, assets, buses=BUSES).cost == approx(-1)


def test_a_converter_is_off_where_its_rating_is_below_its_minimum():
    chiller = converter("power", "cold", 4, min_kw=5, max_kw=[20, 3, 20], ramp_kw_per_h=1)
    made = plan(3, {"grid": grid(0.1), "chiller": chiller, "cooling": load(10, bus="cold")}, buses=BUSES)
    assert (made.assets["chiller"]["on"].tolist(), shortfalls(made)) == ([[1, 0, 1]], {"cooling": 10})


def test_a_pinned_converter_takes_what_its_output_needs():
    assets = {"grid": grid(0.1), "battery": battery(0, bus="dc"), "inverter": INVERTER}
    made = plan(2, assets, buses=BUSES, state={"pins": {"inverter": FixedOutput(at(1), {"power": -5})}})
    assert (expected_kw(made, "inverter", "dc")[0], expected_kw(made, "grid")[0]) == approx((4.5, 5))


def test_a_converter_offers_its_headroom_as_reserve():
    assets = {"grid": grid(0.1), "load": load(40), "battery": battery(bus="dc", offers_reserve=True)}
    assets["inverter"] = converter("dc", "power", 1, max_kw=3, offers_reserve=True)
    assert shortfalls(plan(1, assets, buses=BUSES, reserve={"share_of_load": 0.1})) == {"reserve": 1}


@pytest.mark.parametrize(
    ("bus", "others", "value"),
    [
        ("dc", {"inverter": INVERTER}, 0.2 * 0.95),
        ("cold", {"chiller": converter("power", "cold", 4), "cooling": load(0, bus="cold")}, 0.2 / 4),
        (
            "gas",
            {
                "electrolyser": converter("power", "gas", 0.6),
                "cell": converter("gas", "power", 0.5, by_products={"heat": 0.6}, cost={"output": 0.02}),
                "boiler": {"type": "boiler", "max_kw": 9, "cost": {"heat": 0.1}},
                "heating": heat_load(0),
            },
            0.5 * (0.2 + 0.6 * 0.1 - 0.02),
        ),
    ],
)
def test_a_store_behind_a_converter_keeps_a_value_at_the_horizon(bus, others, value):
    assets = {"grid": grid(0.2, export_max_kw=0), "store": battery(0.1, type="store", bus=bus), **others}
    made = plan(1, assets, buses=BUSES, options=ROLLING)
    # Without a past, the second slice of the band is worth 91.25 % of the price.
    assert made.energy_values["store"] == approx([0.9125 * value], abs=1e-4)


def test_a_battery_behind_an_inverter_has_one_setpoint_for_all_scenarios():
    assets = {
        "grid": grid([0.5, 0.1], export_max_kw=0),
        "load": load(by_scenario(2, 8)),
        "inverter": INVERTER,
    }
    assets["battery"] = battery(1, bus="dc")
    keys = {"buses": BUSES, "probabilities": [0.5, 0.5]}
    free, shared = (
        plan(2, assets, **keys, options=ROLLING | {"shared_until_s": until_s}).assets["battery"]["dc_kw"][
            :, 0
        ]
        for until_s in (None, at(1))
    )
    assert (free, shared) == (approx([2 / 0.95, 8 / 0.95]), approx([2 / 0.95] * 2))


def island(**store):
    units = {
        "dear": generator(0.5, 2, grid_forming=True),
        "cheap": generator(0.3, 2, grid_forming=True, min_down_h=2),
        "plain": generator(0.1, 2),
    }
    return {"load": load(10), "battery": battery(final_soc=0.5, charge_max_kw=0, **store), **units}


@pytest.mark.parametrize("gap", [1e-6, 0.01])
def test_the_cheapest_unit_that_can_run_holds_an_island(gap):
    made = plan(3, island(), planning={"gap": gap}, state={"units": {"cheap": UnitState(False, 1)}})
    assert [made.assets[name]["on"][0].tolist() for name in ("dear", "cheap")] == [[1, 0, 0], [0, 1, 1]]


@pytest.mark.parametrize(
    ("state", "running"),
    [
        ({}, [0, 0]),
        ({"pins": {"battery": FixedOutput(at(1))}}, [1, 0]),
        ({"stores": {"battery": StoreState(0.5, 0, 0)}}, [1, 1]),
    ],
)
def test_a_usable_store_holds_an_island_alone(state, running):
    made = plan(2, island(grid_forming=True), state=state)
    assert (made.assets["cheap"]["on"] + made.assets["dear"]["on"])[0].tolist() == running


def test_hours_in_which_no_unit_can_hold_an_island_are_reported():
    state = {"units": {"cheap": UnitState(False, 0)}, "pins": {"dear": FixedOutput(at(9))}}
    asked = problem(3, island(), state=state)
    made = make_plan(asked)
    assert [(one.asset, one.amount, one.unit) for one in made.shortfalls] == [("grid_forming", 2, "h")]
    assert find_faults(asked, replace(made, shortfalls=[])) == [
        "grid_forming: falls short by 2, but 0 is reported"
    ]


@pytest.fixture(scope="module")
def sound():
    assets = {
        "grid": grid(0.1),
        "inverter": INVERTER | {"max_kw": [5, 9]},
        "absorber": converter("heat", "cold", 0.5, by_products={"power": -0.1}, min_kw=2),
        "boiler": {"type": "boiler", "max_kw": 50},
        "cooling": load(4, bus="cold"),
    }
    asked = problem(2, assets, buses=BUSES)
    return asked, make_plan(asked)


@pytest.mark.parametrize(
    ("asset", "columns", "fault"),
    [
        ("cooling", {"cold_kw": -3}, "cold: the bus does not balance"),
        ("absorber", {"heat_kw": -7}, "absorber: its heat does not match its cold"),
        ("absorber", {"power_kw": 0}, "absorber: its power does not match its cold"),
        ("absorber", {"cold_kw": 1}, "absorber: outside its range"),
        ("absorber", {"on": 0}, "absorber: its output ignores off"),
        ("inverter", {"on": 1, "power_kw": -0.5, "dc_kw": 0}, "inverter: its dc does not match its power"),
        ("inverter", {"on": 1, "power_kw": 6}, "inverter: outside its range"),
        ("inverter", {"on": 1, "power_kw": -11}, "inverter: outside its range"),
    ],
)
def test_a_spoilt_converter_is_refused(sound, asset, columns, fault):
    asked, made = sound
    spoilt = made.assets[asset] | {name: np.full((1, 2), value * 1.0) for name, value in columns.items()}
    assert fault in "\n".join(find_faults(asked, replace(made, assets=made.assets | {asset: spoilt})))


def test_the_report_has_a_table_for_each_bus_in_use(sound):
    console = Console(width=100, record=True)
    print_plan(console, sound[0].site, sound[1])
    first_words = {line.split()[0] for line in console.export_text().splitlines() if line.strip()}
    assert first_words & {"Power", "Heat", "Dc", "Cold", "Gas"} == {"Power", "Heat", "Dc", "Cold"}
