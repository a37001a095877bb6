"""An error inside the daemon brings safe values and an alarm, and does not end it."""

import asyncio
from collections import Counter

import pytest

from controller.runtime.daemon import Clock, Daemon
from controller.runtime.planner_process import PlanningError
from controller.site.loading import site_from_data
from drivers.manager import Reading
from tests.control.rig import BATTERY, GRID, START_S


def site_named(name):
    def wired(*points):
        topics = {point: {"topic": point} for point in points}
        return {"device": {"mqtt": {"host": "127.0.0.1"}, "points": topics}}

    assets = {"grid": GRID | wired("power_kw"), "battery": BATTERY | wired("soc", "setpoint_kw")}
    return site_from_data({"name": name, "timezone": "UTC", "assets": assets})


def fail(*_):
    raise ZeroDivisionError


class Bench:
    """Stands in for the devices, the planner and a service, so that no socket is opened."""

    def __init__(self):
        self.writes, self.sent, self.seconds, self.requests = Counter(), {}, 0, 0

    async def nothing(self, *_, **__):
        pass

    start = stop = refresh = flush = nothing

    def readings(self):
        return {"grid": {"power_kw": Reading(30.0, 0.0)}, "battery": {"soc": Reading(0.5, 0.0)}}

    def command(self, device, setpoints):
        self.sent[device] = setpoints

    def resend(self, device):
        pass

    release = resend

    def problems(self):
        return {}

    async def plan(self, request):
        self.requests += 1
        raise PlanningError("none today")

    async def tick(self, daemon, ticks):
        for _ in range(ticks):
            self.seconds += 1
            await daemon.tick()
            await asyncio.sleep(0)


@pytest.fixture
def running(tmp_path, monkeypatch):
    """Runs a story with a started daemon."""
    bench = Bench()
    monkeypatch.setattr("controller.runtime.site_parts.DeviceManager", lambda *_, **__: bench)
    clock = Clock(lambda: bench.seconds, lambda: START_S + bench.seconds)

    async def run(story):
        daemon = Daemon(
            site_named("old"),
            tmp_path,
            clock=clock,
            planner=lambda *_: bench,
            services=lambda site: [fail() if site.name == "broken" else bench],
        )
        await daemon.start()
        try:
            await bench.tick(daemon, 2)
            await story(daemon, bench)
        finally:
            await daemon.stop()

    return lambda story: asyncio.run(run(story))


def test_a_step_that_raises_brings_safe_values_and_control_resumes(running, caplog):
    async def story(daemon, bench):
        assert bench.sent["battery"]["setpoint_kw"] > 0
        battery = daemon.mpc.controller.assets["battery"]
        battery.offers = fail
        await bench.tick(daemon, 5)
        assert (daemon.snapshot.state, bench.sent["battery"]) == ("safe", {"setpoint_kw": 0})
        assert "ZeroDivisionError" in daemon.alarms.active["error:the control step"].message
        del battery.offers
        await bench.tick(daemon, 5)
        assert bench.sent["battery"]["setpoint_kw"] > 0
        assert "error:the control step" not in daemon.alarms.active

    running(story)
    assert caplog.text.count("Traceback") == 1


@pytest.mark.parametrize("part", ["recorder.record", "mpc.next_request", "manager.problems"])
def test_an_error_beside_the_step_leaves_control_alone(running, part):
    async def story(daemon, bench):
        owner, method = part.split(".")
        setattr(getattr(daemon, owner), method, fail)
        await bench.tick(daemon, 3)
        assert daemon.snapshot.state == "degraded"
        assert any(key.startswith("error:") for key in daemon.alarms.active)
        assert bench.sent["battery"]["setpoint_kw"] > 0

    running(story)


def test_a_plan_that_cannot_be_taken_in_is_not_the_last(running):
    async def story(daemon, bench):
        async def plan(_):
            bench.requests += 1
            fail()

        bench.plan = plan
        await bench.tick(daemon, 60)
        assert bench.requests == 3

    running(story)


def test_a_site_that_cannot_be_started_leaves_the_old_one_running(running):
    async def story(daemon, bench):
        with pytest.raises(ZeroDivisionError):
            await daemon.reload(site_named("broken"))
        bench.sent.clear()
        await bench.tick(daemon, 2)
        assert daemon.site.name == "old"
        assert bench.sent["battery"]["setpoint_kw"] > 0

    running(story)


def test_a_quiet_site_writes_to_the_disk_once_a_minute(running):
    async def story(daemon, bench):
        await bench.tick(daemon, 20)
        commits, commit = [], daemon.store.commit
        daemon.store.commit = lambda: commits.append(bench.seconds)
        await bench.tick(daemon, 180)
        daemon.store.commit = commit
        assert commits == [60, 120, 180]

    running(story)
