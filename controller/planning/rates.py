"""What a source costs and emits when it runs, and how that counts in the site's objective."""

from controller.assets.converter.settings import UNIT_CURVES, AnyUnit, Chp, Generator
from controller.assets.grid.settings import Grid
from controller.planning.emissions import emission_weights
from controller.planning.model import Model
from controller.site.region import Point
from controller.site.roles import GRID_FACTORS


def unit_corners(unit: AnyUnit) -> list[Point]:
    """Of its region, as `(power, heat)`. The greatest is its full output."""
    if isinstance(unit, Chp):
        return unit.region
    return [(kw, 0.0) if isinstance(unit, Generator) else (0.0, kw) for kw in (unit.min_kw, unit.max_kw)]


def unit_amounts_per_h(model: Model, name: str, unit: AnyUnit, output: Point) -> dict[str, float]:
    """Cost and pollutants, with fuel at its mean price."""
    fuel = model.mean(name, "fuel_price") * unit.fuel.per_h(*output)
    pollutants = {key: getattr(unit, curve).per_h(*output) for key, curve in UNIT_CURVES.items()}
    return {"cost": unit.cost.per_h(*output) + fuel, **pollutants}


def import_amounts_per_kwh(model: Model, name: str) -> dict[str, float]:
    """Cost and pollutants, at their means."""
    return {key: model.mean(name, path) for key, path in {"cost": "import_price", **GRID_FACTORS}.items()}


def emission_price(model: Model, name: str) -> float:
    """What an asset pays for a kg: the site's price, and its own penalty factor."""
    planning, asset = model.site.planning, model.site.assets.get(name)
    if planning.penalty_factor is None or not isinstance(asset, Grid | AnyUnit):
        return planning.emission_price
    if isinstance(asset, Grid):
        least, full = {"cost": 0.0}, import_amounts_per_kwh(model, name)
    else:
        least, full = (unit_amounts_per_h(model, name, asset, end(unit_corners(asset))) for end in (min, max))
    cost = (full if planning.penalty_factor == "max_max" else least)["cost"]
    kg = sum(weight * full[key] for key, weight in emission_weights(planning).items())
    return planning.emission_price + (max(cost, 0.0) / kg if kg > 0 else 0.0)


def account_weights(model: Model, name: str) -> dict[str, float]:
    """How an asset's cost and pollutants add up to the objective that the site states."""
    planning = model.site.planning
    if planning.objective == "emissions":
        return {"cost": 0.0, **emission_weights(planning)}
    return {"cost": 1.0, **emission_weights(planning, emission_price(model, name))}
