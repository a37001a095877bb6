"""What a run on several buses cost, and what its stores are settled at."""

import numpy as np
import pytest
from pytest import approx

from controller.runtime.accounts import Accountant
from controller.series.timegrid import TimeGrid
from controller.simulation.settlement import energy_prices
from controller.site.loading import site_from_data
from tests.simulation.sites import GRID, START_S, converter, store

BUSES = {"cold": {"carrier": "cold"}, "dc": {"carrier": "power"}, "gas": {"carrier": "gas"}}


def accountant_of(assets, columns, import_price=0.3):
    """Each step lasts an hour."""
    site = site_from_data({"name": "t", "timezone": "UTC", "buses": BUSES, "assets": assets})
    series = {key: np.full(4, float(form.value)) for key, form in site.series.items()}
    if "grid" in assets:
        series["grid", "import_price"][:] = import_price
    columns = {name: {key: np.array(it, float) for key, it in each.items()} for name, each in columns.items()}
    return Accountant(
        site, TimeGrid.regular(START_S, 4, 3600, site.timezone), columns, series, from_initial=True
    )


def prices_of(assets, **options):
    entries = accountant_of(assets, {}, **options).entries.values()
    return energy_prices([route for account, record in entries for route in account.routes(record)])


def test_a_converter_is_billed_for_its_output_its_hours_and_its_starts():
    keys = {"cost": {"fixed": 2, "output": 0.01}, "emission": {"output": 0.1}, "start_cost": 5}
    did = {"cold_kw": [100, 0, 50, 50], "power_kw": [-25, 0, -10, -10], "on": [1, 0, 1, 1]}
    assets = {"grid": GRID, "chiller": converter("power", "cold", 4, 100, **keys)}
    accounts = accountant_of(assets, {"chiller": did}).accounts()
    assert accounts.cost_parts == {"chiller": approx({"running": 3 * 2 + 200 * 0.01, "switching": 10})}
    assert (accounts.starts, accounts.emissions_kg) == ({"chiller": 2}, approx(20))


@pytest.mark.parametrize(("heat_price", "cold_price"), [(0.1, 0.3 / 4), (0.02, 0.02 / 0.5 + 0.03 * 0.3)])
def test_cold_is_settled_by_the_cheapest_chain(heat_price, cold_price):
    assets = {
        "grid": GRID,
        "absorber": converter("heat", "cold", 0.5, 100, by_products={"power": -0.03}),
        "chiller": converter("power", "cold", 4, 100),
        "boiler": {"type": "boiler", "max_kw": 100, "cost": {"heat": heat_price}},
    }
    assert prices_of(assets) == approx({"power": 0.3, "heat": heat_price, "cold": cold_price})


@pytest.mark.parametrize(
    ("keys", "price"), [({"reverse": {"max_kw": 5, "efficiency": 0.75}}, 0.4), ({}, 0.27)]
)
def test_a_dc_bus_is_settled_at_what_charges_it_or_else_at_what_it_replaces(keys, price):
    assets = {"grid": GRID, "inverter": converter("dc", "power", 0.9, 5, **keys), "battery": store(bus="dc")}
    assert prices_of(assets)["dc"] == approx(price)


def test_an_islands_hydrogen_costs_the_diesel_that_would_make_it():
    assets = {
        "diesel": {"type": "generator", "max_kw": 50, "cost": {"power": 0.4}},
        "electrolyser": converter("power", "gas", 0.5, 40),
        "cell": converter("gas", "power", 0.5, 25),
    }
    assert prices_of(assets) == approx({"power": 0.4, "gas": 0.8})


def test_a_loop_does_not_multiply_a_negative_price():
    both_ways = converter("dc", "gas", 0.5, 9, reverse={"max_kw": 9, "efficiency": 0.5})
    assets = {"grid": GRID, "rectifier": converter("power", "dc", 0.5, 9), "cell": both_ways}
    assert prices_of(assets, import_price=-0.1) == approx({"power": -0.1, "dc": -0.2, "gas": -0.4})
