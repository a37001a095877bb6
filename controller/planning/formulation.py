"""Compiles a problem for the solver, and turns a solution into a checked plan."""

from collections.abc import Sequence

import numpy as np

from controller.planning.build import build_model
from controller.planning.check import check_plan
from controller.planning.emissions import emission_weights
from controller.planning.model import POLLUTANTS
from controller.planning.objective import ObjectiveTerms, objective_of
from controller.planning.plan import Plan, Shortfall
from controller.planning.problem import Problem
from controller.planning.program import Indices
from controller.planning.rates import emission_price
from controller.planning.results import Results
from controller.planning.solving.dispatch import Solution
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.solve import Solver
from controller.series.timegrid import Floats


def limits_for(problem: Problem) -> SolveLimits:
    """Return the solver's limits for a problem. Their clock starts now."""
    planning = problem.site.planning
    fast, is_island = problem.rolling or problem.fast, problem.state.islanded or problem.site.grid is None
    return SolveLimits(planning.gap, planning.time_limit_s, problem.repeatable, fast, is_island)


class Formulation:
    def __init__(self, problem: Problem) -> None:
        self.problem, self.model = problem, build_model(problem)
        self.program, self.outputs = self.model.compile()
        self.terms = ObjectiveTerms(self.model, self.outputs)
        self.objective = objective_of(self.model, self.terms)

    def solve(self, limits: SolveLimits) -> Solution:
        model = self.model
        priced = [_priced(model.balance_rows, model.hours), _priced(model.level_rows, -np.ones(model.steps))]
        return Solver(self.program, self.objective, limits, priced if self.problem.priced else ()).run()

    def plan_of(self, solution: Solution) -> Plan:
        return self.plan(solution.point, solution.bound, solution.proven, solution.prices)

    def plan(
        self, point: Floats, bound: float | None = None, proven: bool = False, prices: Sequence[Floats] = ()
    ) -> Plan:
        """Return the checked plan at a point, or raise `UnsoundPlanError`.

        Without `prices` the plan can be read, but control cannot follow it.
        """
        model, scenario_set = self.model, self.problem.scenario_set
        results = Results(model, self.outputs.at(point))
        if excess_kg := self.objective.excess(point, model.probabilities):
            results.shortfalls.append(Shortfall("emission_max_kg", excess_kg, "emitted beyond the cap"))
        bus_prices, store_values = [each.reshape(-1, model.steps) for each in prices] or ((), ())
        no_prices = {bus: np.zeros(model.steps) for bus in model.network.carriers}
        weights = emission_weights(model.site.planning)
        sources = dict.fromkeys(term.asset for term in model.terms if term.account in POLLUTANTS)
        plan = Plan(
            grid=model.grid,
            probabilities=model.probabilities,
            assets=results.assets,
            cars=results.cars,
            series={
                key: _expected(values, model.probabilities) for key, values in scenario_set.series.items()
            },
            marginal_prices=no_prices | dict(zip(model.balance_rows, bus_prices, strict=False)),
            energy_values=dict(zip(model.level_rows, store_values, strict=False)),
            status="optimal" if proven else "feasible",
            cost_parts=results.cost_parts,
            pollutants_kg=results.pollutants_kg,
            emissions_kg=sum(weight * results.pollutants_kg[key] for key, weight in weights.items()),
            bound=bound,
            seconds=0.0,
            shortfalls=results.shortfalls,
            estimated=scenario_set.estimated,
            warnings=scenario_set.warnings,
            curtailed_kwh=dict(results.curtailed_kwh),
            traded_kw=results.traded_kw,
            emission_prices={name: price for name in sources if (price := emission_price(model, name))},
        )
        check_plan(self.problem, plan)
        return plan


def _priced(spans: dict[str, slice], kwh: Floats) -> tuple[Indices, Floats]:
    rows = [row for span in spans.values() for row in range(span.start, span.stop)]
    return np.array(rows, dtype=np.int64), np.tile(kwh, len(spans))


def _expected(values: Floats, probabilities: Floats) -> Floats:
    rows = np.atleast_2d(values)
    expected: Floats = rows[0] if len(rows) == 1 else probabilities @ rows
    return expected
