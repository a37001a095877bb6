"""Turns a problem into a checked plan."""

import time
from dataclasses import replace

from controller.planning.formulation import Formulation, limits_for
from controller.planning.kinds import import_kinds
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.planning.tradeoff.cleanest import plan_cleanest
from controller.planning.tradeoff.emission_budget import plan_compromise


def make_plan(problem: Problem) -> Plan:
    """Return a checked plan, or raise `UnsoundPlanError`. Nothing is kept between calls."""
    import_kinds(problem.site)
    began_s, limits = time.perf_counter(), limits_for(problem)
    match problem.site.planning.objective:
        case "cost":
            form = Formulation(problem)
            plan = form.plan_of(form.solve(limits))
        case "emissions":
            plan = plan_cleanest(problem, limits)
        case "compromise":
            plan = plan_compromise(problem, limits)
    return replace(plan, seconds=time.perf_counter() - began_s)
