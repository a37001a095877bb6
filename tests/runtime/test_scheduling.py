"""When plans are asked for, over which steps, and from which state."""

import asyncio
import os
import pickle
import sys
from datetime import datetime

import numpy as np
import pytest
from pytest import approx

from controller.runtime.planner_process import PlannerProcess, PlanningError
from controller.runtime.request import rolling_grid
from controller.runtime.schedule import PolledSchedule
from controller.series.source import SeriesSource
from controller.simulation.closed_loop import ClosedLoop
from controller.simulation.plant.faults import Fault
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data

ASSETS = {
    "grid": {
        "type": "grid",
        "import_max_kw": 100,
        "export_max_kw": 100,
        "import_price": {"daily": {"00:00": 0.1, "07:00": 0.4, "20:00": 0.1}},
        "peak_price_per_kw": 0.01,
    },
    "hall": {"type": "load", "demand_kw": 40, "shift": {"share": 0.2, "price": 0.01}},
    "gen": {
        "type": "generator",
        "min_kw": 10,
        "max_kw": 20,
        "cost": {"power": 0.2},
        "min_up_h": 2,
        "start_cost": 1,
    },
    "battery": {"type": "battery", "capacity_kwh": 100, "charge_max_kw": 20, "discharge_max_kw": 20},
    "park": {
        "type": "ev_chargers",
        "count": 1,
        "max_kw": 11,
        "sessions": [{"arrival": "2024-01-15 07:20", "departure": "2024-01-15 11:00", "energy_kwh": 38}],
    },
}


def site_of(zone="Europe/Berlin", **planning):
    return site_from_data({"name": "s", "timezone": zone, "planning": planning, "assets": ASSETS})


def at(site, text):
    return datetime.fromisoformat(text).replace(tzinfo=site.timezone).timestamp()


def watched(site, start):
    source = SeriesSource(site)
    loop, requests = ClosedLoop(site, source, Plant(site, source, at(site, start)), "deterministic"), []
    make_plan = loop.make_plan
    loop.make_plan = lambda request: requests.append(request) or make_plan(request)
    return loop, requests


@pytest.mark.parametrize(("day", "hours"), [("2024-03-31", 23), ("2024-10-27", 25), ("2024-06-01", 24)])
def test_each_local_day_has_one_day_ahead_plan_and_a_replan_every_hour(day, hours):
    site = site_of()
    start_s = at(site, day)
    timetable = PolledSchedule(site, start_s)
    due = [
        (occasion, time_s)
        for time_s in start_s + 60 * np.arange(1, hours * 60 + 1)
        for occasion in timetable.due(time_s)
    ]
    assert [time_s for occasion, time_s in due if occasion == "day-ahead"] == [at(site, f"{day} 14:00")]
    assert len(due) == hours + 1


@pytest.mark.parametrize("zone", ["Europe/Berlin", "Asia/Kolkata"])
def test_a_rolling_grid_starts_now_and_merges_late_steps_into_local_hours(zone):
    site = site_of(zone)
    grid = rolling_grid(site, at(site, "2024-01-15 14:07:30"), day_ahead=True)
    assert grid.hours[:2].tolist() == [0.125, 0.25]
    assert (grid.hours[-1], grid.local[-1].minute, grid.end_s) == (1, 0, at(site, "2024-01-17"))


def test_a_replan_starts_from_what_has_happened():
    loop, requests = watched(site_of(), "2024-01-15 06:00")
    rows = [loop.tick() for _ in range(121)]
    assert [request.reason for request in requests] == [
        "the start",
        "re-optimisation",
        "a change at park",
        "re-optimisation",
    ]
    state, done = requests[-1].state, rows[:120]
    assert (state.units["gen"].running, state.units["gen"].for_h) == (True, approx(1, abs=0.03))
    assert state.stores["battery"].soc == approx(done[-1]["battery"]["soc"])
    assert state.cars["park"][0].owed_kwh == approx(
        38 + sum(row["park"]["power_kw"] for row in done) / 60, abs=0.01
    )
    assert state.cars["park"][0].owed_kwh < 36
    assert state.shift_owed_kwh["hall"] == approx(
        -sum(row["hall"]["shifted_kw"] for row in done) / 60, abs=0.01
    )
    assert state.standing.peaks["peak"]["2024-01"][0].kw == approx(
        np.reshape([row["grid"]["power_kw"] for row in done], (8, 15)).mean(axis=1).max(), abs=0.5
    )
    assert requests[-1].previous is not None
    assert np.isfinite(state.grid_schedule_kw[:20]).all()


def test_a_short_horizon_still_fills_the_battery_for_the_dear_hours_beyond_it():
    assets = ASSETS | {"grid": ASSETS["grid"] | {"peak_price_per_kw": 0}}
    site = site_from_data({"name": "s", "timezone": "UTC", "planning": {"horizon_h": 2}, "assets": assets})
    loop, _ = watched(site, "2024-01-15 01:00")
    assert [loop.tick(may_skip=True) for _ in range(360)][-1]["battery"]["soc"] >= 0.95


def test_a_store_that_drifts_from_its_plan_brings_a_new_one():
    flat = {
        "grid": ASSETS["grid"] | {"import_price": 0.2, "import_max_kw": 45},
        "battery": ASSETS["battery"] | {"capacity_kwh": 30},
    }
    site = site_from_data(
        {"name": "s", "timezone": "UTC", "assets": flat | {"hall": {"type": "load", "demand_kw": 40}}}
    )
    loop, requests = watched(site, "2024-01-15 21:00")
    loop.tick()
    loop.plant.set_fault(Fault("load_step", "hall", kw=25))
    for _ in range(30):
        loop.tick()
    assert requests[1].reason == "drift of battery"


TAMPERING = """
from controller.runtime import planmaker, worker
make = planmaker.PlanMaker.make
def tampered(self, request):
    problem, plan = make(self, request)
    plan.assets["battery"]["power_kw"][0, 3] += 500
    return problem, plan
planmaker.PlanMaker.make = tampered
worker.serve()
"""


@pytest.mark.parametrize(
    ("script", "grace_s", "message"),
    [
        ("import time; time.sleep(600)", 0.1, "did not answer"),
        ("raise SystemExit(1)", 60, "ended"),
        ("import time; print('hello, world', flush=True); time.sleep(600)", 60, "unusable"),
        (TAMPERING, 120, "unusable .*battery"),
    ],
)
def test_a_planner_that_hangs_dies_or_talks_nonsense_gives_no_plan(tmp_path, script, grace_s, message):
    site = site_of(time_limit_s=0.5)
    loop, requests = watched(site, "2024-01-15 06:00")
    loop.tick()
    planner = PlannerProcess(site, tmp_path, [sys.executable, "-c", script], grace_s)
    with pytest.raises(PlanningError, match=message):
        asyncio.run(planner.plan(requests[0]))


@pytest.mark.parametrize(("priority", "lowered_by"), [("", 10), ("normal", 0)])
def test_the_planner_gives_way_to_the_control_loop_unless_told_otherwise(
    tmp_path, monkeypatch, priority, lowered_by
):
    monkeypatch.setenv("EMSD_PLANNER_PRIORITY", priority)
    script = "import os; from controller.runtime.worker import serve; serve(lambda *_: os.nice)"
    planner = PlannerProcess(site_of(), tmp_path, [sys.executable, "-c", script])

    async def niceness():
        try:
            return await planner.ask(0, pickle.loads)
        finally:
            await planner.stop()

    assert asyncio.run(niceness()) == min(os.nice(0) + lowered_by, 19)
