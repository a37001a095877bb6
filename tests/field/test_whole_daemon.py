"""The daemon with its real drivers and planner process, on a clock that the test moves."""

import asyncio
import json
import threading
from contextlib import AsyncExitStack, asynccontextmanager
from datetime import UTC, datetime
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from pytest import approx

from controller.runtime.daemon import Clock, Daemon
from controller.series.source import SeriesSource
from controller.simulation.bench.bench import Bench
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from tests.support import free_port

START_S = datetime(2025, 2, 12, 15, tzinfo=UTC).timestamp()


def site_with(grid=None, **sections):
    port = free_port()

    def device(unit, *points):
        registers = {point: {"address": 2 * at, "type": "float32"} for at, point in enumerate(points)}
        return {"device": {"modbus": {"host": "127.0.0.1", "port": port, "unit": unit}, "points": registers}}

    battery = {"type": "battery", "capacity_kwh": 400, "charge_max_kw": 50, "discharge_max_kw": 50}
    assets = {
        "grid": {"type": "grid", "import_max_kw": 30, "import_price": 0.3}
        | (grid or {})
        | device(1, "power_kw"),
        "hall": {"type": "load", "demand_kw": 40},
        "battery": battery | device(2, "soc", "power_kw", "setpoint_kw"),
    }
    return site_from_data({"name": "whole", "timezone": "UTC", "assets": assets, **sections})


class Site:
    def __init__(self, site, start_s=START_S):
        self.site, self.plant = site, Plant(site, SeriesSource(site), start_s)
        self.clock = Clock(lambda: self.plant.time_s, lambda: self.plant.time_s, lockstep=True)
        self.bench = Bench(site, self.plant, self.clock.monotonic)

    @asynccontextmanager
    async def running(self, state_dir):
        self.daemon = Daemon(self.site, state_dir, clock=self.clock)
        async with AsyncExitStack() as stack:
            for part in (self.bench, self.daemon):
                await part.start()
                stack.push_async_callback(part.stop)
            yield self

    async def tick(self):
        self.bench.publish()
        await self.daemon.tick()
        if self.daemon.planning:
            await self.daemon.planning
        self.bench.advance(self.site.control.period_s)

    async def tick_until(self, condition):
        async with asyncio.timeout(120):
            while not condition():
                await self.tick()
                await asyncio.sleep(0.02)


@pytest.mark.parametrize("period_s", [1, 4])
def test_safe_values_go_out_within_stale_after_s_and_two_periods(tmp_path, period_s):
    async def story():
        async with Site(site_with(control={"period_s": period_s})).running(tmp_path) as site:
            await site.tick_until(lambda: site.plant.setpoints("battery").get("setpoint_kw", 0) > 9)
            site.bench.servers.set_fault("grid", "exception")
            since_s = site.plant.time_s
            await site.tick_until(lambda: site.plant.setpoints("battery")["setpoint_kw"] == 0)
            assert 10 - period_s <= site.plant.time_s - since_s <= 10 + 2 * period_s
            assert site.daemon.snapshot.state == "safe"

    asyncio.run(story())


def test_a_feeds_new_prices_bring_a_plan_that_uses_them(tmp_path):
    published = threading.Event()

    class Prices(BaseHTTPRequestHandler):
        def do_GET(self):
            published.wait(100)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(json.dumps({"price": 0.77}).encode())

    async def story(url):
        feed = {"feed": "json", "url": url, "field": "price", "timeout_s": 120}
        # Feeds go by the wall clock.
        site = Site(site_with({"import_price": feed}), datetime.now(UTC).timestamp())
        async with site.running(tmp_path):
            mpc = site.daemon.mpc
            await site.tick_until(lambda: mpc.plan or mpc.failure)
            published.set()
            await site.tick_until(lambda: site.daemon.snapshot.plan_reason == "new data from a feed")
            assert mpc.plan.series["grid", "import_price"][1] == approx(0.77)

    with HTTPServer(("127.0.0.1", 0), Prices) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            asyncio.run(story(f"http://127.0.0.1:{server.server_port}/"))
        finally:
            published.set()
            server.shutdown()


def test_a_restart_keeps_the_days_compromise(tmp_path):
    grid = {
        "import_max_kw": 100,
        "import_price": {"daily": {"00:00": 0.1, "12:00": 0.3}},
        "emission_kg_per_kwh": {"daily": {"00:00": 0.8, "06:00": 0.5, "12:00": 0.1, "18:00": 0.3}},
    }
    site = Site(site_with(grid, planning={"objective": "compromise", "step_min": 60}))

    async def chosen():
        site.bench = Bench(site.site, site.plant, site.clock.monotonic)
        async with site.running(tmp_path):
            await site.tick_until(lambda: site.daemon.mpc.plan)
            return site.daemon.mpc.plan.compromise

    before = asyncio.run(chosen())
    site.plant.advance(7200)
    after = asyncio.run(chosen())
    assert len(before.costs) > 2
    assert (after.front(), after.edges_s[0]) == (before.front(), before.edges_s[0])
