"""The cuts and bounds of the search, against every commitment of small sites."""

import random
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from pytest import approx

from controller.planning.formulation import Formulation, limits_for
from controller.planning.planner import make_plan
from controller.planning.program import Matrix
from controller.planning.solving.balances import VariableBounds
from controller.planning.solving.covers import FlowCovers
from controller.planning.solving.cuts import BendersCuts, Cut
from controller.planning.solving.dispatch import Dispatch
from controller.planning.solving.flips import Flips
from controller.planning.solving.neighbours import Candidates, Neighbourhood
from controller.planning.solving.relaxation import Relaxation
from controller.planning.solving.scenarios import MEAN
from tests.planning.problems import (
    battery,
    boiler,
    by_scenario,
    converter,
    generator,
    grid,
    heat_load,
    load,
    plan,
    problem,
)

STEPS, SCENARIOS = 4, 3
SEEDS = range(15)
EVERYDAY = {"gap": 0.005}


def random_form(seed):
    """Return a site with one switched unit, whose least output is often above the demand."""
    dice = random.Random(seed)

    def series(low, high):
        return [round(dice.uniform(low, high), 2) for _ in range(STEPS)]

    def uncertain(low, high):
        return by_scenario(*(series(low, high) for _ in range(SCENARIOS)))

    costs = {"cost": {"fixed": 1.0, "power": 0.1}, "start_cost": 0.2}
    units = (
        generator(0, 20, 40, **costs),
        {"type": "chp", "region": [[15, 20], [40, 55]], **costs},
        {"type": "chp", "region": [[15, 10], [15, 30], [40, 55], [40, 20]], **costs},
        converter("power", "heat", 3.0, min_kw=25, start_cost=0.1),
        boiler(0.05, min_kw=30, start_heat_loss_kwh=25, stop_heat_gain_kwh=20),
    )
    assets = {
        "grid": grid(series(0.15, 0.5), 0.03),
        "load": load(uncertain(2, 45)),
        "heat": heat_load(uncertain(5, 50)),
        "boiler": boiler(0.15),
        "cooler": {"type": "heat_dump", "max_kw": 60},
        "battery": battery(discharge_cost=0.03),
        "unit": units[seed % len(units)],
    }
    return Formulation(problem(STEPS, assets, probabilities=[0.5, 0.3, 0.2], planning=EVERYDAY))


def every_commitment(program):
    (switch,) = program.switches
    return 1.0 * switch.with_derived(np.array(list(product((False, True), repeat=STEPS))))


def true_values(form):
    """Return the value of each commitment (rows) in each scenario (columns)."""
    dispatch = Dispatch(form.program, form.objective, ties=False)
    commitments = every_commitment(form.program)
    return np.array([[dispatch.solve(index, it) for index in range(SCENARIOS)] for it in commitments])


def test_flow_covers_raise_the_bound_and_never_pass_the_optimum():
    plain_gaps, tight_gaps, cluster_gaps = [], [], []
    for form in map(random_form, SEEDS):
        program, best = form.program, (true_values(form) @ form.program.probabilities).min()
        relaxation, covers = Relaxation(program, form.objective), FlowCovers(program, VariableBounds(program))
        plain_gaps.append(best - relaxation.bound_of_mean())
        relaxation.tighten(covers)
        tight_gaps.append(best - relaxation.bound_of_mean())
        clusters = Dispatch(program, form.objective, ties=False).distances.clusters(2)
        assert sum(clusters) == approx(program.probabilities)
        cluster_gaps.append(best - relaxation.bound_of_clusters(clusters, covers, limits_for(form.problem)))
    assert min(tight_gaps + cluster_gaps) > -1e-6
    assert sum(tight_gaps) < 0.6 * sum(plain_gaps)
    assert sum(cluster_gaps) < 0.6 * sum(plain_gaps)


def test_a_strengthened_cut_is_closer_than_the_plain_one_and_stays_below_every_commitment():
    plain_errors, errors = [], []
    for form in map(random_form, SEEDS):
        program, values = form.program, true_values(form)[:, 0]
        dispatch, flips = Dispatch(program, form.objective, False), Flips(program, VariableBounds(program))
        commitments, subproblem = every_commitment(program), dispatch.subproblems[0]
        for anchor in commitments[::3]:
            value, plain = dispatch.solve(0, anchor), subproblem.reduced_costs()[0, program.commitment]
            plain_errors += list(values - value - (commitments - anchor) @ plain)
            errors += list(values - value - (commitments - anchor) @ flips.slopes(subproblem))
    assert min(errors) > -1e-4
    assert sum(errors) < 0.6 * sum(plain_errors)


def test_a_fast_search_nearly_always_finds_the_best_commitment():
    excesses = []
    for form in map(random_form, SEEDS):
        best = (true_values(form) @ form.program.probabilities).min()
        solution = form.solve(replace(limits_for(form.problem), fast=True))
        excesses.append((solution.score.total - solution.repair_loss) / best - 1)
    *others, worst = sorted(excesses)
    assert others == approx([0] * len(others), abs=1e-4)
    assert worst < 0.02


def test_a_shortfall_of_the_mean_does_not_hide_the_move_that_ends_it():
    off, on = np.zeros(1), np.ones(1)
    cuts = BendersCuts(1, Candidates(off, Matrix(np.array([[0.0], [1.0]])), np.ones(2)))
    short_mean = Cut(off, 2e6, np.array([-9e7]), is_steep=True)
    cuts.add(MEAN, short_mean)
    cuts.add(0, Cut(off, 5e6, np.array([-2e7]), is_steep=True), twin=short_mean)
    cuts.add(MEAN, Cut(on, 500.0, np.array([10.0]), is_steep=False))
    assert cuts.estimates()[:, 0] == approx([5e6, 500])


def test_a_unit_can_hand_its_run_to_another():
    unit = generator(0.3, 10, start_cost=1)
    program = Formulation(problem(STEPS, {"load": load(20), "one": unit, "other": unit})).program

    def commitment(*schedules):
        pairs = zip(program.switches, schedules, strict=True)
        return 1.0 * np.hstack([switch.with_derived(np.array([on], bool))[0] for switch, on in pairs])

    base = commitment([1, 1, 0, 1], [0, 0, 0, 0])
    candidates = Neighbourhood(program, []).around(base, range(STEPS))
    found = [candidates[pick].tolist() for pick in range(len(candidates))]
    assert commitment([0, 0, 0, 1], [1, 1, 0, 0]).tolist() in found
    assert commitment([0, 0, 0, 0], [1, 1, 0, 1]).tolist() in found


@pytest.mark.parametrize(("price", "runs"), [(0.301, 0), (0.33, 1)])
def test_a_rolling_plan_changes_the_last_commitment_only_for_a_clear_gain(price, runs):
    def rolling(price, previous=None):
        unit = generator(0.3, 50, start_cost=0.01)
        assets = {"grid": grid([0.2, price, 0.4, 0.2]), "load": load([50, 50, 25, 50]), "unit": unit}
        return plan(STEPS, assets, planning=EVERYDAY, options={"rolling": True, "previous": previous})

    assert rolling(price).assets["unit"]["on"][0, 1] == 1
    assert rolling(price, previous=rolling(0.2)).assets["unit"]["on"][0, 1] == runs


def test_a_plan_without_prices_is_otherwise_the_same():
    priced = random_form(1).problem
    with_prices, without = make_plan(priced), make_plan(replace(priced, priced=False))
    assert with_prices.marginal_prices["power"].all()
    assert not without.marginal_prices["power"].any()
    assert without.cost == approx(with_prices.cost)
