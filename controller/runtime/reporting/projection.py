"""Carries the bill on to the end of its billing month.

The plan gives the flow and the prices as far as it reaches. Each later quarter-hour is taken to be like the
one a week before, or else like the one a day before, or else like the mean. These flows are metered by the
tariff itself, so tiers, time-of-use periods and demand charges all come out as they would.
"""

import asyncio

import numpy as np

from controller.planning.plan import Plan
from controller.runtime.observations import QUARTER_S
from controller.series.timegrid import Floats
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff, Usage

DAY_STEPS = 96
WEEK_STEPS = 7 * DAY_STEPS


async def projected(
    tariff: Tariff, standing: Standing, now_s: float, last_week: Usage, plan: Plan | None
) -> Standing | None:
    """Return the standing at the month's end, or None if nothing tells the flow and its prices."""
    first_s, end_s = now_s - now_s % QUARTER_S, tariff.calendar.day_at(now_s).month_end_s
    starts_s = np.arange(first_s - WEEK_STEPS * QUARTER_S, end_s, QUARTER_S)
    paths = list(last_week.series)
    table = _sampled(last_week, paths, starts_s)
    if plan and tariff.asset in plan.expected:
        series = {path: np.zeros(len(plan.grid)) for path in paths} | tariff.series_in(plan.series)
        planned = _sampled(
            Usage.on(plan.grid, plan.expected[tariff.asset]["power_kw"], series), paths, starts_s
        )
        table = np.where(np.isnan(planned), table, planned)
    if np.isnan(table).all(axis=0).any():
        return None
    mean = np.nanmean(table, axis=0)
    for first in range(WEEK_STEPS, len(starts_s), DAY_STEPS):
        day = np.arange(first, min(first + DAY_STEPS, len(starts_s)))
        for stand_in in (table[day - WEEK_STEPS], table[day - DAY_STEPS], mean):
            table[day] = np.where(np.isnan(table[day]), stand_in, table[day])
        power_kw, *values = table[day].T
        spans_s = starts_s[day].clip(min=now_s), (starts_s[day] + QUARTER_S).clip(max=end_s)
        standing = tariff.after(standing, Usage(*spans_s, power_kw, dict(zip(paths, values, strict=True))))
        await asyncio.sleep(0)
    return standing


def _sampled(usage: Usage, paths: list[str], starts_s: Floats) -> Floats:
    """Return the flow and each series at the end of each quarter-hour, with NaN where no step lies."""
    table, times_s = np.full((len(starts_s), 1 + len(paths)), np.nan), starts_s + QUARTER_S - 1
    if len(usage.starts_s):
        steps = np.searchsorted(usage.starts_s, times_s, side="right") - 1
        within = (steps >= 0) & (times_s < usage.ends_s[steps])
        columns = np.column_stack([usage.power_kw, *(usage.series[path] for path in paths)])
        table[within] = columns[steps[within]]
    return table
