"""What `emsd nudge` measures and keeps for the daemon, and how it spares fuses."""

import asyncio
import json
import math
import os
from contextlib import closing

import pytest
from typer.testing import CliRunner

from controller.cli.main import app
from controller.cli.read import Row
from controller.cli.timing import NotTimed, timing_of
from controller.cli.trials import narrowed, plan_nudge
from controller.runtime.learned import keep_learned, leave_to_owner
from controller.runtime.recorder import load_state
from controller.runtime.store import StateWriter
from controller.simulation.bench.realtime import Simulator
from controller.site.errors import InputError
from controller.site.loading import load_site, site_from_data
from drivers.nudge import Response, Stage, Trace
from drivers.trial import Aborted
from tests.drivers.test_commissioning import BATTERY, GRID, PARK, Bench, write_site
from tests.drivers.test_networks import wired
from tests.runtime.test_store import NOW_S, from_dump
from tests.support import free_port


@pytest.fixture
def nudge(tmp_path, monkeypatch):
    """Run the command on a thread, which spares starting Python but can take no signals."""
    monkeypatch.setattr("controller.cli.main.set_up_logs", lambda: None)
    monkeypatch.setattr("controller.cli.nudge.on_signals", lambda *_: None)

    def run(site, *options):
        line = ["nudge", str(site), "battery", "--yes", "--state-dir", str(tmp_path / "state"), *options]
        return asyncio.to_thread(CliRunner().invoke, app, line, catch_exceptions=False)

    return run


def ledger_in(folder):
    with closing(StateWriter(folder)) as store:
        return load_state(store, NOW_S).persistent


async def test_a_late_weak_battery_behind_a_late_meter_is_measured_and_kept(tmp_path, nudge):
    port = free_port()

    def at(unit, *points):
        layout = {point: {"address": 2 * index, "type": "float32"} for index, point in enumerate(points)}
        return {"device": {"modbus": {"host": "127.0.0.1", "port": port, "unit": unit}, "points": layout}}

    late = {"simulation": {"dead_time_s": 1, "lag_s": 0.5, "gain": 0.8}}
    site = write_site(
        tmp_path,
        grid=GRID | at(1, "power_kw") | {"simulation": {"meter_delay_s": 1.5}},
        battery=BATTERY | at(2, "soc", "power_kw", "setpoint_kw") | late,
    )
    simulator, state = Simulator(load_site(site), noise=0), tmp_path / "state"
    async with simulator.serving(with_broker=False):
        running = asyncio.create_task(simulator.run())
        done = await nudge(site, "--json", "--hold", "8")
        running.cancel()
    result = json.loads(done.stdout)
    assert result["kept"], result
    battery, grid = result["learned"]["battery"], result["learned"]["grid"]
    assert battery["gain"] == pytest.approx(0.8, abs=0.02)
    assert battery["dead_time_s"] == pytest.approx(1.2, abs=0.5)
    assert battery["lag_s"] == pytest.approx(0.5, abs=0.3)
    # This is the difference of two settling times in real time, and a busy machine stretches either.
    assert 0.4 < grid["delay_s"] < 3.5
    assert ledger_in(state).learned == result["learned"]


async def test_a_nudge_writes_nothing_while_a_daemon_holds_the_state(tmp_path, nudge):
    async with Bench(tmp_path) as bench:
        with closing(StateWriter(bench.state)), pytest.raises(InputError, match="emsd is running"):
            await nudge(bench.site)
    assert bench.writes == []


def unmetered(dead_time_s, lag_s, noise_kw=0.0):
    """Return the response of a device without a meter, which gives 9 kW of 10, in stages of 12 s."""

    def stage(from_kw, to_kw):
        left = {at / 4: math.exp(-max(at / 4 - dead_time_s, 0) / lag_s) for at in range(1, 49)}
        return Stage(Trace([(at, to_kw + (from_kw - to_kw) * it) for at, it in left.items()], 8), Trace())

    return Response(10, None, 9, noise_kw, (stage(20, 20), stage(20, 11), stage(11, 20)))


def test_a_device_without_a_meter_is_timed_at_the_grid():
    expected = {"dead_time_s": 3, "lag_s": 1, "gain": 0.9, "settle_s": 6}
    assert timing_of(unmetered(3, 1), "it", "grid") == {"it": pytest.approx(expected, rel=0.1)}


@pytest.mark.parametrize("response", [unmetered(3, 3), unmetered(3, 1, noise_kw=2)])
def test_an_unfinished_or_noisy_response_gives_no_figures(response):
    with pytest.raises(NotTimed, match="longer --hold"):
        timing_of(response, "it", "grid")


def test_figures_join_a_state_of_format_1_and_change_nothing_else(tmp_path):
    from_dump(tmp_path)
    expected = ledger_in(tmp_path)
    for figures in ({"it": {"taper_soc": 0.9, "lag_s": 4}}, {"it": {"lag_s": 1}, "grid": {"delay_s": 2}}):
        with closing(StateWriter(tmp_path)) as store:
            keep_learned(store, figures, NOW_S)
    expected.learned = {"it": {"taper_soc": 0.9, "lag_s": 1}, "grid": {"delay_s": 2}}
    assert expected.events and ledger_in(tmp_path) == expected


def test_root_leaves_the_state_to_the_owner_of_its_folder(tmp_path, monkeypatch):
    given = {}
    monkeypatch.setattr(os, "geteuid", lambda: 0)
    monkeypatch.setattr(os, "chown", lambda path, user, *_, **__: given.update({path.name: user}))
    with closing(StateWriter(tmp_path)) as store:
        leave_to_owner(store)
    assert given["state.sqlite"] == given["state.sqlite-wal"] == tmp_path.stat().st_uid


def moved_kw(asset, currents_a, **readings):
    """Return the move behind a fuse of 32 A, on the main fuse's own meter."""
    at_grid = {"power_kw": 13.8} | {f"current_l{at}_a": it for at, it in enumerate(currents_a, 1)}
    is_park = asset is PARK
    device = wired("limit_a" if is_park else "setpoint_kw", *readings)
    assets = {
        "grid": GRID | {"phase_max_a": 32, "device": wired(*at_grid)},
        "it": asset | ({"devices": [device]} if is_park else {"device": device}),
    }
    name = "it.1" if is_park else "it"
    site = narrowed(site_from_data({"name": "x", "timezone": "UTC", "assets": assets}), name)
    rows = [Row("grid", point, value, 0, "") for point, value in at_grid.items()]
    rows += [Row(name, point, value, 0, "") for point, value in readings.items()]
    return plan_nudge(site, name, rows, None).expected_kw


def test_a_nudge_keeps_within_the_fuse_of_each_phase_that_it_loads():
    kw_per_a = 0.8 * 0.23
    assert moved_kw(BATTERY, (30, 15, 15), soc=0.9) == pytest.approx(3 * 2 * kw_per_a)
    assert moved_kw(BATTERY | {"on_phases": ["l2"]}, (30, 15, 15), soc=0.9) == pytest.approx(17 * kw_per_a)
    assert moved_kw(BATTERY, (), soc=0.9) == pytest.approx(3 * 12 * kw_per_a)
    with pytest.raises(Aborted, match=r"fuse above it\.1 has no room"):
        moved_kw(PARK, (15, 15, 28), plugged=1, charge_kw=0, phases=1)
