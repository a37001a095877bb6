"""The far ends that the drivers are tested against. None shares code with them."""

import asyncio
import getpass
import socket
import struct
import subprocess
import time
from collections import defaultdict
from contextlib import asynccontextmanager, suppress

from controller.network.registry import asset_types
from drivers.manager import DeviceManager
from drivers.settings import DeviceSettings
from drivers.simulators.servers import DeviceServers
from tests.support import free_port, program, wait_for


class Clock:
    now_s = 1000.0

    def __call__(self):
        return self.now_s


def fit_of(asset_type):
    return asset_types()[asset_type].fit_in({"type": asset_type})


def device(asset_type=None, **keys):
    settings = DeviceSettings.model_validate(keys)
    return settings.serving(fit_of(asset_type)) if asset_type else settings


def fleet_of(clock=time.monotonic, **devices):
    return DeviceManager(devices, period_s=1, stale_after_s=10, monotonic=clock)


def values(manager, device_id):
    return {point: reading.value for point, reading in manager.readings()[device_id].items()}


async def polled(manager, device_id):
    """After a whole poll, however long that takes."""
    await manager.look(defaultdict(tuple), 0)
    return values(manager, device_id)


async def sent(manager, device_id, **setpoints):
    manager.command(device_id, setpoints)
    await manager.flush(30)


async def until(condition, tick=None, timeout_s=60):
    deadline_s = time.monotonic() + timeout_s
    while True:
        if tick:
            await tick()
        if result := condition():
            return result
        assert time.monotonic() < deadline_s, f"still not true after {timeout_s} s"
        await asyncio.sleep(0.02)


@asynccontextmanager
async def simulated(clock=time.monotonic, **devices):
    """Yields the servers, with the setpoints that reached the plant in `.told`."""
    told = defaultdict(dict)
    servers = DeviceServers(
        devices,
        lambda name, point, value: told[name].update({point: value}),
        lambda name: told.update({name: {"released": True}}),
        clock,
    )
    servers.told = told
    await servers.start()
    try:
        yield servers
    finally:
        await servers.stop()


def crc(data):
    value = 0xFFFF
    for byte in data:
        value ^= byte
        for _ in range(8):
            value = value >> 1 ^ 0xA001 if value & 1 else value >> 1
    return value.to_bytes(2, "little")


class RawModbus:
    """Serves words by unit, function and address, and refuses the addresses it does not have.

    `mischief[unit]` is a coroutine that gets each reply frame and returns what to send instead.
    """

    hangs_up = False
    """After every reply."""
    lacks_function = None
    max_registers = 125

    def __init__(self, words, *, rtu=False, one_at_a_time=False, fill=None):
        self.words, self.rtu, self.one_at_a_time, self.fill = words, rtu, one_at_a_time, fill
        self.reads, self.writes, self.mischief = [], [], {}
        self.port, self.connections = free_port(), 0
        self._tasks = set()

    def at(self, unit=None, **more):
        endpoint = {"host": "127.0.0.1", "port": self.port, "unit": unit, "timeout_s": 10}
        return endpoint | {"framing": "rtu" if self.rtu else "tcp"} | more

    async def __aenter__(self):
        self._server = await asyncio.start_server(
            lambda *ends: self._spawn(self._serve(*ends)), "127.0.0.1", self.port
        )
        return self

    async def __aexit__(self, *_):
        self._server.close()
        for task in self._tasks:
            task.cancel()
        await asyncio.gather(*self._tasks, return_exceptions=True)

    def _spawn(self, work):
        self._tasks.add(asyncio.create_task(work))

    async def _serve(self, reader, writer):
        self.connections += 1
        try:
            with suppress(asyncio.IncompleteReadError, ConnectionError):
                while True:
                    replying = self._reply(writer, *await self._request(reader))
                    await replying if self.one_at_a_time else self._spawn(replying)
        finally:
            writer.close()

    async def _request(self, reader):
        if not self.rtu:
            number, _, length, unit = struct.unpack(">HHHB", await reader.readexactly(7))
            return number, unit, await reader.readexactly(length - 1)
        frame = await reader.readexactly(8)
        if frame[1] == 16:
            frame += await reader.readexactly(frame[6] + 1)
        assert frame[-2:] == crc(frame[:-2])
        return 0, frame[0], frame[1:-2]

    async def _reply(self, writer, number, unit, request):
        body = bytes([unit]) + self._answer(unit, request)
        frame = body + crc(body) if self.rtu else struct.pack(">HHH", number, 0, len(body)) + body
        if unit in self.mischief:
            frame = await self.mischief[unit](frame)
        if frame and not writer.is_closing():
            writer.write(frame)
        if self.hangs_up:
            writer.close()

    def _answer(self, unit, request):
        function, address, count = struct.unpack_from(">BHH", request)
        if function == self.lacks_function:
            return bytes([function | 0x80, 1])
        if function in (3, 4) and count > self.max_registers:
            return bytes([function | 0x80, 3])
        if function in (5, 6, 16):
            words = list(struct.unpack(f">{count}H", request[6:])) if function == 16 else [count]
            self.writes.append((unit, function, address, words))
            self.words.setdefault((unit, 3), {}).update(enumerate(words, address))
            return request[:5]
        self.reads.append((unit, function, address, count))
        table = self.words.get((unit, function), {})
        words = [table.get(each, self.fill) for each in range(address, address + count)]
        if None in words:
            return bytes([function | 0x80, 2])
        if function <= 2:
            data = sum(bit << at for at, bit in enumerate(words)).to_bytes((count + 7) // 8, "little")
        else:
            data = struct.pack(f">{count}H", *words)
        return bytes([function, len(data)]) + data


def spread(words):
    """{address: word or list of words} as one word for each address."""
    lists = {address: each if isinstance(each, list) else [each] for address, each in words.items()}
    return {address + at: word for address, each in lists.items() for at, word in enumerate(each)}


class Mosquitto:
    def __init__(self, folder, settings="allow_anonymous true"):
        self.port = free_port()
        self.endpoint = {"host": "127.0.0.1", "port": self.port}
        self._file = folder / "mosquitto.conf"
        self._file.write_text(f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n{settings}\n")

    def start(self):
        self._process = subprocess.Popen([program("mosquitto"), "-c", self._file], stderr=subprocess.DEVNULL)
        wait_for(self._listens)

    def stop(self):
        self._process.kill()
        self._process.wait()

    def signal(self, number):
        self._process.send_signal(number)

    def publish(self, topic, payload, retain=False):
        command = [program("mosquitto_pub"), "-h", "127.0.0.1", "-p", str(self.port), "-q", "1"]
        subprocess.run([*command, "-t", topic, "-m", payload, *["-r"] * retain], check=True)

    def _listens(self):
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()


def certificate(folder, name="server", host="IP:127.0.0.1"):
    cert, key = folder / f"{name}.crt", folder / f"{name}.key"
    command = [program("openssl"), "req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256"]
    command += ["-nodes", "-subj", f"/CN={name}", "-addext", f"subjectAltName={host}"]
    subprocess.run([*command, "-out", cert, "-keyout", key], check=True, capture_output=True)
    return cert, key
