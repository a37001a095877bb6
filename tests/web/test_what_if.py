"""What a change would cost, and that asking never holds up a real plan."""

import asyncio
import sys
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest

from controller.control.persistent_state import Event, Override
from controller.runtime import what_if
from controller.runtime.what_if import Outage
from controller.runtime.what_if_worker import Comparer
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.plant import Plant
from controller.site.errors import InputError
from controller.site.loading import site_from_data
from controller.web import throttling
from tests.support import wait_for
from tests.web.station import OVERRIDE, START_S, PlannerInProcess, Station

HOUR_ON_S = START_S + 3600
SITE = {
    "name": "works",
    "timezone": "Europe/Berlin",
    "planning": {"horizon_h": 6, "step_min": 60, "gap": 1e-9},
    "assets": {
        "grid": {"type": "grid", "import_max_kw": 200, "import_price": 0.3},
        "hall": {"type": "load", "demand_kw": 100},
        "roof": {"type": "pv", "rated_kw": 30, "available_kw": 10},
        "heating": {"type": "heat_load", "demand_kw": 100},
        "boiler": {"type": "boiler", "max_kw": 200, "cost": {"heat": 0.1}},
        "chp": {"type": "chp", "region": [[10, 20], [30, 60]], "cost": {"power": 0.25}},
        "genset": {"type": "generator", "max_kw": 50, "cost": {"power": 0.5}},
    },
}


@pytest.fixture(scope="module")
def compare():

    site = site_from_data(SITE)
    source = SeriesSource(site)
    loop = ClosedLoop(site, source, Plant(site, source, START_S), "deterministic")
    loop.tick()
    request = loop.mpc.request(START_S, "a test", loop.mpc.plan.grid, day_ahead=False)
    return lambda change: Comparer(site, source).compare(what_if.Question(request, change))


@pytest.mark.parametrize(
    ("change", "extra_cost", "cut_kwh"),
    [
        # Each kWh from the CHP unit replaces 0.3 of import and 0.2 of boiler heat, and costs 0.25.
        (Outage("chp", HOUR_ON_S), 30 * 0.25, 0),
        (Override("chp", "setpoint_kw", 20, HOUR_ON_S), 10 * 0.25, 0),
        (Override("chp", "heat_setpoint_kw", 20, HOUR_ON_S), 20 * 0.25, 0),
        (Override("roof", "limit_kw", 4, HOUR_ON_S), 6 * 0.3, 0),
        (Override("hall", "limit_kw", 90, HOUR_ON_S), -10 * 0.3, 10),
        (Outage("boiler", HOUR_ON_S), -40 * 0.1, 40),
        # The plan imports 60 kW, and the genset makes up what an event takes of that.
        (Event("a", "operator", START_S, HOUR_ON_S, import_max_kw=40), 20 * 0.2, 0),
        (Event("a", "operator", START_S, HOUR_ON_S, shed_share=0.5), 30 * 0.2, 0),
        (Event("a", "operator", START_S, HOUR_ON_S, import_price=0.4), 60 * 0.1, 0),
    ],
)
def test_a_change_costs_what_arithmetic_gives(compare, change, extra_cost, cut_kwh):
    found = compare(change)
    assert found.extra_cost == pytest.approx(extra_cost, abs=0.01)
    assert sum(each.amount for each in found.shortfalls) == pytest.approx(cut_kwh, abs=0.01)


def test_what_no_plan_can_tell_is_refused(compare):
    late = Event("a", "operator", START_S + 86400, START_S + 90000, import_max_kw=0)
    for change, words in (
        (late, "after the plan ends"),
        (Override("boiler", "run", 1, HOUR_ON_S), "cannot tell"),
    ):
        with pytest.raises(InputError, match=words):
            compare(change)


def test_a_question_that_cannot_be_meant_is_refused_before_any_plan(station):
    for body, words in (
        ({}, "give one of"),
        ({"override": OVERRIDE | {"value": 21}}, "give -20 to 20"),
        ({"override": OVERRIDE | {"minutes": 0}}, "out of range"),
        ({"outage": {"asset": "batery", "minutes": 5}}, "did you mean 'battery'"),
        ({"outage": {"asset": "battery", "minutes": True}}, "true or false"),
    ):
        reply = station.post("what-if", body)
        assert (reply.status_code, words in " ".join(reply.json().values())) == (422, True), reply.text


def test_a_comparison_is_killed_for_a_real_plan_and_asked_again_after_it(tmp_path, monkeypatch):
    pids = tmp_path / "pids"
    stuck = "import os, sys; print(os.getpid(), file=open(sys.argv[1], 'a'), flush=True); "
    stuck += "sys.stdin.buffer.read()"
    monkeypatch.setattr(what_if, "WORKER", (sys.executable, "-S", "-c", stuck, str(pids)))
    monkeypatch.setattr(throttling, "CPU_SHARE", 1.0)

    def started():
        return [int(pid) for pid in pids.read_text().split()] if pids.exists() else []

    with ThreadPoolExecutor() as thread, Station(tmp_path) as station:
        asking = thread.submit(station.ready().post, "what-if", {"override": OVERRIDE})
        (first,) = wait_for(started)
        assert (
            station.post("what-if", {"override": OVERRIDE}).json()["error"]
            == "another comparison is under way"
        )
        seen, plan = [], PlannerInProcess.plan

        async def plan_once_alone(self, request):
            await asyncio.to_thread(wait_for, lambda: not psutil.pid_exists(first))
            seen.append(started())
            return await plan(self, request)

        monkeypatch.setattr(PlannerInProcess, "plan", plan_once_alone)
        station.post("replan")
        assert station.tick().daemon.mpc.plans_made == 2
        assert seen == [[first]]
        second = wait_for(lambda: started()[1:])[0]
        psutil.Process(second).kill()
        assert (asking.result(60).status_code, station.tick().status()["overrides"]) == (503, [])
