"""Runs emsd on two benchmarks that others have published, and prints its share of the achievable saving.

usage: python benchmarks/published.py SHARED_FOLDER [--workers N]

The share runs from the benchmark's self-consumption rule to its optimum with perfect foresight. A bill is
the import at its price plus the peak charge. As in the benchmarks, what the stores hold at the end is not
settled.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from controller.api import backtest

SPANS = {
    # Folder, first day and days, and the bills of the rule and of the optimum.
    "Solar home, the 30 test days": ("solarhome", "2011-11-29", 30, 16.90, 10.61),
    "Solar home, the 30 days after": ("solarhome", "2011-12-29", 30, 19.15, 12.17),
    "Rye, the scored month": ("rye", "2021-03-01", 30, 12985, 9295),
    "Rye, the month before": ("rye", "2021-02-01", 28, 8722, 6501),
}
STRATEGIES = "stochastic", "deterministic"


def share(shared, span, strategy):
    folder, day, days, rule, optimum = span
    result = backtest(shared / "benchmarks" / folder / "site.yaml", day, days, strategy)
    return (rule - sum(result["costs"]["grid"].values())) / (rule - optimum)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("shared", type=Path)
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    print(f"| Span | {' | '.join(f'`{each}`' for each in STRATEGIES)} |\n|---|--:|--:|")
    with ProcessPoolExecutor(options.workers) as pool:
        rows = {
            label: [pool.submit(share, options.shared, span, each) for each in STRATEGIES]
            for label, span in SPANS.items()
        }
        for label, futures in rows.items():
            print(f"| {label} | {' | '.join(f'{100 * it.result():.1f} %' for it in futures)} |", flush=True)


if __name__ == "__main__":
    main()
