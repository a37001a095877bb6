"""Compares this checkout's CPU time and cost with those of an earlier release, and prints a Markdown table.

usage: python benchmarks/release.py RELEASE_FOLDER SHARED_FOLDER [--days N] [--only WORD] [--repeats N]

`RELEASE_FOLDER` is a copy of the release, as `git archive` gives it. Both are compiled to bytecode first, as
pip would do. They run with one thread, in turn, and the least time of each counts.
"""

import argparse
import compileall
import json
import os
import random
import subprocess
import sys
import tempfile
from datetime import datetime, timedelta
from itertools import product
from pathlib import Path

from ruamel.yaml import YAML

from controller.threads import ONE_THREAD

HERE = Path(__file__).resolve().parents[1]


def measured(checkout, arguments):
    """Return a command's cost, CPU seconds and peak megabytes, with start-up."""
    command = [sys.executable, "-m", "controller.cli", *map(str, arguments), "--json"]
    environment = os.environ | ONE_THREAD | {"PYTHONPATH": str(checkout)}
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd=checkout, env=environment) as child:
        output = child.stdout.read()
        _, status, usage = os.wait4(child.pid, 0)
    if status:
        sys.exit(f"failed: {' '.join(command)}")
    return json.loads(output)["cost"], usage.ru_utime + usage.ru_stime, usage.ru_maxrss / 1024


def grown_site(shared, folder, days, chargers):
    """Write a district with a CHP unit, ten scenarios, and one car a day at each charger."""
    base, dice, yaml = shared / "benchmarks/growth", random.Random(1), YAML(typ="safe")
    site = yaml.load((base / "site.yaml").read_text().replace("data.csv", json.dumps(str(base / "data.csv"))))
    start = datetime.fromisoformat(site["planning"]["start"])

    def visit(day):
        hours = (dice.randint(*quarters) / 4 for quarters in ((24, 40), (60, 76)))
        arrival, departure = ((start + timedelta(day, hours=each)).isoformat() for each in hours)
        return {"arrival": arrival, "departure": departure, "energy_kwh": dice.randint(6, 30)}

    chp = {"type": "chp", "region": [[100, 160], [200, 320]], "cost": {"fixed": 8, "power": 0.25}}
    park = {"type": "ev_chargers", "count": chargers, "min_kw": 4.14, "max_kw": 11}
    visits = [visit(day) for day in range(days) for _ in range(chargers)]
    site["planning"]["horizon_h"], site["scenarios"] = 24 * days, {"count": 10}
    site["assets"]["chp"] = chp | {"start_cost": 12, "min_up_h": 2, "min_down_h": 1}
    site["assets"]["cars"] = park | {"total_max_kw": 3 * chargers, "sessions": visits}
    yaml.dump(site, path := folder / f"{days}-{chargers}.yaml")
    return path


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("release", type=Path)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--days", type=int, default=7)
    parser.add_argument("--only", default="")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    checkouts = options.release.resolve(), HERE
    for checkout, package in product(checkouts, ("controller", "drivers")):
        compileall.compile_dir(checkout / package, quiet=1)
    shared = options.shared.resolve()
    print("| Case | Release, CPU s | Now | Times faster | Cost | Release, MB | Now |\n|---|" + "--:|" * 6)
    with tempfile.TemporaryDirectory() as name:
        campus = "backtest", shared / "sites/campus.yaml", "--start", "2023-05-15", "--days", options.days
        cases = {
            f"Backtest of the campus, {options.days} days": campus,
            "Plan with 10 chargers": ("plan", grown_site(shared, Path(name), 1, 10)),
            "Plan with 200 chargers": ("plan", grown_site(shared, Path(name), 1, 200)),
            "Plan of 7 days": ("plan", grown_site(shared, Path(name), 7, 10)),
        }
        for label in (label for label in cases if options.only in label):
            runs = [[measured(each, cases[label]) for each in checkouts] for _ in range(options.repeats)]
            (old_cost, old_s, old_mb), (cost, now_s, mb) = (
                min(each, key=lambda run: run[1]) for each in zip(*runs, strict=True)
            )
            cells = f"{old_s:.1f} | {now_s:.1f} | {old_s / now_s:.1f} | {100 * (cost / old_cost - 1):+.2f} %"
            print(f"| {label} | {cells} | {old_mb:.0f} | {mb:.0f} |", flush=True)


if __name__ == "__main__":
    main()
