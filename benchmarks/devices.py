"""What polling costs, and what bad units do to the others, beside pymodbus's own client.

The far end runs in a second process on loopback. Each unit takes two reads and a write a second.

    python -m benchmarks.devices [--seconds 30]
"""

import argparse
import asyncio
import logging
import multiprocessing
import time
from collections.abc import Awaitable, Callable
from contextlib import suppress
from multiprocessing.synchronize import Event
from statistics import median
from typing import NamedTuple

from pymodbus.client import AsyncModbusTcpClient
from pymodbus.exceptions import ModbusException

from drivers.manager import DeviceManager
from drivers.settings import DeviceSettings
from tests.drivers.peers import RawModbus

POINTS = {
    "soc": {"address": 0, "scale": 0.001},
    "power_kw": {"address": 100, "type": "int32", "scale": 0.001},
    "setpoint_kw": {"address": 10, "type": "int32", "scale": 0.001},
}
Tick = Callable[[int], Awaitable[float | None]]
"""Reads and writes every unit, and gives the time at which the last unit's reading was asked for."""


class Case(NamedTuple):
    name: str
    units: int = 5
    bad_units: int = 0
    delay_s: float = 0.0
    in_turn: bool = False
    """True if the server takes one request at a time."""
    gives_up: bool = False
    """True if the delay ends in exception 11, as a gateway's timeout does."""


CASES = [
    Case("20 units", units=20),
    Case("100 units", units=100),
    Case("one of 5 is silent", bad_units=1, delay_s=600),
    Case("one of 5 takes 2 s", bad_units=1, delay_s=2),
    Case("in turn: one of 5 takes 2 s", bad_units=1, delay_s=2, in_turn=True),
    Case("in turn: 3 of 5 are dead, and each takes 1 s", bad_units=3, delay_s=1, in_turn=True, gives_up=True),
]


def serve(peer: RawModbus, case: Case, listening: Event) -> None:
    async def delayed(frame: bytes) -> bytes:
        await asyncio.sleep(case.delay_s)
        return frame[:4] + bytes([0, 3, frame[6], frame[7] | 0x80, 11]) if case.gives_up else frame

    async def run() -> None:
        peer.mischief = dict.fromkeys(range(1, case.bad_units + 1), delayed)
        async with peer:
            listening.set()
            await asyncio.Event().wait()

    asyncio.run(run())


async def measure(tick: Tick, seconds: int) -> str:
    """Tick once a second. Every setpoint changes each time, which is the worst case."""
    started_s, cpu_s = time.monotonic(), time.process_time()
    read_s, ages_s, ticks_s = started_s, [], []
    while (tick_s := time.monotonic()) < started_s + seconds:
        newest_s = await tick(len(ticks_s))
        ticks_s.append(time.monotonic() - tick_s)
        # A reading is in use until the tick that replaces it has ended.
        ages_s.append(time.monotonic() - read_s)
        read_s = newest_s or read_s
        await asyncio.sleep(max(tick_s + 1 - time.monotonic(), 0))
    share = (time.process_time() - cpu_s) / (time.monotonic() - started_s)
    return (
        f"{share:6.2%} of a core, median tick {1000 * median(ticks_s):6.0f} ms, "
        f"a good unit's reading up to {max(ages_s):4.1f} s old, "
        f"and {max(ages_s[len(ages_s) // 2 :]):4.1f} s in the second half"
    )


async def with_emsd(port: int, units: int, seconds: int) -> str:
    devices = {
        str(unit): DeviceSettings(modbus={"host": "127.0.0.1", "port": port, "unit": unit}, points=POINTS)
        for unit in range(1, units + 1)
    }

    async def tick(number: int) -> float | None:
        await manager.refresh(0.3)
        reading = manager.readings()[str(units)].get("soc")
        for device_id in devices:
            manager.command(device_id, {"setpoint_kw": number})
        return time.monotonic() - reading.age_s if reading else None

    async with DeviceManager(devices, period_s=1, stale_after_s=60) as manager:
        return await measure(tick, seconds)


async def with_pymodbus(port: int, units: int, seconds: int) -> str:
    async def serve_unit(unit: int, number: int) -> float | None:
        asked_s = time.monotonic()
        with suppress(ModbusException):
            if not (await client.read_holding_registers(0, count=1, device_id=unit)).isError():
                await client.read_holding_registers(100, count=2, device_id=unit)
                await client.write_registers(10, [0, number], device_id=unit)
                return asked_s
        return None

    async def tick(number: int) -> float | None:
        return [await serve_unit(unit, number) for unit in range(1, units + 1)][-1]

    async with AsyncModbusTcpClient("127.0.0.1", port=port, timeout=3, retries=0) as client:
        return await measure(tick, seconds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=30, help="for each case and client")
    seconds = parser.parse_args().seconds
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    for case in CASES:
        print(case.name)
        for label, client in (("emsd", with_emsd), ("pymodbus", with_pymodbus)):
            peer, listening = RawModbus({}, one_at_a_time=case.in_turn, fill=0), multiprocessing.Event()
            server = multiprocessing.Process(target=serve, args=(peer, case, listening), daemon=True)
            server.start()
            listening.wait()
            print(f"  {label:9}{asyncio.run(client(peer.port, case.units, seconds))}", flush=True)
            server.terminate()


if __name__ == "__main__":
    main()
