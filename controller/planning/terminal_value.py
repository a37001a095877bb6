"""Estimates what energy is worth after the horizon, in the objective's unit per kWh at its bus.

A kWh is worth what the cheapest supply of its bus would cost, with that supply's inputs priced in the same
way. So ice is worth the power that the chiller would take. On a bus without consumers it is worth no more
than converters can make of it. So hydrogen is worth the fuel cell's power and heat.
"""

from collections.abc import Iterator
from functools import cache

from controller.network.topology import POWER
from controller.planning.kinds import Origin, Supply
from controller.planning.model import Model
from controller.planning.rates import account_weights


def terminal_price(model: Model, bus: str) -> float:
    return _Valuation(model).price(bus, frozenset()) or 0.0


class _Valuation:
    """Walks the converters. `visited` buses have no price, so that no loop prices itself."""

    def __init__(self, model: Model) -> None:
        grid = model.site.grid
        imports = bool(grid and grid.import_limit_kw and not model.is_island)
        self._model, self.price = model, cache(self._price)
        self._supplies = [
            (name, supply)
            for name, supplies in model.supplies.items()
            for supply in supplies
            if imports or supply.origin is not Origin.GRID
        ]
        self._power_price = max(min(self._replacements(POWER, frozenset([POWER])), default=0.0), 0.0)

    def _price(self, bus: str, visited: frozenset[str]) -> float | None:
        if bus in visited:
            return None
        if bus == POWER:
            return self._power_price
        visited |= {bus}
        prices = list(self._replacements(bus, visited))
        is_consumed = any(one.consumes and one.main_bus == bus for one in self._model.site.assets.values())
        if not (is_consumed and prices) and (uses := list(self._uses(bus, visited))):
            prices.append(max(uses))
        return max(min(prices), 0.0) if prices else None

    def _replacements(self, bus: str, visited: frozenset[str]) -> Iterator[float]:
        """Yield the price of each supply that could feed the bus instead."""
        feeding = [(name, supply) for name, supply in self._supplies if supply.bus == bus]
        feeding = [pair for pair in feeding if pair[1].origin is Origin.GRID] or feeding
        is_fired = any(supply.origin is Origin.UNIT and not supply.inputs for _, supply in feeding)
        for name, supply in feeding:
            if supply.origin is Origin.LOST_LOAD:
                yield supply.per_kwh["cost"]
            elif not (is_fired and supply.origin is Origin.BY_PRODUCT):
                cost = self._cost(name, supply, visited)
                yield from () if cost is None else (cost,)

    def _uses(self, bus: str, visited: frozenset[str]) -> Iterator[float]:
        """Yield what each converter that takes from the bus earns with a kWh."""
        for name, supply in self._supplies:
            if (taken_kwh := supply.inputs.get(bus, 0.0)) > 0:
                earned, cost = self.price(supply.bus, visited), self._cost(name, supply, visited, free=bus)
                if earned is not None and cost is not None:
                    yield (earned - cost) / taken_kwh

    def _cost(self, name: str, supply: Supply, visited: frozenset[str], free: str = "") -> float | None:
        """Return the cost of a kWh from a supply, or None if one of its inputs has no price."""
        weights = account_weights(self._model, name)
        cost = sum(weights[account] * amount for account, amount in supply.per_kwh.items())
        for bus, kwh in supply.inputs.items():
            price = 0.0 if bus == free else self.price(bus, visited)
            if price is None and kwh > 0:
                return None
            cost += kwh * (price or 0.0)
        return cost
