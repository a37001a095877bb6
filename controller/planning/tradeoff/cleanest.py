"""Plans for `objective: emissions`: the least emissions, and of such plans the cheapest."""

from dataclasses import replace

from controller.planning.formulation import Formulation
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.planning.solving.limits import SolveLimits
from controller.planning.tradeoff.model import BiObjectiveModel, values_of
from controller.planning.tradeoff.selection import resolution
from controller.site.planning import Risk


def plan_cleanest(problem: Problem, limits: SolveLimits) -> Plan:
    """Minimise emissions with cost as a tie-break, and then cost at those emissions."""
    form = Formulation(problem)
    solution = form.solve(limits)
    if limits.left_s and not limits.fast:
        model = BiObjectiveModel(
            problem.with_planning(risk=Risk()), replace(limits, time_limit_s=limits.left_s)
        )
        clean = model.outcome(solution.point)
        model.shed_no_more_than(clean)
        cheap = model.cheapest_within(clean.emissions_kg, model.typical_price_per_kg, [clean])
        _, noise_kg = resolution(values_of([clean]))
        is_as_clean = cheap.emissions_kg <= clean.emissions_kg + noise_kg
        if is_as_clean and cheap.cost < clean.cost and model.is_as_complete(cheap, clean):
            solution = replace(solution, point=cheap.point)
    return form.plan_of(solution)
