"""Gathers the site's recent weeks, from which a plan learns what may follow its horizon."""

import numpy as np

from controller.forecast.scenario_set import ErrorPaths, Observations, Past, pool_of
from controller.forecast.scenarios import WEIGHTS
from controller.forecast.series_forecaster import SeriesForecaster
from controller.forecast.timeline import DAY, SLOT_S, Calendar, Timeline
from controller.network.topology import POWER
from controller.series.source import SeriesSource
from controller.series.timegrid import Floats, TimeGrid
from controller.site.roles import Forecasted

LEAST_DAYS = 4
FAILURE_CHANCE = 0.3
"""How often a forecast of sun and wind is taken to say nothing, as in an outage or a change of weather."""
FAILURE_PATHS = 28
FAILURE_WITHIN_H = 2.0


def recent_past(source: SeriesSource, calendar: Calendar, now_s: float, seen: Observations) -> Past | None:
    """Return the whole days since the first known level, or None if there are too few."""
    site = source.site
    timeline = Timeline.around(TimeGrid.regular(now_s, 1, SLOT_S, site.timezone), now_s, calendar)
    level_forecaster, now, levels_kw = SeriesForecaster(source, timeline, now_s, seen), timeline.now, {}
    for name, asset in site.of(Forecasted).items():
        values = level_forecaster.measured(name, asset)[:now]
        if (stated := getattr(asset, asset.level_key)) is not None:
            values = np.where(np.isnan(values), source.values(stated, timeline.grid, now_s)[0, :now], values)
        if np.isfinite(values).any():
            levels_kw[name] = values
    first = max((int(np.isfinite(values).argmax()) for values in levels_kw.values()), default=now)
    if (days := (now - first) // DAY) < LEAST_DAYS:
        return None
    first, net_kw, supply_kw = now - days * DAY, dict[str, Floats](), np.zeros(days * DAY)
    for name, values in levels_kw.items():
        asset = site.of(Forecasted)[name]
        pool, level_kw = pool_of(site, asset.main_bus), np.nan_to_num(_filled(values[first:]))
        net_kw[pool] = net_kw.get(pool, 0.0) + (level_kw if asset.consumes else -level_kw)
        supply_kw += level_kw * (pool == POWER and not asset.consumes)
    tariff = {
        path: _filled(source.values(form, timeline.grid, now_s)[0, first:now])
        for (name, path), form in site.series.items()
        if name == site.grid_name and path.endswith(("price", "during"))
    }
    return Past(float(timeline.grid.starts_s[first]), days, net_kw, supply_kw, tariff)


def error_paths(demand_kw: Floats, supply_kw: Floats, past: Past | None, grid: TimeGrid) -> ErrorPaths:
    """Return net demand by each earlier day's forecast errors, and with each recent day's sun and wind.

    Past errors alone make the tail too thin: a calm day's errors cannot show how a windy forecast fails.
    """
    if past is None or not past.supply_kw.any():
        return ErrorPaths(WEIGHTS, demand_kw - supply_kw)
    slots = ((grid.starts_s + 1800 * grid.hours - past.start_s) // SLOT_S).astype(np.int64)
    count = min(FAILURE_PATHS, past.days)
    earlier_kw = past.supply_kw.take(
        slots % DAY + DAY * (slots // DAY - slots[-1] // DAY - 1 - np.arange(count)[:, None]), mode="wrap"
    )
    trusted = np.exp(-(grid.starts_s - grid.start_s) / 3600 / FAILURE_WITHIN_H)
    failed_kw = trusted * (WEIGHTS @ supply_kw) + (1 - trusted) * earlier_kw
    return ErrorPaths(
        np.append((1 - FAILURE_CHANCE) * WEIGHTS, np.full(count, FAILURE_CHANCE / count)),
        np.vstack([demand_kw - supply_kw, demand_kw[:count] - failed_kw]),
    )


def _filled(values: Floats) -> Floats:
    """Fill each gap with the mean of that time of day. NaN stays where that was never known."""
    table = values.reshape(-1, DAY)
    known = np.isfinite(table)
    with np.errstate(invalid="ignore"):
        means = np.where(known, table, 0.0).sum(axis=0) / known.sum(axis=0)
    return np.where(known, table, means).ravel()
