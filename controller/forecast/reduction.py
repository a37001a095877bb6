"""Backward reduction: many scenarios become a few that stand for them."""

import numpy as np
from numpy.typing import NDArray

from controller.series.timegrid import Floats


def reduce_backward(points: Floats, probabilities: Floats, count: int) -> tuple[NDArray[np.intp], Floats]:
    """Return the rows that remain, and their probabilities.

    Each round deletes the scenario whose probability times the distance to its nearest neighbour is least,
    and hands its probability to that neighbour.
    """
    centred = points - points.mean(axis=0)
    squares = np.einsum("ij,ij->i", centred, centred)
    distances = np.sqrt(np.maximum(squares[:, None] + squares - 2 * centred @ centred.T, 0.0))
    np.fill_diagonal(distances, np.inf)
    probabilities, remains = probabilities.copy(), np.ones(len(points), dtype=bool)
    neighbours, nearest = distances.argmin(axis=1), distances.min(axis=1)
    for _ in range(len(points) - count):
        deleted = np.where(remains, probabilities * nearest, np.inf).argmin()
        probabilities[neighbours[deleted]] += probabilities[deleted]
        remains[deleted] = False
        distances[:, deleted] = np.inf
        orphans = np.flatnonzero(remains & (neighbours == deleted))
        neighbours[orphans] = distances[orphans].argmin(axis=1)
        nearest[orphans] = distances[orphans, neighbours[orphans]]
    return np.flatnonzero(remains), probabilities[remains]
