"""Checks the grid's limits, and works out its bill."""

import numpy as np

from controller.assets.grid.settings import Grid
from controller.network.topology import POWER
from controller.planning.check.checker import PlanChecker
from controller.series.timegrid import Floats
from controller.site.roles import Forecasted
from controller.tariff.charge import Scenarios
from controller.tariff.tariff import Tariff


def check_asset(checker: PlanChecker, name: str, grid: Grid) -> None:
    kw = checker.output_kw(name, POWER)
    _check_limits(checker, name, grid, kw)
    retail_kw = kw - checker.plan.traded_kw.get("power", 0.0)
    import_kw = np.maximum(retail_kw, 0)
    for pollutant, key in (("co2", "emission"), ("so2", "so2"), ("nox", "nox")):
        checker.enter_per_h(pollutant, import_kw * checker.series(name, f"{key}_kg_per_kwh"))
    if grid.deviation_price:
        schedule_kw, agreed_kw = checker.plan.assets[name]["schedule_kw"], checker.state.grid_schedule_kw
        if grid.schedule_kw is not None:
            agreed_kw = checker.series(name, "schedule_kw")
        wanted_kw = (
            schedule_kw[0] if agreed_kw is None else np.where(np.isnan(agreed_kw), schedule_kw[0], agreed_kw)
        )
        checker.equal(name, "not the agreed schedule", schedule_kw, wanted_kw)
    _bill(checker, name, kw, retail_kw)


def _bill(checker: PlanChecker, name: str, kw: Floats, retail_kw: Floats) -> None:
    tariff, plan, scenario_set = Tariff(checker.site), checker.plan, checker.problem.scenario_set
    before = tariff.standing_at(checker.grid.start_s, checker.state.standing)
    series = {path: checker.series(name, path) for path in tariff.series_in(scenario_set.series)}
    if "schedule_kw" in plan.assets[name]:
        series["schedule_kw"] = plan.assets[name]["schedule_kw"]
    horizon = tariff.horizon(checker.grid, scenario_set.series, plan.probabilities)
    for charge in tariff.charges:
        checker.enter("cost", charge.planned_costs(before, Scenarios(horizon, kw, retail_kw, series)))


def _check_limits(checker: PlanChecker, name: str, grid: Grid, kw: Floats) -> None:
    steps, connected = checker.grid, not checker.state.islanded
    import_kw, export_kw = (
        np.full(len(steps), most_kw) for most_kw in (grid.import_max_kw, grid.export_max_kw)
    )
    checker.within(
        name, "beyond its limit", kw, -grid.export_limit_kw * connected, grid.import_limit_kw * connected
    )
    for limit in checker.state.grid_limits:
        holds = np.minimum(steps.edges_s[1:], limit.end_s) > np.maximum(steps.starts_s, limit.start_s)
        for sign, most_kw, side_kw in (
            (1, limit.import_max_kw, import_kw),
            (-1, limit.export_max_kw, export_kw),
        ):
            if most_kw is not None:
                clear_kw = max(most_kw - grid.margin_kw, 0)
                checker.within(name, "beyond an outside limit", sign * kw * holds, high=clear_kw)
                side_kw[holds] = side_kw[holds].clip(max=max(most_kw, 0))

    high_kw = (import_kw - grid.margin_kw).clip(min=0) * connected
    loads = {
        key: one for key, one in checker.site.of(Forecasted).items() if one.consumes and one.bus == POWER
    }
    demand_kw = sum(checker.series(key, one.level_key).clip(min=0) for key, one in loads.items())
    low_kw = np.minimum(np.minimum(grid.margin_kw - export_kw, demand_kw), high_kw)
    checker.within(name, "within its margin of the export limit", kw, low=low_kw)

    if grid.phase_max_a:
        high_kw = high_kw.clip(max=3 * grid.phase_max_a * grid.voltage_v / 1000)
    # Beyond the fuse, the headroom is negative and takes from what others offer.
    headroom_kw, reserve_kw = (high_kw - kw) * grid.offers_reserve, checker.column(name, "reserve_kw")
    if "reserve_kw" in checker.plan.assets[name]:
        checker.within(
            name, "cannot deliver its reserve", reserve_kw, np.minimum(headroom_kw, 0), headroom_kw
        )
