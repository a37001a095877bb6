"""Random neighbourhoods, as the data of site files."""

import numpy as np

from controller.market.neighbourhood import clear
from controller.planning.single_plan import problem_of
from controller.site.loading import SiteFile, site_from_data
from controller.site.market import Neighbourhood
from tests.support import ROOT


def site(name, assets, steps, step_min=60, **planning):
    start = {"start": "2024-04-15 00:00", "step_min": step_min, "horizon_h": steps * step_min / 60}
    return {"name": name, "timezone": "Europe/London", "planning": start | planning, "assets": assets}


def grid(buy=0.3, sell=0.05, **more):
    limits = {"import_max_kw": 20, "export_max_kw": 20}
    return {"type": "grid", **limits, "import_price": buy, "export_price": sell, **more}


def random_home(rng, name, steps, *, chp, battery, own_tariff=False, scenarios=1, tight=False, **planning):
    hours = (np.arange(steps) + 0.5) * 24 / steps

    def bump(at_h, width_h):
        return np.exp(-(((hours - at_h) / width_h) ** 2))

    def uncertain(values):
        each = [(values * rng.uniform(0.5, 1.3)).round(3).tolist() for _ in range(scenarios)]
        return {"by_scenario": each} if scenarios > 1 else each[0]

    buy = (0.2 + 0.15 * (hours > 7) + 0.1 * ((hours > 16) & (hours < 20))) * rng.uniform(
        0.7, 1.3
    ) ** own_tariff
    demand = rng.uniform(0.5, 2) * (0.4 + bump(8, 2) + 2 * bump(19, 3)) * rng.uniform(0.7, 1.3, steps)
    heat = rng.uniform(1, 3) * (0.3 + bump(7, 3) + bump(19, 4))
    limits = {"import_max_kw": round(1.3 * demand.max() + 0.1, 2), "export_max_kw": 2.5} if tight else {}
    assets = {
        "grid": grid(buy.round(4).tolist(), round(0.06 * rng.uniform(0.5, 2) ** own_tariff, 4), **limits),
        "load": {"type": "load", "demand_kw": uncertain(demand)},
        "heating": {"type": "heat_load", "demand_kw": heat.round(3).tolist()},
        "boiler": {"type": "boiler", "max_kw": 15, "cost": {"heat": round(rng.uniform(0.07, 0.13), 3)}},
    }
    assets["grid"]["emission_kg_per_kwh"], assets["boiler"]["emission"] = 0.4, {"heat": 0.22}
    if rng.random() < 0.6:
        assets["pv"] = {
            "type": "pv",
            "rated_kw": 12,
            "available_kw": uncertain(rng.uniform(2, 8) * bump(13, 3)),
        }
    if battery:
        kw = round(rng.uniform(2, 5), 1)
        assets["battery"] = {
            "type": "battery",
            "capacity_kwh": round(rng.uniform(4, 14), 1),
            "initial": {"soc": 0.3},
            "charge_max_kw": kw,
            "discharge_max_kw": kw,
            "charge_efficiency": 0.95,
            "discharge_efficiency": 0.95,
        }
    if chp:
        kw = round(rng.uniform(3, 7), 1)
        assets["chp"] = {
            "type": "chp",
            "region": [[kw * 0.6, kw * 0.9], [kw, kw * 1.5]],
            "emission": {"power": 0.55},
            "cost": {"fixed": 0.15, "power": round(rng.uniform(0.18, 0.28), 3)},
            "start_cost": 0.4,
            "min_up_h": 3,
        }
        assets["dump"] = {"type": "heat_dump", "max_kw": 15}
    data = site(name, assets, steps, 1440 // steps, **planning)
    if scenarios > 1:
        data["scenarios"] = {"method": "given", "probabilities": [1 / scenarios] * scenarios}
    return data


def random_homes(seed, count, steps, chps=1, **options):
    rng = np.random.default_rng(seed)
    return [
        random_home(
            rng, f"home-{n}", steps, chp=n < chps, battery=n == count - 1 or rng.random() < 0.5, **options
        )
        for n in range(count)
    ]


def example_homes(seed, count, steps):
    """The example's three homes in turn, each with its own demand."""
    rng, homes = np.random.default_rng(seed), []
    for n in range(count):
        data = SiteFile.read(ROOT / f"config/neighbourhood/home-{'abc'[n % 3]}.yaml").data
        data["name"], data["planning"]["step_min"] = f"home-{n}", 1440 // steps
        for load in ("household", "heating"):
            data["assets"][load]["demand_kw"]["scale"] *= rng.uniform(0.7, 1.3)
        homes.append(data)
    return homes


def cleared(sites, rounds=None, **settings):
    problems = {data["name"]: problem_of(site_from_data(data)) for data in sites}
    return clear(Neighbourhood(**settings), problems, rounds).document()
