"""The Modbus server of a real daemon, against mbpoll and against clients that misbehave."""

import asyncio
import socket
import struct
from contextlib import ExitStack, asynccontextmanager
from math import inf, isnan, nan
from types import SimpleNamespace

import pytest

from controller.integrations import link
from controller.integrations.modbus import link as modbus_link
from controller.integrations.modbus import server as modbus_server
from controller.integrations.modbus.registers import registers_of
from tests.integrations.rig import LOAD_KW, Rig, battery_at, eventually
from tests.integrations.test_registers import namesake_of
from tests.support import free_port, program

pytestmark = pytest.mark.anyio
ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY, NO_SUCH_UNIT = 1, 2, 3, 6, 11
LIMIT, OVERRIDE = "limit.import_max_kw", "override.battery.setpoint_kw"
DAY_S = 86400


@pytest.fixture(autouse=True)
def hurried_server(monkeypatch):
    monkeypatch.setattr(modbus_link, "WATCH_EVERY_S", 0.01)
    monkeypatch.setattr(modbus_link, "RETRY_S", 0.05)
    monkeypatch.setattr(link, "LATE_TICK_S", 1000)


def frame(pdu, unit=1):
    return struct.pack(">HHHB", 7, 0, len(pdu) + 1, unit) + pdu


def writing(address, *values):
    return struct.pack(f">BHHB{len(values)}f", 16, address, 2 * len(values), 4 * len(values), *values)


class Served(Rig):
    def __init__(self, folder, more_assets=None, **settings):
        self.settings = {"port": free_port(), **settings}
        super().__init__(folder, more_assets=more_assets, modbus_server=self.settings)
        self.at = {register.name: register.address for register in registers_of(self.site)}

    @asynccontextmanager
    async def connected(self):
        async def attempt():
            try:
                return await asyncio.open_connection("127.0.0.1", self.settings["port"])
            except ConnectionRefusedError:
                return None

        reader, writer = await eventually(attempt)
        try:
            async with asyncio.timeout(30):
                yield reader, writer
        finally:
            writer.close()

    async def ask(self, pdu, unit=1):
        """Return the reply's data, or its exception code."""
        async with self.connected() as (reader, writer):
            writer.write(frame(pdu, unit))
            reply = await reader.readexactly(int.from_bytes((await reader.readexactly(6))[4:]))
        return reply[2] if reply[1] & 0x80 else reply[3:]

    async def read(self, name):
        return struct.unpack(">f", await self.ask(struct.pack(">BHH", 3, self.at[name], 2)))[0]

    async def write(self, name, *values):
        """Return the exception code, or 0."""
        reply = await self.ask(writing(self.at[name], *values))
        return reply if isinstance(reply, int) else 0

    async def mbpoll(self, name, *arguments):
        options = f"-1 -0 -B -q -o 10 -t 4:float -p {self.settings['port']} -r {self.at[name]} 127.0.0.1"
        process = await asyncio.create_subprocess_exec(
            program("mbpoll"), *options.split(), *arguments, stdout=-1, stderr=-2
        )
        async with asyncio.timeout(30):
            return (await process.communicate())[0].decode()

    def actions(self):
        return [(it.subject, it.details["actor"]) for it in self.daemon.store.archive.journal("action")]

    def import_kw(self):
        return self.plant.true_values()["grid"]["power_kw"]


async def test_mbpoll_reads_the_site_and_limits_it(tmp_path):
    async with Served(tmp_path, writable=True).running() as rig:
        rig.daemon.actions.override("battery", "setpoint_kw", -20, 60, "a person")
        await rig.until(lambda: rig.import_kw() == pytest.approx(LOAD_KW + 20, abs=0.1))
        assert (await rig.mbpoll("test_value")).split()[-1] == "1234.57"
        assert (await rig.mbpoll("hall.demand_kw")).split()[-1] == str(LOAD_KW)
        assert (await rig.mbpoll("battery.setpoint_kw")).split()[-1] == "-20"
        assert "nan" in await rig.mbpoll(LIMIT)
        assert "Written 1" in await rig.mbpoll(LIMIT, "25.1")
        await rig.until(lambda: rig.import_kw() < 25.2)
        assert rig.limits() == [25.1]
        assert await rig.write(LIMIT, nan) == 0
        await rig.until(lambda: rig.import_kw() > LOAD_KW + 19)
    assert rig.actions()[1:] == [("events", "Modbus from 127.0.0.1")] * 2


async def test_what_is_not_known_is_nan_and_alarms_are_counted(tmp_path, monkeypatch):
    async with Served(tmp_path).running() as rig:
        await rig.run_for(3)
        block = struct.unpack(">50f", await rig.ask(struct.pack(">BHH", 3, rig.at["hall.online"], 100)))
        assert [value for value in block if not isnan(value)] == [1, 0, -LOAD_KW, LOAD_KW]
        rig.bench.servers.set_fault("hall", "exception")
        rig.daemon.notices["pump"] = "the pump is dry"
        await rig.until(lambda: {"device:hall", "pump"} <= rig.daemon.snapshot.alarms.keys())
        names = ("hall.online", "hall.alarms", "battery.alarms", "alarm.device", "alarm.other", "alarm.safe")
        assert [await rig.read(name) for name in names] == [0, 1, 0, 1, 1, 0]
        assert isnan(await rig.read("hall.demand_kw"))
        assert not isnan(await rig.read("grid.power_kw"))
        monkeypatch.setattr(link, "LATE_TICK_S", -inf)
        assert isnan(await rig.read("grid.power_kw")) and isnan(await rig.read("state"))


async def test_it_is_read_only_and_on_loopback_unless_told_otherwise(tmp_path):
    async with Served(tmp_path).running() as rig:
        assert rig.site.modbus_server.host == "127.0.0.1"
        assert [await rig.write(name, 1) for name in (LIMIT, "pause", OVERRIDE)] == [ILLEGAL_FUNCTION] * 3
    assert rig.actions() == []


async def test_only_the_named_clients_get_in(tmp_path):
    async with Served(tmp_path, clients=["127.0.0.2"]).running() as rig:
        async with rig.connected() as (reader, _):
            assert await reader.read() == b""
        await rig.daemon.reload(rig.changed(modbus_server=rig.settings | {"clients": ["127.0.0.0/8"]}))
        assert await rig.read("pause") == 0


async def test_a_wrong_request_gets_its_exception_and_changes_nothing(tmp_path):
    async with Served(tmp_path, writable=True).running() as rig:
        limit, swapped = rig.at[LIMIT], struct.unpack(">f", b"\0\0" + struct.pack(">f", 50)[:2])[0]
        expected = {
            **{writing(limit, value): ILLEGAL_VALUE for value in (-1, inf, 1e30, swapped)},
            writing(limit, 30, -1): ILLEGAL_VALUE,
            writing(rig.at["pause"], 2): ILLEGAL_VALUE,
            writing(rig.at[OVERRIDE], inf): ILLEGAL_VALUE,
            writing(limit + 1, 30): ILLEGAL_ADDRESS,
            writing(limit, 30, 30, 30, 30): ILLEGAL_ADDRESS,
            writing(rig.at["battery.setpoint_kw"], 5): ILLEGAL_ADDRESS,
            struct.pack(">BHHBH", 16, limit, 1, 2, 0): ILLEGAL_ADDRESS,
            struct.pack(">BHH", 6, limit, 0): ILLEGAL_FUNCTION,
            writing(limit, 30)[:-1]: ILLEGAL_VALUE,
            struct.pack(">BHH", 3, 65534, 100): ILLEGAL_ADDRESS,
            struct.pack(">BHH", 3, 0, 126): ILLEGAL_VALUE,
            b"\x03": ILLEGAL_VALUE,
            b"\xff": ILLEGAL_FUNCTION,
        }
        assert {pdu: await rig.ask(pdu) for pdu in expected} == expected
        assert await rig.ask(writing(limit, 30), unit=2) == NO_SUCH_UNIT
    assert rig.actions() == []


async def test_cyclic_writes_are_journalled_once_and_never_undo_what_a_person_did(tmp_path):
    async with Served(tmp_path, writable=True).running() as rig:
        for beat in range(5):
            assert await rig.write("heartbeat", beat, 0, 30, nan) == 0
        rig.daemon.actions.pause(60, "a person")
        rig.daemon.actions.override("battery", "setpoint_kw", 5, 60, "a person")
        assert [await rig.write("pause", 0), await rig.write(OVERRIDE, nan)] == [0, 0]
        assert [await rig.write("pause", 1), await rig.write(OVERRIDE, 9)] == [BUSY, BUSY]
        await rig.tick()
        assert [await rig.read(name) for name in ("heartbeat", "pause", "paused", LIMIT)] == [4, 0, 1, 30]
    assert [action for action, _ in rig.actions()] == ["events", "pause", "override"]


async def test_a_client_that_never_settles_cannot_wear_out_the_disk(tmp_path):
    async with Served(tmp_path, writable=True).running() as rig:
        assert [await rig.write(LIMIT, 30 + at) for at in range(52)] == [0] * 50 + [BUSY] * 2
        await rig.tick()
        assert await rig.write(LIMIT, 20) == 0


async def test_commands_lapse_with_the_heartbeat_and_a_persons_stay(tmp_path):
    async with Served(tmp_path, {"second": battery_at(4)}, writable=True, heartbeat_s=10).running() as rig:
        assert [await rig.write("pause", 1, 30), await rig.write(OVERRIDE, 5)] == [0, 0]
        rig.daemon.actions.override("second", "setpoint_kw", 7, 600, "a person")
        for beat in range(3):
            await rig.run_for(8)
            await rig.write("heartbeat", beat)
        assert [await rig.read(name) for name in ("pause", LIMIT, OVERRIDE)] == [1, 30, 5]
        await rig.until(lambda: "commands have lapsed" in rig.alarms())
        persistent = rig.daemon.mpc.persistent
        assert (rig.limits(), persistent.paused_until_s) == ([], None)
        assert [override.device for override in persistent.overrides] == ["second"]
        await rig.write("heartbeat", 0)
        await rig.until(lambda: "lapsed" not in rig.alarms())
    assert ("resume", "a missing Modbus heartbeat") in rig.actions()


async def test_without_a_heartbeat_commands_stand_until_the_site_takes_no_more(tmp_path):
    rig = Served(tmp_path, writable=True)
    async with rig.running():
        assert [await rig.write(LIMIT, 30), await rig.write(OVERRIDE, 5)] == [0, 0]
    async with rig.running():
        for _ in range(2):
            rig.plant.time_s += 5 * DAY_S
            await rig.tick()
            await eventually(
                lambda: rig.daemon.mpc.persistent.overrides[0].until_s > rig.plant.time_s + 6 * DAY_S
            )
        assert [await rig.read(LIMIT), await rig.read(OVERRIDE)] == [30, 5]
        await rig.daemon.reload(rig.changed(modbus_server=rig.settings | {"writable": False}))
        assert (rig.limits(), rig.daemon.mpc.persistent.overrides) == ([], [])


async def test_an_address_is_never_served_with_another_meaning(tmp_path):
    async with Served(tmp_path, writable=True).running() as rig:
        rival = {namesake_of("battery"): battery_at(4)}
        await rig.daemon.reload(rig.changed(more_assets=rival, modbus_server=rig.settings))
        assert await rig.write(OVERRIDE, 5) == ILLEGAL_ADDRESS
        stated = {"battery": rig.at["battery.online"]}
        await rig.until(lambda: f"set modbus_server.addresses to {stated}" in rig.alarms())
        await rig.daemon.reload(
            rig.changed(more_assets=rival, modbus_server=rig.settings | {"addresses": stated})
        )
        assert await rig.write(OVERRIDE, 5) == 0
        assert [override.device for override in rig.daemon.mpc.persistent.overrides] == ["battery"]


async def test_a_taken_port_is_an_alarm_until_it_is_free(tmp_path):
    rig = Served(tmp_path)
    with socket.create_server(("127.0.0.1", rig.settings["port"])) as other:
        async with rig.running():
            await rig.until(lambda: "the Modbus server cannot use port" in rig.alarms())
            other.close()
            assert await rig.read("pause") == 0


async def test_ticks_and_other_clients_go_on_beside_idle_greedy_and_wrong_ones(tmp_path):
    request = frame(struct.pack(">BHH", 3, 0, 100))
    async with Served(tmp_path).running() as rig, rig.connected() as (reader, writer):
        writer.write(request)
        await reader.readexactly(209)
        with ExitStack() as stack:
            for sent in (*[b""] * 20, request[:9], b"GET / HTTP/1.1\r\n\r\n", request * 2000):
                other = stack.enter_context(socket.create_connection(("127.0.0.1", rig.settings["port"]), 30))
                other.sendall(sent)
            await rig.run_for(5)
            assert await rig.read("ticks") == 5
            for byte in request:
                writer.write(bytes([byte]))
                await asyncio.sleep(0)
            assert len(await reader.readexactly(209)) == 209


async def test_each_of_many_requests_sent_at_once_is_followed_by_a_rest(tmp_path, monkeypatch):
    rests_s = []

    async def sleep(seconds):
        rests_s.append(seconds)

    monkeypatch.setattr(modbus_server, "asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": sleep}))
    async with Served(tmp_path).running() as rig, rig.connected() as (reader, writer):
        writer.write(frame(struct.pack(">BHH", 3, 0, 2)) * 100)
        await reader.readexactly(13 * 100)
    assert len(rests_s) >= 100 and min(rests_s) >= 0.002
