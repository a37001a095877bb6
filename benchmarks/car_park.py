"""Runs a busy car park for a month, and says whether a fuse broke or a car left short without a warning.

Usage: python -m benchmarks.car_park [--chargers 50] [--days 30] [--seed 1]
"""

import argparse
import sys
from statistics import median

from tests.cars.month import OVERLOAD, TIMELY_S, Month, Outcome


def report(outcome: Outcome) -> dict[str, str]:
    visits = outcome.visits
    short = [visit for visit in visits if visit.is_short]
    reachable = [visit for visit in short if visit.is_reachable]
    unwarned = sum(visit.is_reachable for visit in outcome.unwarned)
    warnings_min = [visit.warning_s / 60 for visit in short] or [0.0]
    return {
        "Visits": f"{len(visits)}, asking for {sum(visit.car.need_kwh for visit in visits):.0f} kWh",
        "Blinks, reboots, lost contacts and restarts": f"{outcome.hiccups}",
        "Highest current on a fuse": f"{outcome.most_loaded:.0%} of its rating",
        f"Longest time above {OVERLOAD:.0%}": f"{outcome.longest_overload_s:.0f} s",
        "Cars that left short": f"{len(short)}",
        "Of those, reachable": f"{len(reachable)}, by {sum(it.short_kwh for it in reachable):.0f} kWh",
        f"Under {TIMELY_S / 60:.0f} min of alarm": f"{len(outcome.unwarned)}, of which {unwarned} reachable",
        "Warning, least and median": f"{min(warnings_min):.0f} and {median(warnings_min):.0f} min",
        "Alarmed, but served": f"{sum(it.was_alarmed and not it.is_short for it in visits)}",
        "Starts for each visit": f"{outcome.starts / len(visits):.1f}",
        "Phase switches": f"{len(outcome.switches_kw)}, {sum(map(bool, outcome.switches_kw))} under load",
    }


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__)
    for name, default in (("chargers", 50), ("days", 30), ("seed", 1)):
        parser.add_argument(f"--{name}", type=int, default=default)
    options = parser.parse_args()
    outcome = Month(options.chargers, options.seed).run(options.days)
    print("| Figure | Result |\n|---|---|")
    for name, result in report(outcome).items():
        print(f"| {name} | {result} |")
    return int(
        outcome.has_broken_a_fuse
        or any(it.is_reachable for it in outcome.unwarned)
        or any(outcome.switches_kw)
    )


if __name__ == "__main__":
    sys.exit(main())
