"""What energy is likely to be worth after the horizon, in the objective's unit per kWh at the bus."""

from collections.abc import Iterator

from controller.assets.converter.settings import AnyUnit, Boiler, Chp, HeatPump
from controller.assets.grid.settings import Grid
from controller.assets.load.settings import Demand
from controller.planning.model import Model
from controller.planning.rates import (
    account_weights,
    import_amounts_per_kwh,
    unit_amounts_per_h,
    unit_corners,
)
from controller.site.asset import Carrier


def later_price(model: Model, carrier: Carrier) -> float:
    """The typical price of the source that would otherwise supply the energy."""
    if carrier == "power" and not model.state.islanded:
        for name, grid in model.site.of(Grid).items():
            if grid.import_limit_kw:
                return max(_weighed(model, name, import_amounts_per_kwh(model, name)), 0.0)
    lost_load = [
        load.lost_load_price
        for load in model.site.of(Demand).values()
        if load.main_bus == carrier and load.lost_load_price
    ]
    return max(min([*_unit_prices(model, carrier), *lost_load], default=0.0), 0.0)


def _unit_prices(model: Model, carrier: Carrier) -> Iterator[float]:
    """At full output. A CHP unit counts for heat only where there is no boiler."""
    for name, unit in model.site.assets.items():
        if not isinstance(unit, AnyUnit) or not unit.max_kw:
            continue
        if unit.main_bus == carrier or (isinstance(unit, Chp) and not model.site.of(Boiler)):
            full = max(unit_corners(unit))
            price = _weighed(model, name, unit_amounts_per_h(model, name, unit, full)) / sum(full)
            if isinstance(unit, HeatPump):
                price += later_price(model, "power") / max(model.mean(name, "cop"), 1.0)
            yield price


def _weighed(model: Model, name: str, amounts: dict[str, float]) -> float:
    return sum(weight * amounts[key] for key, weight in account_weights(model, name).items())
