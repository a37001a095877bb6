"""All scenarios as one mixed-integer program, which gains binaries and tangents as it needs them."""

import numpy as np

from controller.planning.program import IN_USE, Choice, Indices, Program
from controller.planning.solving.block import Block
from controller.planning.solving.goal import Goal
from controller.series.timegrid import Floats

PRECISION = 1e-8
"""Of a square, relative to its largest value."""
LAZY_ROUNDS = 2
"""A choice that is broken more often is only moving from row to row, and gets binaries in all."""


class Branching:
    def __init__(self, program: Program, goal: Goal, ties: bool) -> None:
        self._program = program
        self._block = Block(program, goal, range(program.scenarios), ties, committing=True)
        self._block.highs.make_whole(program.commitment)
        self._decided = [
            np.zeros((program.scenarios, len(choice.columns)), bool) for choice in program.choices
        ]
        self._offences = np.zeros((len(program.choices), program.scenarios), np.int64)
        self._has_binaries = bool(program.commitment.size)

    def only_prove(self) -> None:
        """From a good start, the solver's own heuristics take most of the time and find little."""
        self._block.highs.skip_heuristics()

    def forbid(self, columns: Indices) -> None:
        self._block.high[:, columns] = self._block.low[:, columns]
        self._block.push_bounds(columns)

    def tighten(self, point: Floats) -> bool:
        """Rules the point out if it breaks a choice or undercuts a square."""
        added = self._block.add_tangents(point, PRECISION)
        for index, (choice, decided) in enumerate(zip(self._program.choices, self._decided, strict=True)):
            for scenario, columns in enumerate(point):
                if (broken := choice.broken(columns) & ~decided[scenario]).any():
                    self._offences[index, scenario] += 1
                    if self._offences[index, scenario] > LAZY_ROUNDS:
                        broken = ~decided[scenario]
                    self._add_binaries(scenario, choice, np.flatnonzero(broken))
                    decided[scenario, broken] = added = self._has_binaries = True
        return added

    def touch(self, point: Floats) -> None:
        """Makes every convex square exact at this point."""
        lowered = point.copy()
        for square in self._program.squares:
            lowered[:, square.value] = 0.0
        self._block.add_tangents(lowered, PRECISION)

    def solve(
        self, start: Floats | None, tolerance: float, seconds: float, nodes: int
    ) -> tuple[Floats | None, float]:
        """The best point found, and a bound."""
        block = self._block
        if not self._has_binaries:
            value = block.solve()
            return (block.point(), value) if value < np.inf else (None, -np.inf)
        found, bound = block.highs.branch(
            None if start is None else start.ravel(), tolerance / block.unit, seconds, nodes
        )
        return block.point() if found else None, bound * block.unit

    def _add_binaries(self, scenario: int, choice: Choice, rows: Indices) -> None:
        highs, columns = self._block.highs, choice.columns[rows]
        flat = self._block.everywhere(columns.ravel())[scenario]
        used = highs.add_columns(np.zeros(columns.size), 0.0, 1.0)
        highs.make_whole(used)
        most = np.maximum(self._program.high[scenario, columns.ravel()], IN_USE)
        highs.add_terms([flat, used], [1.0, -most], high=0.0)
        if choice.floor is not None:
            highs.add_terms([flat, used], [1.0, -choice.floor[rows]], low=0.0)
        else:
            options = list(used.reshape(columns.shape).T)
            highs.add_terms(options, [1.0] * len(options), high=1.0)
