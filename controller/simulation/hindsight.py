"""What perfect foresight knows beyond any rolling horizon: the peak that each month will need."""

from dataclasses import replace
from itertools import groupby

from controller.forecast.forecaster import Forecaster
from controller.planning.once import problem_of
from controller.planning.planner import make_plan
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.model import Site
from controller.site.roles import Connection
from controller.site.times import month_of

MONTH_GAP = 0.01


def needed_peaks_kw(site: Site, source: SeriesSource, span: TimeGrid) -> dict[str, float]:
    """Return each month's peak in one plan of all its days within the span, where a peak is charged."""
    peaks_kw: dict[str, float] = {}
    for name, grid in site.of(Connection).items():
        months = groupby(range(len(span)), lambda step: month_of(span.local[step]))
        for month, group in months if grid.peak_price_per_kw else ():
            steps = list(group)
            whole = {"horizon_h": float(span.hours[steps].sum()), "coarse_after_h": None, "gap": MONTH_GAP}
            start_s, paid_kw = float(span.starts_s[steps[0]]), 0.0 if peaks_kw else grid.initial.peak_kw
            problem = problem_of(
                site.model_copy(update={"planning": site.planning.model_copy(update=whole)}), start_s
            )
            truth = Forecaster(site, source).outlook(problem.outlook.grid, start_s, "perfect")
            state = replace(problem.state, peak_kw=paid_kw)
            plan = make_plan(replace(problem, outlook=truth, state=state, repeatable=True))
            peaks_kw[month] = max(float(plan.expected[name]["power_kw"].max()), paid_kw)
    return peaks_kw
