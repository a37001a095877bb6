"""Units that share a line or a gateway with slow and dead ones."""

import asyncio

import pytest

from tests.drivers.modbus_battery import APART, BATTERY, READ, silence, units
from tests.drivers.peers import (
    Clock,
    RawModbus,
    device,
    fleet_of,
    polled,
    until,
    values,
)


async def test_dead_units_hold_up_neither_reads_nor_writes_on_their_connection():
    """Their requests stay open throughout, so anything that waited for one would never finish."""
    async with RawModbus(units(1, 2, 3)) as peer:
        peer.mischief = {1: silence, 2: silence}
        devices = {
            f"b{unit}": device(modbus=peer.at(unit, timeout_s=600), points=BATTERY) for unit in (1, 2, 3)
        }
        async with fleet_of(**devices) as manager:
            await until(lambda: values(manager, "b3"), lambda: manager.refresh(0.1))
            for number in range(1, 6):
                peer.words[3, 3][0] = number
                for name in devices:
                    manager.command(name, {"setpoint_kw": number})
                await until(
                    lambda n=number: values(manager, "b3")["soc"] == n * 0.001, lambda: manager.refresh(600)
                )
            await until(lambda: (3, 16, 10, [0, 5000]) in peer.writes)
    assert peer.connections == 1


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
        async with fleet_of(clock, **devices) as manager:
            peer.mischief[2] = gateway_timeout
            for _ in range(20):
                clock.now_s += 1
                await polled(manager, "b1")
                assert manager.readings()["b1"]["soc"].age_s <= 1
            assert sum(unit == 2 for unit, *_ in peer.reads) <= 5
            peer.mischief.clear()
            clock.now_s += 30
            assert await polled(manager, "b2") == READ


async def test_a_unit_with_its_own_connection_blocks_nobody():
    async def for_ever(frame):
        await asyncio.Event().wait()

    async with RawModbus(units(1, 2), one_at_a_time=True) as peer:
        peer.mischief[1] = for_ever
        slow = device(modbus=peer.at(1, timeout_s=600, own_connection=True), points=BATTERY)
        async with fleet_of(slow=slow, it=device(modbus=peer.at(2), points=BATTERY)) as manager:
            await until(lambda: values(manager, "it") == READ, lambda: manager.refresh(0.1))


async def test_after_the_whole_line_was_down_no_unit_is_kept_waiting():
    clock = Clock()
    async with RawModbus(units(1, 2), rtu=True) as peer:
        devices = {f"b{unit}": device(modbus=peer.at(unit, timeout_s=0.3), points=BATTERY) for unit in (1, 2)}
        async with fleet_of(clock, **devices) as manager:
            await polled(manager, "b1")
            peer.mischief = {1: silence, 2: silence}
            for _ in range(4):
                clock.now_s += 20
                await polled(manager, "b1")
            peer.mischief, peer.reads = {}, []
            clock.now_s += 2
            await polled(manager, "b1")
            assert {unit for unit, *_ in peer.reads} == {1, 2}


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
        async with fleet_of(**{f"b{u}": device(modbus=at(u), points=APART) for u in (1, 2, 3)}) as manager:
            await until(lambda: asked.count(b"s") >= 4, lambda: manager.refresh(0.05))
    # Once each has shown itself slow, a whole poll of the prompt unit fits between two of their requests.
    assert asked.split(b"s")[3].startswith(b"pp")


async def test_where_the_far_end_answers_in_parallel_a_silent_unit_is_not_rested():
    async with RawModbus(units(1, 2)) as peer:
        devices = {f"b{unit}": device(modbus=peer.at(unit, timeout_s=1), points=BATTERY) for unit in (1, 2)}
        peer.mischief[1] = silence
        async with fleet_of(Clock(), **devices) as manager:
            await until(lambda: "b1" in manager.problems(), lambda: manager.refresh(0.05))
            peer.mischief.clear()
            await until(lambda: values(manager, "b1") == READ, lambda: manager.refresh(0.05), timeout_s=20)
