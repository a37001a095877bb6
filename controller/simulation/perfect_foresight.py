"""What perfect foresight knows beyond any rolling horizon: the peaks that each month will need."""

from dataclasses import replace
from itertools import groupby

from controller.forecast.forecaster import Forecaster
from controller.planning.planner import make_plan
from controller.planning.single_plan import problem_of
from controller.series.source import SeriesSource
from controller.series.timegrid import TimeGrid
from controller.site.model import Site
from controller.tariff.standing import Standing
from controller.tariff.tariff import Tariff, Usage

MONTH_GAP = 0.01


def needed_peaks(site: Site, source: SeriesSource, span: TimeGrid) -> Standing:
    """Return a standing with the peaks of one plan for each billing month's days within the span."""
    if not (site.grid and site.grid.charges_demand):
        return Standing()
    tariff = Tariff(site)
    standing = tariff.standing_at(span.start_s)
    months = [tariff.calendar.day_at(start_s).month for start_s in span.starts_s.tolist()]
    for _, group in groupby(range(len(span)), months.__getitem__):
        steps = list(group)
        whole = {"horizon_h": float(span.hours[steps].sum()), "coarse_after_h": None, "gap": MONTH_GAP}
        start_s = float(span.starts_s[steps[0]])
        problem = problem_of(
            site.model_copy(update={"planning": site.planning.model_copy(update=whole)}), start_s
        )
        truth = Forecaster(site, source).scenario_set(problem.scenario_set.grid, start_s, "perfect")
        state = replace(problem.state, standing=standing)
        plan = make_plan(replace(problem, scenario_set=truth, state=state, repeatable=True))
        usage = Usage.on(plan.grid, plan.expected[tariff.asset]["power_kw"], tariff.series_in(plan.series))
        standing = tariff.after(standing, usage, is_planned=True)
    return Standing(peaks=standing.peaks)
