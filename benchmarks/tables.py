"""Reads years of quarter-hours as a German export has them, against pandas told the exact format.

    python benchmarks/tables.py

Fails if time or memory for ten years is more than twice what one year predicts.
"""

import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from datetime import datetime
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd

from controller.series.files import Files
from controller.series.interval_series import IntervalSeries
from controller.site.series import Table

ZONE = ZoneInfo("Europe/Berlin")
START_S = datetime(2014, 1, 1, tzinfo=ZONE).timestamp()
ROWS_A_YEAR = 365 * 96


def write(path: Path, years: int) -> None:
    powers_kw = np.random.default_rng(1).uniform(0, 900, years * ROWS_A_YEAR)
    with path.open("w") as file:
        file.write("Zeit;kW\n")
        for row, power_kw in enumerate(powers_kw):
            number = f"{power_kw:.2f}".replace(".", ",")
            file.write(f"{datetime.fromtimestamp(START_S + 900 * row, ZONE):%d.%m.%Y %H:%M};{number}\n")


def with_emsd(path: Path) -> IntervalSeries:
    return Files(ZONE).series(Table(file=path, column="kW")).track


def with_pandas(path: Path) -> object:
    table = pd.read_csv(path, sep=";", decimal=",")
    return pd.to_datetime(table["Zeit"], format="%d.%m.%Y %H:%M").dt.tz_localize(ZONE, ambiguous="infer")


def cpu_s(work: Callable[[], object]) -> float:
    def once() -> float:
        start_s = time.process_time()
        work()
        return time.process_time() - start_s

    return min(once() for _ in range(3))


def peak_mb(work: Callable[[], object]) -> float:
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def main() -> None:
    costs = []
    print("years     rows  emsd s  pandas s  ratio  emsd peak MB")
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "load.csv"
        for years in (1, 10):
            write(path, years)
            own_s, peer_s = cpu_s(partial(with_emsd, path)), cpu_s(partial(with_pandas, path))
            memory_mb = peak_mb(partial(with_emsd, path))
            print(
                f"{years:5} {years * ROWS_A_YEAR:8} {own_s:7.2f}",
                f"{peer_s:9.2f} {own_s / peer_s:6.1f} {memory_mb:13.0f}",
            )
            costs.append(np.array([own_s, memory_mb]) / years)
        track = with_emsd(path)
    edges_s = START_S + 900 * np.arange(60 * 96 + 1.0)
    print(f"60 days of quarter-hours from the cache: {cpu_s(partial(track.means, edges_s)) * 1000:.2f} ms")
    if (costs[1] > 2 * costs[0]).any():
        sys.exit("reading does not scale linearly")


if __name__ == "__main__":
    main()
