"""Finds converters that together make energy from nothing.

Run each conversion at a rate of zero or more. If no bus then loses energy and some bus gains, the site is a
perpetual motion machine. A heat pump alone is none, since the power bus loses. By-products make this a linear
programme and not a search for cycles. It is small enough for a plain simplex method, and so reading a site
file loads no solver.
"""

from collections.abc import Mapping
from typing import NamedTuple

from controller.site.asset import Asset, Conversion, ValueOf
from controller.site.errors import Finding

TOLERANCE = 1e-9
LEAST_GAIN = 1e-6
LEAST_EFFICIENCY = 1e-3
"""Stands in for one that is unknown or not above zero."""


class Loop(NamedTuple):
    assets: list[str]
    bus: str
    """The one that gains most."""

    @property
    def finding(self) -> Finding:
        cause = f"the loop through {', '.join(self.assets)} makes {self.bus} from nothing"
        remedy = "lower an efficiency, cop or by-product until a round trip loses energy: 97 % is 0.97"
        return ("assets", self.assets[0]), cause, remedy


def gaining_loop(assets: Mapping[str, Asset], value_of: ValueOf) -> Loop | None:
    """Return a loop that gains energy with these values of the series, if there is one."""
    ways = [(name, way) for name, asset in assets.items() for way in asset.conversions(value_of)]
    rates = _best_rates([way for _, way in ways])
    running = [(name, way, rate) for (name, way), rate in zip(ways, rates, strict=True) if rate > TOLERANCE]
    gains: dict[str, float] = {}
    for _, way, rate in running:
        for bus, flow in way.items():
            gains[bus] = gains.get(bus, 0.0) + rate * flow
    if sum(gains.values()) < LEAST_GAIN:
        return None
    # A converter that only multiplies the loop's gain, such as a heat pump, is not at fault.
    names = list(dict.fromkeys(name for name, _, _ in running))
    for spared in names:
        if smaller := gaining_loop({name: assets[name] for name in names if name != spared}, value_of):
            return smaller
    return Loop(names, max(gains, key=gains.__getitem__))


def _best_rates(ways: list[Conversion]) -> list[float]:
    """Maximise the total gain, with no bus losing and rates that sum to at most 1. Pivots by Bland's rule."""
    buses = sorted({bus for way in ways for bus in way})
    rows = [[-way.get(bus, 0.0) for way in ways] for bus in buses] + [[1.0] * len(ways)]
    count = len(rows)
    tableau = [
        [*row, *(float(slack == at) for slack in range(count)), float(at == count - 1)]
        for at, row in enumerate(rows)
    ]
    tableau.append([sum(way.values()) for way in ways] + [0.0] * (count + 1))
    basis = [len(ways) + at for at in range(count)]
    # The cap guards against rounding, which could defeat Bland's rule.
    for _ in range(100 * count):
        entering = next((at for at, gain in enumerate(tableau[-1][:-1]) if gain > TOLERANCE), None)
        if entering is None:
            break
        ratios = [
            (row[-1] / row[entering], basis[at], at)
            for at, row in enumerate(tableau[:-1])
            if row[entering] > TOLERANCE
        ]
        if not ratios:
            break
        leaving = min(ratios)[2]
        pivot = [value / tableau[leaving][entering] for value in tableau[leaving]]
        tableau = [[a - row[entering] * b for a, b in zip(row, pivot, strict=True)] for row in tableau]
        tableau[leaving], basis[leaving] = pivot, entering
    solved = {column: row[-1] for column, row in zip(basis, tableau, strict=False)}
    return [solved.get(column, 0.0) for column in range(len(ways))]
