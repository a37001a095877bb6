"""The simulator stands in for every packaged profile: readings get through it, and so do setpoints."""

import pytest
from pytest import approx

from tests.drivers.peers import Clock, device, fit_of, fleet_of, polled, sent, simulated, until, values
from tests.drivers.profile_cases import CASES
from tests.drivers.test_profiles import LOGIN, PROFILES
from tests.support import free_port

STATES = [
    {
        "power_kw": 6,
        "charge_kw": 7,
        "heat_kw": 9,
        "soc": 0.42,
        "running": 1,
        "plugged": 1,
        "fault": 0,
        "remote": 1,
    },
    {
        "power_kw": -3,
        "charge_kw": 0,
        "heat_kw": 0,
        "soc": 0.9,
        "running": 0,
        "plugged": 0,
        "fault": 1,
        "remote": 0,
    },
]
COMMANDS = [
    {"setpoint_kw": 3, "heat_setpoint_kw": 5, "limit_kw": 12, "limit_a": 16}
    | {"run": 1, "on": 0, "sg_ready": 3, "phase_count": 1},
    {"setpoint_kw": 0, "heat_setpoint_kw": 0, "limit_kw": 0, "limit_a": 0}
    | {"run": 0, "on": 1, "sg_ready": 1, "phase_count": 3},
]
LEAST = {"alpitronic-hypercharger": {"limit_kw": 1.547}}
"""What arrives in place of 0."""
SG_READY = ("daikin-altherma", "dimplex-wpm", "luxtronik", "nibe-s-series", "stiebel-eltron-isg")
RELEASED_AS = {
    **{name: {"sg_ready": 2} for name in SG_READY},
    **{name: {"setpoint_kw": 0} for name in ("idm-navigator", "kermi-x-center", "lambda-eu-l")},
    "senertec-dachs": {"run": 0, "setpoint_kw": 0},
    # The grid is to give nothing, as it does while the battery gives its present 6 kW.
    **{name: {"setpoint_kw": 6} for name in ("victron-ess-mode2", "victron-ess-mode2-flash")},
}
"""The devices whose release is an ordinary setpoint, and what must then arrive."""


def simulated_parts(name, request):
    profile = PROFILES[name]
    keys = {"profile": name, "parameters": dict(CASES[name].parameters) if name in CASES else {}}
    if profile.protocol == "mqtt":
        keys["parameters"] = {key: "p" for key in ("prefix", "topic") if key in profile.parameters}
        keys["mqtt"] = request.getfixturevalue("broker").endpoint
    elif profile.protocol == "http":
        login = LOGIN if profile.login else {}
        keys["http"] = {"url": f"http://127.0.0.1:{free_port()}", "timeout_s": 30, **login}
    else:
        keys |= {"modbus": {"host": "127.0.0.1", "port": free_port(), "timeout_s": 10}, "connect_pause_s": 0}
    return {part: device(part, **keys) for part in profile.parts} or {profile.kind: device(**keys)}


def state_of(kind, state):
    """Only meters and batteries have a power of either sign."""
    flows_back = kind in ("meter", "grid", "battery", "switch", "load_switch")
    return state if flows_back else state | {"power_kw": max(state["power_kw"], 0)}


def commands_of(kind):
    return [*COMMANDS, {"setpoint_kw": -2}] if kind == "battery" else COMMANDS


@pytest.mark.parametrize("name", PROFILES)
async def test_the_simulator_serves_it(name, request):
    clock, parts = Clock(), simulated_parts(name, request)

    async def show(state):
        clock.now_s += 3600
        for kind in parts:
            servers.update(kind, state_of(kind, state) | {"rated_kw": 30})
        await servers.settled()
        await manager.refresh(30, wait_for_pushed=True)

    async def tick(kind, command):
        await show(STATES[0])
        await sent(manager, kind, **command)

    async with simulated(**parts) as servers, fleet_of(clock, **parts) as manager:
        await manager.wait_connected(30)
        await manager.refresh(30, wait_for_pushed=True)
        for state in STATES:
            await show(state)
            for kind, it in parts.items():
                expected = {
                    point: value for point, value in state_of(kind, state).items() if point in it.readable
                }
                assert {point: values(manager, kind).get(point) for point in expected} == approx(expected)
        for kind, it in parts.items():
            for command in commands_of(kind):
                least = LEAST.get(name, {})
                expected = {
                    point: value or least.get(point, 0)
                    for point, value in command.items()
                    if point in it.writable
                }
                await until(
                    lambda kind=kind, expected=expected: servers.told[kind] == approx(expected, abs=0.06),
                    lambda kind=kind, command=command: tick(kind, command),
                    timeout_s=30,
                )
            manager.release(kind)
            await manager.flush(30)
            assert servers.told[kind] == after_release(name, it, expected)


def after_release(name, it, last):
    if name in RELEASED_AS:
        return approx(RELEASED_AS[name])
    return {"released": True} if it.can_release else approx(last, abs=0.06)


async def test_a_simulated_watchdog_falls_back_when_emsd_stops_commanding():
    clock = Clock()
    charger = device(modbus={"host": "127.0.0.1", "port": free_port()}, profile="keba-p30")
    charger = charger.serving(fit_of("ev_chargers"), safe_a=8)
    async with simulated(clock, it=charger) as servers, fleet_of(clock, it=charger) as manager:
        await sent(manager, "it", limit_a=16)
        for after_s, limit_a in ((59, 16), (2, 8)):
            clock.now_s += after_s
            servers.update("it", {})
            assert servers.told["it"] == {"limit_a": limit_a}


async def test_a_simulated_victron_shares_its_grid_registers_with_the_meter():
    at = {"host": "127.0.0.1", "port": free_port(), "timeout_s": 10}
    devices = {
        "grid": device(modbus=at, profile="victron-gx-grid"),
        "it": device(modbus=at, profile="victron-ess-mode2"),
    }
    async with simulated(**devices) as servers, fleet_of(**devices) as manager:
        servers.update("grid", {"power_kw": 9})
        servers.update("it", {"power_kw": 1, "soc": 0.5})
        assert await polled(manager, "grid") == approx({"power_kw": 9})
        await sent(manager, "it", setpoint_kw=4)
        assert servers.told["it"] == approx({"setpoint_kw": 4})
