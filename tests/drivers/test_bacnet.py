"""BACnet/IP on loopback, against bacpypes3's own device stack and against the simulator."""

import math
from contextlib import asynccontextmanager

import pytest
from bacpypes3.ipv4.app import NormalApplication
from bacpypes3.local.analog import AnalogInputObject, AnalogOutputObject
from bacpypes3.local.binary import BinaryOutputObject
from bacpypes3.local.device import DeviceObject
from bacpypes3.local.multistate import MultiStateInputObject, MultiStateOutputObject
from bacpypes3.pdu import IPv4Address
from bacpypes3.primitivedata import Real
from pydantic import ValidationError

from drivers.simulators.faults import ProtocolFault
from tests.drivers.peers import Clock, device, fleet_of, polled, sent, simulated, until, values
from tests.support import free_port

POINTS = {
    "power_kw": {"object_id": "analog-input,1", "scale": -1},
    "running": {"object_id": "MSI:2", "map": {3: 1}, "otherwise": 0},
    "limit_kw": {"object_id": "analogOutput 3"},
    "run": {"object_id": "BO4"},
    "sg_ready": {"object_id": "multi-state-output,5"},
}


@asynccontextmanager
async def controller():
    """Yields a device with priority arrays, and its address. On port 0 the stack does not broadcast."""
    stack = NormalApplication(
        DeviceObject(objectIdentifier="device,1", objectName="it"), IPv4Address("127.0.0.1:0")
    )
    for kind, name, keys in [
        (AnalogInputObject, "analog-input,1", {"presentValue": 12.3}),
        (MultiStateInputObject, "multi-state-input,2", {"presentValue": 3, "numberOfStates": 4}),
        (AnalogOutputObject, "analog-output,3", {"presentValue": 99.0}),
        (BinaryOutputObject, "binary-output,4", {"presentValue": "inactive"}),
        (MultiStateOutputObject, "multi-state-output,5", {"presentValue": 2, "numberOfStates": 4}),
    ]:
        stack.add_object(kind(objectIdentifier=name, objectName=name[-1], **keys))
    try:
        transport = await until(lambda: stack.normal.server.local_transport)
        yield stack, {"host": "127.0.0.1", "port": transport.get_extra_info("sockname")[1], "timeout_s": 30}
    finally:
        stack.close()


def outputs(stack):
    return [stack.get_object_name(name).presentValue for name in "345"]


@pytest.mark.parametrize("reads_several", [True, False])
async def test_objects_are_read_and_one_that_is_absent_or_faulty_has_no_value(reads_several):
    clock = Clock()
    async with controller() as (stack, at):
        if not reads_several:
            stack.do_ReadPropertyMultipleRequest = None
        it = device(bacnet=at, points=POINTS | {"heat_kw": {"object_id": "AV9"}})
        async with fleet_of(clock, it=it) as manager:
            assert await polled(manager, "it") == {"power_kw": -12.3, "running": 1}
            assert "unknown-object" in manager.gaps("it")["heat_kw"]
            stack.get_object_name("1").reliability = "open-loop"
            clock.now_s += 11
            assert await polled(manager, "it") == {"running": 1}


async def test_setpoints_are_commanded_at_a_priority_and_relinquished():
    async with (
        controller() as (stack, at),
        fleet_of(it=device(bacnet=at | {"priority": 10}, points=POINTS)) as manager,
    ):
        limit = stack.get_object_name("3")
        await sent(manager, "it", limit_kw=7.5, run=1, sg_ready=3)
        assert (outputs(stack), limit.priorityArray[9].real) == ([7.5, 1, 3], 7.5)
        await sent(manager, "it", limit_kw=math.inf)
        assert outputs(stack) == [99, 1, 3]
        await limit.write_property("presentValue", Real(1), priority=8)
        await sent(manager, "it", limit_kw=5)
        assert outputs(stack) == [1, 1, 3]
        manager.release("it")
        await manager.flush(30)
        assert (outputs(stack), limit.priorityArray[9].null, manager.problems()) == ([1, 0, 2], (), {})


async def test_a_dead_station_behind_a_router_holds_up_no_other():
    at = {"host": "127.0.0.1", "port": free_port(), "network": 5, "timeout_s": 30}
    devices = {
        name: device(bacnet=at | {"mac": mac}, points=POINTS) for mac, name in enumerate(("dead", "good"))
    }
    async with simulated(**devices) as servers, fleet_of(**devices) as manager:
        servers.set_fault("dead", ProtocolFault.SILENT)
        servers.update("good", state := {"power_kw": -4, "running": 1})
        await until(lambda: values(manager, "good") == state, lambda: manager.refresh(0.01))
        await sent(manager, "good", limit_kw=3, run=1, sg_ready=1)
        assert servers.told == {"good": {"limit_kw": 3, "run": 1, "sg_ready": 1}}
        manager.release("good")
        await manager.flush(30)
        assert (servers.told, values(manager, "dead")) == ({"good": {"released": True}}, {})


@pytest.mark.parametrize("fault", ["silent", "garbage", "wrong_transaction", "exception", "no_value"])
async def test_a_bad_answer_is_no_reading(fault):
    it = device(bacnet={"host": "127.0.0.1", "port": free_port(), "timeout_s": 0.1}, points=POINTS)
    async with simulated(it=it) as servers, fleet_of(it=it) as manager:
        servers.update("it", {"power_kw": -4, "running": 1})
        servers.set_fault("it", fault)
        assert await polled(manager, "it") == {}
        assert manager.problems() or manager.gaps("it")


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"points": {"soc": {"object_id": "schedule,1"}}}, "holds a number"),
        ({"points": {"soc": {"object_id": "AI1", "property_id": "presentvalue"}}}, "no property"),
        ({"bacnet": {"host": "127.0.0.1", "priority": 1}}, "greater than or equal to 7"),
        ({"bacnet": {"host": "127.0.0.1", "mac": 1}}, "both network and mac"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(ValidationError) as error:
        device(**{"bacnet": {"host": "127.0.0.1"}, "points": POINTS} | keys)
    assert words in error.value.errors()[0]["msg"]
