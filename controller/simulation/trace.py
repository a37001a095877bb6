"""What the plant did in each step of a run, and the prices that held meanwhile."""

from array import array
from collections import defaultdict
from math import inf

import numpy as np

from controller.forecast.scenario_set import ScenarioSet
from controller.runtime.averaging import Averager, Row
from controller.series.timegrid import Floats
from controller.site.model import SeriesKey

Columns = dict[str, dict[str, Floats]]
"""One value for each step, by asset and column."""


class Trace:
    def __init__(self) -> None:
        self._step = Averager(inf)
        self._values: dict[tuple[str, str], array[float]] = defaultdict(lambda: array("d"))

    def add(self, row: Row, seconds: float) -> None:
        self._step.add(0.0, seconds, row)

    def end_step(self) -> None:
        _, means = self._step.close() or (0.0, {})
        for name, columns in means.items():
            for column, value in columns.items():
                self._values[name, column].append(value >= 0.5 if column == "on" else value)

    def columns(self) -> Columns:
        columns: Columns = {}
        for (name, column), values in self._values.items():
            columns.setdefault(name, {})[column] = np.array(values)
        return columns


def expected_series(truth: ScenarioSet) -> dict[SeriesKey, Floats]:
    shape = len(truth.probabilities), len(truth.grid)
    return {key: truth.probabilities @ np.broadcast_to(values, shape) for key, values in truth.series.items()}
