"""HTTP devices and Home Assistant's entities, against a server that shares no code with the driver."""

import gzip
import json
import math
import re
import ssl
from hashlib import md5

import pytest
from pydantic import ValidationError
from pytest import approx

from drivers.simulators.faults import ProtocolFault
from tests.drivers.peers import Clock, certificate, device, fleet_of, polled, sent, simulated, until, values
from tests.drivers.raw_http import RawHttp, reply
from tests.support import free_port

POINTS = {
    "soc": {"path": "/status", "field": "battery.percent", "scale": 0.01},
    "giving": {"path": "/status", "field": "battery.out_w", "scale": 0.001},
    "taking": {"path": "/status", "field": "battery.in_w", "scale": 0.001},
    "power_kw": {"formula": "giving - taking"},
    "setpoint_kw": {"path": "/setpoint", "method": "POST", "payload": '{"watts": {value}}', "scale": 0.001},
}
STATUS = {"battery": {"percent": 40, "out_w": 0, "in_w": 1500}}
SECRET = 'hun"ter2'


async def test_one_request_serves_all_fields_and_a_setpoint_is_posted():
    async with (
        RawHttp(lambda *_: reply(STATUS)) as peer,
        fleet_of(it=device("battery", http=peer.at(), points=POINTS)) as manager,
    ):
        assert await polled(manager, "it") == {"soc": 0.4, "giving": 0, "taking": 1.5, "power_kw": -1.5}
        await sent(manager, "it", setpoint_kw=-2)
    assert peer.asked == [("GET", "/status", ""), ("POST", "/setpoint", '{"watts": -2000}')]


async def test_a_limit_in_a_query_is_rounded_down_and_a_mode_that_returns_is_sent_again():
    steps = [
        {"path": "/set?amp={value}", "decimals": 0, "when": "positive"},
        {"path": "/set?frc=2", "method": "GET", "when": "positive", "once": True},
        {"path": "/set?frc=1", "method": "GET", "when": "zero", "once": True},
    ]
    async with (
        RawHttp(lambda *_: reply(b"")) as peer,
        fleet_of(it=device(http=peer.at(), points={"limit_a": {"write": steps}})) as manager,
    ):
        for limit_a in (7.9, 9, 0, 6):
            await sent(manager, "it", limit_a=limit_a)
    assert [path[5:] for _, path, _ in peer.asked] == ["amp=7", "frc=2", "amp=9", "frc=1", "amp=6", "frc=2"]


BAD_REPLIES = {
    "huge": (reply(b" " * 300_000 + json.dumps(STATUS).encode()), "larger than 256 kB"),
    "endless": (reply(b"1" * 300_000, Content_Length=10**12), "larger than 256 kB"),
    "packed": (reply(gzip.compress(b" " * 20_000_000), Content_Encoding="gzip"), "larger than 256 kB"),
    "badly packed": (reply(b"no", Content_Encoding="gzip"), "cannot be read"),
    "redirected": (reply(b"", 302, Location="/elsewhere"), "redirects"),
    "html": (reply(b"<html>"), "not a JSON object"),
    "deep": (reply(b"[" * 100_000), "not a JSON object"),
    "error": (reply(STATUS, 500), "500 Internal Server Error"),
    "not http": (b"\0\1\2\r\n\r\n", "does not speak HTTP"),
}


@pytest.mark.parametrize("name", BAD_REPLIES)
async def test_a_bad_reply_is_no_reading_and_the_last_good_one_ages(name):
    clock, (bad, words) = Clock(), BAD_REPLIES[name]
    async with (
        RawHttp(lambda *_: reply(STATUS)) as peer,
        fleet_of(clock, it=device(http=peer.at(), points=POINTS)) as manager,
    ):
        await polled(manager, "it")
        peer.answer, clock.now_s = lambda *_: bad, clock.now_s + 4
        await polled(manager, "it")
        assert manager.readings()["it"]["power_kw"] == (-1.5, 4)
        assert words in manager.problems()["it"]
        clock.now_s += 7
        assert values(manager, "it") == {}
    assert {path for _, path, _ in peer.asked} == {"/status"}


async def test_a_device_that_hangs_holds_up_no_other_at_its_address():
    def answer(path, *_):
        return reply(b"4") if path == "/good" else reply(b"{", Content_Length=99)

    async with RawHttp(answer) as peer:
        timeouts = {"good": 30, "hangs": 30, "hurried": 0.2}
        devices = {
            n: device(http=peer.at(timeout_s=s), points={"power_kw": {"path": f"/{n}"}})
            for n, s in timeouts.items()
        }
        async with fleet_of(**devices) as manager:
            await until(
                lambda: peer.asked.count(("GET", "/good", "")) > 3 and manager.problems(),
                lambda: manager.refresh(0.01),
            )
            assert (values(manager, "good"), peer.asked.count(("GET", "/hangs", ""))) == ({"power_kw": 4}, 1)
            assert "no whole answer" in manager.problems()["hurried"]


def is_digest(header, path):
    keys = dict(re.findall(r'(\w+)="?([^",]*)', header))
    first, second = (md5(text.encode()).hexdigest() for text in (f"me:r:{SECRET}", f"GET:{path}"))
    text = f"{first}:n:{keys.get('nc')}:{keys.get('cnonce')}:auth:{second}"
    return keys.get("response") == md5(text.encode()).hexdigest()


LOGIN = {"path": "/login", "payload": '{"user": "{username}", "pw": "{password}"}', "field": "token"}
USER = {"username": "me", "password": SECRET}
LOGINS = {
    "bearer": ({"token": SECRET}, {}, lambda h: h.get("authorization") == f"Bearer {SECRET}"),
    "header": ({"token": SECRET}, {"token_header": "Auth-Token"}, lambda h: h.get("auth-token") == SECRET),
    "basic": (USER, {}, lambda h: h.get("authorization") == "Basic bWU6aHVuInRlcjI="),
    "digest": (USER | {"auth": "digest"}, {}, lambda h: is_digest(h.get("authorization", ""), "/status")),
    "session": (
        USER,
        {"login": LOGIN},
        lambda h: (h.get("cookie"), h.get("authorization")) == ("s=1", "Bearer t"),
    ),
}


@pytest.mark.parametrize("name", LOGINS)
async def test_it_logs_in_and_rests_after_a_refusal_without_naming_the_secret(name, caplog):
    (credentials, keys, is_known), clock, is_open = LOGINS[name], Clock(), True
    caplog.set_level("INFO")

    def answer(path, headers, body):
        if is_open and path == "/login" and json.loads(body) == {"user": "me", "pw": SECRET}:
            return reply({"token": "t"}, Set_Cookie="s=1")
        if is_open and is_known(headers):
            return reply(STATUS)
        return reply(
            b"no", 401, WWW_Authenticate='Digest realm="r", nonce="n", qop="auth"', Content_Length=10**12
        )

    async with RawHttp(answer) as peer:
        it = device(http=peer.at(**credentials), points=POINTS, **keys)
        async with fleet_of(clock, it=it) as manager:
            assert (await polled(manager, "it"))["soc"] == 0.4
            is_open = False
            await polled(manager, "it")
            is_open, peer.asked = True, []
            await polled(manager, "it")
            assert ("refuses the login" in manager.problems()["it"], peer.asked) == (True, [])
            assert "ter2" not in f"{manager.problems()} {it!r} {caplog.text}"
            clock.now_s += 61
            await polled(manager, "it")
            assert manager.problems() == {}


async def test_a_certificate_is_checked_unless_the_site_says_otherwise(tmp_path):
    cert, key = certificate(tmp_path)
    (tls := ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)).load_cert_chain(cert, key)
    ways = {"unknown": {}, "trusted": {"tls": {"ca": cert}}, "unchecked": {"check_certificate": False}}
    async with RawHttp(lambda *_: reply(STATUS), tls) as peer:
        devices = {name: device(http=peer.at(**keys), points=POINTS) for name, keys in ways.items()}
        async with fleet_of(**devices) as manager:
            await polled(manager, "trusted")
            assert list(manager.problems()) == ["unknown"]
            assert "not trusted" in manager.problems()["unknown"]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"http": {"url": "127.0.0.1"}}, "not a web address"),
        ({"http": {"url": "http://a:b@127.0.0.1"}}, "give username and password"),
        ({"http": {"url": "http://127.0.0.1", "auth": "digest"}}, "password is missing"),
        ({"points": {"soc": {"path": "http://127.0.0.2/x"}}}, "not a path"),
        ({"points": {"soc": {"address": 1}}}, "describe it by path"),
        ({"points": {"run": {"path": "/x", "method": "GET"}}}, "put {value} where"),
    ],
)
def test_a_mistake_is_named(keys, words):
    with pytest.raises(ValidationError) as error:
        device(**{"http": {"url": "http://127.0.0.1"}, "points": POINTS} | keys)
    assert words in error.value.errors()[0]["msg"]


ENTITIES = {
    "soc": {"entity": "sensor.charge"},
    "power_kw": {"entity": "sensor.power", "scale": -1},
    "temperature_c": {"entity": "climate.room", "field": "current_temperature"},
    "limit_kw": {"entity": "number.limit"},
    "on": {"entity": "switch.heater"},
    "sg_ready": {"entity": "select.mode", "map": {"Off": 1, "Normal": 2, "Boost": 3}},
    "setpoint_kw": {"entity": "fan.x", "service": "script.set_power", "payload": '{"kw": {value}}'},
}


def home_assistant(states):
    def answer(path, *_):
        if path.startswith("/api/services/"):
            return reply([])
        if path == "/api/template":
            return reply(states["reported"]) if "reported" in states else reply(b"", 401)
        state, attributes = states[path.removeprefix("/api/states/")]
        document = {"state": state, "attributes": attributes, "last_reported": "2024-01-15T12:00:00+00:00"}
        return reply(document, Date=f"Mon, 15 Jan 2024 12:00:{states.get('seconds', 0):02} GMT")

    return RawHttp(answer)


def usual_states():
    return {
        "sensor.charge": ("55", {"unit_of_measurement": "%"}),
        "sensor.power": ("1500", {"unit_of_measurement": "W"}),
        "climate.room": ("heat", {"current_temperature": 21.5}),
        "number.limit": ("0", {"unit_of_measurement": "W", "min": 0, "max": 8000, "step": 1}),
        "switch.heater": ("off", {}),
        "select.mode": ("Normal", {}),
    }


async def test_entities_are_read_in_their_units_and_set_by_their_services():
    async with (
        home_assistant(usual_states()) as peer,
        fleet_of(it=device(home_assistant=peer.at(), points=ENTITIES)) as manager,
    ):
        assert await polled(manager, "it") == approx({"soc": 0.55, "power_kw": -1.5, "temperature_c": 21.5})
        peer.asked = []
        await sent(manager, "it", limit_kw=1.2349, on=1, sg_ready=4, setpoint_kw=-3)
        await sent(manager, "it", limit_kw=math.inf)
    assert [(path.removeprefix("/api/services/"), json.loads(body)) for _, path, body in peer.asked] == [
        ("number/set_value", {"entity_id": "number.limit", "value": 1234}),
        ("switch/turn_on", {"entity_id": "switch.heater"}),
        ("select/select_option", {"entity_id": "select.mode", "option": "Boost"}),
        ("script/set_power", {"entity_id": "fan.x", "kw": -3}),
        ("number/set_value", {"entity_id": "number.limit", "value": 8000}),
    ]


async def test_a_power_that_is_not_reported_goes_stale_and_an_unavailable_switch_is_a_problem():
    states = usual_states() | {"seconds": 30, "switch.heater": ("unavailable", {})}
    async with (
        home_assistant(states) as peer,
        fleet_of(it=device(home_assistant=peer.at(), points=ENTITIES)) as manager,
    ):
        assert (await polled(manager, "it")).keys() == {"soc", "temperature_c"}
        assert "last reported 30 s ago" in manager.gaps("it")["power_kw"]
        await polled(manager, "it")
        assert [path for _, path, _ in peer.asked].count("/api/template") == 1
        await sent(manager, "it", on=0)
        assert "switch.heater" in manager.problems()["it"]


async def test_a_power_that_is_reported_again_unchanged_is_fresh():
    async with (
        home_assistant(usual_states() | {"seconds": 30, "reported": 2.5}) as peer,
        fleet_of(Clock(), it=device(home_assistant=peer.at(), points=ENTITIES)) as manager,
    ):
        await polled(manager, "it")
        assert manager.readings()["it"]["power_kw"] == (-1.5, 2.5)


@pytest.mark.parametrize("name", ["home_assistant", *LOGINS])
async def test_the_simulator_serves_it(name):
    credentials, keys, _ = LOGINS.get(name, LOGINS["bearer"])
    at = {"url": f"http://127.0.0.1:{free_port()}", "timeout_s": 30, **credentials}
    it = (
        device(http=at, points=POINTS, **keys)
        if name in LOGINS
        else device(home_assistant=at, points=ENTITIES)
    )
    setpoints = {
        point: value
        for point, value in {"setpoint_kw": -2, "on": 0, "sg_ready": 3, "limit_kw": 4}.items()
        if point in it.writable
    }
    async with simulated(it=it) as servers, fleet_of(it=it) as manager:
        servers.update("it", state := {"soc": 0.3, "power_kw": -4})
        assert (await polled(manager, "it")).items() >= state.items()
        await sent(manager, "it", **setpoints)
        assert servers.told["it"] == setpoints
        for fault in (ProtocolFault.EXCEPTION, ProtocolFault.GARBAGE, ProtocolFault.DISCONNECT, None):
            servers.set_fault("it", fault)
            await polled(manager, "it")
            assert bool(manager.problems()) == bool(fault)
