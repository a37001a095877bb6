"""`emsd front`: cost against emissions, and the plan behind any point."""

from contextlib import nullcontext
from enum import StrEnum
from typing import Annotated

import typer

from controller.cli.common import AsJson, SitePath, console, output_file, print_json, progress_bar
from controller.cli.plan import Evaluations, Html, Seed, Start, read_problem, show_plan
from controller.site.errors import InputError


class Method(StrEnum):
    augmecon = "augmecon"
    epsilon = "epsilon"
    weighted = "weighted"
    goal = "goal"
    mopso = "mopso"


class Rule(StrEnum):
    min_max = "min_max"
    weighted_sum = "weighted_sum"


Points = Annotated[
    int | None,
    typer.Option(
        metavar="N",
        min=2,
        max=1000,
        help="How many points to seek, both ends included.",
        show_default="planning.compromise.points",
    ),
]
Choice = Annotated[
    Rule | None, typer.Option(help="How the compromise is chosen.", show_default="planning.compromise.rule")
]
Point = Annotated[
    int | None,
    typer.Option(
        "--plan", metavar="N", min=1, help="Show the plan behind this point, counted from 1 as in the table."
    ),
]


def command(
    site_file: SitePath,
    method: Annotated[Method, typer.Option(help="How the points are found.")] = Method.augmecon,
    points: Points = None,
    rule: Choice = None,
    point: Point = None,
    start: Start = None,
    seed: Seed = 0,
    evaluations: Evaluations = 600,
    html: Html = None,
    as_json: AsJson = False,
) -> None:
    """Trace cost against emissions, and choose a compromise."""
    problem = read_problem(site_file, start)

    from controller.planning.tradeoff.front import trace_front
    from controller.planning.tradeoff.report import print_front
    from controller.planning.tradeoff.searches import Budget

    site, asked = problem.site, {"points": points, "rule": rule and rule.value}
    preference = site.planning.compromise.model_copy(update={key: one for key, one in asked.items() if one})
    with output_file(html) if html else nullcontext() as page:
        with progress_bar() as bar:
            task = bar.add_task(method.value, total=preference.points - 1)
            front = trace_front(
                problem.with_planning(compromise=preference),
                method.value,
                Budget(seed, evaluations),
                lambda: bar.advance(task),
            )
        if point and point > len(front.plans):
            raise InputError(
                f"--plan {point}: the front has no such point", f"give a number from 1 to {len(front.plans)}"
            )
        if page:
            from controller.web.reports import front_html, plan_html

            page.write(
                plan_html(site, front.plans[point - 1]) if point else front_html(site, front.document())
            )
    if point:
        show_plan(site, front.plans[point - 1], as_json)
    elif as_json:
        print_json(front.document())
    else:
        print_front(console(), site, front)
