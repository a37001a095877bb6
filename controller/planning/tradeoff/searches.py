"""Runs the papers' population searches: MOPSO for the front, and DE, PSO and bat for one objective.

A particle says when each unit is on and, for the front, what it may emit. The nearest schedule that
keeps the units' rules is then dispatched exactly, so every particle stands for a true plan.
"""

import time
from collections.abc import Callable
from dataclasses import dataclass, replace
from importlib.util import find_spec
from typing import Any

import numpy as np

from controller.planning.formulation import Formulation, limits_for
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.planning.program import Program
from controller.planning.solving.dispatch import Dispatch, Solution
from controller.planning.solving.limits import SolveLimits
from controller.planning.solving.objective import Objective
from controller.planning.solving.relaxation import Rounder
from controller.planning.tradeoff.methods import Payoff
from controller.planning.tradeoff.model import BiObjectiveModel, Outcome, values_of
from controller.planning.tradeoff.selection import efficient, evenly
from controller.series.timegrid import Floats
from controller.site.errors import InputError

POPULATION = 20
MOST_GENES = 24
"""The most genes for one unit. With more steps than this, neighbouring steps share a gene."""
UNFIT = 1e30


@dataclass(frozen=True)
class Budget:
    seed: int = 0
    evaluations: int = 600


@dataclass(frozen=True)
class Searched:
    """A search's plan beside the planner's. The objectives include what shortfalls weigh."""

    method: str
    seed: int
    evaluations: int
    objective: float
    exact_objective: float
    exact_seconds: float
    distance: float
    """The excess of its objective over the planner's, as a share of that."""


def require_extra(library: str) -> None:
    if find_spec(library) is None:
        raise InputError(
            f"this search needs {library}, which is not installed",
            "in your clone of emsd, run: pip install '.[search]'",
        )


class Genome:
    """Reads numbers from 0 to 1 as a commitment that keeps the rules."""

    def __init__(self, program: Program) -> None:
        self._program, self.size = program, 0
        self._rounder = Rounder(program) if program.commitment.size else None
        self._genes = np.full(program.width, -1)
        for switch in program.switches:
            columns = np.intersect1d(switch.columns, program.branching)
            if count := len(columns := columns[program.low[0, columns] < program.high[0, columns]]):
                self._genes[columns] = self.size + np.arange(count) * min(count, MOST_GENES) // count
                self.size += min(count, MOST_GENES)

    def commitment(self, particle: Floats) -> Floats:
        if self._rounder is None:
            return np.zeros(0)
        return self._rounder.nearest(np.append(particle[: self.size], 0.0)[self._genes] - 0.5)


def search_plan(problem: Problem, method: str, budget: Budget) -> tuple[Plan, Searched]:
    require_extra("niapy")
    if problem.site.planning.objective == "compromise":
        raise InputError(
            f"planning.objective: {method} searches for one objective, and compromise has two",
            "set it to cost or emissions, or run emsd front --method mopso",
            problem.site.file,
        )
    began_s, form = time.perf_counter(), Formulation(problem)
    exact = form.solve(limits_for(problem))
    exact_s, began_s = time.perf_counter() - began_s, time.perf_counter()
    genome, limits = Genome(form.program), limits_for(problem)
    dispatch = Dispatch(form.program, form.objective, ties=True)
    best: list[Solution] = []
    tried: dict[bytes, float] = {}

    def fitness(particle: Floats) -> float:
        commitment = genome.commitment(particle)
        if (key := (commitment > 0.5).tobytes()) not in tried:
            solution = dispatch.finish(commitment, limits, ())
            tried[key] = solution.score.total if solution else UNFIT
            if solution and (not best or tried[key] < best[0].score.total):
                best[:] = [solution]
        return tried[key]

    evaluations = _minimise(method, fitness, genome.size, budget)
    if not best:
        raise RuntimeError(f"{method} found no plan")
    plan = replace(form.plan(best[0].point), seconds=time.perf_counter() - began_s)
    ours, theirs = best[0].score.total, exact.score.total
    above = (ours - theirs) / max(abs(theirs), 1e-6)
    return plan, Searched(method, budget.seed, evaluations, ours, theirs, exact_s, above)


def _minimise(method: str, fitness: Callable[[Floats], float], genes: int, budget: Budget) -> int:
    """Run one of NiaPy's searches, and return the number of evaluations."""
    if not genes:
        fitness(np.zeros(0))
        return 1
    from niapy.algorithms import basic
    from niapy.problems import Problem as Landscape
    from niapy.task import Task

    class Commitments(Landscape):  # type: ignore[misc]
        def _evaluate(self, x: Floats) -> float:
            return fitness(x)

    shared = {"population_size": POPULATION, "seed": budget.seed}
    algorithm = {
        "de": lambda: basic.DifferentialEvolution(differential_weight=0.6, **shared),
        "pso": lambda: basic.ParticleSwarmAlgorithm(min_velocity=-0.5, max_velocity=0.5, **shared),
        "bat": lambda: basic.BatAlgorithm(pulse_rate=0.5, **shared),
    }[method]()
    task = Task(Commitments(genes, 0.0, 1.0), max_evals=budget.evaluations)
    algorithm.run(task)
    if algorithm.bad_run():
        raise algorithm.exception
    return int(task.evals)


def swarm(
    model: BiObjectiveModel, cheapest: Outcome, cleanest: Outcome, budget: Budget
) -> tuple[list[Outcome], int]:
    """Return efficient outcomes, cheapest first, and the number of evaluations. The ends span the caps.

    On a large site the swarm flies on the mean scenario, and its best particles are then tried on all.
    """
    program, payoff, limits = model.program, Payoff(cheapest, cleanest), model.limits()
    slope = model.typical_price_per_kg if payoff.is_one_point else payoff.slope
    genome, on_mean = Genome(program), model.is_large

    def objective_of(particle: Floats) -> Objective:
        return model.capped(payoff.cap_kg(particle[-1]), slope)

    mean_value = _Decoder(model, genome, objective_of, limits, on_mean)
    flown = _run_mopso(mean_value.fitness, genome.size + 1, budget)
    particles, outcomes = _best(model, mean_value.found)
    if on_mean:
        whole = _Decoder(model, genome, objective_of, limits, on_mean=False)
        for index in evenly(values_of(outcomes), model.problem.site.planning.compromise.points):
            whole.fitness(particles[index])
        _, outcomes = _best(model, whole.found)
    return outcomes, flown


class _Decoder:
    def __init__(
        self,
        model: BiObjectiveModel,
        genome: Genome,
        objective_of: Callable[[Floats], Objective],
        limits: SolveLimits,
        on_mean: bool,
    ) -> None:
        self._model, self._genome, self._objective_of = model, genome, objective_of
        self._limits, self._on_mean = limits, on_mean
        program = model.program.mean(model.program.probabilities) if on_mean else model.program
        self._dispatch = Dispatch(program, self._objective(np.zeros(1)), ties=True)
        self.found: list[tuple[Floats, Outcome]] = []

    def _objective(self, particle: Floats) -> Objective:
        objective = self._objective_of(particle)
        return objective.mean(self._model.program.probabilities) if self._on_mean else objective

    def fitness(self, particle: Floats) -> tuple[float, float]:
        """Return a particle's cost and emissions. Shortfalls count against both."""
        self._dispatch.retarget(self._objective(particle), ties=True)
        solution = self._dispatch.finish(self._genome.commitment(particle), self._limits, ())
        if solution is None:
            return UNFIT, UNFIT
        outcome = self._model.outcome(np.broadcast_to(solution.point, self._model.program.low.shape))
        self.found.append((particle.copy(), outcome))
        return (
            outcome.cost + outcome.missed,
            outcome.emissions_kg + outcome.missed / self._model.typical_price_per_kg,
        )


def _best(model: BiObjectiveModel, found: list[tuple[Floats, Outcome]]) -> tuple[list[Floats], list[Outcome]]:
    if not found:
        raise RuntimeError("mopso found no plan")
    fullest = min((outcome for _, outcome in found), key=lambda outcome: outcome.missed)
    particles, outcomes = zip(
        *(pair for pair in found if model.is_as_complete(pair[1], fullest)), strict=True
    )
    kept = efficient(values_of(outcomes))
    return [particles[index] for index in kept], [outcomes[index] for index in kept]


def _run_mopso(fitness: Callable[[Floats], tuple[float, float]], genes: int, budget: Budget) -> int:
    """Run pymoo's MOPSO, and return the number of evaluations."""
    from pymoo.algorithms.moo.mopso_cd import MOPSO_CD
    from pymoo.config import Config
    from pymoo.core.problem import ElementwiseProblem
    from pymoo.optimize import minimize

    Config.warnings["not_compiled"] = False  # It would print to standard output.

    class Particles(ElementwiseProblem):  # type: ignore[misc]
        def _evaluate(self, x: Floats, out: dict[str, Any], *_: object, **__: object) -> None:
            out["F"] = fitness(x)

    space = Particles(n_var=genes, n_obj=2, xl=0.0, xu=1.0)
    algorithm = MOPSO_CD(pop_size=POPULATION, archive_size=2 * POPULATION, seed=budget.seed)
    result = minimize(space, algorithm, ("n_eval", budget.evaluations), seed=budget.seed)
    return int(result.algorithm.evaluator.n_eval)
