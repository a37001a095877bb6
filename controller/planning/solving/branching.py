"""Solves all scenarios as one mixed-integer program, adding binaries and tangent cuts lazily."""

import numpy as np

from controller.planning.program import IN_USE, Disjunction, Indices, Program
from controller.planning.solving.objective import Objective
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats

PRECISION = 1e-8
"""The error that a square may have, relative to its largest value."""
LAZY_ROUNDS = 2
"""A disjunction that is broken more often is only moving from row to row, and gets binaries in all."""


class Branching:
    def __init__(self, program: Program, objective: Objective, ties: bool) -> None:
        self._program = program
        self._subproblem = Subproblem(program, objective, range(program.scenarios), ties, committing=True)
        self._subproblem.highs.make_whole(program.commitment)
        self._decided = [
            np.zeros((program.scenarios, len(choice.columns)), bool) for choice in program.disjunctions
        ]
        self._offences = np.zeros((len(program.disjunctions), program.scenarios), np.int64)
        self._has_binaries = bool(program.commitment.size)

    def only_prove(self) -> None:
        """Switch off HiGHS's heuristics. From a good start they take most of the time and find little."""
        self._subproblem.highs.skip_heuristics()

    def forbid(self, columns: Indices) -> None:
        self._subproblem.high[:, columns] = self._subproblem.low[:, columns]
        self._subproblem.push_bounds(columns)

    def tighten(self, point: Floats) -> bool:
        """Cut off a point that breaks a disjunction or underestimates a square. Say if it did."""
        added = self._subproblem.add_tangents(point, PRECISION)
        for index, (choice, decided) in enumerate(
            zip(self._program.disjunctions, self._decided, strict=True)
        ):
            for scenario, columns in enumerate(point):
                if (broken := choice.broken(columns) & ~decided[scenario]).any():
                    self._offences[index, scenario] += 1
                    if self._offences[index, scenario] > LAZY_ROUNDS:
                        broken = ~decided[scenario]
                    self._add_binaries(scenario, choice, np.flatnonzero(broken))
                    decided[scenario, broken] = added = self._has_binaries = True
        return added

    def add_tangent_cuts(self, point: Floats) -> None:
        """Make every convex square exact at this point."""
        lowered = point.copy()
        for square in self._program.squares:
            lowered[:, square.value] = 0.0
        self._subproblem.add_tangents(lowered, PRECISION)

    def solve(
        self, start: Floats | None, tolerance: float, seconds: float, nodes: int
    ) -> tuple[Floats | None, float]:
        """Return the best point found, and a lower bound."""
        subproblem = self._subproblem
        if not self._has_binaries:
            value = subproblem.solve()
            return (subproblem.point(), value) if value < np.inf else (None, -np.inf)
        found, bound = subproblem.highs.branch(
            None if start is None else start.ravel(), tolerance / subproblem.unit, seconds, nodes
        )
        return subproblem.point() if found else None, bound * subproblem.unit

    def _add_binaries(self, scenario: int, choice: Disjunction, rows: Indices) -> None:
        highs, columns = self._subproblem.highs, choice.columns[rows]
        flat = self._subproblem.everywhere(columns.ravel())[scenario]
        used = highs.add_columns(np.zeros(columns.size), 0.0, 1.0)
        highs.make_whole(used)
        most = np.maximum(self._program.high[scenario, columns.ravel()], IN_USE)
        highs.add_terms([flat, used], [1.0, -most], high=0.0)
        if choice.floor is not None:
            highs.add_terms([flat, used], [1.0, -choice.floor[rows]], low=0.0)
        else:
            options = list(used.reshape(columns.shape).T)
            highs.add_terms(options, [1.0] * len(options), high=1.0)
