"""What energy is likely to be worth after the horizon, in the objective's unit per kWh at the bus."""

from collections.abc import Iterator

from controller.planning.emissions import unit_amounts_per_h
from controller.planning.model import Model
from controller.planning.objective import account_weights
from controller.site.assets.base import Carrier
from controller.site.assets.grid import GRID_FACTORS, Grid
from controller.site.assets.loads import Demand
from controller.site.assets.units import Boiler, Chp, Generator, HeatPump, RangedUnit, Unit


def later_price(model: Model, carrier: Carrier) -> float:
    """The typical price of the source that would otherwise supply the energy."""
    if carrier == "power" and not model.state.islanded:
        for name, grid in model.site.of(Grid).items():
            if grid.import_limit_kw:
                return max(_import_price(model, name), 0.0)
    lost_load = [
        load.lost_load_price
        for load in model.site.of(Demand).values()
        if load.carrier == carrier and load.lost_load_price
    ]
    return max(min([*_unit_prices(model, carrier), *lost_load], default=0.0), 0.0)


def _import_price(model: Model, name: str) -> float:
    weights = account_weights(model, name)
    paths = {"cost": "import_price", **GRID_FACTORS}
    return sum(weight * model.mean(name, paths[key]) for key, weight in weights.items())


def _unit_prices(model: Model, carrier: Carrier) -> Iterator[float]:
    """At full load."""
    for name, unit in model.site.of(Unit).items():
        if isinstance(unit, RangedUnit) and unit.carrier == carrier and unit.max_kw:
            output = (unit.max_kw, 0.0) if isinstance(unit, Generator) else (0.0, unit.max_kw)
            price = _hourly(model, name, unit, *output) / unit.max_kw
            if isinstance(unit, HeatPump):
                price += later_price(model, "power") / max(model.mean(name, "cop"), 1.0)
            yield price
        elif isinstance(unit, Chp) and (carrier == "power" or not model.site.of(Boiler)):
            power_kw, heat_kw = max(unit.region)
            if power_kw:
                yield _hourly(model, name, unit, power_kw, heat_kw) / (power_kw + heat_kw)


def _hourly(model: Model, name: str, unit: Unit, power_kw: float, heat_kw: float) -> float:
    amounts = unit_amounts_per_h(model, name, unit, power_kw, heat_kw)
    return sum(weight * amounts[key] for key, weight in account_weights(model, name).items())
