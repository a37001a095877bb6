"""Lists the commitments that lie one move from another."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from controller.planning.program import Matrix, Program
from controller.series.timegrid import Floats


@dataclass(frozen=True)
class Candidates:
    """Commitments, as a row of changes each. Most columns stay as they are in `base`."""

    base: Floats
    changes: Matrix

    def __getitem__(self, pick: int) -> Floats:
        entries, commitment = slice(*self.changes.indptr[pick : pick + 2]), self.base.copy()
        commitment[self.changes.indices[entries]] += self.changes.data[entries]
        return commitment

    def times(self, slopes: Floats) -> Floats:
        products: Floats = self.changes @ slopes + self.base @ slopes
        return products


class Neighbourhood:
    def __init__(self, program: Program) -> None:
        columns = program.commitment
        self._switches = [(switch, np.searchsorted(columns, switch.columns)) for switch in program.switches]
        # The columns' own bounds become rules too.
        self._rules = sparse.vstack([program.rules.matrix[:, columns], sparse.eye_array(len(columns))], "csc")
        self._low = np.append(program.rules.low[0], program.low[0, columns]) - 1e-9
        self._high = np.append(program.rules.high[0], program.high[0, columns]) + 1e-9

    def around(self, base: Floats, steps: range) -> Candidates:
        """Return every move within these steps that keeps the rules."""
        found = []
        for switch, places in self._switches:
            own = Matrix(switch.moves(base[places], steps) - base[places].astype(np.int8))
            found.append(Matrix((own.data * 1.0, places[own.indices], own.indptr), (own.shape[0], len(base))))
        changes = sparse.vstack(found, "csr")
        moved = (changes @ self._rules.T).tocoo()
        sums = (self._rules @ base)[moved.col] + moved.data
        breakers = moved.row[(sums < self._low[moved.col]) | (sums > self._high[moved.col])]
        return Candidates(base, changes[np.setdiff1d(np.flatnonzero(np.diff(changes.indptr)), breakers)])
