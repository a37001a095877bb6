"""Means over steps of the clock, for history, forecasts and traces."""

from collections.abc import Mapping

Row = dict[str, dict[str, float]]
"""Values by asset and column."""
LEVELS = frozenset(("soc", "temperature_c"))
"""These are taken at the step's end."""


class Averager:
    def __init__(self, step_s: float) -> None:
        self.step_s = step_s
        self._start_s = 0.0
        self._sums: dict[str, dict[str, list[float]]] = {}
        """Each column's integral over time, and that time."""

    def add(
        self, time_s: float, for_s: float, row: Mapping[str, Mapping[str, float]]
    ) -> tuple[float, Row] | None:
        """Count values that hold from `time_s` on. Return the step before, once a new one begins."""
        start_s = time_s - time_s % self.step_s
        finished = self.close() if start_s != self._start_s else None
        self._start_s = start_s
        for asset, columns in row.items():
            sums = self._sums.setdefault(asset, {})
            for column, value in columns.items():
                if column in LEVELS or (total := sums.get(column)) is None:
                    sums[column] = [value * for_s, for_s]
                else:
                    total[0] += value * for_s
                    total[1] += for_s
        return finished

    def close(self) -> tuple[float, Row] | None:
        row = {
            asset: {column: total / for_s for column, (total, for_s) in sums.items()}
            for asset, sums in self._sums.items()
            if sums
        }
        self._sums = {}
        return (self._start_s, row) if row else None
