"""`emsd backtest`: the closed loop over recorded data."""

from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from controller.cli.common import (
    AsJson,
    SitePath,
    check_workers,
    output_file,
    print_json,
    progress_bar,
)
from controller.garbage import collect_seldom
from controller.site.errors import InputError

Choice = StrEnum("Choice", ["stochastic", "deterministic", "rules", "perfect", "all"])


def command(
    site_file: SitePath,
    start: Annotated[str, typer.Option(metavar="DATE", help="The first day, from local midnight.")],
    days: Annotated[int, typer.Option(help="How many days.")],
    strategy: Annotated[
        Choice, typer.Option(help="`all` compares the four side by side.")
    ] = Choice.stochastic,
    trace: Annotated[
        Path | None, typer.Option(metavar="CSV", help="Write what the plant did in each step.")
    ] = None,
    html: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a report with plots.")] = None,
    workers: Annotated[
        int | None, typer.Option(metavar="N", min=1, help="Run the billing months apart, in N processes.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run the billing months apart, on a Dask cluster.")
    ] = None,
    as_json: AsJson = False,
) -> None:
    """Replay recorded data. The scheduler and the control step run against the simulated plant."""
    collect_seldom()
    from contextlib import ExitStack
    from functools import partial

    from controller.cli.comparison import print_comparison
    from controller.series.validation import site_with_tables
    from controller.simulation.backtest import run_backtest, shares_of_saving, span_of
    from controller.simulation.closed_loop import STRATEGIES

    check_workers(workers, scheduler)
    chosen = [each for each in STRATEGIES if strategy in (each, "all")]
    if trace and len(chosen) > 1:
        raise InputError("a trace holds one run", "name one --strategy, or leave out --trace")
    site, files = site_with_tables(site_file, for_backtest=True)
    grid = span_of(site, start, days)
    with ExitStack() as stack:
        trace_file, html_file = (path and stack.enter_context(output_file(path)) for path in (trace, html))
        progress = stack.enter_context(progress_bar())
        tasks = {each: progress.add_task(each, total=len(grid)) for each in chosen}
        if workers or scheduler is not None:
            from controller.simulation.study.periods import run_by_periods

            runs = run_by_periods(
                site,
                grid,
                chosen,
                workers,
                scheduler,
                lambda each, steps: progress.advance(tasks[each], steps),
                files,
            )
        else:
            runs = [
                run_backtest(site, grid, it, partial(progress.advance, tasks[it]), files) for it in chosen
            ]
        if trace_file:
            runs[0].write_trace(trace_file)
        if html_file:
            from controller.web.reports import backtest_html

            html_file.write(backtest_html(runs))
    if not as_json:
        print_comparison(runs)
    elif len(runs) == 1:
        print_json(runs[0].document())
    else:
        shares = shares_of_saving(runs)
        documents = {it.strategy: it.document() | {"share_of_saving": shares.get(it.strategy)} for it in runs}
        print_json({"strategies": documents})
