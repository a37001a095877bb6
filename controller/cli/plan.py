"""`emsd plan`: one plan, as a schedule to read or as JSON."""

from contextlib import nullcontext
from dataclasses import replace
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, SitePath, console, output_file, print_json
from controller.garbage import collect_seldom

if TYPE_CHECKING:
    from controller.planning.plan import Plan
    from controller.planning.problem import Problem
    from controller.site.model import Site


class Search(StrEnum):
    de = "de"
    pso = "pso"
    bat = "bat"


Start = Annotated[
    str | None,
    typer.Option(
        metavar="TIME",
        help="When the plan begins, in local time or with an offset. Defaults to planning.start, or now.",
        show_default=False,
    ),
]
Html = Annotated[
    Path | None,
    typer.Option(metavar="FILE", help="Also write it as a page with charts.", show_default=False),
]
Seed = Annotated[int, typer.Option(metavar="N", min=0, help="Of a population search.")]
Evaluations = Annotated[
    int, typer.Option(metavar="N", min=40, max=100_000, help="How many plans a population search may try.")
]
SearchName = Annotated[
    Search | None,
    typer.Option(help="Use a population search, and report it beside the planner.", show_default=False),
]


def command(
    site_file: SitePath,
    start: Start = None,
    search: SearchName = None,
    seed: Seed = 0,
    evaluations: Evaluations = 600,
    html: Html = None,
    as_json: AsJson = False,
) -> None:
    """Make one plan for power and heat."""
    collect_seldom()
    problem = read_problem(site_file, start)

    from controller.planning.planner import make_plan
    from controller.planning.tradeoff.report import searched_line
    from controller.planning.tradeoff.searches import Budget, search_plan

    with output_file(html) if html else nullcontext() as page:
        if search:
            plan, searched = search_plan(problem, search.value, Budget(seed, evaluations))
        else:
            plan, searched = make_plan(problem), None
        if page:
            from controller.web.reports import plan_html

            page.write(plan_html(problem.site, plan))
    if searched and as_json:
        print_json(plan.document() | {"search": vars(searched)})
        return
    show_plan(problem.site, plan, as_json)
    if searched:
        print(searched_line(searched))


def read_problem(site_file: Path, start: str | None) -> "Problem":
    from controller.series.validation import site_with_tables
    from controller.site.times import parse_time

    site, files = site_with_tables(site_file)
    start_s = None if start is None else parse_time(start, site.timezone).timestamp()

    from controller.planning.single_plan import problem_of

    return replace(problem_of(site, start_s, files), priced=False)


def show_plan(site: "Site", plan: "Plan", as_json: bool) -> None:
    from controller.planning.report import print_plan

    if as_json:
        print_json(plan.document())
    else:
        print_plan(console(), site, plan)
