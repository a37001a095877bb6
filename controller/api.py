"""All that emsd offers to Python programs. Every other module may change from one release to the next.

Each function returns what the command of the same name prints with `--json`.
"""

from datetime import date, datetime
from pathlib import Path
from typing import Any

from controller.series.validation import site_for_planning, site_with_tables
from controller.simulation.backtest import run_backtest, span_of
from controller.simulation.closed_loop import STRATEGIES, Strategy
from controller.site.errors import InputError, suggestion
from controller.site.times import parse_time

__all__ = ["InputError", "backtest", "plan"]


def plan(site_file: Path | str, start: datetime | str | None = None) -> dict[str, Any]:
    """Make one plan. A start without an offset is in the site's time zone."""
    from controller.planning.single_plan import plan_site

    site = site_for_planning(Path(site_file))
    start_s = None if start is None else parse_time(str(start), site.timezone).timestamp()
    return plan_site(site, start_s).document()


def backtest(
    site_file: Path | str, start: date | str, days: int, strategy: Strategy = "stochastic"
) -> dict[str, Any]:
    """Run the closed loop over recorded data, from local midnight."""
    if strategy not in STRATEGIES:
        raise InputError(f"{strategy!r} is not a strategy", suggestion(strategy, STRATEGIES))
    site, files = site_with_tables(Path(site_file), for_backtest=True)
    return run_backtest(site, span_of(site, start, days), strategy, files=files).document()
