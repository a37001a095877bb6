"""Turns a subproblem's linear optimum into a true one: squares exact, and every disjunction made."""

import numpy as np

from controller.planning.program import IN_USE, Disjunction, Indices
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats

TANGENT_ROUNDS = 40

Breach = tuple[int, Disjunction, Indices]
"""A scenario of the subproblem, a disjunction, and the rows in which it is broken."""


def repair(
    subproblem: Subproblem, guide: Floats | None, noticeable: float, precision: float
) -> Floats | None:
    """Closes options by their bounds until no disjunction is broken. None if that leads nowhere.

    Options are kept as in `guide`, a point from branching, or else by their merit. Where merit costs a
    `noticeable` amount, the opposite is tried too. `precision` is that of the squares.
    """
    value, refinements = subproblem.solve(), 0
    while value < np.inf:
        point = subproblem.point()
        breaches = [
            (scenario, choice, np.flatnonzero(broken))
            for choice in subproblem.program.disjunctions
            for scenario, broken in enumerate(choice.broken(point))
            if broken.any()
        ]
        if not breaches:
            refinements += 1
            if refinements > TANGENT_ROUNDS or not subproblem.add_tangents(point, precision):
                return point
            value = subproblem.solve()
            continue
        leading = point if guide is None else guide
        natural, contrary = (_decided(subproblem, breaches, leading, flag) for flag in (False, True))
        touched = np.unique(np.concatenate([choice.columns[rows].ravel() for _, choice, rows in breaches]))
        before, value = value, _solve_within(subproblem, natural, touched)
        if value == np.inf or (guide is None and value > before + noticeable):
            other = _solve_within(subproblem, contrary, touched)
            value = other if other < value else _solve_within(subproblem, natural, touched)
    return None


def release(subproblem: Subproblem) -> None:
    """Opens every option again."""
    program = subproblem.program
    if program.disjunctions:
        columns = np.concatenate([choice.columns.ravel() for choice in program.disjunctions])
        low, high = (bounds[subproblem.scenarios][:, columns] for bounds in (program.low, program.high))
        closed = ((subproblem.low[:, columns] != low) | (subproblem.high[:, columns] != high)).any(axis=0)
        if closed.any():
            subproblem.low[:, columns], subproblem.high[:, columns] = low, high
            subproblem.push_bounds(np.unique(columns[closed]))


def _decided(
    subproblem: Subproblem, breaches: list[Breach], leading: Floats, contrary: bool
) -> tuple[Floats, Floats]:
    """Bounds that keep each row's best option. One below its floor is raised: closing would only move it."""
    low, high = subproblem.low.copy(), subproblem.high.copy()
    for scenario, choice, rows in breaches:
        columns = choice.columns[rows]
        values, keep = leading[scenario, columns], np.zeros(columns.shape, dtype=bool)
        if choice.floor is None:
            merit = values if choice.merit is None else choice.merit(leading[scenario])[rows]
            keep[np.arange(len(rows)), np.argsort(-merit, axis=1, kind="stable")[:, int(contrary)]] = True
        elif not contrary:
            floors = choice.floor[rows]
            wanted = np.flatnonzero(values > IN_USE)
            wanted = wanted[np.argsort(-values[wanted, 0], kind="stable")]
            bounds = low[scenario], high[scenario]
            keep[wanted, 0] = _raise(subproblem, scenario, bounds, columns[wanted, 0], floors[wanted, 0])
        high[scenario, columns[~keep]] = low[scenario, columns[~keep]] = 0.0
    return low, high


def _raise(
    subproblem: Subproblem, scenario: int, bounds: tuple[Floats, Floats], columns: Indices, floors: Floats
) -> list[bool]:
    """Raises one low bound after another, except where the low bounds alone would then overfill a row."""
    program, (low, high) = subproblem.program, bounds
    matrix = program.matrix(subproblem.scenarios[scenario])
    positive, negative = matrix.maximum(0), matrix.minimum(0)
    room = program.equations.high[subproblem.scenarios[scenario]] - positive @ low - negative @ high
    by_column, raised = positive.tocsc(), []
    for column, floor in zip(columns.tolist(), floors.tolist(), strict=True):
        entries = slice(by_column.indptr[column], by_column.indptr[column + 1])
        rows, needed = by_column.indices[entries], by_column.data[entries] * floor
        raised.append(bool((needed <= room[rows] + 1e-9).all()))
        if raised[-1]:
            room[rows] -= needed
            low[column] = floor
    return raised


def _solve_within(subproblem: Subproblem, bounds: tuple[Floats, Floats], touched: Indices) -> float:
    subproblem.low, subproblem.high = bounds
    subproblem.push_bounds(touched)
    return subproblem.solve()
