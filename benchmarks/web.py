"""How fast a year of history loads, and what HTTP clients cost the control loop.

    python benchmarks/web.py SITE [--seconds 30] [--unrationed]

The daemon runs in real time against `emsd simulate`, with a year of quarter-hours and a demand charge.
Clients are a process of their own. A tick's time runs from when it was due until it has ended. It is late
if that takes more than a tenth of the period.
"""

import argparse
import asyncio
import multiprocessing
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import cycle
from pathlib import Path

import httpx
import numpy as np
import psutil
from footprint import running, wired_site

from controller.cli.services import services_of
from controller.runtime.daemon import Daemon
from controller.runtime.loop import RealTimeLoop
from controller.site.loading import load_site
from controller.web import history, throttling

YEAR = "/api/history?days=366"
TODAY = datetime.now(UTC).date()
BROWSING = [
    path
    for back in range(0, 360, 30)
    for span in [f"start={TODAY - timedelta(back + 30)}&end={TODAY - timedelta(back)}"]
    for path in ("/api/status", "/api/bill", YEAR, f"/api/history?{span}", f"/api/history.csv?{span}")
]
LOADS = {
    "no clients": (0, [""]),
    "1 browses without a pause": (1, BROWSING),
    "50 flood /api/status": (50, ["/api/status"]),
    f"50 flood {YEAR}": (50, [YEAR]),
    "500 never finish a request": (500, [""]),
}
LATE_SHARE = 0.1


def flood(port: int, clients: int, paths: list[str]) -> None:
    async def client() -> None:
        for path in cycle(paths):
            with suppress(OSError):
                reader, writer = await asyncio.open_connection("127.0.0.1", port)
                writer.write(f"GET {path} HTTP/1.0\r\n\r\n".encode() if path else b"GET /")
                await reader.read()
                writer.close()

    async def all_clients() -> None:
        await asyncio.gather(*(client() for _ in range(clients)))

    asyncio.run(all_clients())


def load_year(port: int) -> tuple[float, int]:
    """Return how long the year took, and how many of its days came with savings."""
    with httpx.Client(trust_env=False, timeout=60) as client:
        began_s = time.monotonic()
        days = client.get(f"http://127.0.0.1:{port}{YEAR}").raise_for_status().json()["days"]
        return time.monotonic() - began_s, sum(day["savings"] is not None for day in days.values())


class TimedDaemon(Daemon):
    ticks_ms: list[float] = []
    _due_s = 0.0

    async def tick(self) -> None:
        due_s = self._due_s or time.monotonic()
        await super().tick()
        self.ticks_ms.append(1000 * (time.monotonic() - due_s))
        self._due_s = max(due_s + self.site.control.period_s, time.monotonic())


async def record_a_year(daemon: Daemon) -> None:
    """Repeat the plan's first day, with all the columns that the daemon records."""
    plan, measured, now_s = daemon.snapshot.plan, daemon.snapshot.decision.measured, time.time()
    assert plan
    rows = []
    for step in range(len(plan.grid)):
        row = {name: dict(columns) for name, columns in measured.items()}
        for name, asset in daemon.site.assets.items():
            planned = {key: float(values[step]) for key, values in plan.expected[name].items()}
            keys = (*row.setdefault(name, {}), *(f"{bus}_kw" for bus in asset.buses))
            row[name] |= {key: planned[key] for key in keys if key in planned}
            row[name]["planned_kw"] = planned[f"{asset.main_bus}_kw"]
        for (name, key), values in plan.series.items():
            if key.endswith(("price", "kg_per_kwh")) and values.any():
                row[name][key] = float(values[step])
        rows.append(row)
    for quarter, row in zip(range(366 * 96, 0, -1), cycle(rows)):
        daemon.store.add_history(900, (now_s // 900 - quarter) * 900, row)
        if quarter % 200 == 1:
            daemon.store.commit()
            await asyncio.sleep(0.02)


def print_ticks(daemon: TimedDaemon, label: str) -> None:
    ticks_ms, memory_mb = np.array(daemon.ticks_ms), psutil.Process().memory_info().rss / 1e6
    late = (ticks_ms > 1000 * LATE_SHARE * daemon.site.control.period_s).sum()
    times = f"median {np.median(ticks_ms):4.0f} ms, worst {ticks_ms.max():4.0f} ms"
    print(f"{label:32} {times}, {late} of {len(ticks_ms)} late, {memory_mb:.0f} MB", flush=True)


async def measure(site_file: Path, seconds: float) -> None:
    site, spawn = load_site(site_file), multiprocessing.get_context("spawn")
    if site.grid and site.grid_name and not site.grid.charges_demand:
        site.assets[site.grid_name] = site.grid.model_copy(update={"peak_price_per_kw": 10.0})
    daemon = TimedDaemon(site, site_file.with_name("state"), services=services_of)
    loop = RealTimeLoop(daemon, lambda: site)
    ticking = asyncio.create_task(loop.run())
    while not daemon.snapshot.plan:
        await asyncio.sleep(0.5)
    await record_a_year(daemon)
    began_s = time.thread_time()
    rows = sum(1 for _ in daemon.store.archive.history(900))
    peer_s = time.thread_time() - began_s
    print(f"only reading the {rows} rows takes {peer_s:.2f} s")
    with ProcessPoolExecutor(1, spawn) as client:
        await asyncio.wrap_future(client.submit(time.sleep, 3))
        daemon.ticks_ms.clear()
        for label in ("a year, nothing prepared", "a year, prepared"):
            took_s, days = await asyncio.wrap_future(client.submit(load_year, site.web.port))
            print(f"{label:32} {took_s:.2f} s, {took_s / peer_s:.2f} times that, {days} days with savings")
            await asyncio.sleep(3)
        print_ticks(daemon, "meanwhile")
    for label, (clients, paths) in LOADS.items():
        flooding = spawn.Process(target=flood, args=(site.web.port, clients, paths))
        await asyncio.to_thread(flooding.start)
        await asyncio.sleep(3)
        daemon.ticks_ms.clear()
        await asyncio.sleep(seconds)
        print_ticks(daemon, label)
        flooding.kill()
    loop.stop()
    await ticking


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("site", type=Path)
    parser.add_argument("--seconds", type=float, default=30)
    parser.add_argument(
        "--unrationed", action="store_true", help="Let the server take all the time it wants."
    )
    options = parser.parse_args()
    if options.unrationed:
        throttling.CPU_SHARE = 1.0
    # The first request does the preparing here, so that it can be timed.
    history.FIRST_PREPARED_S = history.PREPARED_EVERY_S
    with tempfile.TemporaryDirectory() as folder:
        site_file = wired_site(options.site, Path(folder), None)
        with running("simulate", site_file, "--broker", "--scenario", site_file.with_name("cars.yaml")):
            asyncio.run(measure(site_file, options.seconds))
    print(f"load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")


if __name__ == "__main__":
    main()
