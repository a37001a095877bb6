"""How a unit's flows into its buses follow from its output, as the control step sees it."""

from collections.abc import Mapping
from dataclasses import dataclass
from itertools import permutations

from controller.assets.converter.settings import Chp, Converter, HeatPump, Unit
from controller.control.offers import clamp
from controller.site import region

TYPICAL_COP = 3.0
"""Stands in until a heat pump's own COP is known."""
LOWEST_EFFICIENCY = 0.01


@dataclass(frozen=True, slots=True)
class Characteristic:
    """Each tuple has one entry for each of the unit's buses, the main one first."""

    min_kw: float
    max_kw: float
    per_kw: tuple[float, ...]
    offsets_kw: tuple[float, ...]
    """What flows beside `per_kw` times the output, while it runs."""
    reverse_max_kw: float = 0.0
    reverse_per_kw: tuple[float, ...] = ()
    """The flow into each bus for each kW that it takes from the main bus."""

    def flows_kw(self, output_kw: float) -> list[float]:
        if output_kw < 0 and self.reverse_max_kw:
            return [-output_kw * per_kw for per_kw in self.reverse_per_kw]
        runs = output_kw > self.min_kw / 4
        return [
            output_kw * per_kw + offset_kw * runs
            for per_kw, offset_kw in zip(self.per_kw, self.offsets_kw, strict=True)
        ]

    def fixed_kw(self, measured_kw: float | None, is_loading: bool) -> float:
        """Return the output of a unit that can only be switched. `measured_kw` is None unless it runs."""
        nominal_kw = self.min_kw or self.max_kw
        if measured_kw is None:
            return nominal_kw
        # One that is still taking up load does not fall short yet.
        return max(measured_kw, nominal_kw if is_loading else 0.0)


def characteristic_of(unit: Unit, series: Mapping[str, float]) -> Characteristic:
    """Return how a unit's flows follow its output. `series` holds its values that are known now."""
    if isinstance(unit, Chp):
        slope, (power_kw, heat_kw) = region.line_slope(unit.region), min(unit.region)
        return Characteristic(unit.min_kw, unit.max_kw, (1.0, slope), (0.0, heat_kw - slope * power_kw))
    if isinstance(unit, HeatPump):
        cop = max(series.get("cop") or TYPICAL_COP, 0.1)
        return Characteristic(unit.min_kw, unit.max_kw, (1.0, -1 / cop), (0.0, 0.0))
    if not isinstance(unit, Converter):
        return Characteristic(unit.min_kw, unit.max_kw, (1.0,), (0.0,))  # type: ignore[attr-defined]
    gains = dict(unit.by_products) | {unit.output: 1.0}
    efficiency = max(series.get("efficiency", 1.0), LOWEST_EFFICIENCY)
    gains[unit.input] = gains.get(unit.input, 0.0) - 1 / efficiency
    max_kw, per_kw = max(series.get("max_kw", 0.0), 0.0), tuple(gains[bus] for bus in unit.buses)
    reverse = {unit.output: -1.0, unit.input: unit.reverse.efficiency} if unit.reverse else {}
    return Characteristic(
        min(unit.min_kw, max_kw),
        max_kw if max_kw >= unit.min_kw else 0.0,
        per_kw,
        (0.0,) * len(per_kw),
        unit.reverse.max_kw if unit.reverse else 0.0,
        tuple(reverse.get(bus, 0.0) for bus in unit.buses),
    )


def has_free_heat(unit: Unit) -> bool:
    """Say whether it is a CHP unit whose heat does not follow from its power."""
    if not isinstance(unit, Chp):
        return False
    return not region.line_slope(unit.region) and len({heat_kw for _, heat_kw in unit.region}) > 1


def hull_edges(corners: list[region.Point]) -> list[tuple[float, float, float]]:
    """Return `a`, `b` and `c` of each `a * power + b * heat <= c` that bounds the corners' convex hull."""
    edges = set()
    for one, other in permutations(set(corners), 2):
        if all(region.turn(one, other, corner) >= -1e-9 for corner in corners):
            a, b = other[1] - one[1], one[0] - other[0]
            size = max(abs(a), abs(b))
            edges.add((round(a / size, 9), round(b / size, 9), round((a * one[0] + b * one[1]) / size, 7)))
    return sorted(edges)


def heat_within_kw(chp: Chp, power_kw: float, wanted_kw: float) -> float:
    return region.heat_at(chp.region, clamp(power_kw, chp.min_kw, chp.max_kw), wanted_kw)
