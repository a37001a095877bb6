"""Runs one long backtest on several cores or on a cluster, a billing month at a time."""

from collections.abc import Callable, Sequence
from contextlib import closing
from itertools import groupby

from controller.series.files import Files
from controller.series.timegrid import TimeGrid
from controller.simulation.backtest import Backtest, backtest_of, true_series
from controller.simulation.closed_loop import Strategy
from controller.simulation.recording import Recording
from controller.simulation.study.jobs import jobs_of
from controller.simulation.study.parts import Part
from controller.simulation.study.runners import run_jobs
from controller.site.errors import InputError
from controller.site.model import Site
from controller.tariff.calendar import Calendar


def run_by_periods(
    site: Site,
    grid: TimeGrid,
    strategies: Sequence[Strategy],
    workers: int | None,
    scheduler: str | None,
    progress: Callable[[Strategy, int], None],
    files: Files | None = None,
) -> list[Backtest]:
    """Return a backtest for each strategy. `progress` is told how many steps have been finished."""
    source, series = true_series(site, grid, files)
    calendar, start = Calendar(site.timezone, site.grid.billing_day if site.grid else 1), grid.local[0].date()
    months = [day.month for _, _, day in calendar.split(grid.start_s, grid.end_s)]
    days = [[day for day, _ in group] for _, group in groupby(enumerate(months), lambda pair: pair[1])]
    periods = [range(each[0], each[-1] + 1) for each in days]
    parts = [Part(site, {}, start, len(months), it, None, period) for it in strategies for period in periods]
    done: dict[tuple[Strategy, range | None], Recording] = {}
    with closing(run_jobs(*jobs_of(parts), workers, scheduler)) as results:
        for job, result in results:
            if "crashed" in result:
                raise RuntimeError(f"a worker failed: {result['error']}")
            if "error" in result:
                raise InputError(result["error"], "mend that, and run the backtest again")
            recording = done[job.part.strategy, job.part.period] = result["recording"]
            progress(job.part.strategy, len(recording.scheduled_kw))
    return [
        backtest_of(site, grid, each, source, series, [done[each, period] for period in periods])
        for each in strategies
    ]
