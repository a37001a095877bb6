"""`emsd study`: many backtests, here or on a cluster."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from controller.cli.common import AsJson, check_workers, console, output_file, print_json, progress_bar

if TYPE_CHECKING:
    from controller.simulation.study.jobs import Job, ResultCache

FIGURES = ("cost", "emissions_kg", "peak_kw", "shortfall_kwh")


def command(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The study file.", show_default=False)],
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask cluster.")
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="How many local processes.", show_default="one for each core")
    ] = None,
    results: Annotated[
        Path | None,
        typer.Option(metavar="DIR", help="Where finished parts are kept.", show_default="FILE.results"),
    ] = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write the table as CSV.")] = None,
    as_json: AsJson = False,
) -> None:
    """Backtest many sites, weeks or parameter values. Run it again to resume."""
    from contextlib import ExitStack

    from controller.runtime.export import write_csv
    from controller.simulation.study.jobs import ResultCache, jobs_of
    from controller.simulation.study.parts import load_study

    check_workers(workers, scheduler)
    jobs, contents = jobs_of(load_study(file))
    with ExitStack() as stack:
        csv_file = csv and stack.enter_context(output_file(csv))
        done = _finish(
            jobs, contents, ResultCache(results or file.with_suffix(".results")), scheduler, workers
        )
        parts = [job.part.labels() | {"result": done[job.key]} for job in jobs]
        if csv_file:
            write_csv(csv_file, _rows(parts))
    if as_json:
        print_json({"parts": parts})
    else:
        _print_table(_rows(parts))
    if failed := [result for result in done.values() if "error" in result]:
        print(f"{len(failed)} of {len(done)} parts failed. The first: {failed[0]['error']}", file=sys.stderr)
        raise typer.Exit(1 if any("crashed" in result for result in failed) else 2)


def _finish(
    jobs: "list[Job]",
    contents: dict[str, bytes],
    shelf: "ResultCache",
    scheduler: str | None,
    workers: int | None,
) -> dict[str, dict[str, Any]]:
    from contextlib import closing

    from controller.simulation.study.runners import run_jobs

    done = {job.key: result for job in jobs if (result := shelf.get(job))}
    todo = list({job.key: job for job in jobs if job.key not in done}.values())
    print(f"{len(done)} parts are kept from before, {len(todo)} to run", file=sys.stderr)
    if todo:
        run = run_jobs(todo, contents, workers, scheduler)
        with closing(run), progress_bar() as progress:
            for job, result in progress.track(run, len(todo), description="Backtests"):
                done[job.key] = result
                if "error" not in result:
                    shelf.put(job, result)
    return done


def _rows(parts: list[dict[str, Any]]) -> list[list[Any]]:
    rows: list[list[Any]] = [["site", *parts[0]["values"], "start", "strategy", *FIGURES]]
    for part in parts:
        result = part["result"]
        figures = result | {"shortfall_kwh": sum(short["amount"] for short in result.get("shortfalls", ()))}
        cells = ["" if "error" in result else round(float(figures[key]), 2) for key in FIGURES]
        rows.append([part["site"], *part["values"].values(), part["start"], part["strategy"], *cells])
    return rows


def _print_table(rows: list[list[Any]]) -> None:
    from rich.table import Column, Table

    labels = len(rows[0]) - len(FIGURES)
    table = Table(
        *(Column(title, overflow="fold") for title in rows[0][:labels]),
        *(Column(title, justify="right", no_wrap=True) for title in FIGURES),
        box=None,
    )
    for row in rows[1:]:
        table.add_row(
            *map(str, row[:labels]), *("failed" if cell == "" else f"{cell:,.2f}" for cell in row[labels:])
        )
    console().print(table)
