"""Prices the energy that stores end a run with, more or less than they began."""

from collections.abc import Sequence
from math import inf

from controller.network.topology import HEAT, POWER
from controller.runtime.accounts import Route


def energy_prices(routes: Sequence[Route]) -> dict[str, float]:
    """Return what a kWh costs on each bus by the cheapest chain of routes. A bus without a price is left out.

    The power bus and the heat bus have a price only where a reference route gives them one.
    """
    references: dict[str, float] = {}
    for route in routes:
        if route.is_reference and route.bus in (POWER, HEAT):
            references[route.bus] = min(references.get(route.bus, inf), route.cost)
    prices = dict(references)
    # A chain never passes a bus twice, which at a negative price would pay for every loss on the way.
    passed: dict[str, set[str]] = {bus: {bus} for bus in references}
    for _ in routes:
        for bus, cost, takes_kwh, _ in routes:
            if bus not in references and takes_kwh.keys() <= prices.keys():
                before = {each for source in takes_kwh for each in passed[source]}
                price = cost + sum(kwh * prices[source] for source, kwh in takes_kwh.items())
                if bus not in before and price < prices.get(bus, inf):
                    prices[bus], passed[bus] = price, before | {bus}
    # What nothing makes at a price, such as on a DC bus that only PV feeds, is worth what it replaces.
    replacing: dict[str, float] = {}
    for bus, cost, takes_kwh, _ in routes:
        if bus in prices and len(takes_kwh) == 1:
            [(source, kwh)] = takes_kwh.items()
            replacing[source] = max(replacing.get(source, 0.0), (prices[bus] - cost) / kwh)
    return {
        bus: price for bus, price in (replacing | prices).items() if bus not in (POWER, HEAT)
    } | references
