import asyncio
import math
from contextlib import asynccontextmanager
from itertools import pairwise

import pytest

from drivers.manager import DeviceManager
from tests.drivers.peers import Clock, RawModbus, device, polled, sent, until

SETPOINT = {"setpoint_kw": {"address": 10, "type": "int16"}}


@asynccontextmanager
async def bench(period_s=1, read_only=False, spent=None, **keys):
    clock = Clock()
    async with RawModbus({}, fill=0) as peer:
        devices = {"it": device(modbus=peer.at(), **keys)}
        async with DeviceManager(
            devices, period_s=period_s, stale_after_s=10, read_only=read_only, monotonic=clock, spent=spent
        ) as manager:
            await polled(manager, "it")
            yield manager, peer, clock


def written(peer):
    writes, peer.writes = peer.writes, []
    return [(address, *words) for _, _, address, words in writes]


@pytest.mark.parametrize("period_s", [0.2, 1, 3, 7])
async def test_a_steady_setpoint_is_repeated_at_least_every_ten_seconds(period_s):
    async with bench(period_s, points=SETPOINT) as (manager, peer, clock):
        times_s = []
        for _ in range(int(45 / period_s)):
            await sent(manager, "it", setpoint_kw=5)
            times_s += [clock.now_s] * len(written(peer))
            clock.now_s += period_s
        assert len(times_s) == manager.writes["it"] >= 4
        assert all(5 <= later - earlier <= 10 for earlier, later in pairwise(times_s))


async def test_nothing_is_repeated_unless_it_is_commanded():
    async with bench(points=SETPOINT | {"run": {"address": 11}, "soc": {"address": 0}}) as (
        manager,
        peer,
        clock,
    ):
        await sent(manager, "it", setpoint_kw=5, run=1)
        assert written(peer) == [(10, 5), (11, 1)]
        clock.now_s += 60
        await polled(manager, "it")
        await manager.flush(30)
        assert written(peer) == []
        await sent(manager, "it", run=1, limit_kw=3)
        assert written(peer) == [(11, 1)]


async def test_a_change_goes_out_at_once_unless_the_register_would_not_show_it():
    async with bench(points=SETPOINT) as (manager, peer, _):
        for value in (5, 5.2, -1, 1e9, -1e9, math.nan, math.inf):
            await sent(manager, "it", setpoint_kw=value)
        assert written(peer) == [(10, 5), (10, 0xFFFF), (10, 32767), (10, 0x8001)]


async def test_of_commands_that_overtake_each_other_only_the_last_counts():
    async with bench(points=SETPOINT) as (manager, peer, _):
        await sent(manager, "it", setpoint_kw=1)
        for value in (2, 3, 1, 4):
            manager.command("it", {"setpoint_kw": value})
        await manager.flush(30)
        assert written(peer) == [(10, 1), (10, 4)]


@pytest.mark.parametrize(
    ("limit_a", "word"), [(0, 0), (-1, 0), (5.5, 0), (5.99, 60), (10.19, 101), (math.inf, 320)]
)
async def test_a_charger_gets_nothing_or_at_least_six_amperes(limit_a, word):
    async with bench(points={"limit_a": {"address": 1, "scale": 0.1, "max": 32}}) as (manager, peer, _):
        await sent(manager, "it", limit_a=limit_a)
        assert written(peer) == [(1, word)]


async def test_enable_watchdog_release_and_resend():
    steps = {
        "enable": [{"address": 1, "value": 1}],
        "watchdog": [{"address": 2, "value": "counter"}],
        "release": [{"address": 1, "value": 0}],
    }
    async with bench(points=SETPOINT, **steps) as (manager, peer, clock):
        await sent(manager, "it", setpoint_kw=5)
        assert written(peer) == [(1, 1), (10, 5), (2, 1)]
        clock.now_s += 10
        await sent(manager, "it", setpoint_kw=5)
        assert written(peer) == [(10, 5), (2, 2)]
        manager.resend("it")
        await sent(manager, "it", setpoint_kw=5)
        assert written(peer) == [(1, 1), (10, 5), (2, 3)]
        for _ in range(3):
            manager.release("it")
            await manager.flush(30)
            clock.now_s += 10
        assert written(peer) == [(1, 0)]
        await sent(manager, "it", setpoint_kw=5)
        assert written(peer) == [(1, 1), (10, 5), (2, 4)]


async def test_writes_keep_their_distance_but_a_cut_does_not_wait():
    async with bench(profile="keba-p30") as (manager, peer, clock):
        await sent(manager, "it", limit_a=16)
        written(peer)
        script = [
            (1, 15, []),
            (4, 15, [(5004, 15000)]),
            (1, 20, []),
            (0, 8, [(5004, 8000)]),
            (0, 0, [(5014, 0)]),
        ]
        for after_s, limit_a, expected in script:
            clock.now_s += after_s
            await sent(manager, "it", limit_a=limit_a)
            assert written(peer) == expected


FLASH = {"setpoint_kw": {"address": 10, "writes_per_day": 48}}


async def test_flash_is_written_within_its_budget_and_can_always_be_brought_to_rest():
    async with bench(points=FLASH) as (manager, peer, clock):
        for tick in range(288):
            await sent(manager, "it", setpoint_kw=1 + tick)
            clock.now_s += 300
        await sent(manager, "it", setpoint_kw=999)
        await sent(manager, "it", setpoint_kw=998)
        assert manager.problems() == {"it": "the write budget of setpoint_kw is spent"}
        await sent(manager, "it", setpoint_kw=0)
        writes = written(peer)
        assert 36 <= len(writes) <= 48
        assert (writes[-1], manager.problems()) == ((10, 0), {})


async def test_flash_is_neither_repeated_nor_rewritten_with_what_it_holds():
    async with bench(points=FLASH) as (manager, peer, clock):
        for _ in range(3):
            await sent(manager, "it", setpoint_kw=5)
            manager.resend("it")
            clock.now_s += 7200
        assert (written(peer), manager.writes["it"]) == ([(10, 5)], 1)


async def test_a_restart_does_not_refill_the_budget():
    spent, writes = {}, []
    for restart in range(3):
        async with bench(points=FLASH, spent=spent) as (manager, peer, _):
            await sent(manager, "it", setpoint_kw=1 + restart)
            writes += written(peer)
    assert (writes, spent) == ([(10, 1)], {"it.setpoint_kw": 1})


async def test_a_release_that_writes_nothing_costs_no_budget():
    spent, release = {}, [{"address": 10, "value": 0, "stored": True}]
    async with bench(points=FLASH, release=release, spent=spent) as (manager, peer, _):
        for setpoint_kw in (0, 0, 0, 5):
            await sent(manager, "it", setpoint_kw=setpoint_kw)
            manager.release("it")
            await manager.flush(30)
        assert (written(peer), spent) == ([(10, 5), (10, 0)], {"it.setpoint_kw": 2})


async def test_a_refused_write_is_reported_and_tried_again():
    async def refuse(frame):
        return frame[:4] + b"\0\x03\x01\x86\x03"

    async with bench(points=SETPOINT) as (manager, peer, _):
        peer.mischief[1] = refuse
        await sent(manager, "it", setpoint_kw=5)
        assert manager.problems() == {
            "it": "cannot write setpoint_kw: exception 3 (illegal value) at register 10"
        }
        peer.mischief.clear()
        await sent(manager, "it", setpoint_kw=5)
        assert (manager.problems(), manager.writes["it"]) == ({}, 1)


async def test_a_fleet_that_only_reads_writes_nothing():
    async with bench(read_only=True, profile="generic-chp") as (manager, peer, _):
        await sent(manager, "it", run=1)
        manager.release("it")
        await manager.flush(30)
        assert peer.writes == []


async def test_a_restless_setpoint_does_not_starve_another_on_a_slow_device():
    replies = asyncio.Semaphore(0)

    async def on_demand(frame):
        await replies.acquire()
        return frame

    async with bench(points=SETPOINT | {"run": {"address": 11}}) as (manager, peer, _):
        peer.mischief[1] = on_demand
        manager.command("it", {"setpoint_kw": 1, "run": 1})
        await until(lambda: peer.writes)
        manager.command("it", {"setpoint_kw": 2, "run": 1})
        replies.release()
        await until(lambda: len(peer.writes) == 2)
        assert written(peer) == [(10, 1), (11, 1)]


async def test_the_watchdog_is_left_to_expire_while_a_setpoint_is_refused():
    async def refuse_the_setpoint(frame):
        return frame[:4] + b"\0\x03\x01\x86\x03" if frame[9] == 10 else frame

    async with bench(points=SETPOINT, watchdog=[{"address": 2, "value": 1}]) as (manager, peer, _):
        peer.mischief[1] = refuse_the_setpoint
        await sent(manager, "it", setpoint_kw=5)
        assert written(peer) == [(10, 5)]


TIMER = {
    "setpoint_kw": {"write": [{"address": 1, "value": 60, "optional": True, "once": True}, {"address": 10}]}
}


@pytest.mark.parametrize(
    ("code", "writes"), [(2, [(1, 60), (10, 5)]), (6, [(1, 60)])], ids=["refused", "busy"]
)
async def test_an_optional_step_may_be_refused_but_not_lost(code, writes):
    async def fail_the_timer(frame):
        return frame[:4] + bytes([0, 3, 1, 0x86, code]) if frame[9] == 1 else frame

    async with bench(points=TIMER) as (manager, peer, _):
        peer.mischief[1] = fail_the_timer
        await sent(manager, "it", setpoint_kw=5)
        assert written(peer) == writes


async def test_a_device_that_was_away_behind_its_gateway_is_told_everything_again():
    async def no_answer(frame):
        return frame[:4] + b"\0\x03\x01\x83\x0b"

    keys = {"points": TIMER | {"soc": {"address": 0}}, "enable": [{"address": 2, "value": 1}]}
    async with bench(**keys) as (manager, peer, _):
        await sent(manager, "it", setpoint_kw=5)
        for mischief in ({1: no_answer}, {}):
            peer.mischief = mischief
            await polled(manager, "it")
        await sent(manager, "it", setpoint_kw=5)
        assert (written(peer), peer.connections) == (2 * [(2, 1), (1, 60), (10, 5)], 1)
