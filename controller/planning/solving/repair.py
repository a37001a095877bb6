"""Turns a block's linear optimum into a true one: squares exact, and every choice made."""

import numpy as np

from controller.planning.program import IN_USE, Choice, Indices
from controller.planning.solving.block import Block
from controller.series.timegrid import Floats

TANGENT_ROUNDS = 40
PRECISION = 1e-11
"""Of a square, relative to its largest value."""
ROUNDS_OF_ROUNDING = 3
"""After these, a value below its floor is raised: closing it only moves it to another step."""


def repair(block: Block, guide: Floats | None = None, noticeable: float = 0.0) -> Floats | None:
    """Closes options by their bounds until no choice is broken. None if that leads nowhere.

    Options are kept as in `guide`, a point that breaks no choice, or else by their merit. Where that
    costs a `noticeable` amount, the opposite is tried too.
    """
    value, rounds = _solve_exactly(block), 0
    while value < np.inf:
        point = block.point()
        broken = [
            (scenario, choice, rows)
            for scenario, columns in enumerate(point)
            for choice in block.program.choices
            if (rows := np.flatnonzero(choice.broken(columns))).size
        ]
        if not broken:
            return point
        before = block.low.copy(), block.high.copy()
        tried = []
        for contrary in (False, True):
            block.low, block.high = (bounds.copy() for bounds in before)
            for scenario, choice, rows in broken:
                leading = point[scenario] if guide is None else guide[scenario]
                share = 0.5 if rounds < ROUNDS_OF_ROUNDING or guide is not None else 0.0
                _decide(block, scenario, choice, rows, leading, np.inf if contrary else share, contrary)
            touched = np.unique(np.concatenate([choice.columns[rows].ravel() for _, choice, rows in broken]))
            block.push_bounds(touched)
            tried.append((_solve_exactly(block), block.low, block.high))
            if tried[0][0] <= value + noticeable:
                break
        value, block.low, block.high = min(tried, key=lambda attempt: attempt[0])
        if value < tried[-1][0]:
            block.push_bounds(touched)
            value = _solve_exactly(block)
        rounds += 1
    return None


def release(block: Block) -> None:
    """Opens every option again."""
    if block.program.choices:
        columns = np.unique(np.concatenate([choice.columns.ravel() for choice in block.program.choices]))
        block.low[:, columns] = block.program.low[block.scenarios][:, columns]
        block.high[:, columns] = block.program.high[block.scenarios][:, columns]
        block.push_bounds(columns)


def _decide(
    block: Block, scenario: int, choice: Choice, rows: Indices, leading: Floats, share: float, contrary: bool
) -> None:
    """Keeps the best option of each row, or raises it to its floor if it has reached `share` of that."""
    columns = choice.columns[rows]
    values = leading[columns]
    if choice.floor is not None:
        keep = values > np.maximum(share * choice.floor[rows], IN_USE)
        block.low[scenario, columns[keep]] = choice.floor[rows][keep]
    else:
        merit = values if choice.merit is None else choice.merit(leading)[rows]
        keep = np.zeros(columns.shape, dtype=bool)
        keep[np.arange(len(rows)), np.argsort(-merit, axis=1, kind="stable")[:, int(contrary)]] = True
    block.high[scenario, columns[~keep]] = block.low[scenario, columns[~keep]] = 0.0


def _solve_exactly(block: Block) -> float:
    value = block.solve()
    for _ in range(TANGENT_ROUNDS if block.program.squares else 0):
        if value == np.inf or not block.add_tangents(block.point(), PRECISION):
            break
        value = block.solve()
    return value
