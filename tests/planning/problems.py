"""Small problems, written as a site file would be."""

from dataclasses import replace
from datetime import UTC, datetime

import numpy as np

from controller.forecast.forecaster import Forecaster
from controller.planning.planner import make_plan
from controller.planning.single_plan import problem_of
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.loading import site_from_data

START = datetime(2024, 1, 15, tzinfo=UTC)


def at(hours):
    return START.timestamp() + hours * 3600


def stamp(hours):
    return datetime.fromtimestamp(at(hours), UTC).isoformat()


def grid(price, export_price=0, **keys):
    limits = {"import_max_kw": 100, "export_max_kw": 100}
    return {"type": "grid", **limits, "import_price": price, "export_price": export_price, **keys}


def load(kw, **keys):
    return {"type": "load", "demand_kw": kw, **keys}


def heat_load(kw, **keys):
    return {"type": "heat_load", "demand_kw": kw, **keys}


def generator(price, min_kw=0, max_kw=50, **keys):
    return {"type": "generator", "min_kw": min_kw, "max_kw": max_kw, "cost": {"power": price}, **keys}


def boiler(price=0.1, **keys):
    return {"type": "boiler", "max_kw": 200, "cost": {"heat": price}, **keys}


def battery(soc=0.5, **keys):
    sizes = {"capacity_kwh": 20, "charge_max_kw": 10, "discharge_max_kw": 10}
    return {"type": "battery", **sizes, "initial": {"soc": soc}, **keys}


def converter(source, target, efficiency, max_kw=50, **keys):
    buses = {"input": source, "output": target}
    return {"type": "converter", **buses, "efficiency": efficiency, "max_kw": max_kw, **keys}


def car_park(*sessions, **keys):
    """Each session is the hours of arrival and departure, the energy, and optionally more keys."""
    listed = [
        {"arrival": stamp(arrival), "departure": stamp(departure), "energy_kwh": kwh, **dict(*more)}
        for arrival, departure, kwh, *more in sessions
    ]
    return {"type": "ev_chargers", "count": 4, "max_kw": 10, "sessions": listed, **keys}


def by_scenario(*series):
    return {"by_scenario": list(series)}


def site_data(hours, assets, planning=None, probabilities=None, **sections):
    exact = {"start": stamp(0), "horizon_h": hours, "step_min": 60, "gap": 1e-6}
    if probabilities:
        sections["scenarios"] = {"method": "given", "probabilities": probabilities}
    return {
        "name": "test",
        "timezone": "UTC",
        "planning": exact | (planning or {}),
        "assets": assets,
        **sections,
    }


def problem(hours, assets, edges_h=None, state=None, options=None, **sections):
    """`edges_h` gives uneven steps, `state` fields of the state, and `options` fields of the problem."""
    site = site_from_data(site_data(hours, assets, **sections))
    made = problem_of(site)
    if edges_h:
        steps = TimeGrid(at(np.array(edges_h, dtype=float)), site.timezone)
        made = replace(
            made, scenario_set=Forecaster(site, SeriesSource(site)).scenario_set(steps, at(0), "stochastic")
        )
    return replace(made, state=replace(made.state, **state or {}), **options or {})


def plan(hours, assets, **keys):
    return make_plan(problem(hours, assets, **keys))


def expected_kw(made, name, bus="power"):
    return made.expected[name][f"{bus}_kw"]


def shortfalls(made):
    return {shortfall.asset: round(shortfall.amount, 4) for shortfall in made.shortfalls}
