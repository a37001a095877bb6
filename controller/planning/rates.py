"""Weighs each asset's cost and pollutants into the objective that the site states."""

from controller.planning.emissions import emission_weights
from controller.planning.kinds import Origin
from controller.planning.model import Model


def emission_price(model: Model, name: str) -> float:
    """Return what an asset pays for a kg: the site's price, and its own penalty factor."""
    planning, supplies = model.site.planning, model.supplies.get(name)
    if planning.penalty_factor is None or not supplies or supplies[0].origin is Origin.LOST_LOAD:
        return planning.emission_price
    full = supplies[0].per_kwh
    cost = full.get("cost", 0.0) if planning.penalty_factor == "max_max" else supplies[0].least_cost
    kg = sum(weight * full.get(key, 0.0) for key, weight in emission_weights(planning).items())
    return planning.emission_price + (max(cost, 0.0) / kg if kg > 0 else 0.0)


def account_weights(model: Model, name: str) -> dict[str, float]:
    """Return the weight of an asset's cost and of each of its pollutants."""
    planning = model.site.planning
    if planning.objective == "emissions":
        return {"cost": 0.0, **emission_weights(planning)}
    return {"cost": 1.0, **emission_weights(planning, emission_price(model, name))}
