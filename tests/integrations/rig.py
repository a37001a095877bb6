"""A real daemon with its links, against the simulated plant and servers on loopback."""

import asyncio
import json
import threading
import time
from base64 import b64encode
from contextlib import asynccontextmanager, suppress
from copy import deepcopy
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

from controller.integrations.services import links_of
from controller.runtime.daemon import Clock, Daemon
from controller.runtime.planner_process import PlannerProcess
from controller.series.source import SeriesSource
from controller.simulation.bench.bench import Bench
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from drivers.mqtt.connection import MqttConnection
from drivers.mqtt.settings import MqttEndpoint
from drivers.times import utc_stamp
from tests.support import free_port

START_S = 1_717_408_800.0  # 2024-06-03 10:00 UTC
LOAD_KW = 40


def wired(unit, *points):
    places = {point: {"address": 2 * at, "type": "float32"} for at, point in enumerate(points)}
    return {"modbus": {"host": "127.0.0.1", "unit": unit}, "points": places}


def battery_at(unit):
    return {
        "type": "battery",
        "capacity_kwh": 200,
        "charge_max_kw": 50,
        "discharge_max_kw": 50,
        "charge_efficiency": 0.9,
        "discharge_efficiency": 0.9,
        "initial": {"soc": 0.5},
        "final_soc": 0.5,
        "device": wired(unit, "soc", "power_kw", "setpoint_kw"),
    }


def home_assets():
    """Return PV, a room, and two chargers of which the first has a car."""
    visit = {"arrival": utc_stamp(START_S), "departure": utc_stamp(START_S + 4 * 3600), "energy_kwh": 20}
    room = {"type": "thermostat", "max_kw": 3, "min_c": 19, "max_c": 23, "capacity_kwh_per_k": 5}
    return {
        "roof": {"type": "pv", "rated_kw": 10, "available_kw": 5, "device": wired(4, "power_kw", "limit_kw")},
        "room": room | {"display_name": "Living room", "device": wired(5, "temperature_c", "on")},
        "park": {
            "type": "ev_chargers",
            "count": 2,
            "max_kw": 11,
            "sessions": [visit],
            "devices": [wired(unit, "plugged", "charge_kw", "limit_kw") for unit in (6, 7)],
        },
    }


def site_data(battery="battery", port=5020, more_assets=None, grid=None, **sections):
    connection = {"type": "grid", "import_max_kw": 100, "import_price": 0.2, "device": wired(1, "power_kw")}
    assets = {
        **deepcopy(more_assets or {}),
        "grid": connection | (grid or {}),
        "hall": {"type": "load", "demand_kw": LOAD_KW, "device": wired(2, "demand_kw")},
        battery: battery_at(3),
    }
    for asset in assets.values():
        for device in asset.get("devices") or [asset["device"]]:
            device["modbus"]["port"] = port
    planning = {"horizon_h": 6, "step_min": 15}
    return {"name": "farm", "timezone": "UTC", "planning": planning, "assets": assets, **sections}


def site_with(**sections):
    return site_from_data(site_data(**sections))


def adr(event_id, kind, *values, start_s=START_S, duration="PT1H", **more):
    """An OpenADR event with one interval for each value."""
    return {
        "id": event_id,
        "programID": "p",
        "intervalPeriod": {"start": utc_stamp(start_s), "duration": duration},
        "intervals": [{"id": at, "payloads": [{"type": kind, "values": [v]}]} for at, v in enumerate(values)],
        **more,
    }


class NoPlanner:
    def __init__(self, *_):
        pass

    async def plan(self, _):
        await asyncio.Event().wait()

    async def stop(self):
        pass


class Rig:
    """The site's clock moves by `step_s` with each tick, and ticks happen only while a test waits."""

    def __init__(self, folder, plans=False, **sections):
        self._folder, self._plans, self._port, self.step_s = folder, plans, free_port(), 1.0
        self.site = self.changed(**sections)
        self.plant = Plant(self.site, SeriesSource(self.site), START_S)

    def changed(self, **sections):
        return site_with(port=self._port, **sections)

    @asynccontextmanager
    async def running(self, dry_run=False):
        clock = Clock(lambda: self.plant.time_s, lambda: self.plant.time_s, lockstep=True)
        self.bench = Bench(self.site, self.plant, clock.monotonic)
        planner = PlannerProcess if self._plans else NoPlanner
        self.daemon = Daemon(
            self.site,
            self._folder / "state",
            services=links_of,
            clock=clock,
            dry_run=dry_run,
            planner=planner,
        )
        await self.bench.start()
        await self.daemon.start()
        try:
            await self.daemon.manager.wait_connected(10)
            yield self
        finally:
            await self.daemon.stop()
            await self.bench.stop()

    async def tick(self):
        self.bench.publish()
        await self.daemon.tick()
        if self._plans and self.daemon.planning:
            await self.daemon.planning
        self.bench.advance(self.step_s)

    async def until(self, condition):
        async def look():
            await self.tick()
            return condition()

        return await eventually(look)

    async def run_for(self, seconds):
        end_s = self.plant.time_s + seconds
        while self.plant.time_s < end_s:
            await self.tick()

    def limits(self):
        return sorted(event.import_max_kw for event in self.daemon.mpc.persistent.events)

    def alarms(self):
        return " | ".join(alarm.message for alarm in self.daemon.alarms.active.values())


async def eventually(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not (value := await found if asyncio.iscoroutine(found := condition()) else found):
        assert time.monotonic() < deadline, f"still not true after {timeout_s} s"
        await asyncio.sleep(0.05)
    return value


@asynccontextmanager
async def listening(broker):
    """Yields every message on the broker, retained ones first."""
    connection, messages = MqttConnection(MqttEndpoint(**broker.endpoint)), []
    connection.subscribe("#", lambda m: m.topic.startswith("emsd/sync/") or messages.append(m))
    await connection.start()
    await eventually(lambda: connection.connected)
    await connection.round_trip(10)
    try:
        yield messages
    finally:
        await connection.stop()


def on(messages, topic):
    return [message.payload.decode() for message in messages if message.topic == topic]


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        url, body = urlsplit(self.path), self.rfile.read(int(self.headers.get("Content-Length", 0)))
        request = SimpleNamespace(
            method=self.command,
            path=url.path,
            query=dict(parse_qsl(url.query)),
            headers=self.headers,
            body=body,
        )
        request.status, reply = self.server.answer(request)
        self.server.requests.append(request)
        with suppress(OSError):
            self.send_response(request.status)
            self.end_headers()
            self.wfile.write(reply if isinstance(reply, bytes) else json.dumps(reply).encode())

    do_POST = do_GET

    def log_message(self, *_):
        pass


class Server(ThreadingHTTPServer):
    """Takes webhooks and pings, and under /adr is an OpenADR server. `outage` is the answer to everything."""

    def __init__(self):
        super().__init__(("127.0.0.1", 0), Handler)
        self.url = f"http://127.0.0.1:{self.server_port}"
        self.requests, self.events, self.program, self.outage, self.token = [], [], None, None, "first-token"
        self.basic, self.failures_by_skip = None, {}
        self.awake = threading.Event()
        self.awake.set()
        login = {"client_id": "farm", "client_secret": "s3cret&more"}
        self.openadr = {"url": f"{self.url}/adr/", "poll_s": 0.1, **login}
        threading.Thread(target=self.serve_forever, args=(0.01,), daemon=True).start()

    def taken(self, path):
        return [request for request in list(self.requests) if request.path == path and request.status < 300]

    def answer(self, request):
        self.awake.wait()
        if self.outage or not request.path.startswith("/adr/"):
            return self.outage or (200, b"")
        if request.path == "/adr/auth/token":
            form = {"grant_type": "client_credentials"}
            form |= {} if self.basic else {"client_id": "farm", "client_secret": "s3cret&more"}
            header = self.basic and f"Basic {b64encode(self.basic).decode()}"
            if (dict(parse_qsl(request.body.decode())), request.headers["Authorization"]) != (form, header):
                return 400, {"error": "invalid_client"}
            return 200, {"access_token": self.token, "token_type": "Bearer", "expires_in": 3600}
        if request.headers["Authorization"] != f"Bearer {self.token}":
            return 401, {}
        if request.path == "/adr/events":
            skip, limit = int(request.query["skip"]), int(request.query["limit"])
            if failures := self.failures_by_skip.get(skip):
                return failures.pop(), {}
            asked = [request.query["targets"]] if "targets" in request.query else None
            shown = [e for e in self.events if not isinstance(e, dict) or e.get("targets") == asked]
            return (200, shown[skip : skip + limit]) if limit <= 50 else (400, {})
        if request.path == "/adr/programs/p" and self.program:
            return 200, self.program
        return (201, {}) if (request.method, request.path) == ("POST", "/adr/reports") else (404, {})
