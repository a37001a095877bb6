"""Runs the real daemon for a simulated month, and shows whether memory, threads or descriptors grow.

    python benchmarks/month.py [--days 30]

The daemon has its planner process, its store, its web server and its MQTT link, and reaches its devices over
Modbus TCP and MQTT on loopback, with Mosquitto as the broker. Every day brings a reload, a restart of the
broker and of the Modbus server, and visits to the page. Reloads take turns: the same file, a changed limit,
and a changed device. A tick stands for ten minutes, so this finds what leaks with each reload, connection,
request or plan.

The figures are those of the whole process, which also holds the simulated devices. The script
fails if the last third of the run needs more than the middle third.
"""

import argparse
import asyncio
import gc
import getpass
import logging
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from contextlib import AsyncExitStack
from datetime import UTC, datetime
from pathlib import Path
from statistics import median_low
from typing import NamedTuple

import httpx
import psutil

from controller.cli.services import services_of
from controller.runtime.daemon import Clock, Daemon
from controller.runtime.schedule import PolledSchedule
from controller.series.source import SeriesSource
from controller.simulation.bench.bench import Bench
from controller.simulation.demo.worked import free_ports
from controller.simulation.plant.plant import Plant
from controller.site.loading import site_from_data
from controller.site.model import Site
from drivers.times import DAY_S

START_S = datetime(2025, 3, 1, tzinfo=UTC).timestamp()
TICK_S = 600
RECONNECT_S = 1.5
PAGES = ("/", "/api/status", "/api/plan", "/api/outlook", "/api/history", "/api/bill", "/metrics")
TOKEN = "a-token-for-this-benchmark"
GROWTH_MB = 3.0
"""Allows for the twelve weeks of readings that forecasts keep, and for the allocator's slack."""


class Usage(NamedTuple):
    memory_mb: float
    planner_mb: float
    threads: int
    descriptors: int
    tasks: int
    processes: int


def site_on(day: int, ports: list[int]) -> Site:
    modbus_port, broker, web_port = ports[0], {"host": "127.0.0.1", "port": ports[1]}, ports[2]

    def modbus(unit: int, *points: str) -> dict:
        registers = {point: {"address": 2 * at, "type": "float32"} for at, point in enumerate(points)}
        return {"modbus": {"host": "127.0.0.1", "port": modbus_port, "unit": unit}, "points": registers}

    def mqtt(name: str, *points: str) -> dict:
        return {"mqtt": broker, "points": {point: {"topic": f"{name}/{point}"} for point in points}}

    assets = {
        "grid": {
            "type": "grid",
            "import_max_kw": 100 + (day + 2) // 3 % 2,
            "import_price": {"daily": {"00:00": 0.15, "07:00": 0.35}},
            "peak_price_per_kw": 5,
            "device": modbus(1, "power_kw"),
        },
        "hall": {
            "type": "load",
            "demand_kw": {"daily": {"00:00": 20, "07:00": 50, "18:00": 30}},
            "device": mqtt("hall", "demand_kw") | {"stale_after_s": 10 + (day + 1) // 3 % 2},
        },
        "roof": {
            "type": "pv",
            "rated_kw": 40,
            "available_kw": {"daily": {"00:00": 0, "09:00": 30, "16:00": 0}},
            "device": mqtt("roof", "power_kw", "limit_kw"),
        },
        "battery": {"type": "battery", "capacity_kwh": 200, "charge_max_kw": 40, "discharge_max_kw": 40}
        | {"device": modbus(2, "soc", "power_kw", "setpoint_kw")},
    }
    sections = {
        "planning": {"step_min": 60, "replan_min": 360},
        "scenarios": {"count": 2},
        "web": {"port": web_port, "token": TOKEN},
        "mqtt": broker | {"home_assistant": True},
    }
    return site_from_data({"name": "month", "timezone": "UTC", "assets": assets, **sections})


class Month:
    def __init__(self, folder: Path) -> None:
        self.ports, self.counts = free_ports(3), Counter[str]()
        site = site_on(0, self.ports)
        self.plant = plant = Plant(site, SeriesSource(site), START_S)
        clock = Clock(lambda: plant.time_s, lambda: plant.time_s, lockstep=True)
        self.bench, self.broker_file = Bench(site, plant, clock.monotonic), folder / "mosquitto.conf"
        self.broker_file.write_text(
            f"user {getpass.getuser()}\nlistener {self.ports[1]} 127.0.0.1\n"
            "allow_anonymous true\nset_tcp_nodelay true\n"
        )
        self.daemon = Daemon(site, folder, services=services_of, clock=clock)
        self.timetable = PolledSchedule(site, START_S)

    async def run(self, days: int) -> list[Usage]:
        async with AsyncExitStack() as running:
            await self.start_devices()
            running.push_async_callback(self.stop_devices)
            await self.daemon.start()
            running.push_async_callback(self.daemon.stop)
            await self.daemon.manager.wait_connected(30)
            print("day", *Usage._fields)
            return [await self.live_through(day) for day in range(days)]

    async def start_devices(self) -> None:
        self.broker = subprocess.Popen(["mosquitto", "-c", self.broker_file], stderr=subprocess.DEVNULL)
        await asyncio.sleep(0.2)
        await self.bench.start()

    async def stop_devices(self) -> None:
        await self.bench.stop()
        self.broker.kill()
        self.broker.wait()

    async def live_through(self, day: int) -> Usage:
        for disturbance in (self.reload, self.visit, self.reconnect, self.visit):
            await disturbance(day)
            for _ in range(int(DAY_S / 4 / TICK_S)):
                await self.tick()
        usage = measure()
        print(day + 1, *(f"{figure:g}" for figure in usage), flush=True)
        return usage

    async def tick(self) -> None:
        self.bench.publish()
        await self.bench.settled()
        for trigger in self.timetable.due(self.plant.time_s):
            self.daemon.mpc.ask(trigger)
        await self.daemon.tick()
        await self.bench.settled()
        if self.daemon.planning:
            await self.daemon.planning
        self.bench.advance(TICK_S)
        self.counts[f"ticks {self.daemon.snapshot.state}"] += 1

    async def reload(self, day: int) -> None:
        await self.daemon.reload(site_on(day, self.ports))
        await self.daemon.manager.wait_connected(30)
        self.counts["reloads"] += 1

    async def reconnect(self, _: int) -> None:
        await self.stop_devices()
        self.bench = Bench(self.bench.site, self.plant, self.daemon.clock.monotonic)
        await self.start_devices()
        # Clients notice the loss and reconnect in real time, so the simulated clock waits for them.
        await asyncio.sleep(RECONNECT_S)
        await self.daemon.manager.wait_connected(30)
        self.counts["reconnects"] += 1

    async def visit(self, _: int) -> None:
        url, headers = f"http://127.0.0.1:{self.ports[2]}", {"Authorization": f"Bearer {TOKEN}"}
        transport = httpx.AsyncHTTPTransport(retries=5, verify=False)
        async with httpx.AsyncClient(
            base_url=url, headers=headers, transport=transport, timeout=60
        ) as browser:
            for page in PAGES:
                (await browser.get(page)).raise_for_status()
            override = {"asset": "battery", "point": "setpoint_kw", "value": 0, "minutes": 15}
            (await browser.post("/api/overrides", json=override)).raise_for_status()
        self.counts["requests"] += len(PAGES) + 1


def measure() -> Usage:
    gc.collect()
    process = psutil.Process()
    children = [child for child in process.children() if child.name() != "mosquitto"]
    # A pool starts its workers when it first needs them, up to a fixed number.
    threads = [it for it in threading.enumerate() if not it.name.startswith(("asyncio_", "AnyIO"))]
    return Usage(
        memory_mb=round(process.memory_info().rss / 1e6, 1),
        planner_mb=round(sum(child.memory_info().rss for child in children) / 1e6),
        threads=len(threads),
        descriptors=process.num_fds(),
        tasks=len(asyncio.all_tasks()),
        processes=len(children),
    )


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--days", type=int, default=30)
    days = max(parser.parse_args().days, 3)
    logging.disable(logging.WARNING)
    with tempfile.TemporaryDirectory() as folder:
        month = Month(Path(folder))
        usages = asyncio.run(month.run(days))
    # The weekly calibration adds a process for a while, which the median passes over.
    third = days // 3
    middle, last = (
        Usage(*map(median_low, zip(*it, strict=True)))
        for it in (usages[-2 * third : -third], usages[-third:])
    )
    print(dict(month.counts), f"{month.daemon.snapshot.plans_made} plans, {time.process_time():.0f} s of CPU")
    print(f"median of the middle third: {middle}\nmedian of the last third:   {last}")
    is_flat = all(now <= before for now, before in zip(last[2:], middle[2:], strict=True))
    has_run = month.counts["ticks running"] > 0.9 * days * DAY_S / TICK_S
    return int(not (is_flat and has_run and last.memory_mb - middle.memory_mb < GROWTH_MB))


if __name__ == "__main__":
    sys.exit(main())
