"""What polling costs, and what one bad unit does to the others, beside pymodbus's own client.

The far end runs in a second process on loopback.

    python -m benchmarks.devices
"""

import asyncio
import logging
import multiprocessing
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from itertools import pairwise

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from drivers.fleet import Fleet
from drivers.settings import DeviceSettings
from tests.drivers.peers import RawModbus

POINTS = {
    "soc": {"address": 0, "scale": 0.001},
    "power_kw": {"address": 2, "type": "int32", "scale": 0.001},
    "setpoint_kw": {"address": 10, "type": "int32", "scale": 0.001},
}
BAD_UNIT, WATCHED_UNIT = 1, 2
CASES = [
    # Name, units, seconds, whether the server takes one request at a time, the bad unit's delay.
    ("20 units", 20, 10, False, 0.0),
    ("100 units", 100, 10, False, 0.0),
    ("one of 5 silent", 5, 20, False, 600.0),
    ("one of 5 takes 2 s", 5, 20, False, 2.0),
    ("one of 5 takes 2 s and blocks the server", 5, 30, True, 2.0),
]
Tick = Callable[[int], Awaitable[bool]]
"""Reads and writes every unit, and says whether the watched one has given a new reading."""


def serve(peer: RawModbus, delay_s: float) -> None:
    async def delayed(frame: bytes) -> bytes:
        await asyncio.sleep(delay_s)
        return frame

    async def run() -> None:
        peer.mischief = {BAD_UNIT: delayed} if delay_s else {}
        async with peer:
            await asyncio.Event().wait()

    asyncio.run(run())


async def measure(tick: Tick, seconds: int) -> str:
    """Ticks once a second. Every setpoint changes each time, which is the worst case."""
    started_s, cpu_s = time.monotonic(), time.process_time()
    heard_s, ticks_s = [started_s], []
    while (tick_s := time.monotonic()) < started_s + seconds:
        if await tick(len(ticks_s)):
            heard_s.append(time.monotonic())
        ticks_s.append(time.monotonic() - tick_s)
        await asyncio.sleep(max(tick_s + 1 - time.monotonic(), 0))
    share = (time.process_time() - cpu_s) / (time.monotonic() - started_s)
    gap_s = max(later - earlier for earlier, later in pairwise([*heard_s, time.monotonic()]))
    median_ms = 1000 * sorted(ticks_s)[len(ticks_s) // 2]
    return f"{share:6.2%} of a core, median tick {median_ms:6.0f} ms, a good unit unread for {gap_s:4.1f} s"


async def with_emsd(port: int, units: int, seconds: int) -> str:
    devices = {
        str(unit): DeviceSettings(modbus={"host": "127.0.0.1", "port": port, "unit": unit}, points=POINTS)
        for unit in range(1, units + 1)
    }

    latest_s = [0.0]

    async def tick(number: int) -> bool:
        await fleet.refresh(0.5)
        reading = fleet.readings()[str(WATCHED_UNIT)].get("soc")
        for device_id in devices:
            fleet.command(device_id, {"setpoint_kw": number})
        taken_s = time.monotonic() - reading.age_s if reading else 0.0
        is_new, latest_s[0] = taken_s > latest_s[0] + 0.1, taken_s
        return is_new

    async with Fleet(devices, period_s=1, stale_after_s=10) as fleet:
        return await measure(tick, seconds)


async def with_pymodbus(port: int, units: int, seconds: int) -> str:
    async def tick(number: int) -> bool:
        answered = set()
        for unit in range(1, units + 1):
            with suppress(ModbusException):
                await client.read_holding_registers(0, count=4, device_id=unit)
                answered.add(unit)
                await client.write_registers(10, [0, number], device_id=unit)
        return WATCHED_UNIT in answered

    async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=3, retries=0) as client:
        return await measure(tick, seconds)


def main() -> None:
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    for name, units, seconds, one_at_a_time, delay_s in CASES:
        print(name)
        for label, client in (("emsd", with_emsd), ("pymodbus", with_pymodbus)):
            peer = RawModbus({}, one_at_a_time=one_at_a_time, fill=0)
            server = multiprocessing.Process(target=serve, args=(peer, delay_s), daemon=True)
            server.start()
            time.sleep(0.5)
            print(f"  {label:9}{asyncio.run(client(peer.port, units, seconds))}", flush=True)
            server.terminate()


if __name__ == "__main__":
    main()
