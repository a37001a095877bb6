"""The daemon calibrates weekly in another process, and keeps what it found across restarts."""

import asyncio
import json
import sys
from contextlib import asynccontextmanager

from controller.calibration.service import WORKER, WeeklyCalibration
from controller.runtime.daemon import Clock, Daemon
from controller.runtime.store import StateWriter
from controller.site.loading import site_from_data
from drivers.times import DAY_S
from tests.calibration.physics import BATTERY, START_S, battery, site_data
from tests.calibration.test_command import calibrate, desk  # noqa: F401

RIGHT = {"charge_efficiency": 0.93, "discharge_efficiency": 0.93, "loss_per_h": 0.0005}
BROKEN = (sys.executable, "-c", "")
POLL_S = 0.005


def store_history(folder, days):
    store = StateWriter(folder)
    store.start()
    for step, (power_kw, soc) in enumerate(zip(*battery(1, days).values(), strict=True)):
        store.add_history(900, START_S + 900 * step, {"battery": {"power_kw": power_kw, "soc": soc}})
    store.close()


@asynccontextmanager
async def running(folder, day, command=BROKEN, **keys):
    """Any run shows as an alarm, unless the command is the real one."""
    site = site_from_data(site_data({"battery": BATTERY | RIGHT | keys}))
    service = WeeklyCalibration(command, POLL_S)
    clock = Clock(time=lambda: START_S + day * DAY_S)
    daemon = Daemon(site, folder, services=lambda _: [service], clock=clock)
    await daemon.start()
    try:
        await asyncio.sleep(10 * POLL_S)
        yield service
    finally:
        await daemon.stop()


async def alarms(service):
    async with asyncio.timeout(120):
        while not service.problems():
            await asyncio.sleep(0.02)
    return service.problems()


def test_drift_is_an_alarm_that_lasts_until_the_key_is_changed(tmp_path):
    async def weeks():
        for day in (0, 6.9):
            async with running(tmp_path, day) as service:
                assert service.problems() == {}
        async with running(tmp_path, 7, WORKER) as service:
            found = await alarms(service)
        assert list(found) == ["drift:battery:capacity_kwh"]
        assert "capacity_kwh is 100 in the site file, but the measurements say 8" in next(
            iter(found.values())
        )
        async with running(tmp_path, 13, min_soc=0.2) as service:
            assert service.problems() == found
        async with running(tmp_path, 13, capacity_kwh=83) as service:
            assert service.problems() == {}

    store_history(tmp_path, 7)
    asyncio.run(weeks())


def test_a_failure_is_an_alarm_and_a_clock_set_back_delays_nothing(tmp_path):
    async def weeks():
        for day in (3000, 0):
            async with running(tmp_path, day) as service:
                assert service.problems() == {}
        async with running(tmp_path, 7) as service:
            assert "the fitting process ended" in (await alarms(service))["calibration"]

    asyncio.run(weeks())


def test_the_command_reads_the_last_days_of_history(desk):  # noqa: F811
    store_history(desk / "state", 5)
    found = json.loads(calibrate("--state-dir", "state", "--json"))["battery"]["capacity_kwh"]
    assert found["low"] <= 83 <= found["high"]
    assert json.loads(calibrate("--state-dir", "state", "--json", "--days", "1")) == {}


def test_the_command_knows_which_stored_flows_had_no_meter(desk):  # noqa: F811
    store_history(desk / "state", 3)
    device = {"modbus": {"host": "127.0.0.1"}, "points": {"soc": {"address": 0, "scale": 0.01}}}
    data = site_data({"battery": BATTERY | {"device": device}}, web={"token": {"env": "ONLY_ON_THE_GATEWAY"}})
    (desk / "site.yaml").write_text(json.dumps(data))
    assert "its flow is not metered" in calibrate("--state-dir", "state")
