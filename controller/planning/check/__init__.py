"""Checks a plan against the site's physics, from the plan's numbers alone.

It shares no equation with the model and imports no solver, so one mistake cannot hide in both.

An asset kind's `check.py` runs in the control process, so it imports neither a solver nor `plan.py`. It
must define `check_asset(checker, name, asset)`, which reports faults, costs and expected shortfalls to the
`PlanChecker`. It may define `as_wired(asset, writable, site)`, which returns the asset without the
flexibility that needs a setpoint other than those `writable`.
"""

import numpy as np

from controller.network.registry import module_of
from controller.planning.check import contracts, network, reserve, trades
from controller.planning.check.checker import PlanChecker
from controller.planning.plan import Plan
from controller.planning.problem import Problem


class UnsoundPlanError(RuntimeError):
    """The plan must not be used."""


def check_plan(problem: Problem, plan: Plan) -> None:
    if faults := find_faults(problem, plan):
        raise UnsoundPlanError("the plan is unsound: " + "; ".join(faults[:5]))


def find_faults(problem: Problem, plan: Plan) -> list[str]:
    return run_checks(problem, plan).faults


def run_checks(problem: Problem, plan: Plan) -> PlanChecker:
    """Find the plan's faults, and work out its cost and pollutants from the schedule."""
    checker = PlanChecker(problem, plan)
    _check_form(checker)
    if checker.faults:
        return checker
    for name, asset in problem.site.assets.items():
        try:
            module_of(asset, "check").check_asset(checker, name, asset)
        except KeyError as absent:
            checker.faults.append(f"{name}: {absent} is missing")
            return checker
    network.check_buses(checker)
    network.check_circuits(checker)
    network.check_island(checker)
    contracts.check_contracts(checker)
    reserve.check_reserve(checker)
    trades.check_trades(checker)
    _check_totals(checker)
    return checker


def _check_form(checker: PlanChecker) -> None:
    plan, scenario_set = checker.plan, checker.problem.scenario_set
    if not np.array_equal(plan.grid.edges_s, scenario_set.grid.edges_s):
        checker.faults.append("its steps are not those asked for")
    if plan.assets.keys() != checker.site.assets.keys():
        checker.faults.append("its assets are not the site's")
    for name, columns in [*plan.assets.items(), *plan.cars.items()]:
        for column, values in columns.items():
            if values.shape != checker.shape or not np.isfinite(values).all():
                checker.faults.append(f"{name}: {column} is not a number for each scenario and step")
    for name, values in [*plan.marginal_prices.items(), *plan.energy_values.items()]:
        if values.shape != checker.shape[1:] or not np.isfinite(values).all():
            checker.faults.append(f"{name}: its price is not a number for each step")


def _check_totals(checker: PlanChecker) -> None:
    plan, planning = checker.plan, checker.site.planning
    emissions_kg = sum(weight * checker.totals[pollutant] for pollutant, weight in planning.emission_weights)
    totals = {"cost": plan.cost, "emissions": plan.emissions_kg, **plan.pollutants_kg}
    for account, reported in totals.items():
        worked_out = emissions_kg if account == "emissions" else checker.totals[account]
        if not abs(reported - worked_out) <= 1e-4 + 1e-5 * max(checker.turnover[account], abs(worked_out)):
            checker.faults.append(f"its {account} is {reported:g}, but the schedule gives {worked_out:g}")
    if planning.emission_max_kg is not None:
        checker.expect_shortfall("emission_max_kg", emissions_kg - planning.emission_max_kg * (1 + 1e-6))
    if planning.emission_max_kg_per_h is not None:
        beyond_kg = checker.emitted_kg - planning.emission_max_kg_per_h * (1 + 1e-6) * checker.hours
        checker.expect_shortfall("emission_max_kg_per_h", np.maximum(beyond_kg, 0).sum(axis=1))
    for name, missed in checker.missed.items():
        reported = sum(shortfall.amount for shortfall in plan.shortfalls if shortfall.asset == name)
        if missed > reported + 1e-3 + 1e-6 * missed:
            checker.faults.append(f"{name}: falls short by {missed:g}, but {reported:g} is reported")
