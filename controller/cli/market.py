"""`emsd market`: a neighbourhood's day, alone against together."""

from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import AsJson, console, print_json, progress_bar


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The neighbourhood file.", show_default=False)],
    rounds: Annotated[
        int | None,
        typer.Option(
            min=0, help="How often each site may change its bid.", show_default="by the number of sites"
        ),
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Let sites trade power and heat for a day. What is left goes to their retailers."""
    from controller.market.files import load_neighbourhood
    from controller.market.neighbourhood import clear
    from controller.market.report import print_result

    settings, problems = load_neighbourhood(file)
    with progress_bar() as progress:
        task = progress.add_task("Bidding", total=1.0)
        result = clear(settings, problems, rounds, lambda share: progress.update(task, completed=share))
    if as_json:
        print_json(result.document())
    else:
        print_result(console(), result)
