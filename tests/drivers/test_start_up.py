"""Start-up sequences, pauses, and assets that consist of several devices."""

import time
from contextlib import asynccontextmanager

from tests.drivers.peers import Clock, RawModbus, device, fleet_of, polled, sent, simulated, until
from tests.support import free_port

STATE, COMMAND, BEAT, SETPOINT = 0, 10, 11, 12
OFF, STANDBY, RUNNING = 1, 8, 11
INVERTER = {
    "points": {"state": {"address": STATE}, "setpoint_kw": {"address": SETPOINT}},
    "ready": "state == 11",
    "enable": [
        {"address": COMMAND, "value": STANDBY, "until": "state == 8", "timeout_s": 30},
        {"address": COMMAND, "value": RUNNING, "until": "state == 11"},
    ],
    "watchdog": [{"address": BEAT, "value": 1}],
    "release": [{"address": COMMAND, "value": OFF}],
}


@asynccontextmanager
async def inverter():
    """Yields `tick(state)`, which returns the writes of that tick."""
    clock = Clock()
    async with (
        RawModbus({(1, 3): {}}) as peer,
        fleet_of(clock, it=device(modbus=peer.at(), **INVERTER)) as manager,
    ):

        async def tick(state, seconds=1, setpoint_kw=5):
            clock.now_s += seconds
            peer.words[1, 3][STATE], peer.writes = state, []
            await polled(manager, "it")
            manager.release("it") if setpoint_kw is None else manager.command(
                "it", {"setpoint_kw": setpoint_kw}
            )
            await manager.flush(30)
            return [(address, words[0]) for _, _, address, words in peer.writes]

        yield tick, manager


async def test_no_setpoint_goes_out_before_the_device_is_running():
    async with inverter() as (tick, manager):
        assert await tick(OFF) == [(COMMAND, STANDBY), (BEAT, 1)]
        manager.resend("it")
        assert await tick(OFF, 10) == [(BEAT, 1)]
        assert await tick(STANDBY) == [(COMMAND, RUNNING)]
        assert await tick(STANDBY) == []
        assert await tick(RUNNING) == [(SETPOINT, 5)]
        assert manager.problems() == {}


async def test_a_running_device_is_not_taken_through_standby():
    async with inverter() as (tick, manager):
        assert await tick(RUNNING) == [(SETPOINT, 5), (BEAT, 1)]
        manager.resend("it")
        assert await tick(RUNNING) == [(SETPOINT, 5), (BEAT, 1)]
        assert await tick(0xFFFF, 11, setpoint_kw=2) == [(SETPOINT, 2), (BEAT, 1)]


async def test_a_device_that_drops_out_loses_its_old_setpoint_and_is_started_again():
    async with inverter() as (tick, _):
        await tick(RUNNING)
        assert await tick(STANDBY) == [(SETPOINT, 0), (COMMAND, RUNNING)]
        assert await tick(RUNNING) == [(SETPOINT, 5)]


async def test_a_start_that_fails_is_reported_and_tried_again_and_a_release_does_not_wait():
    async with inverter() as (tick, manager):
        await tick(OFF)
        await tick(OFF, 31)
        assert await tick(OFF) == [(COMMAND, STANDBY)]
        assert manager.problems() == {"it": "it does not start: `state == 8` did not hold within 30 s"}
        assert await tick(OFF, setpoint_kw=None) == [(COMMAND, OFF)]
        assert manager.problems() == {}


async def test_the_simulator_goes_through_the_states():
    it = device(modbus={"host": "127.0.0.1", "port": free_port()}, **INVERTER)
    async with simulated(it=it) as servers, fleet_of(it=it) as manager:
        states = []

        async def tick():
            servers.update("it", {})
            states.append((await polled(manager, "it"))["state"])
            await sent(manager, "it", setpoint_kw=5)

        await until(lambda: servers.told["it"], tick)
    assert (states, servers.told["it"]) == ([0, STANDBY, RUNNING], {"setpoint_kw": 5})


async def test_a_rack_is_woken_and_fed_while_its_inverter_is_steered():
    async with RawModbus({(1, 3): {}, (2, 3): {0: 40}}) as peer:
        rack = {"modbus": peer.at(2), "points": {"soc": {"address": 0, "scale": 0.01}}}
        rack |= {"enable": [{"address": 1, "value": 170}], "watchdog": [{"address": 2, "value": 1}]}
        it = device(
            "battery", modbus=peer.at(1), points={"setpoint_kw": {"address": 5}}, together_with=[rack]
        )
        async with fleet_of(it=it) as manager:
            assert (await polled(manager, "it"), peer.writes) == ({"soc": 0.4}, [])
            await sent(manager, "it", setpoint_kw=3)
            await sent(manager, "it", setpoint_kw=3)
    assert sorted(peer.writes) == [(1, 6, 5, [3]), (2, 6, 1, [170]), (2, 6, 2, [1])]


async def test_a_device_that_needs_pauses_is_not_spoken_to_early():
    """The device refuses an early request. A slow machine can only make the pauses longer."""
    quiet_until_s = time.monotonic() + 0.2

    async def refuse_if_early(frame):
        nonlocal quiet_until_s
        is_early, is_write = time.monotonic() < quiet_until_s, frame[7] == 6
        quiet_until_s = time.monotonic() + (0.1 if is_write else 0.04)
        return frame[:5] + b"\3" + frame[6:7] + bytes([frame[7] | 0x80, 4]) if is_early else frame

    steps = [{"address": 5, "pause_s": 0.12}, {"address": 6, "value": 1}]
    points = {"soc": {"address": 0}, "power_kw": {"address": 50}, "setpoint_kw": {"write": steps}}
    async with RawModbus({(1, 3): {0: 1, 50: 2}}) as peer:
        peer.mischief[1] = refuse_if_early
        it = device(modbus=peer.at(), points=points, connect_pause_s=0.25, request_gap_s=0.05)
        async with fleet_of(it=it) as manager:
            assert await polled(manager, "it") == {"soc": 1, "power_kw": 2}
            await sent(manager, "it", setpoint_kw=3)
            assert (manager.problems(), len(peer.writes)) == ({}, 2)
