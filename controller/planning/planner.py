"""From a problem to a checked plan."""

import time
from dataclasses import replace

import numpy as np

from controller.planning.build import build_model
from controller.planning.check import check_plan
from controller.planning.objective import emission_weights, goal_of
from controller.planning.plan import Plan, Shortfall
from controller.planning.problem import Problem
from controller.planning.program import Indices
from controller.planning.results import Results
from controller.planning.solving.goal import Effort
from controller.planning.solving.solve import Solver
from controller.series.timegrid import Floats
from controller.site.errors import InputError


class Planner:
    """Keeps nothing between plans, so a plan depends on its problem alone."""

    def plan(self, problem: Problem) -> Plan:
        """Raises `UnsoundPlanError` rather than return a plan that breaks the site's physics."""
        began_s, planning, outlook = time.perf_counter(), problem.site.planning, problem.outlook
        if planning.objective == "compromise":
            raise InputError(
                "planning.objective: compromise is not available",
                "Use cost or emissions; emission_price or emission_max_kg trades one against the other.",
                problem.site.file,
            )
        effort = Effort(
            planning.gap,
            planning.time_limit_s,
            problem.repeatable,
            hurried=problem.rolling or problem.hurried,
        )
        model = build_model(problem)
        program, watched = model.compile()
        goal = goal_of(model, watched)
        priced = [_priced(model.balance_rows, model.hours), _priced(model.level_rows, -np.ones(model.steps))]
        solver = Solver(program, goal, effort, priced)
        solution = solver.run()

        results = Results(model, watched.at(solution.point))
        if excess_kg := goal.excess(solution.point, model.probabilities):
            results.shortfalls.append(Shortfall("emission_max_kg", excess_kg, "emitted beyond the cap"))
        bus_prices, store_values = (prices.reshape(-1, model.steps) for prices in solution.prices)
        no_prices = {"power": np.zeros(model.steps), "heat": np.zeros(model.steps)}
        plan = Plan(
            grid=model.grid,
            probabilities=model.probabilities,
            assets=results.assets,
            cars=results.cars,
            series={key: _expected(values, model.probabilities) for key, values in outlook.series.items()},
            marginal_prices=no_prices | dict(zip(model.balance_rows, bus_prices, strict=True)),
            energy_values=dict(zip(model.level_rows, store_values, strict=True)),
            status="optimal" if solver.is_proven else "feasible",
            cost_parts=results.cost_parts,
            pollutants_kg=results.pollutants_kg,
            emissions_kg=sum(
                weight * results.pollutants_kg[key] for key, weight in emission_weights(planning).items()
            ),
            bound=solver.bound,
            seconds=0.0,
            shortfalls=results.shortfalls,
            estimated=outlook.estimated,
            warnings=outlook.warnings,
            curtailed_kwh=dict(results.curtailed_kwh),
            traded_kw=results.traded_kw,
        )
        check_plan(problem, plan)
        return replace(plan, seconds=time.perf_counter() - began_s)


def _priced(spans: dict[str, slice], kwh: Floats) -> tuple[Indices, Floats]:
    rows = [row for span in spans.values() for row in range(span.start, span.stop)]
    return np.array(rows, dtype=np.int64), np.tile(kwh, len(spans))


def _expected(values: Floats, probabilities: Floats) -> Floats:
    rows = np.atleast_2d(values)
    expected: Floats = rows[0] if len(rows) == 1 else probabilities @ rows
    return expected
