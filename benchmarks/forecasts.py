"""Scores the forecasts over every second week of a year, and times an outlook.

    python benchmarks/forecasts.py SITE YEAR [--tuning]

Weeks count from 1 January. Constants were tuned on the even ones, so the odd ones are scored.
"""

import argparse
import time
from datetime import datetime
from pathlib import Path

from controller.forecast.accuracy import scores
from controller.forecast.forecaster import Forecaster
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.loading import load_site
from controller.site.scenarios import Scenarios

WEEK_H = 168
EVERY_H = 5


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("site", type=Path)
    parser.add_argument("year", type=int)
    parser.add_argument("--tuning", action="store_true", help="score the even weeks")
    options = parser.parse_args()
    site = load_site(options.site)
    source = SeriesSource(site)
    new_year_s = datetime(options.year, 1, 1, tzinfo=site.timezone).timestamp()
    hours = (hour for hour in range(WEEK_H, 52 * WEEK_H, EVERY_H) if hour // WEEK_H % 2 != options.tuning)

    print(
        "| Series | Lead h | Mean | Error | Best persistence | Skill | Bias | In band |\n" + "|---" * 8 + "|"
    )
    for score in scores(site, source, (new_year_s + 3600 * hour for hour in hours)):
        others = (score.latest_error, score.day_ago_error, score.week_ago_error)
        best = min(other for other in others if other is not None)
        skill, coverage = ("" if share is None else f"{share:.0%}" for share in (score.skill, score.coverage))
        print(
            f"| {score.series} | {score.lead_h[0]}-{score.lead_h[1]} | {score.mean:.3g} | {score.error:.3g} "
            f"| {best:.3g} | {skill} | {score.bias:.2g} | {coverage} |"
        )

    for method in ("correlated", "three_level", "taguchi", "monte_carlo"):
        forecaster = Forecaster(site.model_copy(update={"scenarios": Scenarios(method=method)}), source)
        began = time.process_time()
        for hour in range(20 * WEEK_H, 20 * WEEK_H + 24):
            now_s = new_year_s + 3600 * hour
            forecaster.scenario_set(
                TimeGrid.regular(now_s, 96, 900, site.timezone), now_s, "stochastic", expect_cars=True
            )
        print(f"{method}: {(time.process_time() - began) / 24 * 1000:.0f} ms of CPU an outlook")


if __name__ == "__main__":
    main()
