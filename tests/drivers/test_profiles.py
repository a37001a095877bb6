"""Holds every packaged profile against its case in `profile_cases`, through the real drivers on loopback."""

import json
from collections import defaultdict
from contextlib import asynccontextmanager

import pytest
from pytest import approx

from drivers.modbus.registers import unpack
from drivers.points import WRITTEN
from drivers.profile_loader import load_profile, profile_files
from tests.drivers.peers import Clock, RawModbus, device, fit_of, fleet_of, polled, sent
from tests.drivers.profile_cases import CASES
from tests.drivers.profile_cases.notation import RELEASE, UNSET, holding, i32, one
from tests.drivers.raw_http import RawHttp, reply
from tests.support import ROOT

PROFILES = {
    name: load_profile(file, CASES[name].parameters if name in CASES else {}, {"prefix": "p", "topic": "p"})
    for name, file in profile_files().items()
}
TESTS = ROOT / "tests/drivers"
LOGIN = {"username": "customer", "password": "12345"}


class RawWeb(RawHttp):
    """Serves replies by path, and takes every other request for a write."""

    def __init__(self, replies):
        super().__init__(self._answer)
        self.replies, self.writes, self.heads = replies, [], []

    def _answer(self, path, headers, body):
        self.heads.append(headers)
        if path not in self.replies:
            method = self.asked[-1][0]
            self.writes.append((method, path, json.loads(body) if body.startswith("{") else body))
        served = self.replies.get(path, {})
        return reply(served.encode() if isinstance(served, str) else served, Connection="close")


def tables_of(case, changes):
    tables = defaultdict(dict)
    for (unit, function, address), word in (case.served | changes).items():
        tables[unit or case.unit, function][address] = word
    return dict(tables)


def requests_of(case, requests):
    """Fill in the case's unit."""
    return [(each[0] or case.unit, *each[1:]) for each in requests]


def devices_of(name, **keys):
    """Return a profile's devices by the prefix of their points: one for each part of a hybrid inverter."""
    parameters = dict(CASES[name].parameters)
    safe_a = parameters.pop("safe_a", 0)
    whole = device(profile=name, parameters=parameters, connect_pause_s=0, poll_s=0, **keys)
    if PROFILES[name].kind == "charger":
        return {"": whole.serving(fit_of("ev_chargers"), safe_a)}
    return {f"{part}.": whole.serving(fit_of(part)) for part in PROFILES[name].parts} or {"": whole}


@asynccontextmanager
async def wired(name, changes=None, fill=None):
    """Yield a peer that serves the case, and a manager that has a device for each part."""
    case, profile = CASES[name], PROFILES[name]
    is_web = profile.protocol == "http"
    peer = (
        RawWeb(case.served | (changes or {}))
        if is_web
        else RawModbus(tables_of(case, changes or {}), fill=fill)
    )
    async with peer:
        if is_web:
            login = LOGIN if profile.login else {"token": "t0ken"}
            devices = devices_of(name, http=peer.at(**login))
        else:
            devices = devices_of(name, modbus=peer.at())
        async with fleet_of(Clock(), **devices) as manager:
            yield peer, manager


async def all_read(manager):
    seen = await manager.look(defaultdict(tuple), 0)
    return {prefix + point: reading.value for prefix, part in seen.items() for point, reading in part.items()}


def numbered(attribute):
    return [
        pytest.param(name, *each, id=f"{name}-{number}")
        for name, case in CASES.items()
        for number, each in enumerate(getattr(case, attribute))
    ]


@pytest.mark.parametrize("name", PROFILES)
def test_no_profile_lacks_a_source_or_a_case(name):
    profile = PROFILES[name]
    assert profile.source
    assert not profile.tested_on_hardware
    if name not in CASES:
        # The standard's own profiles and those for MQTT have their cases beside their drivers' tests.
        assert name.startswith("sunspec-") or profile.protocol == "mqtt"
        files = [
            *TESTS.glob("test_sunspec*.py"),
            *TESTS.glob("test_mqtt*.py"),
            profile_files()["fronius-gen24"],
        ]
        assert any(name in file.read_text() for file in files)
        return
    parts = devices_of(
        name, **{profile.protocol: {"host": "h"} if profile.protocol == "modbus" else {"url": "http://h"}}
    )
    commands = [command for command, _ in CASES[name].writes]
    assert {point for command in commands for point in command or ()} == {
        point for part in parts.values() for point in part.writable
    }
    assert (RELEASE in commands) == any(part.can_release for part in parts.values())
    assert bool(CASES[name].start_up) == bool(profile.ready)
    assert profile.without_emsd or not commands


@pytest.mark.parametrize("name", CASES)
async def test_raw_values_read_right(name):
    """The peer refuses every register that the case does not name, as many devices do."""
    async with wired(name) as (peer, manager):
        assert await all_read(manager) == approx(CASES[name].reads)
    if PROFILES[name].protocol == "modbus":
        assert max(count for *_, count in peer.reads) <= {"eastron": 60, "keba": 2}.get(
            name.split("-")[0], 125
        )
        assert peer.writes == []


@pytest.mark.parametrize(("name", "changes", "expected"), numbered("variants"))
async def test_other_states_and_firmware_read_right(name, changes, expected):
    async with wired(name, changes, fill=UNSET) as (_, manager):
        read = await all_read(manager)
    assert {point: read.get(point) for point in expected} == approx(expected)


@pytest.mark.parametrize(("name", "command", "expected"), numbered("writes"))
async def test_commands_become_the_right_requests(name, command, expected):
    async with wired(name, fill=UNSET) as (peer, manager):
        await all_read(manager)
        for prefix in manager.readings():
            if command is not RELEASE:
                manager.command(prefix, command)
            elif prefix != "pv.":
                manager.release(prefix)
        await manager.flush(30)
        assert manager.problems() == {}
    assert peer.writes == requests_of(CASES[name], expected)


@pytest.mark.parametrize("name", [name for name, case in CASES.items() if case.start_up])
async def test_a_stopped_device_is_started_and_gets_no_setpoint_until_it_runs(name):
    case = CASES[name]
    stopped, expected = case.start_up
    async with RawModbus(tables_of(case, stopped), fill=UNSET) as peer:
        keys = {"modbus": peer.at(), "profile": name, "parameters": case.parameters}
        if not case.writes:
            keys = {"modbus": peer.at(9), "points": {"setpoint_kw": {"address": 0}}, "together_with": [keys]}
        async with fleet_of(clock := Clock(), it=device("battery", **keys)) as manager:

            async def tick():
                clock.now_s += 1
                await polled(manager, "it")
                await sent(manager, "it", setpoint_kw=-10)
                return [each for each in peer.writes if each[0] == case.unit]

            for _ in range(3):
                assert await tick() == requests_of(case, expected)
            peer.words |= tables_of(case, {})
            await tick()
            assert (len(await tick()) > len(expected)) == bool(case.writes)
            assert manager.problems() == {}


def identifies(profile, case):
    words = tables_of(case, {})
    for mark in profile.identity:
        table = words.get((mark.unit or case.unit, 4 if mark.table == "input" else 3), {})
        # Many devices answer 0 for a register that they do not have.
        if not mark.fits(unpack(mark, [table.get(mark.address + each, 0) for each in range(mark.size)])):
            return False
    return True


@pytest.mark.parametrize("name", [name for name in CASES if PROFILES[name].identity])
def test_an_identity_fits_its_own_device_and_no_other(name):
    modbus = {other: case for other, case in CASES.items() if PROFILES[other].protocol == "modbus"}
    fitting = {other for other, case in modbus.items() if identifies(PROFILES[name], case)}
    assert fitting - {f"{name}-phase-switch"} == {name}


@pytest.mark.parametrize("name", [name for name in CASES if PROFILES[name].protocol == "modbus"])
def test_a_power_that_is_kept_in_flash_has_a_write_budget(name):
    profile = PROFILES[name]
    for part in [profile.part(part) for part in profile.parts] or [profile]:
        # SG Ready's lock times bound its changes by themselves.
        for point in WRITTEN & part.points.keys() - {"sg_ready"}:
            steps = [step for step in part.points[point].steps() if step.carries_setpoint]
            assert bool(part.points[point].writes_per_day) == any(step.stored for step in steps)


@pytest.mark.parametrize(("held", "persists"), [((6500, 60), False), ((6500, 0), True), ((0, 60), True)])
async def test_a_keba_stores_its_failsafe_only_if_it_changes(held, persists):
    async with wired("keba-p30", holding({1600: i32(*held)})) as (peer, manager):
        await all_read(manager)
        await sent(manager, "", limit_a=16)
    assert (one(5020, 1, unit=255) in peer.writes) == persists


async def test_web_devices_get_their_credentials():
    async with wired("sonnen") as (sonnen, manager):
        await all_read(manager)
    assert {head["auth-token"] for head in sonnen.heads} == {"t0ken"}
    async with wired("tesla-powerwall") as (tesla, manager):
        await all_read(manager)
    assert tesla.writes[0] == ("POST", "/api/login/Basic", LOGIN | {"email": ""})


@pytest.mark.parametrize(
    ("asset_type", "invert", "expected"),
    [
        ("grid", False, {"power_kw": -12.5}),
        ("grid", True, {"power_kw": 12.5}),
        ("pv", False, {"power_kw": 12.5}),
        ("chp", True, {"power_kw": -12.5}),
        ("load", False, {"demand_kw": -12.5}),
        ("ev_chargers", True, {"charge_kw": 12.5}),
    ],
)
@pytest.mark.parametrize("name", ["eastron-sdm630", "victron-gx-grid"])
async def test_a_meter_takes_the_name_and_sign_of_its_asset(name, asset_type, invert, expected):
    async with RawModbus(tables_of(CASES[name], {}), fill=0) as peer:
        meter = device(asset_type, modbus=peer.at(), profile=name, invert=invert)
        async with fleet_of(it=meter) as manager:
            read = await polled(manager, "it")
    assert {point: value for point, value in read.items() if point.endswith("_kw")} == approx(expected)
