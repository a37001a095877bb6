"""Each strategy against perfect foresight, over the campus's year and three months of the factory.

usage: python benchmarks/strategies.py SHARED_FOLDER [--workers N]
"""

import argparse
import json
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from controller.api import backtest

STRATEGIES = ("perfect", "stochastic", "deterministic", "rules")
OTHER_WEEKS = ("2023-02-20", "2023-04-17", "2023-09-04", "2023-11-27")
OTHER_MONTHS = ("2024-06-01", "2024-11-01")
"""Like those weeks, they played no part in tuning the control step."""


def timed(site_file, day, days, strategy):
    began_s = time.process_time()
    return backtest(site_file, day, days, strategy) | {"cpu_s": time.process_time() - began_s}


def row(label, reference, costs):
    perfect, *others = costs
    cells = [f"{cost / perfect - 1:+.2%}".replace("%", " %") for cost in others]
    return f"| {label} | {f'{reference:,.0f}' if reference else ''} | {perfect:,.0f} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    spans = json.loads((options.shared / "sites/weeks.json").read_text())
    spans += [{"site": "campus", "day": day, "days": 7} for day in OTHER_WEEKS]
    spans += [{"site": "factory", "day": day, "days": 30} for day in OTHER_MONTHS]
    with ProcessPoolExecutor(options.workers) as pool:
        futures = {
            (span["day"], strategy): pool.submit(
                timed, options.shared / f"sites/{span['site']}.yaml", span["day"], span["days"], strategy
            )
            for span in sorted(spans, key=lambda span: -span["days"])
            for strategy in STRATEGIES
        }
        runs = {key: future.result() for key, future in futures.items()}

    print(f"| Span | Optimum | {' | '.join(f'`{name}`' for name in STRATEGIES)} |\n|---|{'---:|' * 5}")
    for span in sorted(spans, key=lambda span: span["day"]):
        costs = [runs[span["day"], strategy]["cost"] for strategy in STRATEGIES]
        print(row(f"{span['site']}, {span['days']} days from {span['day']}", span.get("perfect"), costs))
    weeks = [span["day"] for span in spans if span["site"] == "campus"]
    totals = [sum(runs[day, strategy]["cost"] for day in weeks) for strategy in STRATEGIES]
    print(row(f"campus, all {len(weeks)} weeks", None, totals))
    print(f"\nSlowest stochastic week: {max(runs[day, 'stochastic']['cpu_s'] for day in weeks):.0f} CPU s")
    for (day, strategy), run in runs.items():
        short = {item["asset"]: round(item["amount"], 1) for item in run["shortfalls"]}
        print(
            f"{day} {strategy}: cost {run['cost']:.1f}, peak {run['peak_kw']:.0f} kW, "
            f"kWh short {short}, failed plans {run['failed_plans']}"
        )


if __name__ == "__main__":
    main()
