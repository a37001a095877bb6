"""Puts what the charts draw into one form, whether it is planned, measured or backtested."""

from collections.abc import Collection, Iterable, Mapping
from math import nan
from typing import Any

import numpy as np

from controller.planning.plan import Plan
from controller.runtime.averaging import LEVELS
from controller.runtime.reporting.document import Document
from controller.runtime.reporting.recording import DRAWN, Columns, Recording
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.site.model import BUILT_IN_BUSES, SeriesKey, Site

Listed = dict[str, dict[str, list[float]]]
BAND = (0.1, 0.9)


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


def _drawn(columns: Mapping[str, Mapping[str, Floats]], buses: Iterable[str]) -> Columns:
    wanted = (*(f"{bus}_kw" for bus in buses), *DRAWN)
    return {name: {key: each[key] for key in wanted if key in each} for name, each in columns.items()}


def averaged(recording: Recording, edges_s: Floats, site: Site) -> Timeline:
    """Average from the first record to the last, with null for the steps between that have none."""
    if not recording:
        return Timeline(time=[], hours=[], assets={})
    first_s, end_s = recording.starts_s[0], recording.ends_s[-1]
    grid = TimeGrid(np.unique(edges_s.clip(first_s, end_s)), site.timezone)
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
        name: {column: average(column, values) for column, values in each.items()}
        for name, each in _drawn(recording.columns, site.carriers).items()
    }
    return _timeline(grid, columns)


def outlook_of(plan: Plan, buses: Collection[str] = tuple(BUILT_IN_BUSES)) -> Outlook:
    is_uncertain = len(plan.probabilities) > 1
    low, high = (_listed(_quantiles(plan, buses, share)) if is_uncertain else {} for share in BAND)
    expected = _timeline(plan.grid, _drawn(with_series(plan.expected, plan.series), buses))
    return Outlook(**dict(expected), low=low, high=high, front=plan.document().get("front"))


def _timeline(grid: TimeGrid, columns: Columns) -> Timeline:
    return Timeline(time=list(map(iso, grid.starts_s)), hours=grid.hours.tolist(), assets=_listed(columns))


def _quantiles(plan: Plan, buses: Iterable[str], share: float) -> Columns:
    return {
        name: {
            column: np.quantile(values, share, axis=0, weights=plan.probabilities, method="inverted_cdf")
            for column, values in columns.items()
        }
        for name, columns in _drawn(plan.assets, buses).items()
    }


def _listed(columns: Columns) -> Listed:
    return {
        name: {column: (values.round(4) + 0.0).tolist() for column, values in each.items()}
        for name, each in columns.items()
    }
