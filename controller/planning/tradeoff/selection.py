"""Filters, chooses and rates points, each of which is a row of cost and emissions."""

import numpy as np

from controller.series.timegrid import Floats
from controller.site.planning import Preference

TIE = 1e-5
"""Satisfactions closer than this are equal."""
REFERENCE = 1.1
"""The hypervolume's corner, in ranges from the best values: beyond 1, so that the ends count."""


def resolution(points: Floats) -> Floats:
    """Return the smallest difference in each objective that is more than the solver's rounding."""
    finest: Floats = 1e-6 * np.ptp(points, axis=0) + 1e-7 * np.abs(points).max(axis=0) + 1e-6
    return finest


def efficient(points: Floats) -> list[int]:
    """Return the rows that no other dominates or repeats, cheapest first."""
    cost_step, kg_step = resolution(points)
    kept: list[int] = []
    for index in np.lexsort((points[:, 1], points[:, 0])).tolist():
        if kept and points[index, 1] >= points[kept[-1], 1] - kg_step:
            continue
        if kept and points[index, 0] <= points[kept[-1], 0] + cost_step:
            kept.pop()
        kept.append(index)
    return kept


def memberships(points: Floats) -> Floats:
    """Return the fuzzy satisfaction with each objective: 1 at its best value, 0 at its worst."""
    spans = np.ptp(points, axis=0)
    satisfied: Floats = 1 - (points - points.min(axis=0)) / np.where(spans > 0, spans, 1.0)
    return satisfied


def choose(points: Floats, preference: Preference) -> int:
    """Choose a row by the preferred rule. The other rule breaks a tie, and then the earlier row wins."""
    weights = np.array([1 - preference.emission_weight, preference.emission_weight])
    satisfied, counts = memberships(points), weights > 0
    weakest, summed = (satisfied[:, counts] / weights[counts]).min(axis=1), satisfied @ weights
    rows = np.arange(len(points))
    for merit in (weakest, summed) if preference.rule == "min_max" else (summed, weakest):
        rows = rows[merit[rows] >= merit[rows].max() - TIE]
    return int(rows[0])


def evenly(points: Floats, count: int) -> list[int]:
    """Thin out a sorted front by dropping the rows with the closest neighbours. Keep the ends."""
    along, kept = np.diff(memberships(points), axis=1)[:, 0], list(range(len(points)))
    while len(kept) > count:
        del kept[1 + int(np.argmin(along[kept[2:]] - along[kept[:-2]]))]
    return kept


def hypervolume(points: Floats, exact: Floats) -> float:
    """Return the area that the points dominate, with each objective scaled to the exact front's range."""
    corners = np.minimum(_scaled(points[efficient(points)], exact), REFERENCE)
    return float(np.diff(corners[:, 0], append=REFERENCE) @ (REFERENCE - corners[:, 1]))


def distance(points: Floats, exact: Floats) -> float:
    """Return how far the nearest point falls short of an exact one, on average and scaled (IGD+)."""
    worse = np.maximum(_scaled(points, exact)[None] - _scaled(exact, exact)[:, None], 0)
    return float(np.linalg.norm(worse, axis=2).min(axis=1).mean())


def _scaled(points: Floats, exact: Floats) -> Floats:
    """Scale points to the exact front's range, or to its size if it is one point."""
    spans = np.ptp(exact, axis=0) if len(exact) > 1 else np.maximum(np.abs(exact[0]), 1e-6)
    scaled: Floats = (points - exact.min(axis=0)) / spans
    return scaled
