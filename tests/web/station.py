"""A real daemon and its web server against the simulated plant. It ticks only when a test says so."""

import asyncio
import threading
from contextlib import suppress

import httpx

from controller.runtime.daemon import Clock, Daemon
from controller.runtime.planmaker import PlanMaker
from controller.series.source import SeriesSource
from controller.series.timegrid import iso
from controller.simulation.bench.bench import Bench
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from controller.web.server import WebServer
from tests.support import free_port, wait_for

START_S = 1_717_408_800.0  # 2024-06-03 12:00 in Berlin
TOKEN = "open sesame+/="
BEARER = {"Authorization": f"Bearer {TOKEN}"}
OVERRIDE = {"asset": "battery", "point": "setpoint_kw", "value": 12.5, "minutes": 30}


def depot(port, name="depot", battery="battery", changes=None, **sections):
    """`changes` are keys to set, by asset."""
    units = iter(range(1, 9))

    def wired(*points):
        return {
            "modbus": {"host": "127.0.0.1", "port": port, "unit": next(units)},
            "points": {point: {"address": 2 * at, "type": "float32"} for at, point in enumerate(points)},
        }

    stay = {"arrival": iso(START_S - 60), "departure": iso(START_S + 4 * 3600), "energy_kwh": 10}
    tariff = {"daily": {"00:00": 0.2, "14:00": 0.4}}
    assets = {
        "grid": {"type": "grid", "import_max_kw": 100, "import_price": tariff, "device": wired("power_kw")},
        "hall": {"type": "load", "demand_kw": 40},
        "roof": {"type": "pv", "rated_kw": 30, "available_kw": 10, "device": wired("power_kw", "limit_kw")},
        battery: {
            "type": "battery",
            "capacity_kwh": 100,
            "charge_max_kw": 20,
            "discharge_max_kw": 20,
            "device": wired("soc", "power_kw", "setpoint_kw"),
        },
        "park": {
            "type": "ev_chargers",
            "count": 1,
            "max_kw": 11,
            "sessions": [stay],
            "devices": [wired("plugged", "charge_kw", "limit_kw")],
        },
    }
    for asset, keys in (changes or {}).items():
        assets[asset] |= keys
    planning = {"horizon_h": 6, "step_min": 30}
    head = {"name": name, "timezone": "Europe/Berlin", "planning": planning}
    return site_from_data(head | {"assets": assets} | sections)


def answers(url):
    with suppress(httpx.TransportError):
        return httpx.get(url, trust_env=False, timeout=60)


class PlannerInProcess:
    def __init__(self, site, _):
        self._maker = PlanMaker(site, SeriesSource(site), "deterministic")

    async def plan(self, request):
        return self._maker.make(request)[1]

    async def stop(self):
        pass


class Station:
    def __init__(self, folder, web=None, **names):
        self._folder = folder
        self.site = depot(free_port(), web={"port": free_port(), "token": TOKEN} | (web or {}), **names)
        self.plant = Plant(self.site, SeriesSource(self.site), START_S)
        self.url = f"http://127.0.0.1:{self.site.web.port}"
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=60)
        self.get = self.client.get
        self._loop = asyncio.new_event_loop()
        self._thread = threading.Thread(target=self._loop.run_forever, daemon=True)

    def __enter__(self):
        self._thread.start()
        self.bench = Bench(self.site, self.plant, lambda: self.plant.time_s)
        self.run(self.bench.start())
        self.start()
        return self

    def __exit__(self, *_):
        self.client.close()
        self.stop()
        self.run(self.bench.stop())
        self._loop.call_soon_threadsafe(self._loop.stop)
        self._thread.join()
        self._loop.close()

    def run(self, work):
        return asyncio.run_coroutine_threadsafe(work, self._loop).result(120)

    def start(self):
        clock = Clock(lambda: self.plant.time_s, lambda: self.plant.time_s, lockstep=True)
        self.daemon = Daemon(
            self.site,
            self._folder,
            services=lambda site: [WebServer(site.web)],
            clock=clock,
            planner=PlannerInProcess,
        )
        self.run(self.daemon.start())

    def stop(self):
        if self.daemon:
            self.run(self.daemon.stop())
        self.daemon = None

    def answers(self):
        return answers(self.client.base_url.join("/healthz"))

    def ready(self):
        wait_for(self.answers)
        return self.tick(3)

    def tick(self, count=1, seconds=1.0):
        async def one():
            self.bench.publish()
            await self.daemon.tick()
            if self.daemon.planning:
                await self.daemon.planning
            self.bench.advance(seconds)

        for _ in range(count):
            self.run(one())
        return self

    def status(self):
        return self.get("/api/status", headers=BEARER).json()

    def post(self, path, body=None):
        return self.client.post(f"/api/{path}", json=body, headers=BEARER)

    def delete(self, path, **query):
        return self.client.delete(f"/api/{path}", params=query, headers=BEARER)
