"""One `emsd run` process lives through each fault in turn, and must be sound again after each."""

import os
import re
import resource
import signal
import subprocess
import time

import pytest
from pytest import approx

from tests.field.example import example
from tests.field.rig import CONTROL, Rig
from tests.support import emsd, program, wait_for

BATTERY_KW = -20
"""Held by an override, so that the safe value differs from the ordinary one at any hour."""


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    tank_device = example()["assets"]["tank"]["device"]
    tank_device["points"]["remote"] = {"topic": "example/tank/remote", "on_change": True}
    changes = {"tank": {"device": tank_device}, "chp": {"start_delay_s": 0.5, "must_run": True}}
    with Rig(tmp_path_factory.mktemp("site"), changes).serving() as rig:
        rig.start().reach("running").override("battery", "setpoint_kw", BATTERY_KW)
        yield rig


@pytest.fixture
def rig(site):
    wait_for(lambda: is_charging(site))
    site.log.clear()
    yield site
    wait_for(lambda: is_charging(site))
    assert not [line for line in site.log if "Traceback" in line]


def is_charging(rig):
    # The plant lags its setpoint, so its power alone may date from before the safe values.
    seen_kw = rig.received("battery", "setpoint_kw"), rig.true("battery", "power_kw")
    return seen_kw == approx((BATTERY_KW, BATTERY_KW), abs=0.1)


def reading(rig, asset, point):
    return rig.status()["assets"][asset]["readings"].get(point)


def test_setpoints_arrive_over_both_protocols_and_mbpoll_agrees(rig):
    wait_for(lambda: rig.true("chp", "power_kw") > 14)
    assert rig.received("chp", "run") == 1
    options = f"-0 -1 -p {rig.modbus_port} -a 3 -t 4:int -B -r 10 127.0.0.1".split()
    said = subprocess.run([program("mbpoll"), *options], capture_output=True, text=True).stdout
    assert re.search(r"\[10\]:\s+-20000\b", said), said


def test_the_import_limit_beats_an_override(rig):
    with rig.fault("load_step", "workshop", kw=110):
        wait_for(lambda: rig.true("battery", "power_kw") > 0 and rig.true("grid", "power_kw") < 120)


@pytest.mark.parametrize(
    "kind", ["silent", "late_reply", "wrong_transaction", "exception", "no_value", "garbage"]
)
def test_a_grid_meter_that_gives_no_data_brings_safe_values(rig, kind):
    with rig.fault(kind, "grid"):
        rig.reach("safe")
        wait_for(lambda: rig.received("battery", "setpoint_kw") == 0)
        assert reading(rig, "grid", "power_kw") is None
        assert rig.true("heating", "demand_kw") > 55


@pytest.mark.parametrize("kind", ["silent", "slow", "late_reply"])
def test_a_dead_or_slow_unit_leaves_the_others_on_its_connection_fresh(rig, kind):
    with rig.fault(kind, "roof"):
        seen, until_s = [], time.monotonic() + 2 * CONTROL["stale_after_s"]
        while time.monotonic() < until_s:
            seen.append(reading(rig, "grid", "power_kw"))
            time.sleep(CONTROL["period_s"])
    # Noise makes each reading differ. Waiting for the unit would leave one in five new, or fewer.
    assert len(set(seen) - {None}) > len(seen) / 3


def test_a_retained_message_is_not_fresh_but_a_declared_quiet_sensor_is(rig):
    with rig.fault("retained_only", "heating"):
        wait_for(lambda: reading(rig, "heating", "demand_kw") is None)
        # A reload subscribes anew, which brings the retained message.
        rig.process.send_signal(signal.SIGHUP)
        rig.await_log("reloaded")
        wait_for(lambda: reading(rig, "workshop", "demand_kw"))
        assert reading(rig, "heating", "demand_kw") is None
        time.sleep(CONTROL["stale_after_s"] + CONTROL["period_s"])
        wait_for(lambda: reading(rig, "tank", "remote") == 1)


def test_a_rebooted_battery_gets_its_setpoint_before_the_next_repetition(rig):
    writes = []
    for _ in range(2):
        rig.happen("reboot", "battery")
        began_s = time.monotonic()
        wait_for(lambda: rig.call(lambda: rig.bench.plant.setpoints("battery")))
        writes.append(time.monotonic() - began_s)
        wait_for(
            lambda: is_charging(rig) and reading(rig, "battery", "power_kw") == approx(BATTERY_KW, abs=1)
        )
    # Repetition alone would make the second one wait for ten seconds.
    assert writes[1] < 7


def test_no_old_setpoint_is_replayed_after_the_broker_was_down(rig):
    rig.override("chp", "setpoint_kw", 17)
    wait_for(lambda: rig.received("chp", "setpoint_kw") == 17)
    rig.broker.stop()
    try:
        rig.override("chp", "setpoint_kw", 19)
        wait_for(lambda: rig.status()["assets"]["chp"]["online"] is False)
        assert is_charging(rig)
        rig.override("chp", "setpoint_kw", 23)
        rig.writes.clear()
    finally:
        rig.broker.start()
    wait_for(lambda: rig.received("chp", "setpoint_kw") == 23)
    assert not {("chp", "setpoint_kw", 17), ("chp", "setpoint_kw", 19)} & set(rig.writes)


def test_control_goes_on_while_the_planner_hangs_and_after_it_dies(rig):
    planner = rig.planner()
    planner.suspend()
    try:
        assert rig.ask("/api/replan", {})
        with rig.fault("load_step", "workshop", kw=110):
            wait_for(lambda: rig.true("battery", "power_kw") > 0)
        wait_for(lambda: is_charging(rig))
    finally:
        planner.kill()
    rig.await_log("the planner process ended")
    rig.process.send_signal(signal.SIGHUP)
    rig.await_log("New plan")
    assert rig.planner().pid != planner.pid


def test_a_full_disk_does_not_stop_control_and_nothing_is_lost(rig):
    unlimited = resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, (1, resource.RLIM_INFINITY))
    try:
        rig.override("roof", "limit_kw", 4)
        rig.await_log("cannot be saved")
        wait_for(lambda: rig.true("roof", "power_kw") == approx(4, abs=0.01))
    finally:
        resource.prlimit(rig.process.pid, resource.RLIMIT_FSIZE, unlimited)
    rig.override("roof", "limit_kw", 70)
    wait_for(lambda: {4, 70} <= {entry.details.get("value") for entry in rig.archive.journal("action")})
    assert not list(rig.state_dir.glob("*damaged*"))


def test_a_second_daemon_on_the_same_state_refuses_to_start(rig):
    result = emsd("run", rig.site_file, "--state-dir", rig.state_dir, timeout=60)
    assert result.returncode != 0
    assert "already running" in result.stderr


def test_sighup_reloads_the_site_and_a_bad_file_leaves_the_old_one(rig):
    rig.site_file.write_text(rig.site_file.read_text().replace("import_max_kw", "import_max"))
    os.kill(rig.process.pid, signal.SIGHUP)
    rig.await_log("import_max")
    assert is_charging(rig)
    # The second reload finds the plan that the first asked for still in the making.
    try:
        rig.write_site({"grid": {"import_max_kw": 20}})
        os.kill(rig.process.pid, signal.SIGHUP)
        wait_for(lambda: rig.true("grid", "power_kw") < 20)
    finally:
        rig.write_site()
        os.kill(rig.process.pid, signal.SIGHUP)
