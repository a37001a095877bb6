"""`emsd forecast`: how good the site's forecasts were on recorded days."""

from collections.abc import Sequence
from dataclasses import asdict
from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from controller.cli.common import AsJson, SitePath, console, print_json

if TYPE_CHECKING:
    from controller.forecast.accuracy import Score

Start = Annotated[str, typer.Option(metavar="DATE", help="The first day to score.", show_default=False)]
Days = Annotated[int, typer.Option(min=1, max=731, help="How many days to score.")]


def command(site_file: SitePath, start: Start, days: Days = 7, as_json: AsJson = False) -> None:
    """Score the forecasts against persistence. Errors are given by series and lead time."""
    from rich.console import Console
    from rich.progress import track

    from controller.forecast.accuracy import BAND_SHARE, scores
    from controller.series.source import SeriesSource
    from controller.series.validation import site_for_planning
    from controller.site.errors import InputError
    from controller.site.times import parse_time

    site = site_for_planning(site_file)
    first = parse_time(start, site.timezone).astimezone(site.timezone)
    origins_s = range(int(first.timestamp()), int((first + timedelta(days)).timestamp()), 3600)
    errors = Console(stderr=True)
    shown = track(origins_s, "Forecasting", console=errors, transient=True, disable=not errors.is_terminal)
    found = scores(site, SeriesSource(site), shown)
    if not found:
        raise InputError(
            f"there is nothing to score from {first.date()} on",
            "give a load or a renewable a history that covers those days",
            site.file,
        )
    if as_json:
        print_json({"band": BAND_SHARE, "scores": [asdict(score) for score in found]})
    else:
        _print_table(found, BAND_SHARE)


def _print_table(found: Sequence["Score"], band: float) -> None:
    from rich import box
    from rich.table import Column, Table

    headers = ("lead h", "mean", "error", "as now", "day ago", "week ago", "skill", "in band")
    caption = (
        "Mean absolute error of the forecast and of three kinds of persistence. Skill is the share of the "
        f"best one's error that is saved. Honest bands hold {band:.0%} of the outcomes."
    )
    columns = (Column(header, justify="right") for header in headers)
    table = Table(
        Column("series", overflow="fold"),
        *columns,
        box=box.SIMPLE_HEAD,
        caption=caption,
        padding=(0, 0, 0, 1),
    )
    for previous, score in zip([None, *found], found, strict=False):
        sizes = (score.mean, score.error, score.latest_error, score.day_ago_error, score.week_ago_error)
        digits = 1 if score.unit in ("kW", "kWh") and score.mean >= 5 else 3
        table.add_row(
            "" if previous and previous.series == score.series else f"{score.series} {score.unit}",
            "{}-{}".format(*score.lead_h),
            *("" if size is None else f"{size:.{digits}f}" for size in sizes),
            *("" if share is None else f"{share:.0%}" for share in (score.skill, score.coverage)),
        )
    console().print(table)
