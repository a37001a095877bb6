"""Measures the memory of the daemon's planner process over a simulated month, and prints a Markdown table.

usage: python benchmarks/planner_memory.py SITE START [--days N] [--release FOLDER]

A backtest sends its requests to the real planner process. `FOLDER` is a copy of an earlier release, as `git
archive` gives it, and is measured over the first week in the same way.
"""

import argparse
import asyncio
import os
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest.mock import patch

import psutil

from controller.api import backtest
from controller.runtime.planner_process import PlannerProcess

WEEK_S = 7 * 86400


def most_mb_by_week(site_file, start, days):
    """Return the most resident memory of the planner process after any plan of each week."""
    most_mb, started = {}, []

    class InItsProcess:
        def __init__(self, site, *_, **__):
            self.process, self.first_s = PlannerProcess(site, Path(cache)), None
            started.append(self.process)

        def make(self, request):
            plan = runner.run(self.process.plan(request))
            self.first_s = self.first_s or request.time_s
            week, (child,) = int((request.time_s - self.first_s) // WEEK_S), psutil.Process().children()
            most_mb[week] = max(most_mb.get(week, 0.0), child.memory_info().rss / 1e6)
            return None, plan

    with tempfile.TemporaryDirectory() as cache, asyncio.Runner() as runner:
        with patch("controller.runtime.planmaker.PlanMaker", InItsProcess):
            result = backtest(site_file, start, days)
        for process in started:
            runner.run(process.stop())
    return result["replans"], list(most_mb.values())


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("site", type=Path)
    parser.add_argument("start")
    parser.add_argument("--days", type=int, default=28)
    parser.add_argument("--release", type=Path)
    parser.add_argument("--row", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if not options.row:
        print("| Version | Plans | Most MB in each week |\n|---|--:|---|", flush=True)
    if options.release:
        command = [__file__, options.site.resolve(), options.start, "--days", "7", "--row", "The release"]
        environment = os.environ | {"PYTHONPATH": str(options.release.resolve())}
        subprocess.run([sys.executable, *command], env=environment, check=True)
    plans, most_mb = most_mb_by_week(options.site, options.start, options.days)
    print(f"| {options.row or 'This checkout'} | {plans} | {', '.join(f'{it:.0f}' for it in most_mb)} |")


if __name__ == "__main__":
    main()
