import pickle

import pytest
from pydantic import TypeAdapter, ValidationError

from controller.site.errors import InputError
from controller.site.loading import site_from_data
from drivers.secrets import Secret
from drivers.settings import DeviceSettings
from drivers.sharing import check_lines
from tests.drivers.peers import device

MODBUS, MQTT = {"modbus": {"host": "127.0.0.1"}}, {"mqtt": {"host": "127.0.0.1"}}
OWN_PROFILE = """\
description: Zähler
source: its manual
tested_on_hardware: true
kind: meter
protocol: modbus
points:
  power_kw: {address: 7, type: int16, scale: 0.5}
"""


def within(folder, **keys):
    return DeviceSettings.model_validate(keys, context={"folder": folder})


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"profile": "eastron-sdm630"}, "give one of modbus, mqtt, ocpp"),
        (MODBUS, "give a profile or points"),
        (MODBUS | {"profile": "eastron-sdm360"}, "did you mean eastron-sdm630"),
        (MODBUS | {"profile": "eastron-sdm639"}, "use one of eastron-"),
        (MODBUS | {"profile": "tasmota", "parameters": {"topic": "t"}}, "speaks mqtt"),
        (MQTT | {"profile": "tasmota"}, "add parameters: {topic: ...}"),
        (MQTT | {"profile": "tasmota", "parameters": {"topik": "t"}}, "it has topic"),
        (MQTT | {"profile": "tasmota", "parameters": {"topic": "#"}}, "without + or #"),
        (MODBUS | {"profile": "sunspec", "parameters": {"instance": "second"}}, "not a count"),
        (MODBUS | {"profile": "alfen-eve", "repeat_s": 60}, "lower repeat_s"),
        (
            MODBUS | {"profile": "sma-sunny-island", "points": {"setpoint_kw": {"scale": -1}}},
            "written in steps",
        ),
        (MODBUS | {"profile": "victron-ess-mode2", "points": {"grid_kw": None}}, "depends on grid_kw"),
        (MODBUS | {"points": {"soc": {"topic": "t"}}}, "describe it by address"),
        (MODBUS | {"points": {"soc": {"scale": 2}}}, "soc has no address"),
        (MODBUS | {"points": {"soc": {"address": 0, "scale": 0}}}, "loses the value"),
        (MODBUS | {"points": {"soc": {"address": 65535, "type": "int32"}}}, "past the last register"),
        (MODBUS | {"points": {"soc": {"address": 0, "bits": 16}}}, "no bit 16"),
        (MODBUS | {"points": {"run": {"address": 0, "table": "input"}}}, "read-only"),
        (MODBUS | {"points": {"run": {"address": 0, "map": {"on": 1}}}}, "cannot hold 'on'"),
        (MODBUS | {"points": {"run": {"address": 0}}, "release": [{"address": 0}]}, "give it a value"),
        (
            MODBUS | {"points": {"soc": {"address": 0, "type": "int32"}}, "max_registers": 1},
            "raise max_registers",
        ),
        (MQTT | {"points": {"run": {"topic": "t", "payload": "{val}"}}}, "put {value} where"),
        (MQTT | {"points": {"run": {"topic": "t", "payload": '{{"a": {value}}}'}}}, "sent doubled"),
        (MQTT | {"points": {"run": {"topic": "t", "field": "x"}}}, "use payload"),
        (MQTT | {"points": {"soc": {"topic": "t", "type": "int16"}}}, "mqtt does not use"),
        ({"modbus": {"host": "tcp://127.0.0.1:502"}}, "leave out any scheme"),
        ({"modbus": {"host": "127.0.0.1", "serial": "x"}}, "either host or serial"),
        ({"modbus": {"host": "meter.invalid"}, "profile": "janitza-umg", "simulated": True}, "loopback only"),
        ({"mqtt": {"host": "localhost", "tls": {"ca": __file__}}}, "give PEM files"),
        ({"ocpp": {"host": "0.0.0.0", "station": "a"}}, "set password"),
        ({"ocpp": {"station": "a"}, "profile": "keba-p30"}, "remove profile"),
    ],
)
def test_a_mistake_is_named_with_its_remedy(keys, words):
    with pytest.raises(ValidationError) as error:
        device(**keys)
    assert words in error.value.errors()[0]["msg"]


def test_a_profile_for_another_kind_of_asset_is_refused():
    pv = {"type": "pv", "rated_kw": 1, "device": MODBUS | {"profile": "keba-p30"}}
    with pytest.raises(InputError, match="kind charger cannot drive a pv"):
        site_from_data({"name": "x", "timezone": "UTC", "assets": {"roof": pv}})


def test_points_on_top_of_a_profile_change_replace_add_and_remove():
    points = {
        "demand_kw": {"scale": 0.04},
        "frequency_hz": {"address": 9},
        "import_kwh": None,
        "on": {"address": 1, "table": "coil"},
    }
    it = device("load", **MODBUS, profile="eastron-sdm630", points=points)
    laid_out = it.layout.points
    assert (laid_out["demand_kw"].address, laid_out["demand_kw"].scale) == (52, 0.04)
    assert (laid_out["frequency_hz"].table, "import_kwh" in it.readable) == ("holding", False)
    assert (it.writable, it.written_as) == ({"on"}, {"on", "frequency_hz"})
    assert pickle.loads(pickle.dumps(it)) == it


@pytest.mark.parametrize(
    "points", [{"power_kw": {"scale": 0.04}}, {"power_kw": {"address": 7, "scale": 0.04}}]
)
def test_invert_also_turns_a_scale_that_the_site_gives(points):
    it = device("grid", **MODBUS, profile="eastron-sdm630", points=points, invert=True)
    assert it.layout.points["power_kw"].value(1000) == -40


@pytest.mark.parametrize("placeholder", ["{value}", "{{value}}", "{{ value }}", "${value}"])
def test_the_usual_spellings_of_a_placeholder_mean_the_same(placeholder):
    it = device(**MQTT, points={"run": {"topic": "t", "payload": '{"a": {"b": ' + placeholder + "}}"}})
    assert it.layout.points["run"].payload == '{"a": {"b": {value}}}'


def test_a_relay_on_a_machine_takes_run():
    assert device("generator", **MQTT, profile="shelly-relay", parameters={"prefix": "p"}).writable == {"run"}


@pytest.mark.parametrize(
    ("endpoint", "simulated", "expected"),
    [
        ({"host": "127.0.0.2"}, None, True),
        ({"host": "localhost"}, False, False),
        ({"host": "meter.invalid"}, None, False),
        ({"serial": "/dev/ttyUSB0"}, None, False),
    ],
)
def test_devices_on_loopback_are_simulated(endpoint, simulated, expected):
    assert device(modbus=endpoint, profile="janitza-umg", simulated=simulated).is_simulated == expected


@pytest.mark.parametrize(
    ("one", "other", "words"),
    [
        *(
            (
                {"modbus": at, "profile": "janitza-umg"},
                {"modbus": at | more, "profile": "janitza-umg"},
                "the line",
            )
            for at, more in [({"serial": "x"}, {"baud": 19200}), ({"host": "localhost"}, {"framing": "rtu"})]
        ),
        ({"ocpp": {"station": "a"}}, {"ocpp": {"station": "a"}}, "connector 1 of station a"),
        (MODBUS | {"profile": "alfen-eve"}, MODBUS | {"profile": "alfen-eve"}, "register 1210"),
        (MQTT | {"points": {"on": {"topic": "t"}}}, MQTT | {"points": {"run": {"topic": "t"}}}, "topic t"),
    ],
)
def test_devices_must_agree_about_what_they_share(one, other, words):
    with pytest.raises(ValueError, match=words):
        check_lines({"a": device(**one), "b": device(**other)})


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_the_users_own_profile_comes_first_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "profiles").mkdir()
    (tmp_path / "profiles/janitza-umg.yaml").write_text(OWN_PROFILE, encoding, newline="\r\n")
    for name in ("janitza-umg", "profiles/janitza-umg.yaml"):
        layout = within(tmp_path, **MODBUS, profile=name).layout
        assert layout.points["power_kw"].address == 7


BOMB = "a0: &a0 [x, x]\n" + "".join(f"a{n}: &a{n} [*a{n - 1}, *a{n - 1}]\n" for n in range(1, 40))


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (
            OWN_PROFILE.replace("address", "adress"),
            "own.yaml:7: points.power_kw.adress is an unknown key; did you",
        ),
        (OWN_PROFILE.replace("int16", "int17"), "own.yaml:7: points.power_kw.type has a wrong value"),
        (OWN_PROFILE.replace("source", "# source"), "source is missing"),
        (OWN_PROFILE + "kind: meter\n", "own.yaml:8 is not YAML"),
        (OWN_PROFILE + "parameters: [a]\n", "own.yaml:8: parameters is not a mapping"),
        (OWN_PROFILE.replace("power_kw", "ìîùíîñòü"), "own.yaml:7 is in an old code page"),
        ("", "holds no profile"),
        ("\2\1", "not a text file"),
        (BOMB, "use fewer aliases"),
        ("#" * 300_000, "larger than 200 kB"),
    ],
    ids=range(10),
)
def test_a_bad_profile_is_named_with_its_line(tmp_path, text, words):
    (tmp_path / "own.yaml").write_text(text, "cp1252")
    with pytest.raises(ValidationError) as error:
        within(tmp_path, **MODBUS, profile="own.yaml")
    assert words in error.value.errors()[0]["msg"]


def test_secrets_come_from_text_environment_file_or_credential(tmp_path, monkeypatch):
    (tmp_path / "key").write_text("hunter2\r\n", "utf-16")
    monkeypatch.setenv("KEY", "hunter2")
    monkeypatch.setenv("CREDENTIALS_DIRECTORY", str(tmp_path))
    for given in ("hunter2", {"env": "KEY"}, {"file": "key"}, {"credential": "key"}):
        it = within(
            tmp_path,
            mqtt={"host": "localhost", "username": "u", "password": given},
            points={"run": {"topic": "t"}},
        )
        assert it.mqtt.password.get_secret_value() == "hunter2"
        assert "hunter2" not in repr(it)


@pytest.mark.parametrize(
    ("given", "words"),
    [
        ({"env": "EMSD_ABSENT"}, "EMSD_ABSENT is not set"),
        ({"file": "absent"}, "cannot read absent"),
        ({"credential": "key"}, "LoadCredential=key"),
        ({"env": "A", "file": "b"}, "not a secret"),
        ("", "empty"),
    ],
)
def test_a_secret_that_is_not_there_is_an_error(given, words, monkeypatch):
    monkeypatch.delenv("CREDENTIALS_DIRECTORY", raising=False)
    with pytest.raises(ValidationError, match=words):
        TypeAdapter(Secret).validate_python(given)
