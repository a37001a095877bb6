"""Driver and simulator share each profile, so each is also held against words worked out by hand."""

import math

import pytest
from pytest import approx

from drivers.profile_loader import load_profile, profile_files
from tests.drivers.peers import (
    Clock,
    RawModbus,
    device,
    fit_of,
    fleet_of,
    polled,
    sent,
    simulated,
    spread,
    until,
    values,
)
from tests.support import ROOT, free_port

HOLDING, INPUT = 3, 4
MINUS_12500, FIFTY, MINUS_12_5 = [0xC643, 0x5000], [0x4248, 0], [0xC148, 0]
THOUSAND, MILLION = [0x447A, 0], [0x4974, 0x2400]
METERED = {"power_kw": -12.5, "frequency_hz": 50, "import_kwh": 1000}
EM24_POWER = [0x17B8, 0xFFFE]

READS = {
    "eastron-sdm630": ({(1, INPUT): {52: MINUS_12500, 70: FIFTY, 72: THOUSAND}}, METERED),
    "janitza-umg": ({(1, HOLDING): {19026: MINUS_12500, 19050: FIFTY, 19068: MILLION}}, METERED),
    "gavazzi-em24-ethernet": ({(1, INPUT): {40: EM24_POWER, 51: 500, 52: [10000, 0]}}, METERED),
    "gavazzi-em24-rs485": ({(1, INPUT): {40: EM24_POWER, 55: 500, 62: [10000, 0]}}, METERED),
    "schneider-iem3000": ({(1, HOLDING): {3059: MINUS_12_5, 3109: FIFTY, 3203: [0, 0, 15, 16960]}}, METERED),
    "victron-gx-grid": ({(100, HOLDING): {820: [1000, 65036, 2000]}}, {"power_kw": 2.5}),
    **{
        f"victron-ess-{mode}": ({(100, HOLDING): {842: 1500, 843: 63}}, {"power_kw": -1.5, "soc": 0.63})
        for mode in ("mode2", "mode2-flash", "mode3", "mode3-one-phase")
    },
    **{
        name: ({(3, HOLDING): {30775: [0xFFFF, 0xF830], 30845: [0, 80]}}, {"power_kw": -2, "soc": 0.8})
        for name in ("sma-sunny-island", "sma-sunny-boy-storage")
    },
    "keba-p30": (
        {(255, HOLDING): {1000: [0, 3], 1004: [0, 7], 1020: [0xA7, 0xD8C0], 1036: [0, 12345]}},
        {"plugged": 1, "fault": 0, "charge_kw": 11, "import_kwh": 1.2345},
    ),
    "alfen-eve": (
        {(1, HOLDING): {344: [0x462B, 0xE000], 374: [0x412E, 0x8480, 0, 0], 1201: [0x4332, 0, 0, 0, 0]}},
        {"plugged": 1, "fault": 0, "charge_kw": 11, "import_kwh": 1000},
    ),
    "deep-sea-gencomm": (
        {(1, HOLDING): {772: 2, 1031: 501, 1408: 3, 1536: [1, 14464]}},
        {"remote": 0, "frequency_hz": 50.1, "running": 1, "power_kw": 80},
    ),
    "comap-intelilite4": (
        {(1, HOLDING): {1020: 45, 1298: 8, 1382: 2}},
        {"power_kw": 45, "running": 1, "fault": 0, "remote": 1},
    ),
    "deif-agc150": (
        {(1, INPUT): {519: 120, 1018: [0x0041, 0x0004]}},
        {"power_kw": 120, "running": 1, "remote": 0},
    ),
    "generic-chp": (
        {(1, HOLDING): {0: 0b101, 2: [0, 40000], 4: [1, 4464]}},
        {"running": 1, "fault": 0, "remote": 1, "power_kw": 40, "heat_kw": 70},
    ),
}

SBS = (40236, 40793, 40795, 40797, 40799, 40801)
KEBA_FAILSAFE = [(255, 6, 5016, [0]), (255, 6, 5018, [60])]
WRITES = [
    ("victron-ess-mode2", {"setpoint_kw": 2}, [(100, 16, 2716, [0xFFFF, 65536 - 3500])]),
    ("victron-ess-mode2", None, [(100, 16, 2716, [0, 0])]),
    ("victron-ess-mode2-flash", {"setpoint_kw": -4}, [(100, 6, 2700, [2500])]),
    ("victron-ess-mode3", {"setpoint_kw": -6}, [(227, 6, address, [2000]) for address in (37, 40, 41)]),
    ("victron-ess-mode3-one-phase", {"setpoint_kw": 1}, [(227, 6, 37, [64536])]),
    ("sma-sunny-island", {"setpoint_kw": -3}, [(3, 16, 40149, [0xFFFF, 62536]), (3, 16, 40151, [0, 802])]),
    ("sma-sunny-island", None, [(3, 16, 40151, [0, 803])]),
    *(
        (
            "sma-sunny-boy-storage",
            setpoint,
            [(3, 16, at, [0, word]) for at, word in zip(SBS, words, strict=True)],
        )
        for setpoint, words in [
            ({"setpoint_kw": -2}, (2289, 2000, 2000, 0, 0, 0)),
            ({"setpoint_kw": 1.5}, (2424, 0, 0, 1500, 1500, 0)),
            (None, (2424, 0, 5000, 0, 5000, 0)),
        ]
    ),
    ("keba-p30", {"limit_a": 10.5}, [*KEBA_FAILSAFE, (255, 6, 5004, [10500]), (255, 6, 5014, [1])]),
    ("keba-p30", {"limit_a": 4}, [*KEBA_FAILSAFE, (255, 6, 5014, [0])]),
    ("alfen-eve", {"limit_a": 16}, [(1, 16, 1210, [0x4180, 0])]),
    ("alfen-eve", {"limit_a": math.inf}, [(1, 16, 1210, [0x4200, 0])]),
    ("deep-sea-gencomm", {"run": 1}, [(1, 16, 4104, [35732, 65535 - 35732])]),
    ("deep-sea-gencomm", {"run": 0}, [(1, 16, 4104, [35733, 65535 - 35733])]),
    ("comap-intelilite4", {"run": 1}, [(1, 5, 4700, [0xFF00])]),
    ("deif-agc150", {"run": 1}, [(1, 16, 6, [0x0801])]),
    (
        "generic-chp",
        {"run": 1, "setpoint_kw": 70},
        [(1, 6, 102, [1]), (1, 16, 104, [1, 4464]), (1, 6, 101, [1]), (1, 6, 100, [1])],
    ),
    ("generic-chp", None, [(1, 6, 100, [0])]),
]

PARAMETERS = {"prefix": "p", "topic": "p"}
PROFILES = {name: load_profile(file, {}, PARAMETERS) for name, file in profile_files().items()}


def test_every_register_map_has_a_case():
    maps = {
        name for name, profile in PROFILES.items() if profile.protocol == "modbus" and not profile.sunspec
    }
    assert maps - {"sunspec-hybrid"} == READS.keys()
    assert {name for name in maps if PROFILES[name].setpoints()} == {name for name, _, _ in WRITES}


@pytest.mark.parametrize("name", PROFILES)
def test_a_profile_names_its_source_and_is_in_the_manual(name):
    assert PROFILES[name].source
    assert not PROFILES[name].tested_on_hardware
    assert f"`{name}`" in (ROOT / "docs/profiles.md").read_text()


@pytest.mark.parametrize("fill", [0, None], ids=["lenient", "strict"])
@pytest.mark.parametrize("name", READS)
async def test_raw_words_read_right(name, fill):
    tables, expected = READS[name]
    async with (
        RawModbus({key: spread(words) for key, words in tables.items()}, fill=fill) as peer,
        fleet_of(it=device(modbus=peer.at(), profile=name)) as manager,
    ):
        read = await polled(manager, "it")
    assert {point: read.get(point) for point in expected} == approx(expected)
    assert max(count for *_, count in peer.reads) <= {"eastron-sdm630": 60, "keba-p30": 2}.get(name, 125)


FLOAT_AMPERES = [0x4120, 0, 0x41A0, 0, 0x41F0, 0]
CURRENTS = {
    "eastron-sdm630": {(1, INPUT): {6: FLOAT_AMPERES}},
    "janitza-umg": {(1, HOLDING): {19012: FLOAT_AMPERES}},
    "schneider-iem3000": {(1, HOLDING): {2999: FLOAT_AMPERES}},
    "alfen-eve": {(1, HOLDING): {320: FLOAT_AMPERES}},
    "gavazzi-em24-ethernet": {(1, INPUT): {12: [10000, 0, 20000, 0, 30000, 0]}},
    "gavazzi-em24-rs485": {(1, INPUT): {12: [10000, 0, 20000, 0, 30000, 0]}},
    "keba-p30": {(255, HOLDING): {1008: [0, 10000, 0, 20000, 0, 30000]}},
}


@pytest.mark.parametrize("name", CURRENTS)
async def test_phase_currents_read_right(name):
    async with (
        RawModbus({key: spread(words) for key, words in CURRENTS[name].items()}, fill=0) as peer,
        fleet_of(it=device(modbus=peer.at(), profile=name)) as manager,
    ):
        read = await polled(manager, "it")
    assert [read[f"current_l{phase}_a"] for phase in (1, 2, 3)] == approx([10, 20, 30])


@pytest.mark.parametrize(("name", "setpoints", "expected"), WRITES)
async def test_setpoints_become_the_right_words(name, setpoints, expected):
    # The Victron charges with 1.5 kW and takes nothing from the grid.
    words = {(100, HOLDING): {842: 1500, 2700: 7}}
    async with (
        RawModbus(words, fill=0) as peer,
        fleet_of(it=device(modbus=peer.at(), profile=name)) as manager,
    ):
        await polled(manager, "it")
        manager.command("it", setpoints) if setpoints else manager.release("it")
        await manager.flush(30)
    assert peer.writes == expected


@pytest.mark.parametrize(
    ("name", "words", "point"),
    [
        ("sma-sunny-island", {(3, HOLDING): {30775: [0x8000, 0]}}, "power_kw"),
        ("sma-sunny-island", {(3, HOLDING): {30845: [0xFFFF, 0xFFFF]}}, "soc"),
        ("eastron-sdm630", {(1, INPUT): {52: [0x7FC0, 0]}}, "power_kw"),
        ("eastron-sdm630", {(1, INPUT): {52: [0x7F80, 0]}}, "power_kw"),
        ("gavazzi-em24-ethernet", {(1, INPUT): {40: [0, 0x7FFF]}}, "power_kw"),
        ("deep-sea-gencomm", {(1, HOLDING): {1536: [0x7FFF, 0xFFFB]}}, "power_kw"),
        ("comap-intelilite4", {(1, HOLDING): {1298: 0xFFFF}}, "running"),
    ],
)
async def test_a_marker_is_no_value(name, words, point):
    async with (
        RawModbus({key: spread(each) for key, each in words.items()}, fill=0) as peer,
        fleet_of(it=device(modbus=peer.at(), profile=name)) as manager,
    ):
        assert point not in await polled(manager, "it")
        assert "no usable value" in manager.gaps("it")[point]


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
async def test_a_meter_takes_the_name_and_sign_of_its_asset(asset_type, invert, expected):
    async with RawModbus({(1, INPUT): spread({52: MINUS_12500})}, fill=0) as peer:
        meter = device(asset_type, modbus=peer.at(), profile="eastron-sdm630", invert=invert)
        async with fleet_of(it=meter) as manager:
            read = await polled(manager, "it")
    assert {point: value for point, value in read.items() if point.endswith("_kw")} == approx(expected)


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
    {"setpoint_kw": 3, "heat_setpoint_kw": 5, "limit_kw": 12, "limit_a": 16, "run": 1, "on": 0},
    {"setpoint_kw": 0, "heat_setpoint_kw": 0, "limit_kw": 0, "limit_a": 0, "run": 0, "on": 1},
]


@pytest.mark.parametrize("name", PROFILES)
async def test_the_simulator_serves_it(name, request):
    profile, clock = PROFILES[name], Clock()
    if profile.protocol == "mqtt":
        parameters = {key: "p" for key in PARAMETERS if key in profile.parameters}
        it = device(mqtt=request.getfixturevalue("broker").endpoint, profile=name, parameters=parameters)
    else:
        it = device(modbus={"host": "127.0.0.1", "port": free_port(), "timeout_s": 10}, profile=name)
    commands = [*COMMANDS, {"setpoint_kw": -6}] if profile.kind == "battery" else COMMANDS
    async with simulated(it=it) as servers, fleet_of(clock, it=it) as manager:
        await manager.wait_connected(30)
        await manager.refresh(30, wait_for_pushed=True)
        for state in STATES:
            clock.now_s += 3600
            servers.update("it", state | {"rated_kw": 30})
            await servers.settled()
            await manager.refresh(30, wait_for_pushed=True)
            expected = {point: value for point, value in state.items() if point in it.readable}
            assert {point: values(manager, "it").get(point) for point in expected} == approx(expected)
        for command in commands:
            clock.now_s += 3600
            await polled(manager, "it")
            await sent(manager, "it", **command)
            expected = {point: value for point, value in command.items() if point in it.writable}
            await until(lambda expected=expected: servers.told["it"] == approx(expected), timeout_s=10)
        manager.release("it")
        await manager.flush(30)
        assert it.can_release == ("released" in servers.told["it"]) or name.startswith("victron-ess-mode2")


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
