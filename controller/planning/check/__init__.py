"""Vets a plan against the site's physics, from the plan's numbers alone.

It shares no equation with the model and imports no solver, so one mistake cannot hide in both.
"""

from collections.abc import Callable
from typing import Any

import numpy as np

from controller.planning.check import (
    appliances,
    cars,
    grid,
    loads,
    renewables,
    reserve,
    stores,
    trades,
    units,
)
from controller.planning.check.audit import Audit
from controller.planning.plan import Plan
from controller.planning.problem import Problem

CHECKS: dict[str, Callable[[Audit, str, Any], None]] = {
    "grid": grid.check_grid,
    **dict.fromkeys(("load", "heat_load"), loads.check_load),
    **dict.fromkeys(("pv", "wind", "solar_heat"), renewables.check_renewable),
    **dict.fromkeys(("generator", "boiler", "heat_pump", "chp"), units.check_unit),
    **dict.fromkeys(("battery", "heat_store"), stores.check_store),
    "heat_dump": stores.check_dump,
    "ev_chargers": cars.check_car_park,
    "appliance": appliances.check_appliance,
    "thermostat": appliances.check_thermostat,
}


class UnsoundPlanError(RuntimeError):
    """The plan must not be used."""


def check_plan(problem: Problem, plan: Plan) -> None:
    if faults := find_faults(problem, plan):
        raise UnsoundPlanError("the plan is unsound: " + "; ".join(faults[:5]))


def find_faults(problem: Problem, plan: Plan) -> list[str]:
    return audit_plan(problem, plan).faults


def audit_plan(problem: Problem, plan: Plan) -> Audit:
    """The plan's faults, and its cost and pollutants as the schedule gives them."""
    audit = Audit(problem, plan)
    _check_form(audit)
    if audit.faults:
        return audit
    for name, asset in problem.site.assets.items():
        try:
            CHECKS[asset.type](audit, name, asset)
        except KeyError as absent:
            audit.faults.append(f"{name}: {absent} is missing")
            return audit
    for carrier in ("power", "heat"):
        flows_kw = [columns.get(f"{carrier}_kw", 0.0) for columns in plan.assets.values()]
        flows_kw.append(plan.traded_kw.get(carrier, 0.0) if carrier == "heat" else 0.0)
        audit.equal(carrier, "the bus does not balance", sum(flows_kw), 0.0)
        for name, columns in plan.assets.items():
            audit.owns_up(name, audit.kwh(np.abs(columns.get(f"excess_{carrier}_kw", 0.0))))
    reserve.check_reserve(audit)
    trades.check_trades(audit)
    _check_totals(audit)
    return audit


def _check_form(audit: Audit) -> None:
    plan, outlook = audit.plan, audit.problem.outlook
    if not np.array_equal(plan.grid.edges_s, outlook.grid.edges_s):
        audit.faults.append("its steps are not those asked for")
    if plan.assets.keys() != audit.site.assets.keys():
        audit.faults.append("its assets are not the site's")
    for name, columns in [*plan.assets.items(), *plan.cars.items()]:
        for column, values in columns.items():
            if values.shape != audit.shape or not np.isfinite(values).all():
                audit.faults.append(f"{name}: {column} is not a number for each scenario and step")
    for name, values in [*plan.marginal_prices.items(), *plan.energy_values.items()]:
        if values.shape != audit.shape[1:] or not np.isfinite(values).all():
            audit.faults.append(f"{name}: its price is not a number for each step")


def _check_totals(audit: Audit) -> None:
    plan, planning = audit.plan, audit.site.planning
    emissions_kg = sum(weight * audit.totals[pollutant] for pollutant, weight in planning.emission_weights)
    totals = {"cost": plan.cost, "emissions": plan.emissions_kg, **plan.pollutants_kg}
    for account, stated in totals.items():
        worked_out = emissions_kg if account == "emissions" else audit.totals[account]
        if not abs(stated - worked_out) <= 1e-4 + 1e-5 * max(audit.turnover[account], abs(worked_out)):
            audit.faults.append(f"its {account} is {stated:g}, but the schedule gives {worked_out:g}")
    if planning.emission_max_kg is not None:
        audit.owns_up("emission_max_kg", emissions_kg - planning.emission_max_kg * (1 + 1e-6))
    if planning.emission_max_kg_per_h is not None:
        beyond_kg = audit.emitted_kg - planning.emission_max_kg_per_h * (1 + 1e-6) * audit.hours
        audit.owns_up("emission_max_kg_per_h", np.maximum(beyond_kg, 0).sum(axis=1))
    for name, missed in audit.missed.items():
        reported = sum(shortfall.amount for shortfall in plan.shortfalls if shortfall.asset == name)
        if missed > reported + 1e-3 + 1e-6 * missed:
            audit.faults.append(f"{name}: falls short by {missed:g}, but {reported:g} is reported")
