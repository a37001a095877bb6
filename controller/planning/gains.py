"""Weighs the imbalance of each bus so that it never pays to pass one through a converter."""

from collections.abc import Iterator, Mapping
from functools import cache
from typing import NamedTuple

import numpy as np

from controller.planning.model import Model
from controller.series.timegrid import Floats
from controller.site.series import SeriesForm

MARGIN = 1.05
"""Makes it dearer, and not just as dear, to pass an imbalance on."""
LARGEST = 1e4
"""Heavier penalties would spoil the solver's accuracy. No load weighs more than a sixteenth of an imbalance,
so none is served from a deficit up to a gain sixteen times as large."""


class Link(NamedTuple):
    """What an asset puts into other buses for each kW that it takes from `source`."""

    asset: str
    source: str
    gains: Mapping[str, float]


class Gains:
    """Gives factors of at least 1 for the penalties on a bus."""

    def __init__(self, model: Model) -> None:
        self._model, self._links = model, list(_links(model))
        self._amplified, self._shrunk = cache(self._amplification), cache(self._shrinkage)

    def of_deficit(self, bus: str) -> float:
        """Return how many kWh converters can make of one on this bus.

        Without this factor it would pay to take a kWh that does not exist and to convert it.
        """
        return min(self._amplified(bus, frozenset([bus])), LARGEST)

    def of_surplus(self, bus: str) -> float:
        """Return the inverse of the least share of a kWh that converters bring to this bus.

        Without this factor it would pay to shrink a surplus in a lossy converter and to report it there.
        """
        return min(self._shrunk(bus, frozenset([bus])), LARGEST)

    def _amplification(self, bus: str, visited: frozenset[str]) -> float:
        factors = [1.0]
        for link in self._links:
            if link.source == bus:
                onward = ((to, gain) for to, gain in link.gains.items() if to not in visited)
                factor = sum(gain * self._amplified(to, visited | {to}) for to, gain in onward)
                factors.append(factor * MARGIN if factor > 1 else 1.0)
        return max(factors)

    def _shrinkage(self, bus: str, visited: frozenset[str]) -> float:
        # A surplus starts on a bus that has a forced flow of its own, and belongs there.
        converters = {link.asset for link in self._links}
        if any(flow.forced and flow.asset not in converters for flow in self._model.flows.get(bus, ())):
            return 1.0
        factors = (
            MARGIN * self._shrunk(link.source, visited | {link.source}) / link.gains[bus]
            for link in self._links
            if bus in link.gains and link.source not in visited
        )
        return max([1.0, *factors])


def _links(model: Model) -> Iterator[Link]:
    """Yield each conversion at the lowest and at the highest values of its asset's series."""
    keys = cache(lambda: {id(form): key for key, form in model.site.series.items()})

    def values(form: SeriesForm) -> Floats:
        return np.maximum(model.series(*keys()[id(form)]), 1 / LARGEST)

    for name, asset in model.site.assets.items():
        lowest = asset.conversions(lambda form: float(values(form).min()))
        for flows in lowest + asset.conversions(lambda form: float(values(form).max())):
            for source in (bus for bus, kw in flows.items() if kw < 0):
                yield Link(name, source, {bus: kw / -flows[source] for bus, kw in flows.items() if kw > 0})
