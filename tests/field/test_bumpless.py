"""A reload or a quick restart moves nothing that has not changed, even before the next plan is there."""

import asyncio
from contextlib import AsyncExitStack
from dataclasses import replace

import numpy as np
import pytest
from pytest import approx

from controller.runtime.carried_plan import SiteSignature
from controller.runtime.daemon import Clock, Daemon
from controller.runtime.handover import PLAN, CarriedReadings, samples_of
from controller.runtime.planmaker import PlanMaker
from controller.runtime.planner_process import PlanningError
from controller.runtime.stored_plan import StoredPlan
from controller.series.source import SeriesSource
from controller.simulation.bench.bench import Bench
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from drivers.manager import Reading
from tests.field.test_whole_daemon import START_S
from tests.support import free_port

BATTERY = {"type": "battery", "capacity_kwh": 400, "charge_max_kw": 40, "discharge_max_kw": 40}
TARIFF = {"daily": {"15:00": 0.05, "17:00": 0.5}}
ADDED = {
    "spare": BATTERY,
    "roof": {"type": "pv", "rated_kw": 10, "available_kw": 0},
    "diesel": {"type": "generator", "max_kw": 20, "cost": {"power": 0.9}},
    "shop": {"type": "load", "demand_kw": 0, "shift": {"share": 0.2, "price": 0.01}},
    "cars": {"type": "ev_chargers", "count": 1, "max_kw": 11},
}


class Shed:
    """Two batteries charge in a cheap hour, where the rules would discharge them. A third one is silent."""

    def __init__(self, folder):
        self.folder, self.port, self.may_plan, self.failure = folder, free_port(), asyncio.Event(), None
        self.plant = Plant(site := self.site(), SeriesSource(site), START_S)
        self.clock = Clock(lambda: self.plant.time_s, lambda: self.plant.time_s, lockstep=True)
        self.bench = Bench(site, self.plant, self.clock.monotonic)

    def site(self, sections=None, **changes):
        def device(unit, *points):
            registers = {point: {"address": 2 * at, "type": "float32"} for at, point in enumerate(points)}
            return {"modbus": {"host": "127.0.0.1", "port": self.port, "unit": unit}, "points": registers}

        grid = {"type": "grid", "import_max_kw": 200, "import_price": TARIFF, "device": device(1, "power_kw")}
        assets = {"grid": grid, "hall": {"type": "load", "demand_kw": 80}} | {
            name: BATTERY | {"device": device(unit, "soc", "power_kw", "setpoint_kw")}
            for unit, name in enumerate(("east", "west", "silent"), start=2)
        }
        for name, keys in changes.items():
            assets[name] = keys and assets.get(name, {}) | keys
        assets = {name: keys for name, keys in assets.items() if keys}
        data = {"name": "shed", "timezone": "UTC", "assets": assets, "scenarios": {"count": 1}}
        return site_from_data(data | {"planning": {"horizon_h": 12, "step_min": 60}} | (sections or {}))

    def planner(self, site, _):
        shed, maker = self, PlanMaker(site, SeriesSource(site), "deterministic")

        class Planner:
            async def plan(self, request):
                await shed.may_plan.wait()
                if shed.failure:
                    raise PlanningError(shed.failure)
                return maker.make(request)[1]

            async def stop(self):
                pass

        return Planner()

    async def start(self):
        self.daemon = Daemon(self.site(), self.folder, clock=self.clock, planner=self.planner)
        await self.daemon.start()

    async def ticks(self, count):
        """Return the setpoints that the east battery had."""
        seen = []
        for _ in range(count):
            self.bench.publish()
            await self.daemon.tick()
            if self.daemon.planning and self.may_plan.is_set():
                await self.daemon.planning
            self.bench.advance(1)
            seen.append(self.plant.setpoints("east").get("setpoint_kw"))
        assert not [key for key in self.daemon.alarms.active if key.startswith("error")]
        return seen


@pytest.fixture
def charging(tmp_path):
    async def run(story):
        shed = Shed(tmp_path / "state")
        async with asyncio.timeout(120), AsyncExitStack() as stack:
            await shed.bench.start()
            stack.push_async_callback(shed.bench.stop)
            shed.bench.servers.set_fault("silent", "exception")
            await shed.start()
            stack.push_async_callback(lambda: shed.daemon.stop())
            shed.may_plan.set()
            assert (await shed.ticks(25))[-1] == approx(-40, abs=0.5)
            shed.may_plan.clear()
            shed.alarm = shed.daemon.alarms.active["device:silent"]
            await story(shed)

    return lambda story: asyncio.run(run(story))


def test_a_reload_leaves_an_unchanged_battery_and_alarm_alone(charging):
    async def story(shed):
        told, manager = [], shed.daemon.manager
        shed.daemon.alarms.listeners.append(lambda alarm, _: told.append(alarm.key))
        edits = [{}, {"sections": {"web": {"port": 1}}}, {"west": {"discharge_max_kw": 30}}, ADDED]
        for index, changes in enumerate([*edits, ADDED | {"west": None}, {}]):
            await shed.daemon.reload(shed.site(**changes))
            assert (shed.daemon.manager is manager) == (index < len(edits))
            assert await shed.ticks(12) == approx([-40] * 12, abs=0.5), changes
            assert shed.daemon.alarms.active["device:silent"].since_s == shed.alarm.since_s
        assert told == []
        shed.may_plan.set()
        await shed.ticks(2)
        assert (shed.daemon.snapshot.plan_reason, shed.daemon.snapshot.plans_made) == ("a reload", 2)

    charging(story)


def test_a_new_limit_holds_at_once_and_a_plan_for_the_old_site_ends_when_planning_fails(charging):
    async def story(shed):
        await shed.daemon.reload(shed.site(grid={"import_max_kw": 100}, silent=None))
        await shed.ticks(10)
        assert shed.daemon.snapshot.decision.mode == "plan"
        assert shed.daemon.snapshot.readings["grid"]["power_kw"].value == approx(100, abs=3)
        assert "device:silent" not in shed.daemon.alarms.active
        shed.failure = "no solver"
        shed.may_plan.set()
        await shed.ticks(2)
        assert shed.daemon.snapshot.decision.mode == "rules"

    charging(story)


@pytest.mark.parametrize(("away_s", "is_quick"), [(5, True), (1000, False)])
def test_a_quick_restart_goes_on_with_the_plan_and_the_alarms(charging, away_s, is_quick):
    async def story(shed):
        await shed.daemon.stop()
        shed.bench.advance(away_s)
        await shed.start()
        seen = await shed.ticks(12)
        assert (seen == approx([-40] * 12, abs=0.5)) == is_quick
        assert (shed.daemon.alarms.active["device:silent"].since_s == shed.alarm.since_s) == is_quick

    charging(story)


def test_a_stored_plan_keeps_its_values_and_a_damaged_one_is_done_without(charging):
    async def story(shed):
        site, plan = shed.daemon.site, shed.daemon.mpc.plan
        plan = replace(plan, series={**plan.series, ("east", "a.b"): np.full(len(plan.grid), np.inf)})
        text = PLAN.dump_json((StoredPlan.of(plan), SiteSignature.of(site), "")).decode()
        stored, signature, _ = PLAN.validate_json(text)
        back = stored.plan(site.timezone)
        assert (signature, back.cost) == (SiteSignature.of(shed.site()), plan.cost)
        assert back.expected["east"]["soc"] == approx(plan.expected["east"]["soc"], rel=1e-5)
        assert all(back.series[key] == approx(values, rel=1e-5) for key, values in plan.series.items())

        remember = shed.daemon.store.remember
        shed.daemon.store.remember = lambda key, text: remember(key, "[7]" if key == "plan" else text)
        await shed.daemon.stop()
        await shed.start()
        assert (shed.daemon.mpc.plan, shed.daemon.store.damaged) == (None, None)

    charging(story)


def test_a_carried_reading_ages_and_ends_with_a_new_one_or_new_settings(tmp_path):
    shed = Shed(tmp_path)
    before = {name: {"soc": Reading(0.5, 4.0)} for name in ("east", "west", "silent")}
    rewired = {"device": {"modbus": {"host": "127.0.0.1"}, "points": {"soc": {"address": 7}}}}
    carried = CarriedReadings(samples_of(shed.site(), before, 1000), shed.site(silent=rewired), 1002, 50)
    fresh = {"west": {"soc": Reading(0.6, 0.0)}}
    assert carried.fill(dict(fresh), 51) == fresh | {"east": {"soc": Reading(0.5, 7.0)}}
    assert carried.fill({}, 52) == {"east": {"soc": Reading(0.5, 8.0)}}
    assert not any(carried.fill({}, 55).values())
