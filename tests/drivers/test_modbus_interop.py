"""Against pymodbus and mbpoll, and over serial ports."""

import asyncio
import subprocess
from contextlib import contextmanager

import pytest
from pymodbus import FramerType
from pymodbus.server import ModbusSerialServer, ModbusTcpServer
from pymodbus.simulator import DataType, SimData, SimDevice
from pytest import approx

from tests.drivers.modbus_battery import BATTERY, WORDS
from tests.drivers.peers import (
    device,
    fleet_of,
    polled,
    sent,
    simulated,
    until,
    values,
)
from tests.support import free_port, program, wait_for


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
    async with fleet_of(**devices) as manager:
        await sent(manager, "b2", setpoint_kw=-80.5)
        assert await polled(manager, "b1") == approx({"soc": 0.5, "power_kw": -70, "echo_kw": 0})
        assert values(manager, "b2")["echo_kw"] == approx(-80.5)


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
    async with fleet_of(it=it) as manager:
        for soc in (0.25, 0.75):
            await until(manager.problems, lambda: manager.refresh(1))
            async with simulated(it=it) as servers:
                servers.update("it", {"soc": soc})
                await until(lambda soc=soc: values(manager, "it") == {"soc": soc}, lambda: manager.refresh(1))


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
