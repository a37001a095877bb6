"""Holds a compiled model: one scenario's matrix, and each scenario's bounds and right-hand sides.

A point is an array of scenarios by columns.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from controller.series.timegrid import Floats

Indices = NDArray[np.int64]
Flags = NDArray[np.bool_]
Matrix = sparse.csr_array
IN_USE = 1e-6
"""A column below this counts as zero."""


@dataclass(frozen=True)
class Affine:
    """One affine function of the columns for each scenario."""

    slopes: Floats
    offsets: Floats

    def at(self, point: Floats) -> Floats:
        values: Floats = np.einsum("sn,sn->s", self.slopes, point) + self.offsets
        return values

    def __add__(self, other: "Affine") -> "Affine":
        return Affine(self.slopes + other.slopes, self.offsets + other.offsets)

    def __mul__(self, factor: float) -> "Affine":
        return Affine(self.slopes * factor, self.offsets * factor)

    def mean(self, probabilities: Floats) -> "Affine":
        return Affine(probabilities[None] @ self.slopes, probabilities[None] @ self.offsets)


@dataclass(frozen=True)
class Rows:
    """`low <= matrix @ columns <= high`, with the limits by scenario."""

    matrix: Matrix
    low: Floats
    high: Floats

    def mean(self, probabilities: Floats) -> "Rows":
        return Rows(self.matrix, _mean(self.low, probabilities), _mean(self.high, probabilities))


@dataclass(frozen=True)
class Entries:
    """Matrix entries whose values differ by scenario."""

    rows: Indices
    columns: Indices
    values: Floats


@dataclass(frozen=True)
class Disjunction:
    """States an either-or rule, which is enforced only where a solution breaks it.

    In each row of `columns` at most one is above zero (SOS1). With a `floor`, that one reaches it (semi-
    continuous).
    """

    columns: Indices
    floor: Floats | None = None
    merit: Callable[[Floats], Floats] | None = None
    """Ranks the options, given a scenario's columns. By default the largest is kept."""

    def broken(self, columns: Floats) -> Flags:
        """Flag the rows that are broken, in one scenario's columns or in a whole point."""
        values = columns[..., self.columns]
        used = values > IN_USE
        broken: Flags = used.sum(axis=-1) > 1
        if self.floor is not None:
            broken |= (used & (values < self.floor - IN_USE)).any(axis=-1)
        return broken


@dataclass(frozen=True)
class QuadraticEpigraph:
    """Names columns that stand for the squares of others. `root` is zero wherever `on` is."""

    value: Indices
    root: Indices
    on: Indices
    convex: bool
    """Then tangents hold `value` up, and more of them make it exact."""


class Switch(Protocol):
    """A group of commitment columns, and the small changes that a search may try on it."""

    @property
    def columns(self) -> Indices: ...

    def moves(self, values: Floats, steps: range) -> Flags:
        """Return other values for the columns, one set a row, that differ within these steps."""


@runtime_checkable
class UnitSwitch(Switch, Protocol):
    """A switch whose first columns are on or off in each step. It can hand a run to another such switch."""

    def with_derived(self, on: Flags) -> Flags:
        """Return the values of all columns for each schedule, one a row."""


@dataclass(frozen=True)
class Program:
    probabilities: Floats
    steps: int
    low: Floats
    high: Floats
    equations: Rows
    varying: Sequence[Entries]
    rules: Rows
    """Rows among the commitment columns alone; the same in every scenario."""
    commitment: Indices
    """Columns that are 0 or 1, and one decision for all scenarios."""
    branching: Indices
    """The commitment columns from which the others follow."""
    first_stage: Indices
    """Continuous columns that are one decision for all scenarios."""
    switches: Sequence[Switch]
    disjunctions: Sequence[Disjunction]
    squares: Sequence[QuadraticEpigraph]
    hints: Sequence[tuple[Indices, Floats]]
    """Commitment columns and the values that an earlier plan gave them."""
    details: Indices
    """Many alike columns that hardly bear on the commitment. The search holds them as they were relaxed."""

    @property
    def scenarios(self) -> int:
        return len(self.probabilities)

    @property
    def width(self) -> int:
        return int(self.low.shape[1])

    @cached_property
    def has_commitment(self) -> bool:
        """Say whether any on or off is left to decide."""
        return bool((self.low[0, self.branching] < self.high[0, self.branching]).any())

    @cached_property
    def commitment_rules(self) -> Matrix:
        """Return the matrix of the rules, over the commitment columns alone."""
        return self.rules.matrix[:, self.commitment]

    def matrix(self, scenario: int) -> Matrix:
        matrix = self.equations.matrix
        for entries in self.varying:
            matrix = matrix + Matrix(
                (entries.values[scenario], (entries.rows, entries.columns)), matrix.shape
            )
        return matrix

    def mean(self, weights: Floats) -> Self:
        """Return the mean-value problem, for these probabilities of the scenarios."""
        return replace(
            self,
            probabilities=np.ones(1),
            low=_mean(self.low, weights),
            high=_mean(self.high, weights),
            equations=self.equations.mean(weights),
            varying=[replace(entries, values=_mean(entries.values, weights)) for entries in self.varying],
        )

    def with_true_squares(self, point: Floats) -> Floats:
        point = point.copy()
        for square in self.squares:
            point[:, square.value] = point[:, square.root] ** 2
        return point


def _mean(values: Floats, probabilities: Floats) -> Floats:
    """Return the mean over the scenarios. Infinite and equal values are kept exactly."""
    differs = (values != values[0]).any(axis=0)
    mean = values[:1].copy()
    mean[0, differs] = probabilities @ values[:, differs]
    return mean
