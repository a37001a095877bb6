"""What Modbus clients cost the control loop, against the same run without any.

    python benchmarks/modbus_server.py SITE [--seconds 30]

The daemon runs in real time against `emsd simulate`. Clients are a process of their own. A tick's time runs
from when it was due until it has ended.
"""

import argparse
import asyncio
import json
import multiprocessing
import struct
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil
from footprint import free_ports, running, wired_site
from web import TimedDaemon

from controller.cli.services import services_of
from controller.runtime.loop import RealTimeLoop
from controller.site.loading import load_site

READ = struct.pack(">HHHBBHH", 1, 0, 6, 1, 3, 0, 100)
LIMITS = b"".join(struct.pack(">HHHBBHHBf", 1, 0, 11, 1, 16, 104, 2, 4, kw) for kw in (9000, 9001))
LOADS = {
    "no clients": (0, b"", True),
    "16 flood reads": (16, READ * 100, True),
    "16 never take a reply": (16, READ * 100, False),
    "200 send no Modbus": (200, b"GET / HTTP/1.1\r\n\r\n", True),
    "4 flood changing limits": (4, LIMITS * 50, True),
}


def flood(port: int, clients: int, requests: bytes, takes_replies: bool) -> None:
    async def client() -> None:
        while True:
            with suppress(OSError):
                reader, writer = await asyncio.open_connection("127.0.0.1", port)
                while not reader.at_eof():
                    writer.write(requests)
                    await writer.drain()
                    await (reader.read(65536) if takes_replies else asyncio.sleep(0.01))
                writer.close()

    async def all_clients() -> None:
        await asyncio.gather(*(client() for _ in range(clients)))

    asyncio.run(all_clients())


async def measure(site_file: Path, port: int, seconds: float) -> None:
    site = load_site(site_file)
    daemon = TimedDaemon(site, site_file.with_name("state"), services=services_of)
    loop = RealTimeLoop(daemon, lambda: site)
    ticking = asyncio.create_task(loop.run())
    while not daemon.snapshot.plan:
        await asyncio.sleep(0.5)
    for label, load in LOADS.items():
        flooding = multiprocessing.get_context("spawn").Process(target=flood, args=(port, *load))
        await asyncio.to_thread(flooding.start)
        await asyncio.sleep(5)
        daemon.ticks_ms.clear()
        used_s = time.thread_time()
        await asyncio.sleep(seconds)
        median_ms, worst_ms = np.percentile(daemon.ticks_ms, [50, 100])
        busy = (time.thread_time() - used_s) / seconds
        print(f"{label:26} median {median_ms:4.0f} ms, worst {worst_ms:4.0f} ms, loop {busy:.0%} busy")
        flooding.kill()
    loop.stop()
    await ticking


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("site", type=Path)
    parser.add_argument("--seconds", type=float, default=30)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        site_file, port = wired_site(options.site, Path(folder), None), free_ports(1)[0]
        server = {"modbus_server": {"port": port, "writable": True}}
        site_file.write_text(json.dumps(json.loads(site_file.read_text()) | server))
        with running("simulate", site_file, "--broker", "--scenario", site_file.with_name("cars.yaml")):
            asyncio.run(measure(site_file, port, options.seconds))
    print(f"load average {psutil.getloadavg()[0]:.1f} on {psutil.cpu_count()} cores")


if __name__ == "__main__":
    main()
