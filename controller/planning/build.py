"""Puts a site's assets into one model."""

from collections.abc import Callable
from typing import Any

from controller.planning.assets import (
    appliances,
    cars,
    grid,
    loads,
    renewables,
    reserve,
    stores,
    trades,
    units,
)
from controller.planning.emissions import cap_each_step
from controller.planning.model import Model
from controller.planning.problem import Problem

EQUATIONS: dict[str, Callable[[Model, str, Any], None]] = {
    "grid": grid.state_grid,
    **dict.fromkeys(("load", "heat_load"), loads.state_load),
    **dict.fromkeys(("pv", "wind", "solar_heat"), renewables.state_renewable),
    **dict.fromkeys(("generator", "boiler", "heat_pump", "chp"), units.state_unit),
    **dict.fromkeys(("battery", "heat_store"), stores.state_store),
    "heat_dump": stores.state_dump,
    "ev_chargers": cars.state_car_park,
    "appliance": appliances.state_appliance,
    "thermostat": appliances.state_thermostat,
}


def build_model(problem: Problem) -> Model:
    model = Model(problem)
    trades.state_trades(model)
    for name, asset in problem.site.assets.items():
        EQUATIONS[asset.type](model, name, asset)
    for carrier in list(model.flows):
        model.balance(carrier)
    if model.holds_reserve:
        reserve.hold_reserve(model)
    if (most_kg_per_h := problem.site.planning.emission_max_kg_per_h) is not None:
        cap_each_step(model, most_kg_per_h)
    return model
