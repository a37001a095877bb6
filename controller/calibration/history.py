"""Reads measurements from the daemon's state."""

import sqlite3
from collections import defaultdict, deque
from collections.abc import Collection
from math import inf
from pathlib import Path

import numpy as np

from controller.calibration.record import Measurements
from controller.runtime.averaging import Row
from controller.runtime.database import Archive
from controller.series.timegrid import Floats, TimeGrid
from controller.site.errors import InputError
from controller.site.model import Site
from drivers.times import DAY_S

STEP_S = 900
DEFAULT_DAYS = 56
"""Long enough for a building's weather to vary, and short enough for a battery not to age meanwhile."""


def read_history(
    site: Site, folder: Path, assets: Collection[str], days: int = DEFAULT_DAYS, until_s: float = inf
) -> Measurements:
    """Read the last days of these assets' quarter-hours. The daemon may be running."""
    archive, rows = Archive(folder), deque[tuple[float, Row]]()
    if not archive.path.is_file():
        remedy = "give the --state-dir that `emsd run` was given, or a --trace"
        raise InputError("there is no state here", remedy, archive.path)
    try:
        for time_s, row in archive.history(STEP_S, to_s=until_s):
            rows.append((time_s, {name: row[name] for name in assets if name in row}))
            while rows[0][0] <= time_s - days * DAY_S:
                rows.popleft()
    except (sqlite3.Error, ValueError) as error:
        cause = f"the state cannot be read: {error}"
        raise InputError(cause, "check the file and its permissions", archive.path) from None

    start_s, last_s = (rows[0][0], rows[-1][0]) if rows else (0.0, 0.0)
    grid = TimeGrid.regular(start_s, round((last_s - start_s) / STEP_S) + 1, STEP_S, site.timezone)
    columns: dict[str, dict[str, Floats]] = defaultdict(dict)
    for time_s, row in rows:
        for name, values in row.items():
            for key, value in values.items():
                if key not in columns[name]:
                    columns[name][key] = np.full(len(grid), np.nan)
                columns[name][key][round((time_s - start_s) / STEP_S)] = value
    metered = {name: device.readable for name, device in site.devices.items()}
    return Measurements(grid, dict(columns), metered or None)
