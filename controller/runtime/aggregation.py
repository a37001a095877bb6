"""Turns ticks into history: means over minutes, quarter-hours and hours, with the plan beside them."""

from collections.abc import Iterator
from typing import NamedTuple

from controller.planning.plan import Plan
from controller.runtime.accounts import asset_accounts
from controller.runtime.averaging import Averager, Row
from controller.runtime.observations import QUARTER_S
from controller.site.model import Site

PlannedColumn = tuple[str, str, list[float]]
"""An asset, a column of its history, and a value for each step of a plan."""


class Period(NamedTuple):
    step_s: int
    start_s: float
    means: Row


class HistoryAggregator:
    def __init__(self, site: Site) -> None:
        self._accounts = asset_accounts(site)
        self._minutes, self._longer = Averager(60), [Averager(QUARTER_S), Averager(3600)]
        self._plan: Plan | None = None
        self._planned: list[PlannedColumn] = []
        self.skipped_s = 0.0
        """How much longer the running minute's values have held, in ticks that were left out."""

    def continue_from(self, before: "HistoryAggregator") -> None:
        self._minutes, self._longer = before._minutes, before._longer

    def add(self, time_s: float, for_s: float, measured: Row, plan: Plan | None) -> list[Period]:
        """Count a tick, and return the periods that it has completed."""
        if (minute := self._minutes.add(time_s, for_s, measured)) is None:
            return []
        (start_s, means), held_s, self.skipped_s = minute, 60 + self.skipped_s, 0.0
        if plan:
            self._add_planned(means, plan, start_s)
        finished = [Period(60, start_s, means)]
        for averager in self._longer:
            averager.add(start_s, held_s, means)
            if time_s // averager.step_s != start_s // averager.step_s and (closed := averager.close()):
                finished.append(Period(int(averager.step_s), *closed))
        return finished

    def _is_recorded(self, name: str, key: str) -> bool:
        return key.endswith(("price", "kg_per_kwh")) or key in self._accounts[name].recorded_series

    def _add_planned(self, row: Row, plan: Plan, start_s: float) -> None:
        if (step := plan.grid.step_at(max(start_s, plan.grid.start_s))) is None:
            return
        if plan is not self._plan:
            self._plan, self._planned = plan, list(self._recorded_columns(plan))
        for name, key, values in self._planned:
            if name in row:
                row[name][key] = values[step]

    def _recorded_columns(self, plan: Plan) -> Iterator[PlannedColumn]:
        for (name, key), values in plan.series.items():
            if name in self._accounts and self._is_recorded(name, key) and values.any():
                yield name, key, values.tolist()
        for name, columns in plan.expected.items():
            if (column := self._accounts[name].flow_column) in columns:
                yield name, "planned_kw", columns[column].tolist()
