"""Formulas, fallbacks and the steps that use them."""

import pytest
from pydantic import ValidationError
from pytest import approx

from controller.site.errors import InputError
from controller.site.loading import site_from_data
from drivers.formulas import parsed
from tests.drivers.peers import Clock, RawModbus, device, fleet_of, polled, sent, simulated, values
from tests.support import free_port

NOWHERE = {"host": "127.0.0.1"}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("import - in", 1),
        ("in in (1, 2) and import not in [2]", 1),
        ("-import if not in else max(import, in, 2.5e0)", 3),
        ("bit(0x0A, import) + mean(import, in) + abs(-1) + round(2.6)", 7.5),
        ("import ** 2 // 2 % 3", 1),
    ],
)
def test_arithmetic(text, expected):
    assert parsed(text)({"import": 3, "in": 2}) == expected


@pytest.mark.parametrize(
    "text", ["1 / a", "9 ** 9 ** 9 ** 9", "(a - 1) ** 0.5", "1e308 * 10", "b * 0", "bit(1, -1)"]
)
def test_what_cannot_be_worked_out_has_no_value(text):
    with pytest.raises(KeyError):
        parsed(text)({"a": 0})


@pytest.mark.parametrize(
    ("points", "words"),
    [
        ({"power_kw": {"formula": "a"}, "a": {"formula": "power_kw + 1"}}, "form a cycle"),
        ({"soc": {"address": 0, "fallback": "soc"}}, "form a cycle"),
        ({"giving": {"address": 0}, "power_kw": {"formula": "givin"}}, "did you mean giving"),
        ({"soc": {"formula": "1 +"}}, "is not a formula"),
        ({"soc": {"formula": "open(1)"}}, "no function open"),
        ({"soc": {"formula": "max(1)"}}, "does not take 1"),
        ({"soc": {"formula": "'a' * 9"}}, "more than arithmetic"),
        ({"soc": {"formula": "a.real"}}, "more than arithmetic"),
        ({"soc": {"formula": "1 in 2"}}, "more than arithmetic"),
        ({"soc": {"formula": "1+" * 900 + "1"}}, "split it"),
        ({"soc": {"formula": "1", "address": 0}}, "both a formula and address"),
        ({"run": {"address": 0, "formula": "1"}}, "use setpoint"),
        ({"run": {"write": [{"address": 0, "until": "1"}]}}, "move until into enable"),
    ],
)
def test_a_mistake_is_named(points, words):
    with pytest.raises(ValidationError) as error:
        device(modbus=NOWHERE, points=points)
    assert words in error.value.errors()[0]["msg"]


async def test_a_formula_is_as_old_as_its_oldest_input_and_missing_with_any():
    points = {"a": {"address": 0}, "b": {"address": 1}, "power_kw": {"formula": "a - b", "scale": 0.5}}
    clock, words = Clock(), {0: 5, 1: 2}
    async with (
        RawModbus({(1, 3): words}) as peer,
        fleet_of(clock, it=device(modbus=peer.at(), points=points)) as manager,
    ):
        await polled(manager, "it")
        words |= {0: 8, 1: 0xFFFF}
        clock.now_s += 6
        await polled(manager, "it")
        assert manager.readings()["it"]["power_kw"] == (3, 6)
        clock.now_s += 6
        assert await polled(manager, "it") == {"a": 8}
        assert "register 1" in manager.gaps("it")["power_kw"]


async def test_a_fallback_stands_in_for_a_refused_register_but_not_for_a_silent_device():
    points = {
        "_rpm": {"address": 0},
        "running": {"address": 50, "fallback": "_rpm > 100"},
        "power_kw": {"address": 90, "fallback": 0},
    }
    clock, words = Clock(), {0: 1500, 90: 0xFFFF}
    async with (
        RawModbus({(1, 3): words}) as peer,
        fleet_of(clock, it=device(modbus=peer.at(), points=points)) as manager,
    ):
        assert await polled(manager, "it") == {"running": 1, "power_kw": 0}
        words |= {50: 0}
        assert (await polled(manager, "it"))["running"] == 0
        clock.now_s += 11
        assert values(manager, "it") == {}


async def test_turning_a_meter_changes_nothing_that_formulas_make_of_it(tmp_path):
    (file := tmp_path / "meter.yaml").write_text(
        "{description: x, source: y, tested_on_hardware: false, kind: meter, protocol: modbus, points: {"
        "power_kw: {address: 0, fallback: old_kw}, old_kw: {address: 1}, drawn: {formula: power_kw}}}"
    )
    async with RawModbus({(1, 3): {0: 0xFFFF, 1: 4}}) as peer:
        meters = {kind: device(kind, modbus=peer.at(), profile=str(file)) for kind in ("pv", "load")}
        async with fleet_of(**meters) as manager:
            assert await polled(manager, "pv") == {"power_kw": -4, "old_kw": 4, "drawn": 4}
            assert await polled(manager, "load") == {"demand_kw": 4, "old_kw": 4, "drawn": 4}


AMPERES = {
    "volts": {"address": 0, "simulated": 50},
    "beat": {"address": 1},
    "setpoint_kw": {
        "write": [
            {"address": 10, "formula": "abs(setpoint) * 1000 / volts"},
            {"address": 11, "formula": "setpoint > 0", "with_previous": True},
            {"address": 12, "value": 7, "only_if": "beat == 0 and setpoint > 9"},
        ]
    },
}


async def test_steps_write_formulas_and_echo_a_reading():
    words = {0: 0, 1: 77}
    async with RawModbus({(1, 3): words}) as peer:
        it = device(modbus=peer.at(), points=AMPERES, watchdog=[{"address": 20, "formula": "beat"}])
        async with fleet_of(it=it) as manager:
            await polled(manager, "it")
            await sent(manager, "it", setpoint_kw=-2)
            assert peer.writes == []
            assert "has a result" in manager.problems()["it"]
            words[0] = 50
            await polled(manager, "it")
            await sent(manager, "it", setpoint_kw=-2)
    assert peer.writes == [(1, 16, 10, [40, 0]), (1, 6, 20, [77])]


@pytest.mark.parametrize("setpoint_kw", [-2, 0, 3, 12])
async def test_the_simulator_recognises_a_setpoint_behind_formulas(setpoint_kw):
    it = device(modbus=NOWHERE | {"port": free_port()}, points=AMPERES)
    async with simulated(it=it) as servers, fleet_of(it=it) as manager:
        await polled(manager, "it")
        await sent(manager, "it", setpoint_kw=setpoint_kw)
        assert servers.told["it"] == {"setpoint_kw": approx(setpoint_kw)}


@pytest.mark.parametrize(
    "formula",
    [
        "a - b",
        "a if flag else -a",
        "a * (1 - 2 * flag)",
        "volts * signed",
        "a * 10 if bit(state, 2) else -b * 10",
    ],
)
async def test_the_simulator_solves_formulas_backwards(formula):
    points = {name: {"address": at, "scale": 0.01} for at, name in enumerate("ab")} | {
        "flag": {"address": 2},
        "volts": {"address": 3, "simulated": 50},
        "signed": {"address": 4, "type": "int16", "scale": 0.001},
        "state": {"address": 5},
        "mode": {"address": 6},
        "power_kw": {"formula": formula},
        "running": {"formula": "mode in (3, 4)"},
        "fault": {"formula": "mode == 3 or mode > 8"},
    }
    it = device(modbus=NOWHERE | {"port": free_port()}, points=points)
    async with simulated(it=it) as servers, fleet_of(it=it) as manager:
        for state in ({"power_kw": 3, "running": 1, "fault": 0}, {"power_kw": -7, "running": 0, "fault": 1}):
            servers.update("it", state)
            read = await polled(manager, "it")
            assert {point: read[point] for point in state} == approx(state)


HYBRID = """
{description: x, source: y, tested_on_hardware: false, kind: hybrid, protocol: modbus, parameters: {meter: 9},
 points: {taking: {address: 0, scale: 0.001}, giving: {address: 1, scale: 0.001},
          output: {address: 2, type: int16, scale: 0.001}},
 parts: {grid: {extends: eastron-sdm630, unit: "{meter}"},
         pv: {points: {power_kw: {formula: output + taking - giving}}},
         battery: {points: {soc: {address: 3, scale: 0.01}, power_kw: {formula: giving - taking}}}}}
"""


def hybrid_site(folder, **more):
    (folder / "box.yaml").write_text(HYBRID)
    box = {
        "modbus": NOWHERE | {"port": free_port(), "unit": 2},
        "profile": "box.yaml",
        "parameters": {"meter": 7},
    }
    store = {"capacity_kwh": 9, "charge_max_kw": 5, "discharge_max_kw": 5}
    assets = {
        "grid": {"type": "grid", "import_max_kw": 20, "import_price": 0.3, "device": box},
        "roof": {"type": "pv", "rated_kw": 9, "available_kw": 1, "device": {"same_as": "grid"}},
        "battery": {"type": "battery", **store, "device": {"same_as": "roof"}},
    }
    return site_from_data({"name": "x", "timezone": "UTC", "assets": assets | more}, folder)


async def test_one_profile_wires_a_hybrids_meter_pv_and_battery(tmp_path):
    devices = hybrid_site(tmp_path).devices
    assert [each.unit for each in devices.values()] == [7, 2, 2]
    async with simulated(**devices) as servers, fleet_of(**devices) as manager:
        for powers in ({"grid": 1, "roof": 6, "battery": -4}, {"grid": -2, "roof": 0, "battery": 3}):
            for name, power_kw in powers.items():
                servers.update(name, {"power_kw": power_kw})
            assert {name: (await polled(manager, name))["power_kw"] for name in powers} == approx(powers)


@pytest.mark.parametrize(
    ("house", "words"),
    [
        ({"same_as": "grid"}, "no part for a load asset"),
        ({"same_as": "house"}, "no asset with a device address"),
        ({"modbus": NOWHERE, "points": {"demand": {"address": 0}}}, "has no point 'demand'"),
    ],
)
def test_a_device_that_does_not_suit_is_refused(tmp_path, house, words):
    with pytest.raises(InputError, match=words):
        hybrid_site(tmp_path, house={"type": "load", "demand_kw": 1, "device": house})


def test_profiles_that_extend_each_other_are_refused(tmp_path):
    for name, other in ("ab", "ba"):
        (tmp_path / f"{name}.yaml").write_text(f"extends: {other}")
    with pytest.raises(ValidationError, match="leads back"):
        device(modbus=NOWHERE, profile=str(tmp_path / "a.yaml"))
