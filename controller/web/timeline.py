"""One form for what the charts draw, whether it is planned, measured or backtested."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from controller.planning.plan import Plan
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.site.model import SeriesKey
from controller.web.status import Document

Columns = Mapping[str, Mapping[str, Floats]]
Listed = dict[str, dict[str, list[float]]]
DRAWN = ("power_kw", "heat_kw", "soc", "temperature_c", "planned_kw", "import_price", "export_price")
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


def timeline_of(grid: TimeGrid, columns: Columns, series: Mapping[SeriesKey, Floats]) -> Timeline:
    merged = {name: dict(each) for name, each in columns.items()}
    for (name, key), values in series.items():
        merged.setdefault(name, {})[key] = values
    return Timeline(time=list(map(iso, grid.starts_s)), hours=grid.hours.tolist(), assets=_listed(merged))


def outlook_of(plan: Plan) -> Outlook:
    low, high = (_listed(_quantiles(plan, share)) if len(plan.probabilities) > 1 else {} for share in BAND)
    expected = timeline_of(plan.grid, plan.expected, plan.series)
    return Outlook(**dict(expected), low=low, high=high, front=plan.document().get("front"))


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
