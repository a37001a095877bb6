"""Says which scenarios must be solved together, and which are alike."""

from collections.abc import Collection

import numpy as np

from controller.planning.program import Program
from controller.planning.solving.objective import Objective
from controller.series.timegrid import Floats

MEAN = -1
"""Stands for the mean scenario among the scenarios' numbers."""


def groups(program: Program, objective: Objective) -> list[list[int]]:
    """Return the groups of scenarios that must be solved together."""
    scenarios = list(range(program.scenarios))
    return (
        [scenarios] if objective.cap or program.first_stage.size else [[scenario] for scenario in scenarios]
    )


class Distances:
    """Measures how far apart the scenarios' right-hand sides and upper bounds lie."""

    def __init__(self, program: Program) -> None:
        self._probabilities = program.probabilities
        data = np.hstack([program.equations.high, program.high])
        data = data[:, np.isfinite(data).all(axis=0) & (data != data[0]).any(axis=0)]
        data = np.vstack([data, program.probabilities @ data])
        products = data @ data.T
        self._squares: Floats = np.maximum(
            products.diagonal() + products.diagonal()[:, None] - 2 * products, 0
        )

    def nearest(self, scenario: int, others: Collection[int]) -> int:
        return min(others, key=self._squares[scenario].tolist().__getitem__)

    def farthest_first(self) -> list[int]:
        """Return all scenarios, each the farthest from the mean and from those before it."""
        order, nearest = [], self._squares[MEAN, :MEAN].copy()
        for _ in self._probabilities:
            order.append(int(nearest.argmax()))
            nearest = np.minimum(nearest, self._squares[order[-1], :MEAN])
            nearest[order[-1]] = -1.0
        return order

    def clusters(self, count: int) -> list[Floats]:
        """Return up to `count` clusters, each as the probabilities of its scenarios and zero elsewhere."""
        centres = self._squares[:MEAN, self.farthest_first()[:count]].argmin(axis=1)
        clusters = [self._probabilities * (centres == centre) for centre in range(count)]
        return [weights for weights in clusters if weights.any()]
