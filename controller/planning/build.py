"""Puts a site's assets and its network into one model."""

from controller.planning.contracts import add_contracts
from controller.planning.emissions import cap_each_step
from controller.planning.island import add_grid_forming
from controller.planning.kinds import add_asset
from controller.planning.model import Model
from controller.planning.network import add_network
from controller.planning.peak_risk import add_peak_risks
from controller.planning.problem import Problem
from controller.planning.reserve import add_reserve
from controller.planning.rotation import add_rotations
from controller.planning.sharing import add_shared_setpoints
from controller.planning.trades import add_trades


def build_model(problem: Problem) -> Model:
    model = Model(problem)
    add_trades(model)
    for name, asset in problem.site.assets.items():
        add_asset(model, name, asset)
    add_shared_setpoints(model)
    add_network(model)
    add_contracts(model)
    add_peak_risks(model)
    add_rotations(model)
    add_grid_forming(model)
    if model.holds_reserve:
        add_reserve(model)
    if (most_kg_per_h := problem.site.planning.emission_max_kg_per_h) is not None:
        cap_each_step(model, most_kg_per_h)
    return model
