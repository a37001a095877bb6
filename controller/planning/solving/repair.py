"""Turns a subproblem's linear optimum into a true one: squares exact, and every disjunction made."""

import numpy as np

from controller.planning.program import IN_USE, Disjunction, Indices
from controller.planning.solving.subproblem import Subproblem
from controller.series.timegrid import Floats

TANGENT_ROUNDS = 40
ROUNDS_BEFORE_FIXING = 2
"""Where many columns do equally well, a breach can move on for a hundred rounds."""

Breach = tuple[int, Disjunction, Indices]
"""A scenario of the subproblem, a disjunction, and the rows in which it is broken."""


def repair(
    subproblem: Subproblem, guide: Floats | None, noticeable: float, precision: float
) -> Floats | None:
    """Fix variables at zero until no disjunction is broken. Return the point, or None on failure.

    The variable that stays free is chosen as in `guide`, a point from branching, or else by its merit. Where
    that costs a `noticeable` amount, the opposite choice is tried too. `precision` applies to the squares.
    """
    value, refinements, rounds = subproblem.solve(), 0, 0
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
        rounds += 1
        if (
            guide is None
            and rounds % ROUNDS_BEFORE_FIXING == 0
            and _fix_all(subproblem, point, natural, value + noticeable)
        ):
            value = subproblem.solve()
            continue
        touched = np.unique(np.concatenate([choice.columns[rows].ravel() for _, choice, rows in breaches]))
        before, value = value, _solve_within(subproblem, natural, touched)
        if value == np.inf or (guide is None and value > before + noticeable):
            other = _solve_within(subproblem, contrary, touched)
            value = other if other < value else _solve_within(subproblem, natural, touched)
    return None


def _fix_all(subproblem: Subproblem, point: Floats, bounds: tuple[Floats, Floats], most_value: float) -> bool:
    """Keep every semi-continuous column on or off as it is now, unless the value then exceeds a limit."""
    floored = [(it.columns, it.floor) for it in subproblem.program.disjunctions if it.floor is not None]
    if not floored:
        return False
    before, (low, high) = (subproblem.low, subproblem.high), (bounds[0].copy(), bounds[1].copy())
    columns, floors = (np.concatenate(each).ravel() for each in zip(*floored, strict=True))
    is_on = (point[:, columns] > IN_USE) & (high[:, columns] > 0)
    low[:, columns], high[:, columns] = np.maximum(low[:, columns], floors * is_on), high[:, columns] * is_on
    touched = np.flatnonzero(((low != before[0]) | (high != before[1])).any(axis=0))
    if _solve_within(subproblem, (low, high), touched) <= most_value:
        return True
    subproblem.low, subproblem.high = before
    subproblem.push_bounds(touched)
    return False


def release(subproblem: Subproblem) -> None:
    """Free the variables of all disjunctions again."""
    if choices := subproblem.program.disjunctions:
        subproblem.reset_bounds(np.concatenate([choice.columns.ravel() for choice in choices]))


def _decided(
    subproblem: Subproblem, breaches: list[Breach], leading: Floats, contrary: bool
) -> tuple[Floats, Floats]:
    """Return bounds that leave one variable free in each broken disjunction.

    A charger below its minimum is raised to it. Forcing it to zero would only move the violation to another
    step.
    """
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
    """Raise one lower bound after another, except where they alone would then exceed a row."""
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
