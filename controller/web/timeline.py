"""One form for what the charts draw, whether it is planned, measured or backtested."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import nan
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from controller.planning.plan import Plan
from controller.runtime.averaging import LEVELS
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.site.model import SeriesKey
from controller.web.replies import Document

Columns = dict[str, dict[str, Floats]]
Listed = dict[str, dict[str, list[float]]]
DRAWN = ("power_kw", "heat_kw", "soc", "temperature_c", "planned_kw", "import_price", "export_price")
BAND = (0.1, 0.9)


@dataclass(frozen=True)
class Recording:
    """Steps that may have gaps between them. NaN is a value that was not recorded."""

    starts_s: Floats
    hours: Floats
    columns: Columns


class Timeline(Document):
    time: list[str]
    """The start of each step."""
    hours: list[float]
    assets: Listed
    """Means over each step, levels at its end, and the grid's prices. Null where nothing is known."""


class Outlook(Timeline):
    low: Listed
    """The tenth percentile over the scenarios. Empty with one scenario."""
    high: Listed
    """The ninetieth."""
    front: dict[str, Any] | None
    """Cost against emissions, where the plan was chosen from such a front."""


def with_series(columns: Mapping[str, Mapping[str, Floats]], series: Mapping[SeriesKey, Floats]) -> Columns:
    merged = {name: dict(each) for name, each in columns.items()}
    for (name, key), values in series.items():
        merged.setdefault(name, {})[key] = values
    return merged


def averaged(recording: Recording, edges_s: Floats, zone: ZoneInfo) -> Timeline:
    """From the first record to the last, with null for the steps between that have none."""
    if not len(recording.hours):
        return Timeline(time=[], hours=[], assets={})
    first_s, end_s = recording.starts_s[0], recording.starts_s[-1] + round(recording.hours[-1] * 3600)
    grid = TimeGrid(np.unique(edges_s.clip(first_s, end_s)), zone)
    steps = np.searchsorted(grid.edges_s, recording.starts_s, side="right") - 1

    def average(column: str, values: Floats) -> Floats:
        known, result = ~np.isnan(values), np.full(len(grid), nan)
        if column in LEVELS:
            result[steps[known]] = values[known]
            return result
        hours = recording.hours[known]
        sums = np.bincount(steps[known], values[known] * hours, len(grid))
        weights = np.bincount(steps[known], hours, len(grid))
        np.divide(sums, weights, out=result, where=weights > 0)
        return result

    columns = {
        name: {column: average(column, values) for column, values in each.items() if column in DRAWN}
        for name, each in recording.columns.items()
    }
    return _timeline(grid, columns)


def outlook_of(plan: Plan) -> Outlook:
    low, high = (_listed(_quantiles(plan, share)) if len(plan.probabilities) > 1 else {} for share in BAND)
    expected = _timeline(plan.grid, with_series(plan.expected, plan.series))
    return Outlook(**dict(expected), low=low, high=high, front=plan.document().get("front"))


def _timeline(grid: TimeGrid, columns: Columns) -> Timeline:
    return Timeline(time=list(map(iso, grid.starts_s)), hours=grid.hours.tolist(), assets=_listed(columns))


def _quantiles(plan: Plan, share: float) -> Columns:
    return {
        name: {
            column: np.quantile(values, share, axis=0, weights=plan.probabilities, method="inverted_cdf")
            for column, values in columns.items()
            if column in DRAWN
        }
        for name, columns in plan.assets.items()
    }


def _listed(columns: Columns) -> Listed:
    return {
        name: {column: (each[column].round(4) + 0.0).tolist() for column in DRAWN if column in each}
        for name, each in columns.items()
    }
