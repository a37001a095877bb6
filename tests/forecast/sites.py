"""Made-up sites whose truth is known, for the tests of forecasts."""

from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np

from controller.forecast.forecaster import Forecaster
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid, iso
from controller.site.loading import site_from_data

GRID = {"type": "grid", "import_max_kw": 500, "import_price": 0.3}


def at(text, zone="Europe/Berlin"):
    return datetime.fromisoformat(text).replace(tzinfo=ZoneInfo(zone)).timestamp()


def span(start, days, zone="Europe/Berlin", step_s=3600):
    return TimeGrid.regular(at(start, zone), round(days * 86400 / step_s), step_s, ZoneInfo(zone))


def clock(grid):
    return np.array([moment.hour + moment.minute / 60 for moment in grid.local])


def wander(grid, seed, memory_h=12):
    """Noise of unit variance that remembers."""
    kept = np.exp(-grid.hours[0] / memory_h)
    values = np.random.default_rng(seed).standard_normal(len(grid))
    for step in range(1, len(values)):
        values[step] = kept * values[step - 1] + np.sqrt(1 - kept**2) * values[step]
    return values


def office(grid, workdays=range(5), closed=()):
    """20 kW, and 100 kW from 8 to 17 on working days."""
    works = np.array([day.weekday() in workdays and str(day.date()) not in closed for day in grid.local])
    return 20.0 + 80 * (works & (clock(grid) >= 8) & (clock(grid) < 17))


def table(folder, grid, **columns):
    """Writes the columns to one file and returns a series for each."""
    name = f"{'-'.join(columns)}.csv"
    rows = zip(map(iso, grid.starts_s), *columns.values(), strict=True)
    lines = [",".join([time, *("" if np.isnan(v) else f"{v:.5f}" for v in values)]) for time, *values in rows]
    folder.mkdir(exist_ok=True)
    (folder / name).write_text("\n".join([",".join(["time", *columns]), *lines]) + "\n")
    return {column: {"file": name, "column": column} for column in columns}


def forecaster(folder, assets, timezone="Europe/Berlin", **keys):
    site = site_from_data({"name": "test", "timezone": timezone, "assets": assets, **keys}, folder)
    return Forecaster(site, SeriesSource(site))


def look(made, when, foresight="deterministic", hours=24, step_s=3600, **options):
    grid = span(when, hours / 24, made.site.timezone.key, step_s)
    return made.scenario_set(grid, grid.start_s, foresight, **options)
