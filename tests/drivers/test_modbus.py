import asyncio
import subprocess
from contextlib import contextmanager

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from pytest import approx

from drivers.modbus.blocks import plan_blocks
from drivers.modbus.registers import RANGES, encode_step, pack, unpack
from drivers.points import Step
from drivers.simulators.faults import ProtocolFault
from tests.drivers.peers import (
    Clock,
    RawModbus,
    device,
    fleet_of,
    polled,
    sent,
    simulated,
    spread,
    until,
    values,
)
from tests.support import free_port, program, wait_for

BATTERY = {
    "soc": {"address": 0, "scale": 0.001},
    "power_kw": {"address": 2, "type": "int32", "word_order": "little", "scale": 0.001},
    "setpoint_kw": {"address": 10, "type": "int32", "scale": 0.001},
}
WORDS = spread({0: [500, 0, 0xEE90, 0xFFFE]})
READ = approx({"soc": 0.5, "power_kw": -70})


def units(*numbers):
    return {(unit, 3): dict(WORDS) for unit in numbers}


async def silence(frame):
    return None


@given(st.sampled_from(list(RANGES)), st.sampled_from(["big", "little"]), st.floats(allow_nan=False))
def test_a_setpoint_is_clamped_and_never_wraps(kind, order, value):
    step = Step(address=0, type=kind, word_order=order, scale=0.001)
    raw = unpack(step, encode_step(step, "setpoint_kw", value, {}, {}).words)
    high = min(RANGES[kind][1], 10**9)
    assert raw == approx(min(max(value * 1000, -high if RANGES[kind][0] else 0), high), abs=0.51)


@given(st.floats(0, 60))
def test_a_limit_is_never_rounded_up(limit_kw):
    step = Step(address=0, scale=0.1)
    assert limit_kw - 0.1 < encode_step(step, "limit_kw", limit_kw, {}, {}).words[0] * 0.1 <= limit_kw + 1e-6


def test_word_order_turns_words_and_not_bytes():
    assert pack(Step(type="uint32", word_order="little"), 0x11223344) == (0x3344, 0x1122)


@given(st.sets(st.integers(0, 400), min_size=1, max_size=30), st.integers(2, 125), st.integers(-1, 20))
def test_blocks_hold_each_value_whole_and_respect_the_limits(addresses, max_registers, max_gap):
    points = {f"p{address}": {"address": address, "type": "int32"} for address in addresses}
    it = device(modbus={"host": "localhost"}, points=points, max_registers=max_registers, max_gap=max_gap)
    blocks = plan_blocks(it.layout)
    assert all(block.count <= (max_registers if max_gap >= 0 else 2) for block in blocks)
    assert all(any(block.start <= at and at + 2 <= block.end for block in blocks) for at in addresses)


async def test_reads_are_merged_and_units_share_a_connection():
    async with (
        RawModbus(units(1, 2)) as peer,
        fleet_of(**{f"b{unit}": device(modbus=peer.at(unit), points=BATTERY) for unit in (1, 2)}) as fleet,
    ):
        assert await polled(fleet, "b2") == READ
    assert (peer.reads, peer.connections) == ([(1, 3, 0, 4), (2, 3, 0, 4)], 1)


async def test_a_refused_gap_or_point_costs_no_other_point():
    words = units(1)
    del words[1, 3][1]
    points = BATTERY | {"fault": {"address": 4}}
    async with RawModbus(words) as peer, fleet_of(it=device(modbus=peer.at(), points=points)) as fleet:
        assert await polled(fleet, "it") == READ
        peer.reads.clear()
        await polled(fleet, "it")
        assert [read[2:] for read in peer.reads] == [(0, 1), (2, 2), (4, 1)]
        assert fleet.gaps("it") == {"fault": "the device refuses to read register 4"}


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
        fleet_of(it=device(modbus=peer.at(), points=points)) as fleet,
    ):
        assert await polled(fleet, "it") == {"running": 1, "fault": 0, "remote": 1, "mode": 5}
        await sent(fleet, "it", run=1)
    assert peer.writes == [(1, 6, 0, [0x80D3])]


async def test_a_reading_ages_and_then_is_missing():
    clock = Clock()
    async with (
        RawModbus(units(1)) as peer,
        fleet_of(clock, it=device(modbus=peer.at(), points=BATTERY)) as fleet,
    ):
        await polled(fleet, "it")
        peer.words[1, 3][0] = 0xFFFF
        clock.now_s += 9
        await polled(fleet, "it")
        assert fleet.readings()["it"]["soc"] == (0.5, 9)
        clock.now_s += 2
        assert values(fleet, "it").keys() == {"power_kw"}


def changed(change):
    async def mischief(frame):
        return change(frame)

    return mischief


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
        fleet_of(it=device(modbus=peer.at(timeout_s=0.3), points=BATTERY)) as fleet,
    ):
        peer.mischief[1] = mischief
        assert await polled(fleet, "it") == {}
        assert fleet.problems()["it"]
        peer.mischief.clear()
        await until(lambda: values(fleet, "it") == READ and not fleet.problems(), lambda: fleet.refresh(1))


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
        fleet_of(it=device(modbus=peer.at(timeout_s=0.1), points=points)) as fleet,
    ):
        peer.mischief[1] = one_behind
        for _ in range(6):
            assert await polled(fleet, "it") == {}
        peer.mischief.clear()
        await until(lambda: values(fleet, "it") == {"soc": 1, "power_kw": 2}, lambda: fleet.refresh(1))


async def test_rtu_finds_its_reply_in_noise_and_refuses_a_bad_checksum():
    async with (
        RawModbus(units(1), rtu=True) as peer,
        fleet_of(it=device(modbus=peer.at(timeout_s=1), points=BATTERY)) as fleet,
    ):
        peer.mischief[1] = changed(lambda frame: frame[:4] + b"\x55" + frame[5:])
        assert await polled(fleet, "it") == {}
        peer.mischief[1] = changed(lambda frame: b"\0\x01\x03\x08" + frame + b"\xff")
        await until(lambda: values(fleet, "it") == READ, lambda: fleet.refresh(1))


async def test_dead_units_hold_up_neither_reads_nor_writes_on_their_connection():
    """Their requests stay open throughout, so anything that waited for one would never finish."""
    async with RawModbus(units(1, 2, 3)) as peer:
        peer.mischief = {1: silence, 2: silence}
        devices = {
            f"b{unit}": device(modbus=peer.at(unit, timeout_s=600), points=BATTERY) for unit in (1, 2, 3)
        }
        async with fleet_of(**devices) as fleet:
            await until(lambda: values(fleet, "b3"), lambda: fleet.refresh(0.1))
            for number in range(1, 6):
                peer.words[3, 3][0] = number
                for name in devices:
                    fleet.command(name, {"setpoint_kw": number})
                await until(
                    lambda n=number: values(fleet, "b3")["soc"] == n * 0.001, lambda: fleet.refresh(600)
                )
            await until(lambda: (3, 16, 10, [0, 5000]) in peer.writes)
    assert peer.connections == 1


async def test_refresh_does_not_wait_again_for_a_device_that_failed():
    async with (
        RawModbus(units(1)) as peer,
        fleet_of(it=device(modbus=peer.at(timeout_s=600), points=BATTERY)) as fleet,
    ):
        peer.mischief[1] = changed(lambda frame: frame[:4] + b"\0\x03\x01\x83\x04")
        await polled(fleet, "it")
        peer.mischief[1], peer.reads = silence, []
        await asyncio.wait_for(fleet.refresh(600), 30)
        await until(lambda: peer.reads)


@pytest.mark.parametrize("rtu", [False, True], ids=["blocking gateway", "rtu"])
async def test_a_unit_that_blocks_the_line_is_seldom_asked(rtu):
    async def gateway_timeout(frame):
        await asyncio.sleep(0.7)
        return None if rtu else frame[:4] + b"\0\x03\x02\x83\x0b"

    clock = Clock()
    async with RawModbus(units(1, 2), rtu=rtu, one_at_a_time=True) as peer:
        timeouts_s = {1: 10, 2: 0.7 if rtu else 10}
        devices = {
            f"b{u}": device(modbus=peer.at(u, timeout_s=s), points=BATTERY) for u, s in timeouts_s.items()
        }
        async with fleet_of(clock, **devices) as fleet:
            peer.mischief[2] = gateway_timeout
            for _ in range(20):
                clock.now_s += 1
                await polled(fleet, "b1")
                assert fleet.readings()["b1"]["soc"].age_s <= 1
            assert sum(unit == 2 for unit, *_ in peer.reads) <= 5
            peer.mischief.clear()
            clock.now_s += 30
            assert await polled(fleet, "b2") == READ


async def test_an_absent_device_is_found_later_and_gets_only_the_latest_setpoint():
    clock, peer = Clock(), RawModbus(units(1))
    async with fleet_of(clock, it=device(modbus=peer.at(), points=BATTERY)) as fleet:
        assert await polled(fleet, "it") == {}
        assert fleet.problems() == {"it": f"cannot reach 127.0.0.1:{peer.port}: Connection refused"}
        await sent(fleet, "it", setpoint_kw=9)
        async with peer:
            clock.now_s += 1
            assert await polled(fleet, "it") == READ
            assert peer.writes == []
            await sent(fleet, "it", setpoint_kw=1)
        await until(fleet.problems, lambda: fleet.refresh(1))
        async with peer:
            clock.now_s += 1
            await polled(fleet, "it")
            await sent(fleet, "it", setpoint_kw=1)
    assert peer.writes == 2 * [(1, 16, 10, [0, 1000])]


@pytest.mark.parametrize("framing", ["tcp", "rtu"])
@pytest.mark.parametrize("fault", sorted(set(ProtocolFault) - {ProtocolFault.SLOW}))
async def test_no_simulated_fault_becomes_data(fault, framing):
    endpoint = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 0.2, "framing": framing}
    it = device(modbus=endpoint, points=BATTERY)
    async with simulated(it=it) as servers, fleet_of(it=it) as fleet:
        servers.update("it", {"soc": 0.5, "power_kw": -70})
        servers.set_fault("it", fault)
        assert await polled(fleet, "it") == {}
        servers.set_fault("it", None)
        await until(lambda: values(fleet, "it") == READ, lambda: fleet.refresh(1))


@contextmanager
def serial_cable(folder):
    ends = [folder / "a", folder / "b"]
    process = subprocess.Popen([program("socat"), *(f"pty,raw,echo=0,link={end}" for end in ends)])
    try:
        wait_for(lambda: all(end.exists() for end in ends))
        yield [str(end) for end in ends]
    finally:
        process.terminate()
        process.wait()


def pymodbus_units(*numbers):
    words = [*WORDS.values(), *[0] * 8]
    return [SimDevice(n, simdata=[SimData(0, values=words, datatype=DataType.REGISTERS)]) for n in numbers]


async def reads_back_what_it_writes(endpoint):
    points = BATTERY | {"echo_kw": BATTERY["setpoint_kw"]}
    devices = {f"b{unit}": device(modbus=endpoint | {"unit": unit}, points=points) for unit in (1, 2)}
    async with fleet_of(**devices) as fleet:
        await sent(fleet, "b2", setpoint_kw=-80.5)
        assert await polled(fleet, "b1") == approx({"soc": 0.5, "power_kw": -70, "echo_kw": 0})
        assert values(fleet, "b2")["echo_kw"] == approx(-80.5)


async def test_against_the_server_of_pymodbus():
    port = free_port()
    server = ModbusTcpServer(pymodbus_units(1, 2), address=("127.0.0.1", port))
    await server.serve_forever(background=True)
    await reads_back_what_it_writes({"host": "127.0.0.1", "port": port, "timeout_s": 10})
    await server.shutdown()


async def test_units_share_a_serial_line(tmp_path):
    with serial_cable(tmp_path) as (ours, theirs):
        server = ModbusSerialServer(pymodbus_units(1, 2), framer=FramerType.RTU, port=theirs, baudrate=19200)
        await server.serve_forever(background=True)
        await reads_back_what_it_writes({"serial": ours, "baud": 19200, "timeout_s": 10})
        await server.shutdown()


async def test_a_serial_port_that_is_unplugged_comes_back(tmp_path):
    it = device(modbus={"serial": str(tmp_path / "tty"), "timeout_s": 1}, points=BATTERY, simulated=True)
    async with fleet_of(it=it) as fleet:
        for soc in (0.25, 0.75):
            await until(fleet.problems, lambda: fleet.refresh(1))
            async with simulated(it=it) as servers:
                servers.update("it", {"soc": soc})
                await until(lambda soc=soc: values(fleet, "it") == {"soc": soc}, lambda: fleet.refresh(1))


async def test_the_simulator_never_replaces_a_real_serial_port(tmp_path):
    (port := tmp_path / "tty").write_text("real")
    with pytest.raises(FileExistsError):
        async with simulated(it=device(modbus={"serial": str(port)}, points=BATTERY, simulated=True)):
            pass
    assert port.read_text() == "real"


@pytest.mark.parametrize("serial", [False, True], ids=["tcp", "rtu"])
async def test_mbpoll_reads_and_writes_the_simulator(serial, tmp_path):
    port, path = free_port(), str(tmp_path / "tty")
    endpoint = {"serial": path} if serial else {"host": "127.0.0.1", "port": port}
    line = ["-m", "rtu", "-b", "9600", "-P", "none", path] if serial else ["-p", str(port), "127.0.0.1"]

    async def mbpoll(options, *written):
        command = [program("mbpoll"), "-0", "-1", "-q", "-o", "10", *options.split(), *line, *written]
        done = await asyncio.to_thread(subprocess.run, command, capture_output=True, text=True, check=True)
        return done.stdout.split()[-1]

    meter = device(modbus=endpoint | {"unit": 1}, profile="eastron-sdm630")
    async with simulated(meter=meter, it=device(modbus=endpoint | {"unit": 2}, points=BATTERY)) as servers:
        servers.update("meter", {"power_kw": -12.5})
        servers.update("it", {"soc": 0.5, "power_kw": -70})
        assert await mbpoll("-a 1 -t 3:float -B -r 52") == "-12500"
        assert await mbpoll("-a 2 -t 4 -r 0") == "500"
        assert await mbpoll("-a 2 -t 4:int -r 2") == "-70000"
        await mbpoll("-a 2 -t 4:int -B -r 10", "--", "-80500")
        assert servers.told == {"it": {"setpoint_kw": -80.5}}


async def test_a_unit_with_its_own_connection_blocks_nobody():
    async def for_ever(frame):
        await asyncio.Event().wait()

    async with RawModbus(units(1, 2), one_at_a_time=True) as peer:
        peer.mischief[1] = for_ever
        slow = device(modbus=peer.at(1, timeout_s=600, own_connection=True), points=BATTERY)
        async with fleet_of(slow=slow, it=device(modbus=peer.at(2), points=BATTERY)) as fleet:
            await until(lambda: values(fleet, "it") == READ, lambda: fleet.refresh(0.1))


async def test_after_the_whole_line_was_down_no_unit_is_kept_waiting():
    clock = Clock()
    async with RawModbus(units(1, 2), rtu=True) as peer:
        devices = {f"b{unit}": device(modbus=peer.at(unit, timeout_s=0.3), points=BATTERY) for unit in (1, 2)}
        async with fleet_of(clock, **devices) as fleet:
            await polled(fleet, "b1")
            peer.mischief = {1: silence, 2: silence}
            for _ in range(4):
                clock.now_s += 20
                await polled(fleet, "b1")
            peer.mischief, peer.reads = {}, []
            clock.now_s += 2
            await polled(fleet, "b1")
            assert {unit for unit, *_ in peer.reads} == {1, 2}


APART = {"soc": {"address": 0}, "power_kw": {"address": 100}, "setpoint_kw": {"address": 10}}


@pytest.mark.parametrize("answer", ["late", "exception 11", "none"])
async def test_slow_units_behind_a_gateway_take_turns_and_let_the_rest_in_between(answer):
    asked = bytearray()

    async def slowly(frame):
        asked.extend(b"s")
        await asyncio.sleep(0.8)
        failure = frame[:4] + bytes([0, 3, frame[6], frame[7] | 0x80, 11])
        return {"late": frame, "exception 11": failure, "none": None}[answer]

    async def promptly(frame):
        asked.extend(b"p")
        return frame

    def at(unit):
        return peer.at(unit, timeout_s=2 if answer == "none" and unit < 3 else 30)

    async with RawModbus({}, fill=1, one_at_a_time=True) as peer:
        peer.mischief = {1: slowly, 2: slowly, 3: promptly}
        async with fleet_of(**{f"b{u}": device(modbus=at(u), points=APART) for u in (1, 2, 3)}) as fleet:
            await until(lambda: asked.count(b"s") >= 4, lambda: fleet.refresh(0.05))
    # Once each has shown itself slow, a whole poll of the prompt unit fits between two of their requests.
    assert asked.split(b"s")[3].startswith(b"pp")


async def test_a_device_that_hangs_up_after_every_reply_is_read_and_written():
    async with RawModbus({}, fill=7) as peer, fleet_of(it=device(modbus=peer.at(), points=APART)) as fleet:
        peer.hangs_up = True
        assert await polled(fleet, "it") == {"soc": 7, "power_kw": 7}
        await sent(fleet, "it", setpoint_kw=3)
        assert (peer.writes, fleet.problems()) == ([(1, 6, 10, [3])], {})


async def test_a_reply_that_comes_byte_by_byte_is_put_together():
    async def dribble(reader, writer):
        for byte in (await reader.readexactly(12))[:4] + b"\0\x05\x01\x03\x02\x01\x02":
            # The pause comes first, so that this ends with the last byte and is never cancelled.
            await asyncio.sleep(0.01)
            writer.write(bytes([byte]))

    at = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 30}
    async with (
        await asyncio.start_server(dribble, at["host"], at["port"]),
        fleet_of(it=device(modbus=at, points={"soc": {"address": 0}})) as fleet,
    ):
        assert await polled(fleet, "it") == {"soc": 258}


@pytest.mark.parametrize(("function", "writes"), [(None, [(1, 16, 10, [3]), (1, 16, 10, [4])]), (6, [])])
async def test_a_device_without_function_6_is_written_with_16_unless_the_site_insists(function, writes):
    points = {"setpoint_kw": {"address": 10, "function": function}}
    async with RawModbus({}) as peer, fleet_of(it=device(modbus=peer.at(), points=points)) as fleet:
        peer.lacks_function = 6
        for value in (3, 4):
            await sent(fleet, "it", setpoint_kw=value)
    assert peer.writes == writes


async def test_a_busy_device_is_not_asked_piece_by_piece():
    async with RawModbus(units(1)) as peer, fleet_of(it=device(modbus=peer.at(), points=BATTERY)) as fleet:
        peer.mischief[1] = changed(lambda frame: frame[:4] + b"\0\x03\x01\x83\x06")
        assert await polled(fleet, "it") == {}
    assert peer.reads == [(1, 3, 0, 4)]


async def test_a_device_that_is_polled_seldom_has_its_own_limit_of_age():
    clock, keys = Clock(), {"points": BATTERY, "poll_s": 60, "stale_after_s": 30}
    async with RawModbus(units(1)) as peer, fleet_of(clock, it=device(modbus=peer.at(), **keys)) as fleet:
        for after_s, expected, reads in [(0, READ, 1), (29, READ, 1), (2, {}, 1), (29, READ, 2)]:
            clock.now_s += after_s
            assert (await polled(fleet, "it"), len(peer.reads)) == (expected, reads)


async def test_a_phase_that_the_device_lacks_adds_nothing():
    points = {"power_kw": {"address": 0, "add": [1, 2], "type": "int16"}}
    async with (
        RawModbus({(1, 3): {0: 5, 1: 0x8000, 2: 2}}) as peer,
        fleet_of(it=device(modbus=peer.at(), points=points)) as fleet,
    ):
        assert await polled(fleet, "it") == {"power_kw": 7}


async def test_where_the_far_end_answers_in_parallel_a_silent_unit_is_not_rested():
    async with RawModbus(units(1, 2)) as peer:
        devices = {f"b{unit}": device(modbus=peer.at(unit, timeout_s=1), points=BATTERY) for unit in (1, 2)}
        peer.mischief[1] = silence
        async with fleet_of(Clock(), **devices) as fleet:
            await until(lambda: "b1" in fleet.problems(), lambda: fleet.refresh(0.05))
            peer.mischief.clear()
            await until(lambda: values(fleet, "b1") == READ, lambda: fleet.refresh(0.05), timeout_s=20)
