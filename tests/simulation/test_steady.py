"""Ticks that are left out must change nothing."""

import numpy as np
import pytest
from pytest import approx

from controller.control.tick import Points
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from tests.simulation.sites import CHP, GRID, START_S, car, load, park, store

ASSETS = {
    "grid": GRID
    | {
        "import_price": {"daily": {"00:00": 0.1, "02:00": 0.5}},
        "demand_charges": [{"price_per_kw": 2, "window_min": 5, "initial_kw": 90}],
    },
    "hall": load({"daily": {"00:00": 40, "01:07": 44, "02:33": 41}}, shift={"share": 0.1, "price": 0.01}),
    "heating": load(60, "heat_load"),
    "chp": CHP | {"cost": {"power": 0.3}, "min_up_h": 0.6},
    "boiler": {"type": "boiler", "max_kw": 100, "cost": {"heat": 0.07}},
    "tank": store("heat_store", capacity_kwh=23),
    "battery": store(capacity_kwh=37),
    "cars": park(car("00:22", "03:11", 17)),
}
ISLAND = {
    "hall": {"type": "load", "history": {"daily": {"00:00": 20, "00:05": 40}}},
    "battery": store(capacity_kwh=400, grid_forming=True, offers_reserve=True, initial={"soc": 0.07}),
    "diesel": {"type": "generator", "max_kw": 60, "cost": {"power": 0.5}, "offers_reserve": False},
}
HOME = {
    "grid": GRID | {"import_price": {"daily": {"00:00": 0.5, "02:30": 0.1}}},
    "room": {"type": "thermostat", "max_kw": 2, "cop": 3, "min_c": 20, "max_c": 22}
    | {"capacity_kwh_per_k": 4, "loss_kw_per_k": 0.2, "ambient_c": 0},
    "cars": park(car("00:05", "03:50", 3), min_kw=4.14, default_session={"energy_kwh": 30, "stay_h": 3}),
}
HOME_WIRING = {
    "grid": Points(frozenset({"power_kw"})),
    "room": Points(frozenset({"temperature_c", "demand_kw"}), frozenset({"sg_ready"})),
    "cars.1": Points(frozenset({"plugged", "charge_kw"}), frozenset({"limit_kw"})),
}


def minutes(may_skip, assets=ASSETS, wiring=None, **keys):
    site = site_from_data(
        {"name": "t", "timezone": "UTC", "planning": {"horizon_h": 6}, "assets": assets} | keys
    )
    source = SeriesSource(site)
    loop = ClosedLoop(site, source, Plant(site, source, START_S), "deterministic", wiring)
    flows_kw, decisions = [], []
    for _ in range(240):
        row = loop.tick(may_skip=may_skip)
        flows_kw.append([own.get(key, 0.0) for own in row.values() for key in ("power_kw", "heat_kw")])
        decisions.append(loop.decision)
    return np.array(flows_kw), len(set(map(id, decisions))), loop.mpc


def test_most_ticks_are_left_out_and_the_site_does_the_same():
    (every_kw, _, every), (fewer_kw, worked, fewer) = minutes(False), minutes(True)
    assert worked < 120
    assert fewer_kw == approx(every_kw, abs=0.05)
    learned = [mpc.memory.forecast_history.observations({}).past_kw["hall"][1] for mpc in (every, fewer)]
    assert learned[1] == approx(learned[0])


@pytest.mark.parametrize(
    "site",
    [{"assets": ISLAND, "reserve": {"share_of_load": 0.5}}, {"assets": HOME, "wiring": HOME_WIRING}],
    ids=["a store that holds reserve", "SG Ready and a car that is full early"],
)
def test_ticks_are_left_out_up_to_a_reserve_a_band_or_a_timer(site):
    (every_kw, *_), (fewer_kw, worked, _) = minutes(False, **site), minutes(True, **site)
    assert worked < 120
    assert fewer_kw == approx(every_kw, abs=0.05)
