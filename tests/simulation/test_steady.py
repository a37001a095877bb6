"""Ticks that are left out must change nothing."""

import numpy as np
from pytest import approx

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


def minutes(may_skip):
    site = site_from_data({"name": "t", "timezone": "UTC", "planning": {"horizon_h": 6}, "assets": ASSETS})
    source = SeriesSource(site)
    loop = ClosedLoop(site, source, Plant(site, source, START_S), "deterministic")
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
