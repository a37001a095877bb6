"""Lists the commitments that lie one move from another."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.typing import NDArray

from controller.planning.program import Flags, Indices, Matrix, Program, UnitSwitch
from controller.series.timegrid import Floats

Block = tuple[NDArray[np.number], Indices]
"""Changes, one candidate a row, and the places in the commitment that they are for."""
BASE = 0
"""The candidate that changes nothing."""


@dataclass(frozen=True)
class Candidates:
    """Commitments, as a row of changes each. Most columns stay as they are in `base`."""

    base: Floats
    changes: Matrix
    sizes: Floats
    """How many steps a move switches."""

    def __len__(self) -> int:
        return int(self.changes.shape[0])

    def __getitem__(self, pick: int) -> Floats:
        entries, commitment = slice(*self.changes.indptr[pick : pick + 2]), self.base.copy()
        commitment[self.changes.indices[entries]] += self.changes.data[entries]
        return commitment

    def times(self, slopes: Floats) -> Floats:
        """Return the product of each row of slopes (rows) and each commitment (columns)."""
        products: Floats = (self.changes @ slopes.T + slopes @ self.base).T
        return products


class Neighbourhood:
    """The `starts` are neighbours of every commitment."""

    def __init__(self, program: Program, starts: Sequence[Floats]) -> None:
        columns, self._steps, self._starts = program.commitment, program.steps, starts
        self._is_branching = np.isin(columns, program.branching)
        self._switches = [(switch, np.searchsorted(columns, switch.columns)) for switch in program.switches]
        self._units = [(it, places) for it, places in self._switches if isinstance(it, UnitSwitch)]
        self._rules, self._sides = program.commitment_rules, (program.rules.low[0], program.rules.high[0])
        self._by_column = self._rules.T.tocsr()
        self._is_fixed = program.low[0, columns] == program.high[0, columns]

    def around(self, base: Floats, steps: range) -> Candidates:
        """Return the base, the starts, and every move within these steps that keeps the rules."""
        blocks: list[Block] = [(np.array([base, *self._starts]) - base, np.arange(len(base)))]
        for values, places in self._moves(base, steps) if steps else ():
            changes = values.view(np.int8) - base[places].astype(np.int8)
            blocks.append((changes[~changes[:, self._is_fixed[places]].any(axis=1)], places))
        candidates = _stacked(blocks, len(base))
        moved, (low, high) = candidates @ self._by_column, self._sides
        sums = (self._rules @ base)[moved.indices] + moved.data
        breaches = np.flatnonzero((sums < low[moved.indices] - 1e-9) | (sums > high[moved.indices] + 1e-9))
        kept = np.diff(candidates.indptr) > 0
        kept[np.searchsorted(moved.indptr, breaches, side="right") - 1] = False
        kept[BASE] = True
        sizes = np.diff(np.append(0, self._is_branching[candidates.indices].cumsum())[candidates.indptr])
        return Candidates(base, candidates[np.flatnonzero(kept)], np.maximum(sizes[kept], 1))

    def _moves(self, base: Floats, steps: range) -> Iterator[tuple[Flags, Indices]]:
        """Yield new values, one set a row, with the places in the commitment that they are for."""
        for switch, places in self._switches:
            yield switch.moves(base[places], steps), places
        for (one, own_places), (other, other_places) in combinations(self._units, 2):
            own, others = (base[places[: self._steps]] > 0.5 for places in (own_places, other_places))
            if (exchanged := _exchanges(own, others, steps)).size:
                values = [one.with_derived(own ^ exchanged), other.with_derived(others ^ exchanged)]
                yield np.hstack(values), np.append(own_places, other_places)


def _exchanges(one: Flags, other: Flags, steps: range) -> Flags:
    """Return the steps in which two units swap their states: for one run of either, or from its start on."""
    spans = {
        (first, until)
        for on in (one, other)
        for first, end in np.flatnonzero(np.diff(on, prepend=False, append=False)).reshape(-1, 2).tolist()
        for until in (end, len(on))
        if first in steps
    }
    first, until = np.reshape(sorted(spans), (-1, 2)).T[..., None]
    exchanged: Flags = (first <= np.arange(len(one))) & (np.arange(len(one)) < until) & (one != other)
    return exchanged


def _stacked(blocks: Sequence[Block], width: int) -> Matrix:
    """Return dense blocks one below the other, each in the columns that it names."""
    values, columns, counts = [], [], [np.zeros(1, np.int64)]
    for block, places in blocks:
        rows, own = np.divmod(np.flatnonzero(block != 0), block.shape[1])
        values.append(block[rows, own] * 1.0)
        columns.append(places[own])
        counts.append(np.bincount(rows, minlength=len(block)))
    starts = np.concatenate(counts).cumsum()
    return Matrix((np.concatenate(values), np.concatenate(columns), starts), (len(starts) - 1, width))
