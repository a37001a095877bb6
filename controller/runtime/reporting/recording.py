"""Reads recorded steps from the archive into columns."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from controller.runtime.averaging import Row
from controller.runtime.database import Archive
from controller.runtime.observations import QUARTER_S
from controller.series.timegrid import Floats
from controller.site.model import Site

Columns = dict[str, dict[str, Floats]]
STEPS_S = (QUARTER_S, 60, 3600)
"""Minutes stand in for the quarter-hour that is still running, and hours where nothing finer is kept."""
DRAWN = ("soc", "temperature_c", "planned_kw", "import_price", "export_price")
"""What charts show beside the flow into each bus."""


@dataclass(frozen=True)
class Recording:
    """Steps that may have gaps between them. NaN is a value that was not recorded."""

    starts_s: Floats
    hours: Floats
    columns: Columns

    def __len__(self) -> int:
        return len(self.hours)

    @property
    def ends_s(self) -> Floats:
        return self.starts_s + (3600 * self.hours).round()

    def column(self, name: str, key: str) -> Floats:
        values = self.columns.get(name, {}).get(key)
        return np.full(len(self), np.nan) if values is None else values


def read_recording(
    archive: Archive, site: Site, from_s: float, to_s: float, steps_s: Sequence[int] = STEPS_S
) -> Recording:
    """Read the steps that start within a span. Each later length fills the time before and after the rest."""
    steps: list[tuple[float, int, Row]] = []

    def read(step_s: int, first_s: float, before_s: float) -> list[tuple[float, int, Row]]:
        rows = archive.history(step_s, first_s, before_s) if first_s < before_s else ()
        return [(start_s, step_s, row) for start_s, row in rows]

    for step_s in steps_s:
        if steps:
            earlier = read(step_s, from_s, steps[0][0] - step_s + 1)
            steps = earlier + steps + read(step_s, steps[-1][0] + steps[-1][1], to_s)
        else:
            steps = read(step_s, from_s, to_s)
    starts_s, lengths_s = np.array([step[:2] for step in steps], dtype=float).reshape(-1, 2).T
    return Recording(starts_s, lengths_s / 3600, _columns(site, [row for _, _, row in steps]))


def _columns(site: Site, rows: Sequence[Row]) -> Columns:
    # An asset's rows nearly all have the same keys, so each such group is converted in one go.
    groups: dict[tuple[str, tuple[str, ...]], list[tuple[float, ...]]] = defaultdict(list)
    for index, row in enumerate(rows):
        for name, cells in row.items():
            groups[name, tuple(cells)].append((index, *cells.values()))
    columns: Columns = {name: {} for name in site.assets}
    for (name, keys), group in groups.items():
        if name in columns:
            indices, *table = np.array(group, dtype=float).T
            for key, values in zip(keys, table, strict=True):
                columns[name].setdefault(key, np.full(len(rows), np.nan))[indices.astype(int)] = values
    return columns


def joined(parts: Sequence[Recording]) -> Recording:
    """Join recordings that follow one another."""
    columns: Columns = {}
    paths = {(name, key): None for it in parts for name, keys in it.columns.items() for key in keys}
    for name, key in paths:
        columns.setdefault(name, {})[key] = np.concatenate([part.column(name, key) for part in parts])
    starts_s = np.concatenate([np.empty(0), *(part.starts_s for part in parts)])
    return Recording(starts_s, np.concatenate([np.empty(0), *(part.hours for part in parts)]), columns)


def first_record_s(archive: Archive) -> float | None:
    firsts = (next(archive.history(step_s), None) for step_s in STEPS_S)
    return min((first[0] for first in firsts if first), default=None)
