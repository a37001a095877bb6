"""What the daemon costs a gateway, measured in real time against `emsd simulate`.

    python benchmarks/footprint.py SITE [--seconds 600]     memory, CPU and bytes written by `emsd run`
    python benchmarks/footprint.py SITE --devices 100       the tick's duration while the planner runs

Every asset of the site is wired to loopback with all its points: loads and units over MQTT, the rest over
Modbus. `--devices` adds chargers until there are that many devices, and asks for one plan after another.
"""

import argparse
import asyncio
import json
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from itertools import count
from pathlib import Path

import httpx
import numpy as np
import psutil

from controller.cli.services import services_of
from controller.runtime.daemon import Daemon
from controller.runtime.loop import RealTimeLoop
from controller.simulation.demo.worked import free_ports
from controller.site.asset import STATUS_POINTS, Asset
from controller.site.document import read_document
from controller.site.loading import load_site
from controller.site.roles import Visited

EMSD = [sys.executable, "-m", "controller.cli"]
WARM_UP_S = 40
UNITS_PER_LINE = 10
UNWIRED = ("natural_kw", "discharge_kw", "limit_a", "capacity_kwh")


def modbus_endpoints() -> Iterator[dict]:
    for _ in count():
        port = free_ports(1)[0]
        yield from ({"host": "127.0.0.1", "port": port, "unit": unit + 1} for unit in range(UNITS_PER_LINE))


def device_for(name: str, asset: Asset, broker: dict, endpoints: Iterator[dict]) -> dict:
    reads = [point for point in (*asset.readable, *STATUS_POINTS) if point not in UNWIRED]
    writes = [point for point in asset.writes if point not in UNWIRED]
    if {"natural_kw", "running"} & set(asset.reads):
        points = {point: {"topic": f"{name}/state", "field": point} for point in reads}
        return {"mqtt": broker, "points": points | {point: {"topic": f"{name}/{point}"} for point in writes}}
    points = {point: {"address": 2 * at, "type": "float32"} for at, point in enumerate([*reads, *writes])}
    return {"modbus": next(endpoints), "points": points}


def wired_site(file: Path, folder: Path, devices: int | None) -> Path:
    site, data = load_site(file), read_document(file).plain()
    broker, endpoints = {"host": "127.0.0.1", "port": free_ports(1)[0]}, modbus_endpoints()
    for name, asset in site.assets.items():
        keys = data["assets"][name]
        if isinstance(asset, Visited):
            keys["count"] = devices - len(site.assets) + 1 if devices else asset.count
            keys["devices"] = [device_for(name, asset, broker, endpoints) for _ in range(keys["count"])]
        else:
            keys["device"] = device_for(name, asset, broker, endpoints)
    data["web"] = {"port": free_ports(1)[0]}
    text = json.dumps(data).replace('"file": "', f'"file": "{file.parent.absolute()}/')
    (wired := folder / "site.yaml").write_text(text)
    # Half the chargers have a car, whatever the hour.
    chargers = [device for device in load_site(wired).devices if "." in device][::2]
    cars = [{"fault": "car_arrives", "device": charger} for charger in chargers]
    (folder / "cars.yaml").write_text(
        json.dumps({"duration_s": 1e6, "wait_for_controller_s": 0, "faults": cars})
    )
    return wired


@contextmanager
def running(*arguments: object) -> Iterator[psutil.Process]:
    with subprocess.Popen([*EMSD, *map(str, arguments)], stderr=subprocess.DEVNULL) as process:
        try:
            yield psutil.Process(process.pid)
        finally:
            process.terminate()


def time_to_steer(site_file: Path) -> float:
    """Return the time from the start of the process until its status shows a setpoint."""
    url, began_s = f"http://127.0.0.1:{load_site(site_file).web.port}/api/status", time.monotonic()
    with running("run", site_file, "--state-dir", site_file.with_name("state")):
        while time.monotonic() - began_s < 120:
            with suppress(httpx.TransportError):
                assets = httpx.get(url, trust_env=False).json()["assets"].values()
                if any(value is not None for each in assets for value in each["setpoints"].values()):
                    break
            time.sleep(0.2)
        return time.monotonic() - began_s


def measure_process(site_file: Path, seconds: float) -> bool:
    with running("run", site_file, "--state-dir", site_file.with_name("state")) as daemon:
        time.sleep(WARM_UP_S)
        cpu_s, written = sum(daemon.cpu_times()[:2]), daemon.io_counters().write_bytes
        memory_mb = planner_mb = 0.0
        began_s = time.monotonic()
        while (took_s := time.monotonic() - began_s) < seconds:
            time.sleep(1)
            memory_mb = max(memory_mb, daemon.memory_info().rss / 1e6)
            planner_mb = max(planner_mb, sum(child.memory_info().rss for child in daemon.children()) / 1e6)
        core_share = (sum(daemon.cpu_times()[:2]) - cpu_s) / took_s
        daily_mb = (daemon.io_counters().write_bytes - written) / 1e6 * 86400 / took_s
        daemon.kill()
    restart_s = time_to_steer(site_file)
    print(f"control process: {memory_mb:.0f} MB, {core_share:.1%} of a core, {daily_mb:.0f} MB written a day")
    print(f"planner process: {planner_mb:.0f} MB")
    print(f"steering again {restart_s:.1f} s after kill -9")
    if not daily_mb:
        print("This file system counts no writes. Point TMPDIR at a disk.")
    return memory_mb < 120 and core_share < 0.03 and 0 < daily_mb < 50 and restart_s < 10


async def measure_ticks(site_file: Path, seconds: float) -> bool:
    site, ticks_ms, cpu_ms, online = load_site(site_file), [], [], []
    began_s = time.monotonic() + WARM_UP_S

    class BusyDaemon(Daemon):
        async def tick(self) -> None:
            cpu_s = time.thread_time()
            await super().tick()
            self.mpc.ask("the benchmark")
            if time.monotonic() > began_s:
                ticks_ms.append(self.snapshot.tick_s * 1000)
                cpu_ms.append((time.thread_time() - cpu_s) * 1000)
                online.append(sum(bool(points) for points in self.snapshot.readings.values()))

    daemon = BusyDaemon(site, site_file.with_name("state"), services=services_of)
    loop = RealTimeLoop(daemon, lambda: site)
    asyncio.get_running_loop().call_later(WARM_UP_S + seconds, loop.stop)
    await loop.run()
    median_ms, p99_ms = np.percentile(ticks_ms, [50, 99])
    print(
        f"{min(online)} of {len(site.devices)} devices read in every tick, {daemon.snapshot.plans_made} plans"
    )
    print(f"{len(ticks_ms)} ticks: median {median_ms:.0f} ms, 99th percentile {p99_ms:.0f} ms")
    print(
        "of which CPU: median {:.0f} ms, 99th percentile {:.0f} ms".format(*np.percentile(cpu_ms, [50, 99]))
    )
    return p99_ms < 100 and min(online) == len(site.devices) and daemon.snapshot.plans_made > 1


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("site", type=Path)
    parser.add_argument("--seconds", type=float, default=600)
    parser.add_argument("--devices", type=int)
    options = parser.parse_args()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        site_file = wired_site(options.site, folder, options.devices)
        stack.enter_context(running("simulate", site_file, "--broker", "--scenario", folder / "cars.yaml"))
        if options.devices:
            met = asyncio.run(measure_ticks(site_file, options.seconds))
        else:
            met = measure_process(site_file, options.seconds)
    print(f"load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")
    return int(not met)


if __name__ == "__main__":
    sys.exit(main())
