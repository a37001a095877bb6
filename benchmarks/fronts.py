"""Times a front of 20 points beside two single solves by PyPSA, then backtests the compromise.

Prints Markdown tables. Each front is the first of a fresh process, as the peer's solves are.
"""

import argparse
import json
import subprocess
import sys
from datetime import date
from pathlib import Path

from planner import ENVIRONMENT, run

POINTS = 20
CASES = [
    *(("campus-1x96", method) for method in ("augmecon", "epsilon", "weighted", "goal", "mopso")),
    ("campus-27x96", "augmecon"),
]


def front(site: Path, method: str) -> dict:
    command = [sys.executable, "-m", "controller.cli", "front", site, "--json"]
    options = ["--method", method, "--points", str(POINTS)]
    done = subprocess.run([*command, *options], env=ENVIRONMENT, capture_output=True, text=True)
    if done.returncode:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def worst_excess(site: Path, points: list[dict]) -> float:
    """Return the most by which a point's cost exceeds the bound that branching proves for it."""
    from controller.planning.planner import make_plan
    from controller.planning.single_plan import problem_of
    from controller.site.loading import load_site

    problem = problem_of(load_site(site)).with_planning(gap=1e-4)
    plans = (make_plan(problem.with_planning(emission_max_kg=one["emissions_kg"] + 1e-4)) for one in points)
    return max(point["cost"] / plan.bound - 1 for point, plan in zip(points, plans, strict=True))


def report(shared: Path, peers_python: Path, prove: bool) -> None:
    speed = shared / "cases/speed"
    peer = peers_python, "-B", shared / "peers/peer_pypsa.py", speed / "campus-1x96.yaml"
    theirs_s = sum(run(*peer).seconds for _ in range(2))
    print(f"PyPSA takes {theirs_s:.2f} s for two single solves of `campus-1x96`.\n")
    print("| Case | Method | Points | Solves | Seconds | Of PyPSA's two solves | Remark |")
    print("|---|---|--:|--:|--:|--:|---|")
    for case, method in CASES:
        ours, remark = front(speed / f"{case}.yaml", method), ""
        if other := ours["comparison"]:
            share = other["hypervolume"] / other["exact_hypervolume"]
            remark = f"distance {other['distance']:.3f}, {share:.0%} of the exact hypervolume"
        elif prove and (case, method) == CASES[0]:
            excess = worst_excess(speed / f"{case}.yaml", ours["points"])
            remark = f"every point within {excess:.2%} of a proven bound"
        figures = f"{len(ours['points'])} | {ours['solves']} | {ours['seconds']:.2f}"
        print(
            f"| `{case}` | {method} | {figures} | {ours['seconds'] / theirs_s:.2f} | {remark} |", flush=True
        )


def report_operation(shared: Path) -> None:
    """Backtest two days of the campus under each objective, and print a table."""
    from controller.series.validation import site_for_planning
    from controller.simulation.backtest import run_backtest, span_of

    campus = site_for_planning(shared / "sites/campus.yaml")
    print("\n| `objective` | Cost, EUR | Emissions, kg |\n|---|--:|--:|")
    for objective in ("cost", "compromise", "emissions"):
        site = campus.model_copy(
            update={"planning": campus.planning.model_copy(update={"objective": objective})}
        )
        totals = run_backtest(site, span_of(site, date(2023, 5, 16), 2), "stochastic").document()
        print(f"| `{objective}` | {totals['cost']:.2f} | {totals['emissions_kg']:,.0f} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--peers-python", type=Path, required=True, help="an interpreter with PyPSA")
    parser.add_argument(
        "--shared", type=Path, default=Path(__file__).resolve().parents[2] / "shared", help="the data folder"
    )
    parser.add_argument("--prove", action="store_true", help="also bound each AUGMECON point; takes minutes")
    options = parser.parse_args()
    report(options.shared.resolve(), options.peers_python, options.prove)
    report_operation(options.shared.resolve())
