"""`emsd plan`: one plan, as a schedule to read or as JSON."""

from contextlib import nullcontext
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import AsJson, SiteFile, output_file, print_json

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
    typer.Option(metavar="FILE", help="Also write the plan as a page with charts.", show_default=False),
]


def command(site_file: SiteFile, start: Start = None, html: Html = None, as_json: AsJson = False) -> None:
    """Make one plan for power and heat."""
    from rich.console import Console

    from controller.series.inspection import inspected_site
    from controller.site.loading import SiteFile as SiteDocument
    from controller.site.times import parse_time

    site = inspected_site(SiteDocument.read(site_file).without_devices())
    start_s = None if start is None else parse_time(start, site.timezone).timestamp()

    from controller.planning.once import plan_site
    from controller.planning.report import print_plan

    with output_file(html) if html else nullcontext() as page:
        plan = plan_site(site, start_s)
        if page:
            from controller.web.reports import plan_html

            page.write(plan_html(site, plan))
    if as_json:
        print_json(plan.document())
    else:
        print_plan(Console(markup=False, highlight=False, emoji=False), site, plan)
