"""What every asset type must do, built in or installed. For one type, run it with `-k NAME`."""

import json
import math
import pickle
import re
import subprocess
import sys
from collections import deque
from collections.abc import Mapping
from dataclasses import replace
from enum import Enum
from functools import cache

import numpy as np
import pytest
from jsonschema import Draft202012Validator
from pytest import approx

from controller.network.registry import asset_types, kinds, module_of
from controller.network.topology import POWER, Network
from controller.planning.check import find_faults
from controller.planning.plan import Plan
from controller.planning.planner import make_plan
from controller.planning.single_plan import problem_of
from controller.runtime.accounts import AssetAccount, asset_accounts
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.base import Settings
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from controller.site.roles import Connection
from controller.site.schema import site_schema
from controller.web.layout import kinds_of
from drivers.points import LIMITS, SWITCHES, WRITTEN
from tests.kinds.examples import SUBJECT, example
from tests.simulation.sites import START_S
from tests.support import ROOT

pytestmark = pytest.mark.parametrize("type_name", sorted(asset_types()))
TICK_S = 120.0
IMPOSSIBLE = 1e12
WITHOUT_SOLVERS = """
import json, sys
sys.modules["cvxpy"] = sys.modules["scipy"] = None
from importlib.util import find_spec
from controller.network.registry import kinds

errors = {}
for name, kind in kinds().items():
    errors[name] = []
    for part in ("control", "check", "accounts"):
        try:
            find_spec(f"{kind.package}.{part}") and kind.module(part)
        except ImportError as error:
            errors[name].append(f"{part}: {error}")
print(json.dumps(errors))
"""


@cache
def errors_without_solvers():
    return json.loads(subprocess.check_output([sys.executable, "-c", WITHOUT_SOLVERS], cwd=ROOT))


@cache
def schema():
    return Draft202012Validator(json.loads(json.dumps(site_schema())))


@cache
def site_of(type_name):
    return site_from_data(example(type_name))


@cache
def planned(type_name):
    problem = problem_of(site_of(type_name))
    return problem, make_plan(problem)


def with_subject(type_name, **keys):
    data = example(type_name)
    data["assets"][SUBJECT] |= keys
    return data


def loop_of(site, strategy):
    source = SeriesSource(site)
    return ClosedLoop(site, source, Plant(site, source, START_S), strategy)


def devices_of(site):
    return list(site.assets[SUBJECT].device_settings(SUBJECT))


def tick(loop):
    """Run one tick, and require what must hold in every one."""
    flows, site, decision = loop.tick(TICK_S), loop.plant.site, loop.decision
    for bus in site.carriers:
        assert sum(columns.get(f"{bus}_kw", 0.0) for columns in flows.values()) == approx(0, abs=1e-6), bus
    assert "allocator" not in decision.alarms, decision.alarms
    assert loop.failed_plans == 0
    asset = site.assets[SUBJECT]
    assert decision.setpoints.keys() <= loop.wiring.keys()
    for device in devices_of(site):
        for point, (value, reason) in decision.setpoints.get(device, {}).items():
            assert point in asset.writes and reason.strip()
            assert abs(value) < 1e5 or (point in LIMITS and value == math.inf), point
            assert point not in SWITCHES or value in (0, 1)
    for measured in decision.measured.values():
        assert all(abs(value) < 1e5 for value in measured.values()), measured
    return flows[SUBJECT]


def contents(value, path=()):
    """Return a copy of all that can change within a value, as lists that compare by value."""
    if isinstance(value, float | np.ndarray):
        return repr(value)
    if isinstance(value, str | int | Enum | None):
        return value
    if isinstance(value, Settings | Network | Plan) or callable(value) or id(value) in path:
        return type(value)
    path = (*path, id(value))
    if isinstance(value, Mapping):
        return [(contents(key, path), contents(part, path)) for key, part in value.items()]
    if isinstance(value, list | tuple | set | frozenset | deque):
        return [contents(part, path) for part in value]
    names = [*getattr(value, "__dict__", ()), *getattr(value, "__slots__", ())]
    return [(name, contents(getattr(value, name), path)) for name in names] if names else repr(value)


def test_it_has_its_modules_points_and_look(type_name):
    site = site_of(type_name)
    asset = site.assets[SUBJECT]
    needed = {"plan": "add_asset", "check": "check_asset", "control": "create", "plant": "simulate"}
    for part, function in needed.items():
        assert callable(getattr(module_of(asset, part), function))
    assert isinstance(asset_accounts(site)[SUBJECT], AssetAccount)
    # The drivers tell a setpoint from a reading by its name.
    assert set(asset.writes) <= WRITTEN and WRITTEN.isdisjoint(asset.readable)
    assert "look" in vars(type(asset)), "it looks like another type"
    look = kinds_of(site)[type_name]
    assert re.fullmatch(r"[Mm][-\d\s.,MmLlHhVvCcSsQqTtAaZz]+", look.icon)
    assert all(0 <= part <= most for part, most in zip(look.colour, (360, 100, 100), strict=True))


def test_what_the_control_process_needs_of_it_imports_no_cvxpy(type_name):
    assert errors_without_solvers().get(type_name) == [], kinds()[type_name].package


def test_the_schema_and_the_loader_agree_on_its_settings(type_name):
    schema().validate(example(type_name))
    typo = with_subject(type_name, no_such_key=1)
    assert not schema().is_valid(typo)
    with pytest.raises(InputError, match="no_such_key"):
        site_from_data(typo)


def test_its_settings_state_and_plan_cross_to_the_planner_process_and_back(type_name):
    loop = loop_of(site := site_of(type_name), "rules")
    tick(loop)
    state = loop.mpc.controller.state()
    assert pickle.loads(pickle.dumps((site, state))) == (site, state)
    problem, plan = pickle.loads(pickle.dumps(planned(type_name)))
    assert find_faults(problem, plan) == []
    assert json.dumps(plan.document(), allow_nan=False)


def test_its_own_check_passes_its_plan_and_finds_each_flow_tampered_with(type_name):
    problem, plan = planned(type_name)
    assert (find_faults(problem, plan), list(plan.shortfalls)) == ([], [])
    for column in (f"{bus}_kw" for bus in problem.site.assets[SUBJECT].buses):
        flow_kw = plan.assets[SUBJECT][column]
        assert np.abs(flow_kw).max() > 0.1, "the example gives it nothing to do"
        for change_kw in (-1000, 1000):
            tampered = plan.assets | {SUBJECT: plan.assets[SUBJECT] | {column: flow_kw + change_kw}}
            faults = find_faults(problem, replace(plan, assets=tampered))
            # That the bus does not balance would be found without the kind's help.
            assert any(fault.startswith(f"{SUBJECT}:") for fault in faults), (column, change_kw, faults)


def test_its_flow_counts_against_the_limit_of_its_circuit(type_name):
    free, asset = planned(type_name)[1], site_of(type_name).assets[SUBJECT]
    data = with_subject(type_name, circuit="branch")
    if POWER not in asset.buses or isinstance(asset, Connection):
        with pytest.raises(InputError, match="circuit"):
            site_from_data(data | {"circuits": {"branch": {"max_kw": 1}}})
        return
    max_kw = 0.5 * float(np.abs(free.assets[SUBJECT]["power_kw"]).max())
    site = site_from_data(data | {"circuits": {"branch": {"max_kw": max_kw}}})
    problem = problem_of(site)
    assert any(fault.startswith("branch:") for fault in find_faults(problem, free))
    assert np.abs(make_plan(problem).assets[SUBJECT]["power_kw"]).max() <= max_kw + 1e-3

    # Under the plan that knows no limit, the control step alone must hold it.
    loop = loop_of(site, "deterministic")
    loop.make_plan = lambda _: free
    flows_kw = [tick(loop)["power_kw"] for _ in range(6)]
    assert max(map(abs, flows_kw[3:])) <= 1.01 * max_kw
    assert loop.plant.circuit_values()["branch"]["power_kw"] == approx(-flows_kw[-1], abs=0.01 * max_kw)


@pytest.mark.parametrize("strategy", ["deterministic", "rules"])
def test_in_closed_loop_it_works_within_its_rating_and_asking_for_offers_changes_nothing(type_name, strategy):
    loop = loop_of(site := site_of(type_name), strategy)
    control, changes = loop.mpc.controller.assets[SUBJECT], []
    offers = control.offers

    def ask_twice(image):
        before = contents((control, image.persistent, image.decision))
        first, second = offers(image), offers(image)
        after = contents((control, image.persistent, image.decision))
        changes.append(after != before or contents(first) != contents(second))
        return second

    control.offers = ask_twice
    flows_kw = [abs(tick(loop)[f"{site.assets[SUBJECT].main_bus}_kw"]) for _ in range(6)]
    assert loop.decision.mode == ("rules" if strategy == "rules" else "plan")
    assert loop.decision.alarms == {}
    assert max(flows_kw) > 0.1, "the example gives it nothing to do"
    assert max(flows_kw) <= (control.rating_kw or math.inf) + 1e-6
    assert changes and not any(changes)


def test_it_survives_silent_faulty_and_impossible_readings_with_an_alarm(type_name):
    loop = loop_of(site := site_of(type_name), "deterministic")
    plant, devices = loop.plant, devices_of(site)
    points = set(site.assets[SUBJECT].readable) - SWITCHES
    troubles = {"silent": [], "faulty": [Fault("tripped", device) for device in devices]} | {
        value: [
            Fault("wrong_reading", device, point=point, value=value) for device in devices for point in points
        ]
        for value in (IMPOSSIBLE, -IMPOSSIBLE)
    }

    def alarms():
        return [key for key in loop.decision.alarms if re.match(f"(device|reading):{SUBJECT}", key)]

    tick(loop)
    for trouble, faults in troubles.items():
        plant.offline = set(devices if trouble == "silent" else ())
        for fault in faults:
            plant.set_fault(fault)
        loop.mpc.ask("re-optimisation")
        tick(loop)
        assert alarms(), trouble
        plant.offline = set()
        for fault in faults:
            plant.set_fault(fault, active=False)
    tick(loop)
    assert (loop.decision.mode, alarms()) == ("plan", [])


def test_paused_it_gets_its_safe_values_which_the_site_file_can_replace(type_name):
    replaced = dict.fromkeys(site_of(type_name).assets[SUBJECT].writes[:1], 1.0)
    loop = loop_of(site := site_from_data(with_subject(type_name, safe=replaced)), "rules")
    tick(loop)
    loop.mpc.persistent.paused_until_s = math.inf
    tick(loop)
    assert loop.decision.mode == "safe"
    wanted = {**loop.mpc.controller.assets[SUBJECT].safe_values(), **replaced}
    for device in devices_of(site):
        sent = loop.decision.setpoints.get(device, {})
        assert wanted.items() <= {point: setpoint.value for point, setpoint in sent.items()}.items()
        assert {setpoint.reason for setpoint in sent.values()} <= {"paused by the operator"}
