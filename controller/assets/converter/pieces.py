"""Cuts an operating region into convex pieces."""

from collections.abc import Sequence
from itertools import combinations, pairwise

import numpy as np

from controller.series.timegrid import Floats
from controller.site.region import Point, edges, turn

RELATIVE_AREA = 1e-9


def convex_pieces(region: Sequence[Point]) -> list[list[Point]]:
    """Return the corners of each piece, anticlockwise. A convex region, line or point is one piece."""
    whole = _hull(region)
    if _area(whole) <= _area(region) * (1 + RELATIVE_AREA):
        return [whole]
    pieces = _trapezoids(region)
    while pair := next((pair for pair in combinations(pieces, 2) if _are_convex_together(*pair)), None):
        pieces = [piece for piece in pieces if piece not in pair] + [_hull([*pair[0], *pair[1]])]
    return pieces


def distances(piece: Sequence[Point], points: Floats) -> Floats:
    """Return the distance of each `(power, heat)` from a convex piece."""
    starts = np.array(piece)
    sides = np.roll(starts, -1, axis=0) - starts
    offsets = points[:, None] - starts
    along = np.clip((offsets * sides).sum(axis=2) / np.maximum((sides**2).sum(axis=1), 1e-30), 0, 1)
    inside = (sides[:, 0] * offsets[..., 1] > sides[:, 1] * offsets[..., 0]).all(axis=1)
    return np.where(inside, 0.0, np.linalg.norm(offsets - along[..., None] * sides, axis=2).min(axis=1))


def _trapezoids(region: Sequence[Point]) -> list[list[Point]]:
    """Cut a region at the power of every corner. Between two cuts, the edges pair up from below."""
    pieces = []
    for left, right in pairwise(sorted({power for power, _ in region})):
        crossing = [(a, b) for a, b in edges(region) if min(a[0], b[0]) <= left and right <= max(a[0], b[0])]
        cuts = [[_on_edge(a, b, left), _on_edge(a, b, right)] for a, b in crossing]
        cuts.sort(key=lambda cut: cut[0][1] + cut[1][1])
        pieces += [_hull(below + above) for below, above in zip(cuts[::2], cuts[1::2], strict=True)]
    upright = [_hull([a, b]) for a, b in edges(region) if a[0] == b[0] and a != b]
    uncovered = [
        edge for edge in upright if min(distances(piece, np.array(edge)).max() for piece in pieces) > 1e-9
    ]
    return pieces + uncovered


def _on_edge(a: Point, b: Point, power: float) -> Point:
    return b if power == b[0] else (power, a[1] + (b[1] - a[1]) * (power - a[0]) / (b[0] - a[0]))


def _are_convex_together(one: list[Point], other: list[Point]) -> bool:
    parts = _area(one) + _area(other)
    return parts > 0 and _area(_hull([*one, *other])) <= parts * (1 + RELATIVE_AREA)


def _hull(points: Sequence[Point]) -> list[Point]:
    ordered = sorted(set(points))
    hull: list[Point] = []
    for sweep in (ordered, ordered[::-1]):
        chain: list[Point] = []
        for point in sweep:
            while len(chain) > 1 and turn(chain[-2], chain[-1], point) <= 1e-9:
                chain.pop()
            chain.append(point)
        hull += chain[:-1]
    return hull or ordered


def _area(corners: Sequence[Point]) -> float:
    return abs(sum(turn(corners[0], a, b) for a, b in edges(corners))) / 2
