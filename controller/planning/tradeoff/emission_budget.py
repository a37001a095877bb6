"""Plans for `objective: compromise`: picks a point of the front once a day, and holds it."""

from dataclasses import replace
from datetime import datetime, timedelta

import numpy as np

from controller.planning.compromise import Compromise
from controller.planning.emissions import emitted_kg
from controller.planning.formulation import Formulation
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.planning.solving.limits import EXACT_GAP, SolveLimits
from controller.planning.tradeoff.front import exact_outcomes
from controller.planning.tradeoff.model import BiObjectiveModel, Outcome, values_of
from controller.planning.tradeoff.selection import choose
from controller.series.timegrid import Floats

TRIM = 1.25
"""The factor by which the budget may move the price, either way."""
SWING = 0.05
"""The share of the front's range of emissions at which the trim is in full force."""
TURN = 0.1
"""A plan that would move the price by this share before the next one is made again at that price."""
SHORTEST_HOLD_S = 600.0
"""A run this close before `day_ahead_at` counts as the day-ahead one."""


def plan_compromise(problem: Problem, limits: SolveLimits) -> Plan:
    if not problem.rolling:
        model = BiObjectiveModel(problem, _shared_out(problem, limits))
        outcomes = exact_outcomes(model)
        picked = _picked(model, outcomes, problem.scenario_set.grid.end_s)
        return replace(model.plan(outcomes[picked.chosen]), compromise=picked)

    grid = problem.scenario_set.grid
    held = _still_held(problem) or _picked_for_the_day(problem, limits)
    price = held.price_at(grid.start_s)
    plan, followed = _at_price(problem, held, price, limits)
    # Better to turn now than to start a unit that the next plan's price would stop again.
    next_price = followed.price_at(grid.start_s + 60 * problem.site.planning.replan_min)
    if abs(next_price - price) > TURN * price:
        plan, followed = _at_price(problem, held, next_price, limits)
    return replace(plan, compromise=followed)


def _at_price(
    problem: Problem, held: Compromise, price: float, limits: SolveLimits
) -> tuple[Plan, Compromise]:
    form = Formulation(problem.with_planning(objective="cost", emission_price=price, penalty_factor=None))
    solution = form.solve(limits)
    plan, step_kg = form.plan_of(solution), emitted_kg(form.model, form.outputs.at(solution.point))
    return plan, held.followed_by(plan.grid.edges_s, step_kg)


def _still_held(problem: Problem) -> Compromise | None:
    held, preference = problem.compromise, problem.site.planning.compromise.model_dump_json()
    return (
        held
        if held and held.preference == preference and held.covers(problem.scenario_set.grid.start_s)
        else None
    )


def _picked_for_the_day(problem: Problem, limits: SolveLimits) -> Compromise:
    # Stores end as they began, so that no point looks clean or cheap by emptying them.
    closed = replace(problem, rolling=False, shared_until_s=None)
    # Only a price and a budget are kept of these plans, which is not worth a proof.
    model = BiObjectiveModel(closed, replace(_shared_out(problem, limits), gap=max(limits.gap, EXACT_GAP)))
    return _picked(
        model, exact_outcomes(model), min(_next_day_ahead_s(problem), problem.scenario_set.grid.end_s)
    )


def _shared_out(problem: Problem, limits: SolveLimits) -> SolveLimits:
    """Split the time limit among four solves for the ends, the points between, and two more."""
    return replace(limits, time_limit_s=limits.time_limit_s / (problem.site.planning.compromise.points + 4))


def _picked(model: BiObjectiveModel, outcomes: list[Outcome], end_s: float) -> Compromise:
    """Choose a point, and return the price and budget that hold it until `end_s`."""
    values, grid = values_of(outcomes), model.problem.scenario_set.grid
    preference = model.problem.site.planning.compromise
    chosen = choose(values, preference)
    costs, emissions_kg = values.T
    range_kg, pacemaker = float(np.ptp(emissions_kg)), outcomes[chosen]
    lowest, price, highest = prices = _prices(values, chosen)
    if not range_kg:
        # There is no price to hold, and the next plan looks again.
        end_s = grid.start_s
    elif end_s < grid.end_s:
        # Left alone, the chosen plan might put off its clean hours until after the next choice, every day.
        # So the hours before it are to lie as far between the two ends as the whole plan does.
        way, shares = (emissions_kg[0] - emissions_kg[chosen]) / range_kg, grid.overlap(grid.start_s, end_s)
        between_kg = (1 - way) * model.emitted_kg(outcomes[0]) + way * model.emitted_kg(outcomes[-1])
        pacemaker = model.paced(shares, float(shares @ between_kg), prices, [pacemaker])
    edges_s = np.append(grid.edges_s[grid.edges_s < end_s], end_s)
    allowed_kg = np.interp(
        edges_s, grid.edges_s, np.append(0.0, model.emitted_kg(pacemaker).cumsum())
    ).tolist()
    return Compromise(
        costs.tolist(),
        emissions_kg.tolist(),
        chosen,
        preference.model_dump_json(),
        price,
        lowest,
        highest,
        SWING * range_kg,
        edges_s.tolist(),
        allowed_kg,
        planned_kg=allowed_kg,
    )


def _prices(values: Floats, chosen: int) -> tuple[float, float, float]:
    """Return a price at which no cleaner point pays, the point's own, and one for no dirtier point."""
    if len(values) == 1:
        return 0.0, 0.0, 0.0
    dearer, dirtier_kg = np.delete(values - values[chosen], chosen, axis=0).T
    slopes = -dearer / dirtier_kg
    # An end has neighbours on one side only, and is held with room to spare.
    from_dirtier = slopes[:chosen].max() if chosen else slopes.min() / 4
    to_cleaner = slopes[chosen:].min() if chosen < len(slopes) else slopes.max() * 4
    price = float(np.sqrt(from_dirtier * to_cleaner))
    return float(min(price, to_cleaner)) / TRIM, price, float(max(price, from_dirtier)) * TRIM


def _next_day_ahead_s(problem: Problem) -> float:
    site, after_s = problem.site, problem.scenario_set.grid.start_s + SHORTEST_HOLD_S
    today = datetime.fromtimestamp(after_s, site.timezone).date()
    moments = (
        datetime.combine(today + timedelta(days), site.planning.day_ahead_at, site.timezone)
        for days in (0, 1)
    )
    return next(moment.timestamp() for moment in moments if moment.timestamp() > after_s)
