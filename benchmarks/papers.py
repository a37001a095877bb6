"""Runs the papers' comparisons on the sites in config/papers, and prints Markdown tables.

The papers do not publish their hourly inputs, so their figures stand beside ours and are not reproduced.
"""

import argparse
from dataclasses import replace
from functools import reduce
from pathlib import Path

from ruamel.yaml import YAML

from controller.planning.plan import Plan
from controller.planning.planner import make_plan
from controller.planning.single_plan import problem_of
from controller.planning.tradeoff.front import trace_front
from controller.planning.tradeoff.searches import Budget, search_plan
from controller.site.errors import InputError
from controller.site.loading import SiteFile
from controller.site.model import Site

FOLDER = Path(__file__).resolve().parents[1] / "config/papers"


def comparisons() -> list[dict]:
    return YAML(typ="safe").load(FOLDER / "comparisons.yaml")


def site_of(comparison: dict, row: dict) -> Site:
    file = SiteFile.read(FOLDER / comparison["site"])
    for path, value in (comparison.get("change", {}) | row.get("change", {})).items():
        *sections, key = path.split(".")
        section = reduce(dict.__getitem__, sections, file.data)
        if value is None:
            del section[key]
        else:
            section[key] = value
    return replace(file, document=None).site()


def run(site: Site, row: dict) -> tuple[Plan, str]:
    """Return the row's plan, and a remark."""
    problem = problem_of(site)
    if "search" in row:
        plan, searched = search_plan(problem, row["search"], Budget())
        return plan, f"{searched.distance:+z.1%} against the planner"
    if "method" not in row:
        return make_plan(problem), ""
    front = trace_front(problem, row["method"])
    remark = f"point {front.chosen + 1} of {len(front.plans)}"
    if other := front.comparison:
        share = other.hypervolume / other.exact_hypervolume
        remark += f"; distance {other.distance:.3f}, {share:.0%} of the exact hypervolume"
    return front.plans[front.chosen], remark


def report(comparison: dict) -> None:
    print(f"\n### {comparison['title']}\n\n`{comparison['site']}`. Published: {comparison['source']}.\n")
    print("| Case | Our cost | Our kg | Published cost | Published kg | Remark |")
    print("|---|--:|--:|--:|--:|---|")
    for row in comparison["rows"]:
        try:
            plan, remark = run(site_of(comparison, row), row)
        except InputError as error:
            print(f"| {row['name']} | | | | | not run: {error.cause}; {error.remedy} |")
            continue
        shortfalls = [f"{one.amount:,.1f} {one.unit} {one.what}" for one in plan.shortfalls]
        figures = plan.cost, plan.emissions_kg, *row.get("published", (None, None))
        cells = " | ".join("" if figure is None else f"{figure:,.2f}" for figure in figures)
        remarks = "; ".join(filter(None, [remark, *shortfalls]))
        print(f"| {row['name']} | {cells} | {remarks} |", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "only", nargs="?", default="", help="part of a comparison's title or of its site's name"
    )
    only = parser.parse_args().only.lower()
    print("Much of each site is assumed, so compare our rows with each other, not with the papers'.")
    for each in comparisons():
        if only in f"{each['title']} {each['site']}".lower():
            report(each)
