"""`emsd run` is stopped, killed, and started on damaged state or with a wrong clock."""

import json
import socket
import time
from datetime import datetime
from pathlib import Path

import pytest
from pytest import approx

from tests.field.rig import Rig
from tests.support import require, wait_for

CHANGES = {
    "grid": {"peak_price_per_kw": 0.01, "initial": {"peak_kw": 99}},
    "chp": {"start_delay_s": 0.5},
    "car_park": {"default_session": {"stay_h": 2, "energy_kwh": 30}},
}


@pytest.fixture
def rig(tmp_path):
    with Rig(tmp_path, CHANGES).serving() as rig:
        yield rig
    assert not [line for line in rig.log if "Traceback" in line]


def persistent(rig):
    return json.loads(rig.archive.memo("ledger") or "{}")


def charge(rig):
    rig.happen("car_arrives", "car_park.1", energy_kwh=90)
    wait_for(lambda: (rig.received("car_park.1", "limit_a") or 0) > 15, 90)


def test_systemd_hears_of_the_start_and_the_loop_and_sigterm_brings_safe_values(rig, tmp_path):
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(path := tmp_path / "notify"))
        systemd.settimeout(60)
        rig.start(NOTIFY_SOCKET=str(path), WATCHDOG_USEC="30000000")
        for word in (b"READY=1", b"WATCHDOG=1", b"WATCHDOG=1"):
            wait_for(lambda word=word: word in systemd.recv(999))
    charge(rig)
    rig.override("battery", "setpoint_kw", -20)
    rig.override("roof", "limit_kw", 3)
    rig.override("chp", "run", 1)
    wait_for(lambda: rig.received("roof", "limit_kw") == 3 and rig.true("chp", "running"))
    planner = rig.planner()
    rig.process.terminate()
    assert rig.process.wait(30) == 0
    assert rig.received("battery", "setpoint_kw") == rig.received("car_park.1", "limit_a") == 0
    assert rig.received("roof", "limit_kw") >= 70
    assert rig.received("chp", "run") == 1
    assert not planner.is_running()


def test_after_kill_9_the_books_and_overrides_are_intact(rig):
    charge(rig.start())
    rig.override("chp", "run", 1)
    wait_for(lambda: rig.true("chp", "running"))
    rig.override("battery", "setpoint_kw", -20)
    before = wait_for(lambda: len((books := persistent(rig)).get("overrides", ())) == 2 and books)
    planner = rig.planner()
    rig.kill()
    wait_for(lambda: not planner.is_running() or planner.status() == "zombie")
    rig.happen("reboot", "battery")
    rig.writes.clear()
    # The peak must now come from the state, not from the file.
    rig.write_site({"grid": {"initial": None}})
    rig.start()
    wait_for(lambda: ("battery", "setpoint_kw", -20) in rig.writes)
    rig.process.terminate()
    rig.process.wait(30)
    after = persistent(rig)
    assert ("chp", "run", 0) not in rig.writes
    assert after["overrides"] == before["overrides"]
    assert list(after["peaks_kw"].values()) == [99]
    assert after["units"]["chp"]["starts"] == before["units"]["chp"]["starts"] == 1
    assert before["units"]["chp"]["for_s"] < after["units"]["chp"]["for_s"] < 600
    car, same_car = before["stays"]["car_park.1"], after["stays"]["car_park.1"]
    assert (same_car["id"], same_car["departure_s"]) == (car["id"], car["departure_s"])
    assert same_car["delivered_kwh"] >= car["delivered_kwh"] > 0


def test_a_damaged_database_is_kept_and_control_starts(rig):
    rig.state_dir.mkdir()
    rig.archive.path.write_bytes(rubbish := b"SQLite format 3\0" + bytes(range(256)) * 40)
    charge(rig.start())
    assert [path.read_bytes() for path in rig.state_dir.glob("*.damaged-*[0-9]")] == [rubbish]
    wait_for(lambda: persistent(rig).get("stays"))


def test_a_dry_run_plans_and_writes_nothing(rig):
    rig.start("--dry-run").await_log("New plan")
    rig.process.terminate()
    assert rig.process.wait(30) == 0
    assert rig.writes == []


def test_a_boot_in_1970_and_steps_of_the_clock_either_way(rig, tmp_path):
    """libfaketime breaks `time.sleep` and with it the web server, so the log is the witness."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)
    require(library, "libfaketime is not installed")

    def set_clock(offset_s):
        (draft := tmp_path / "draft").write_text(f"{offset_s:+.0f}\n")
        draft.replace(tmp_path / "clock")

    def logged_s(words):
        return datetime.fromisoformat(rig.await_log(words).split()[0]).timestamp()

    set_clock(1000 - time.time())
    faked = {"FAKETIME_TIMESTAMP_FILE": str(tmp_path / "clock"), "FAKETIME_CACHE_DURATION": "1"}
    rig.start(LD_PRELOAD=str(library), FAKETIME_DONT_FAKE_MONOTONIC="1", NO_FAKE_STAT="1", **faked)
    rig.await_log("the clock is not set")
    charge(rig)
    for offset_s in (0, -3 * 86400, 40 * 86400):
        set_clock(offset_s)
        while abs(logged_s("New plan") - time.time() - offset_s) > 600:
            pass
        with rig.fault("load_step", "workshop", kw=200):
            wait_for(lambda: rig.true("car_park.1", "charge_kw") < 1)
        wait_for(lambda: rig.true("car_park.1", "charge_kw") == approx(11, abs=0.1))
    rig.process.terminate()
    rig.process.wait(30)
    books = persistent(rig)
    assert books["stays"]["car_park.1"]["delivered_kwh"] < 1
    assert books["stays"]["car_park.1"]["departure_s"] - books["time_s"] == approx(7200, abs=400)
