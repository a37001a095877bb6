import asyncio

import pytest

from drivers.simulators.faults import ProtocolFault
from tests.drivers.modbus_battery import APART, BATTERY, READ, changed, silence, units
from tests.drivers.peers import (
    Clock,
    RawModbus,
    device,
    fleet_of,
    polled,
    sent,
    simulated,
    until,
    values,
)
from tests.support import free_port


async def test_reads_are_merged_and_units_share_a_connection():
    async with (
        RawModbus(units(1, 2)) as peer,
        fleet_of(**{f"b{unit}": device(modbus=peer.at(unit), points=BATTERY) for unit in (1, 2)}) as manager,
    ):
        assert await polled(manager, "b2") == READ
    assert (peer.reads, peer.connections) == ([(1, 3, 0, 4), (2, 3, 0, 4)], 1)


async def test_a_refused_gap_or_point_costs_no_other_point():
    words = units(1)
    del words[1, 3][1]
    points = BATTERY | {"fault": {"address": 4}}
    async with RawModbus(words) as peer, fleet_of(it=device(modbus=peer.at(), points=points)) as manager:
        assert await polled(manager, "it") == READ
        peer.reads.clear()
        await polled(manager, "it")
        assert [read[2:] for read in peer.reads] == [(0, 1), (2, 2), (4, 1)]
        assert manager.gaps("it") == {"fault": "the device refuses to read register 4"}


async def test_coils_discrete_inputs_and_bit_fields():
    points = {
        "running": {"address": 9, "table": "coil"},
        "fault": {"address": 1, "table": "coil"},
        "remote": {"address": 3, "table": "discrete"},
        "mode": {"address": 0, "bits": [4, 6]},
        "run": {"address": 0, "bits": 1},
    }
    words = {(1, 1): {9: 1}, (1, 2): {3: 1}, (1, 3): {0: 0x80D1}}
    async with (
        RawModbus(words, fill=0) as peer,
        fleet_of(it=device(modbus=peer.at(), points=points)) as manager,
    ):
        assert await polled(manager, "it") == {"running": 1, "fault": 0, "remote": 1, "mode": 5}
        await sent(manager, "it", run=1)
    assert peer.writes == [(1, 6, 0, [0x80D3])]


async def test_a_reading_ages_and_then_is_missing():
    clock = Clock()
    async with (
        RawModbus(units(1)) as peer,
        fleet_of(clock, it=device(modbus=peer.at(), points=BATTERY)) as manager,
    ):
        await polled(manager, "it")
        peer.words[1, 3][0] = 0xFFFF
        clock.now_s += 9
        await polled(manager, "it")
        assert manager.readings()["it"]["soc"] == (0.5, 9)
        clock.now_s += 2
        assert values(manager, "it").keys() == {"power_kw"}


@pytest.mark.parametrize(
    "mischief",
    [
        silence,
        changed(lambda frame: b"\x77\x77" + frame[2:]),
        changed(lambda frame: b"\0\0" + frame[2:]),
        changed(lambda frame: frame[:6] + b"\x09" + frame[7:]),
        changed(lambda frame: frame[:7] + b"\x04" + frame[8:]),
        changed(lambda frame: frame[:4] + b"\0\x05" + frame[6:8] + b"\x02" + frame[9:11]),
        changed(lambda frame: frame[:-3]),
        changed(lambda frame: frame[:4] + b"\0\x03\x01\x83\x04"),
        changed(lambda frame: b"HTTP/1.1 400 Bad Request\r\n\r\n"),
    ],
    ids=[
        "silent",
        "other id",
        "id 0",
        "other unit",
        "other function",
        "short",
        "cut off",
        "exception",
        "http",
    ],
)
async def test_a_wrong_reply_is_no_data_and_the_device_comes_back(mischief):
    async with (
        RawModbus(units(1)) as peer,
        fleet_of(it=device(modbus=peer.at(timeout_s=0.3), points=BATTERY)) as manager,
    ):
        peer.mischief[1] = mischief
        assert await polled(manager, "it") == {}
        assert manager.problems()["it"]
        peer.mischief.clear()
        await until(
            lambda: values(manager, "it") == READ and not manager.problems(), lambda: manager.refresh(1)
        )


@pytest.mark.parametrize("rtu", [False, True], ids=["tcp", "rtu"])
async def test_a_late_reply_never_answers_a_later_request(rtu):
    """The two registers are read by requests of the same shape, and each reply comes one request late."""
    held = []

    async def one_behind(frame):
        held.append(frame)
        return held[-2] if len(held) > 1 else None

    points = {"soc": {"address": 0}, "power_kw": {"address": 100}}
    async with (
        RawModbus({(1, 3): {0: 1, 100: 2}}, rtu=rtu, fill=0) as peer,
        fleet_of(it=device(modbus=peer.at(timeout_s=0.1), points=points)) as manager,
    ):
        peer.mischief[1] = one_behind
        for _ in range(6):
            assert await polled(manager, "it") == {}
        peer.mischief.clear()
        await until(lambda: values(manager, "it") == {"soc": 1, "power_kw": 2}, lambda: manager.refresh(1))


async def test_rtu_finds_its_reply_in_noise_and_refuses_a_bad_checksum():
    async with (
        RawModbus(units(1), rtu=True) as peer,
        fleet_of(it=device(modbus=peer.at(timeout_s=1), points=BATTERY)) as manager,
    ):
        peer.mischief[1] = changed(lambda frame: frame[:4] + b"\x55" + frame[5:])
        assert await polled(manager, "it") == {}
        peer.mischief[1] = changed(lambda frame: b"\0\x01\x03\x08" + frame + b"\xff")
        await until(lambda: values(manager, "it") == READ, lambda: manager.refresh(1))


async def test_refresh_does_not_wait_again_for_a_device_that_failed():
    async with (
        RawModbus(units(1)) as peer,
        fleet_of(it=device(modbus=peer.at(timeout_s=600), points=BATTERY)) as manager,
    ):
        peer.mischief[1] = changed(lambda frame: frame[:4] + b"\0\x03\x01\x83\x04")
        await polled(manager, "it")
        peer.mischief[1], peer.reads = silence, []
        await asyncio.wait_for(manager.refresh(600), 30)
        await until(lambda: peer.reads)


async def test_an_absent_device_is_found_later_and_gets_only_the_latest_setpoint():
    clock, peer = Clock(), RawModbus(units(1))
    async with fleet_of(clock, it=device(modbus=peer.at(), points=BATTERY)) as manager:
        assert await polled(manager, "it") == {}
        assert manager.problems() == {"it": f"cannot reach 127.0.0.1:{peer.port}: Connection refused"}
        await sent(manager, "it", setpoint_kw=9)
        async with peer:
            clock.now_s += 1
            assert await polled(manager, "it") == READ
            assert peer.writes == []
            await sent(manager, "it", setpoint_kw=1)
        await until(manager.problems, lambda: manager.refresh(1))
        async with peer:
            clock.now_s += 1
            await polled(manager, "it")
            await sent(manager, "it", setpoint_kw=1)
    assert peer.writes == 2 * [(1, 16, 10, [0, 1000])]


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize("fault", sorted(set(ProtocolFault) - {ProtocolFault.SLOW}))
async def test_no_simulated_fault_becomes_data(fault, framing):
    endpoint = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 0.2, "framing": framing}
    it = device(modbus=endpoint, points=BATTERY)
    async with simulated(it=it) as servers, fleet_of(it=it) as manager:
        servers.update("it", {"soc": 0.5, "power_kw": -70})
        servers.set_fault("it", fault)
        assert await polled(manager, "it") == {}
        servers.set_fault("it", None)
        await until(lambda: values(manager, "it") == READ, lambda: manager.refresh(1))


async def test_a_device_that_hangs_up_after_every_reply_is_read_and_written():
    async with RawModbus({}, fill=7) as peer, fleet_of(it=device(modbus=peer.at(), points=APART)) as manager:
        peer.hangs_up = True
        assert await polled(manager, "it") == {"soc": 7, "power_kw": 7}
        await sent(manager, "it", setpoint_kw=3)
        assert (peer.writes, manager.problems()) == ([(1, 6, 10, [3])], {})


async def test_a_reply_that_comes_byte_by_byte_is_put_together():
    async def dribble(reader, writer):
        for byte in (await reader.readexactly(12))[:4] + b"\0\x05\x01\x03\x02\x01\x02":
            # The pause comes first, so that this ends with the last byte and is never cancelled.
            await asyncio.sleep(0.01)
            writer.write(bytes([byte]))

    at = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 30}
    async with (
        await asyncio.start_server(dribble, at["host"], at["port"]),
        fleet_of(it=device(modbus=at, points={"soc": {"address": 0}})) as manager,
    ):
        assert await polled(manager, "it") == {"soc": 258}


@pytest.mark.parametrize(("function", "writes"), [(None, [(1, 16, 10, [3]), (1, 16, 10, [4])]), (6, [])])
async def test_a_device_without_function_6_is_written_with_16_unless_the_site_insists(function, writes):
    points = {"setpoint_kw": {"address": 10, "function": function}}
    async with RawModbus({}) as peer, fleet_of(it=device(modbus=peer.at(), points=points)) as manager:
        peer.lacks_function = 6
        for value in (3, 4):
            await sent(manager, "it", setpoint_kw=value)
    assert peer.writes == writes


async def test_a_busy_device_is_not_asked_piece_by_piece():
    async with RawModbus(units(1)) as peer, fleet_of(it=device(modbus=peer.at(), points=BATTERY)) as manager:
        peer.mischief[1] = changed(lambda frame: frame[:4] + b"\0\x03\x01\x83\x06")
        assert await polled(manager, "it") == {}
    assert peer.reads == [(1, 3, 0, 4)]


async def test_a_device_that_is_polled_seldom_has_its_own_limit_of_age():
    clock, keys = Clock(), {"points": BATTERY, "poll_s": 60, "stale_after_s": 30}
    async with RawModbus(units(1)) as peer, fleet_of(clock, it=device(modbus=peer.at(), **keys)) as manager:
        for after_s, expected, reads in [(0, READ, 1), (29, READ, 1), (2, {}, 1), (29, READ, 2)]:
            clock.now_s += after_s
            assert (await polled(manager, "it"), len(peer.reads)) == (expected, reads)


async def test_a_phase_that_the_device_lacks_adds_nothing():
    points = {"power_kw": {"address": 0, "add": [1, 2], "type": "int16"}}
    async with (
        RawModbus({(1, 3): {0: 5, 1: 0x8000, 2: 2}}) as peer,
        fleet_of(it=device(modbus=peer.at(), points=points)) as manager,
    ):
        assert await polled(manager, "it") == {"power_kw": 7}
