"""Geometry of a CHP unit's operating region: a polygon, a line or a point of `(power, heat)`."""

from collections.abc import Sequence
from itertools import combinations

Point = tuple[float, float]
TOLERANCE_KW = 1e-9


def edges(region: Sequence[Point]) -> list[tuple[Point, Point]]:
    return list(zip(region, [*region[1:], region[0]], strict=True))


def turn(a: Point, b: Point, c: Point) -> float:
    """Return a positive number if the way from a over b to c bends left."""
    return (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])


def check_region(region: Sequence[Point]) -> None:
    for (a, b), (c, d) in combinations(edges(region), 2):
        if turn(a, b, c) * turn(a, b, d) < 0 and turn(c, d, a) * turn(c, d, b) < 0:
            raise ValueError(
                f"the edge from {list(a)} to {list(b)} crosses the one from {list(c)} to {list(d)}; "
                "list the corners in order around the region"
            )


def line_slope(region: Sequence[Point]) -> float:
    """Return the heat per kW of power along a region that is a slanted line, and 0 for any other."""
    first, last = min(region), max(region)
    if first[0] == last[0] or any(abs(turn(first, corner, last)) > 1e-6 for corner in region):
        return 0.0
    return (last[1] - first[1]) / (last[0] - first[0])


def contains(region: Sequence[Point], point: Point) -> bool:
    """Say whether the point is inside. On the border, the answer may be either."""
    crossings = sum(
        (a[1] > point[1]) != (b[1] > point[1]) and (turn(a, b, point) > 0) == (b[1] > a[1])
        for a, b in edges(region)
    )
    return crossings % 2 == 1


def nearest(region: Sequence[Point], point: Point) -> Point:
    """Return the point of the region that is closest to the given one."""
    if contains(region, point):
        return point
    candidates = (_nearest_on_edge(a, b, point) for a, b in edges(region))
    return min(candidates, key=lambda c: (c[0] - point[0]) ** 2 + (c[1] - point[1]) ** 2)


def heat_at(region: Sequence[Point], power_kw: float, wanted_heat_kw: float) -> float:
    """Return the possible heat nearest to the wanted one, for a power within the region's range."""
    if contains(region, (power_kw, wanted_heat_kw)):
        return wanted_heat_kw
    heats = []
    for a, b in edges(region):
        if not min(a[0], b[0]) - TOLERANCE_KW <= power_kw <= max(a[0], b[0]) + TOLERANCE_KW:
            continue
        if a[0] == b[0]:
            heats.append(min(max(wanted_heat_kw, min(a[1], b[1])), max(a[1], b[1])))
        else:
            heats.append(a[1] + (b[1] - a[1]) * (power_kw - a[0]) / (b[0] - a[0]))
    return min(heats, key=lambda heat_kw: abs(heat_kw - wanted_heat_kw))


def _nearest_on_edge(a: Point, b: Point, point: Point) -> Point:
    run, rise = b[0] - a[0], b[1] - a[1]
    along = ((point[0] - a[0]) * run + (point[1] - a[1]) * rise) / (run**2 + rise**2 or 1.0)
    along = min(max(along, 0.0), 1.0)
    return a[0] + along * run, a[1] + along * rise


def highest_at(region: Sequence[Point], x: float) -> float:
    """Return the highest second coordinate that goes with a first one, or with the nearest in the region."""
    x = min(max(x, min(region)[0]), max(region)[0])
    return max(
        max(a[1], b[1]) if a[0] == b[0] else a[1] + (b[1] - a[1]) * (x - a[0]) / (b[0] - a[0])
        for a, b in edges(region)
        if min(a[0], b[0]) <= x <= max(a[0], b[0])
    )
