"""What demand charges add to the time of a plan, and whole months' backtests against SAM's bill.

usage: python -m benchmarks.tariffs time SHARED_FOLDER [--repeats N] [--site NAME]
       python -m benchmarks.tariffs bills RECORD... [--strategy S]
"""

import argparse
import gc
import json
import time
from datetime import date
from pathlib import Path
from statistics import median

import numpy as np

from controller.planning.planner import make_plan
from controller.planning.single_plan import problem_of
from controller.simulation.backtest import run_backtest, span_of
from controller.site.document import read_document
from controller.site.loading import site_from_data
from controller.site.times import parse_time
from tests.tariff.sam import ZONE, monthly_bills

STARTS = {
    name: [f"{year}-{month:02}-10" for month in range(1, 13)]
    for name, year in (("factory", 2024), ("campus", 2023))
}
THREE_CHARGES = [
    {"price_per_kw": 10},
    {"price_per_kw": 20, "during": {"daily": {"16:00": 1, "21:00": 0}}},
    {"price_per_kw": 4, "during": {"daily": {"14:00": 1, "16:00": 0, "21:00": 1, "23:00": 0}}},
]
MONTH, DAYS = date(2018, 7, 1), 31
WORKS = {
    "hall": {"type": "load", "demand_kw": {"daily": {"00:00": 90, "07:15": 260, "12:30": 310, "18:45": 140}}},
    "roof": {
        "type": "pv",
        "rated_kw": 400,
        "available_kw": {"daily": {"09:00": 150, "11:00": 380, "14:00": 120, "17:00": 0}},
    },
    "battery": {"type": "battery", "capacity_kwh": 120, "charge_max_kw": 40, "discharge_max_kw": 40},
}


def timed_plan(path, start, charges, repeats):
    """Return the least processor time of a plan, and its expected peak."""
    data = read_document(path).plain()
    data["assets"]["grid"] |= {"peak_price_per_kw": 0, "demand_charges": charges}
    site = site_from_data(data, path.parent)
    problem, times_s = problem_of(site, parse_time(start, site.timezone).timestamp()), []
    for _ in range(repeats):
        gc.collect()
        began_s = time.process_time()
        plan = make_plan(problem)
        times_s.append(time.process_time() - began_s)
    return min(times_s), float(plan.probabilities @ plan.assets["grid"]["power_kw"].max(axis=1).clip(min=0))


def compare_times(options):
    print(
        "| Site | Peaks paid for | None, s | Three, s | Ratio | Median day | Worst day |\n|---|---|"
        + "---:|" * 5
    )
    for name in options.site or STARTS:
        path, starts = options.shared / f"sites/{name}.yaml", STARTS[name]
        none, peaks_kw = np.transpose([timed_plan(path, start, [], options.repeats) for start in starts])
        for label, share in (("half", 0.5), ("none", 0.0)):
            three = np.array(
                [
                    timed_plan(
                        path,
                        start,
                        [each | {"initial_kw": share * kw} for each in THREE_CHARGES],
                        options.repeats,
                    )[0]
                    for start, kw in zip(starts, peaks_kw, strict=True)
                ]
            )
            figures = (
                none.mean(),
                three.mean(),
                three.sum() / none.sum(),
                median(three / none),
                max(three / none),
            )
            print(
                f"| {name} | {label} | " + " | ".join(f"{figure:.2f}" for figure in figures) + " |",
                flush=True,
            )


def compare_bills(options):
    print("| Record | emsd | SAM | Difference |\n|---|" + "---:|" * 3)
    for path in options.records:
        grid = {"type": "grid", "import_max_kw": 500, "export_max_kw": 500, "tariff": {"urdb": str(path)}}
        site = site_from_data({"name": "works", "timezone": ZONE, "assets": {"grid": grid} | WORKS})
        run = run_backtest(site, span_of(site, MONTH, DAYS), options.strategy)
        year_kw, first = np.zeros(365 * 96), 96 * (MONTH - date(2018, 1, 1)).days
        year_kw[first : first + 96 * DAYS] = run.columns["grid"]["power_kw"]
        sams = monthly_bills(json.loads(path.read_text()), year_kw)[MONTH.month - 1]
        mine = sum(run.accounts.cost_parts["grid"].values())
        print(f"| {path.stem} | {mine:,.2f} | {sams:,.2f} | {100 * abs(mine / sams - 1):.4f} % |", flush=True)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    commands = parser.add_subparsers(required=True)
    timing, bills = commands.add_parser("time"), commands.add_parser("bills")
    timing.add_argument("shared", type=Path)
    timing.add_argument("--repeats", type=int, default=2)
    timing.add_argument("--site", action="append", choices=STARTS)
    timing.set_defaults(run=compare_times)
    bills.add_argument("records", type=Path, nargs="+")
    bills.add_argument("--strategy", default="rules")
    bills.set_defaults(run=compare_bills)
    options = parser.parse_args()
    options.run(options)


if __name__ == "__main__":
    main()
