"""What HTTP clients cost the control loop, against the same run without any.

    python benchmarks/web.py SITE [--seconds 30] [--unrationed]

The daemon runs in real time against `emsd simulate`, with a year of history. Clients are a process of their
own. A tick's time runs from when it was due until it has ended.
"""

import argparse
import asyncio
import multiprocessing
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from footprint import running, wired_site

from controller.cli.services import services_of
from controller.runtime.daemon import Daemon
from controller.runtime.loop import RealTimeLoop
from controller.site.loading import load_site
from controller.web import throttling

LOADS = {
    "no clients": (0, ""),
    "50 flood /api/status": (50, "/api/status"),
    "50 flood /api/history?days=366": (50, "/api/history?days=366"),
    "500 never finish a request": (500, ""),
}


def flood(port: int, clients: int, path: str) -> None:
    async def client() -> None:
        while True:
            with suppress(OSError):
                reader, writer = await asyncio.open_connection("127.0.0.1", port)
                writer.write(f"GET {path} HTTP/1.0\r\n\r\n".encode() if path else b"GET /")
                await reader.read()
                writer.close()

    async def all_clients() -> None:
        await asyncio.gather(*(client() for _ in range(clients)))

    asyncio.run(all_clients())


class TimedDaemon(Daemon):
    ticks_ms: list[float] = []
    _due_s = 0.0

    async def tick(self) -> None:
        due_s = self._due_s or time.monotonic()
        await super().tick()
        self.ticks_ms.append(1000 * (time.monotonic() - due_s))
        self._due_s = max(due_s + self.site.control.period_s, time.monotonic())


async def measure(site_file: Path, seconds: float) -> None:
    site = load_site(site_file)
    daemon = TimedDaemon(site, site_file.with_name("state"), services=services_of)
    loop = RealTimeLoop(daemon, lambda: site)
    ticking = asyncio.create_task(loop.run())
    while not daemon.snapshot.plan:
        await asyncio.sleep(0.5)
    row = {name: columns | {"planned_kw": 1.0} for name, columns in daemon.snapshot.decision.measured.items()}
    for hour in range(1, 366 * 24):
        daemon.store.add_history(3600, (time.time() // 3600 - hour) * 3600, row)
        if hour % 200 == 0:
            daemon.store.commit()
            await asyncio.sleep(0.05)
    await asyncio.sleep(3)
    for label, (clients, path) in LOADS.items():
        flooding = multiprocessing.get_context("spawn").Process(
            target=flood, args=(site.web.port, clients, path)
        )
        await asyncio.to_thread(flooding.start)
        await asyncio.sleep(5)
        daemon.ticks_ms.clear()
        await asyncio.sleep(seconds)
        median_ms, worst_ms = np.percentile(daemon.ticks_ms, [50, 100])
        memory_mb = psutil.Process().memory_info().rss / 1e6
        print(f"{label:32} median {median_ms:4.0f} ms, worst {worst_ms:4.0f} ms, {memory_mb:.0f} MB")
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
    with tempfile.TemporaryDirectory() as folder:
        site_file = wired_site(options.site, Path(folder), None)
        with running("simulate", site_file, "--broker", "--scenario", site_file.with_name("cars.yaml")):
            asyncio.run(measure(site_file, options.seconds))
    print(f"load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")


if __name__ == "__main__":
    main()
