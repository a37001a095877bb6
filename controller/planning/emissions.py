"""How pollutants add up, what each source pays for them, and the cap on each step."""

import numpy as np

from controller.planning.model import POLLUTANTS, Model, total
from controller.planning.shortfalls import Rank
from controller.series.timegrid import Floats
from controller.site.assets.grid import GRID_FACTORS, Grid
from controller.site.assets.units import UNIT_CURVES, AnyUnit, Chp, Generator, Unit
from controller.site.planning import Planning
from controller.site.region import Point


def emission_weights(planning: Planning, factor: float = 1.0) -> dict[str, float]:
    return {pollutant: factor * getattr(planning.emission_weights, pollutant) for pollutant in POLLUTANTS}


def emitted_kg(model: Model, values: Floats) -> Floats:
    """The expected emissions of each step, from the values of the watched expressions."""
    weights = emission_weights(model.site.planning)
    parts = (weights[t.account] * t.rates * values[:, t.rows] for t in model.terms if t.account in weights)
    expected: Floats = model.probabilities @ sum(parts, np.zeros((len(values), model.steps)))
    return expected


def unit_corners(unit: AnyUnit) -> list[Point]:
    if isinstance(unit, Chp):
        return unit.region
    return [(kw, 0.0) if isinstance(unit, Generator) else (0.0, kw) for kw in (unit.min_kw, unit.max_kw)]


def unit_amounts_per_h(
    model: Model, name: str, unit: Unit, power_kw: float, heat_kw: float
) -> dict[str, float]:
    """Cost and pollutants, with fuel at its mean price."""
    fuel = model.mean(name, "fuel_price") * unit.fuel.per_h(power_kw, heat_kw)
    return {
        "cost": unit.cost.per_h(power_kw, heat_kw) + fuel,
        **{key: getattr(unit, curve).per_h(power_kw, heat_kw) for key, curve in UNIT_CURVES.items()},
    }


def emission_price(model: Model, name: str) -> float:
    """What an asset pays for a kg: the site's price, and its own penalty factor."""
    planning, asset = model.site.planning, model.site.assets.get(name)
    if planning.penalty_factor is None:
        return planning.emission_price
    if isinstance(asset, Grid):
        paths = {"cost": "import_price", **GRID_FACTORS}
        least, full = {"cost": 0.0}, {key: model.mean(name, path) for key, path in paths.items()}
    elif isinstance(asset, AnyUnit):
        corners = unit_corners(asset)
        least, full = (unit_amounts_per_h(model, name, asset, *end(corners)) for end in (min, max))
    else:
        return planning.emission_price
    cost = (full if planning.penalty_factor == "max_max" else least)["cost"]
    kg = sum(weight * full[key] for key, weight in emission_weights(planning).items())
    return planning.emission_price + (max(cost, 0.0) / kg if kg > 0 else 0.0)


def cap_each_step(model: Model, most_kg_per_h: float) -> None:
    """Gives way before any demand does, and says by how much."""
    weights, flows = emission_weights(model.site.planning), []
    for pollutant, amounts, rates in model.emitted:
        if weights[pollutant]:
            column = model.variable(low=-np.inf)
            model.require(column == amounts)
            flows.append(model.scaled(weights[pollutant] * rates * np.ones(model.steps), column))
    if flows:
        # Ranks are per kWh, so a kg is weighed as the energy of the dirtiest source.
        kg_per_kwh = max(weights.get(term.account, 0.0) * term.per_kwh for term in model.terms)
        beyond_kg = model.slack(Rank.EMISSIONS / (kg_per_kwh or 1.0))
        model.require(total(flows) - beyond_kg <= most_kg_per_h * model.hours)
        model.report_missing("emission_max_kg_per_h", "emitted beyond the cap", beyond_kg)
