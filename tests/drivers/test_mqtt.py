import json
import math
import signal
import subprocess
import time
from contextlib import asynccontextmanager

import pytest
from pytest import approx

from drivers.mqtt import payloads
from drivers.mqtt.connection import MqttConnection, Will
from drivers.mqtt.settings import MqttEndpoint
from drivers.points import Point
from drivers.simulators.broker import EmbeddedBroker
from drivers.simulators.faults import ProtocolFault
from tests.drivers.peers import (
    Clock,
    Mosquitto,
    certificate,
    device,
    fleet_of,
    sent,
    simulated,
    until,
    values,
)
from tests.support import free_port, program

CHP = {
    "power_kw": {"topic": "chp/state", "field": "electric.watts", "scale": 0.001},
    "running": {"topic": "chp/state", "field": "running"},
    "run": {"topic": "chp/run"},
    "setpoint_kw": {"topic": "chp/set"},
}


@asynccontextmanager
async def connected(endpoint, clock=time.monotonic, asset_type=None, **keys):
    async with fleet_of(clock, it=device(asset_type, mqtt=endpoint, **keys)) as manager:
        await manager.wait_connected(30)
        await manager.refresh(30, wait_for_pushed=True)
        yield manager


@asynccontextmanager
async def listener(broker, topic="#"):
    heard = []
    connection = MqttConnection(MqttEndpoint(**broker.endpoint))
    connection.subscribe(
        topic, lambda m: m.topic.startswith("emsd/") or heard.append((m.topic, m.payload.decode()))
    )
    connection.heard = heard
    await connection.start()
    await connection.wait_connected(30)
    await connection.round_trip(30)
    try:
        yield connection
    finally:
        await connection.stop()


async def after(broker, manager, topic, payload, retain=False):
    broker.publish(topic, payload, retain)
    await manager.refresh(30, wait_for_pushed=True)
    return values(manager, "it")


@pytest.mark.parametrize(
    ("payload", "field", "expected"),
    [
        *(
            (text, None, 1.5)
            for text in (b"1.5", b" 1.5\r\n", b'"1.5"', b"15e-1", b"+1.5", b"\xef\xbb\xbf1.5\0")
        ),
        *((text, None, 1) for text in (b"true", b"ON", b'"on"', b"True")),
        *(
            (text, None, None)
            for text in (b"", b"NaN", b"nan", b"-Infinity", b"1e999", b"null", b"unavailable")
        ),
        *(
            (text, None, None)
            for text in (b"1,5", b"1_0", b"{}", b"[]", b"\xff\xfe", b"[" * 100_000, b"9" * 5000)
        ),
        (b'{"a": {"b": [4, {"c": "7"}]}}', "a.b.1.c", 7),
        (b'{"a.b": 2}', "a.b", 2),
        (b'{"ENERGY": {"Power": [100, 20]}}', "ENERGY.Power", 120),
        (b'{"a": [1, null]}', "a", None),
        (b'{"a": false}', "a", 0),
        (b'{"a": 1}', "a.b", None),
    ],
    ids=lambda value: str(value)[:24],
)
def test_what_a_message_reads_as(payload, field, expected):
    point = Point(topic="t", field=field)
    assert payloads.read_point(point, payloads.pick(payloads.parse(payload), field)) == expected


async def test_fields_age_one_by_one_and_nonsense_replaces_nothing(broker):
    clock = Clock()
    async with connected(broker.endpoint, clock, points=CHP) as manager:
        assert manager.problems() == {"it": "no recent message on chp/state"}
        await after(broker, manager, "chp/state", '{"electric": {"watts": 40000}, "running": true}')
        clock.now_s += 6
        await after(broker, manager, "chp/state", '{"running": false}')
        await after(broker, manager, "chp/state", '{"electric": {"watts": NaN}}')
        assert manager.readings()["it"] == {"power_kw": (40, 6), "running": (0, 0)}
        clock.now_s += 6
        assert values(manager, "it") == {"running": 0}


async def test_a_retained_message_is_not_fresh(broker):
    broker.publish("meter", "7", retain=True)
    async with connected(broker.endpoint, points={"power_kw": {"topic": "meter"}}) as manager:
        assert values(manager, "it") == {}
        assert "retained" in manager.problems()["it"]
        assert await after(broker, manager, "meter", "8", retain=True) == {"power_kw": 8}


async def test_a_value_published_on_change_holds_while_device_and_broker_are_there(broker):
    clock = Clock()
    broker.publish("tank", "0.5", retain=True)
    keys = {"points": {"soc": {"topic": "tank", "on_change": True}}, "availability": {"topic": "lwt"}}
    async with connected(broker.endpoint, clock, **keys) as manager:
        clock.now_s += 86400
        assert manager.readings()["it"] == {"soc": (0.5, 0)}
        assert await after(broker, manager, "tank", "unavailable") == {}
        assert await after(broker, manager, "tank", "0.6") == {"soc": 0.6}
        assert await after(broker, manager, "lwt", "Offline") == {}
        assert manager.problems() == {"it": "it is reported offline"}
        await after(broker, manager, "lwt", "online")
        assert await after(broker, manager, "tank", "0.7") == {"soc": 0.7}
        broker.stop()
        await until(lambda: not values(manager, "it"))
        broker.start()
        await until(lambda: "no recent message" in manager.problems()["it"])


async def test_a_retained_value_does_not_outlive_a_retained_will(broker):
    broker.publish("tank", "0.5", retain=True)
    broker.publish("lwt", "offline", retain=True)
    keys = {"points": {"soc": {"topic": "tank"}}, "on_change": True, "availability": {"topic": "lwt"}}
    async with connected(broker.endpoint, **keys) as manager:
        assert values(manager, "it") == {}


async def test_setpoints_are_plain_numbers_or_fill_a_template_and_are_not_retained(broker):
    points = CHP | {
        "heat_setpoint_kw": {
            "topic": "chp/heat",
            "scale": 0.001,
            "payload": '{"w": {value}, "until": {deadline}}',
        },
        "limit_kw": {"topic": "chp/limit"},
    }
    async with listener(broker) as peer, connected(broker.endpoint, points=points) as manager:
        await sent(manager, "it", run=True, setpoint_kw=-0.00001, limit_kw=math.inf, heat_setpoint_kw=56.1)
        await until(lambda: len(peer.heard) == 4)
        assert peer.heard[:3] == [("chp/run", "1"), ("chp/set", "-0.00001"), ("chp/limit", "1000000")]
        assert json.loads(peer.heard[3][1]) == {"w": 56100, "until": approx(time.time() + 30, abs=25)}
    async with listener(broker) as late:
        assert late.heard == []


async def test_no_setpoint_is_replayed_after_an_outage_and_the_present_one_is_sent_again(broker):
    async with connected(broker.endpoint, Clock(), points={"setpoint_kw": {"topic": "set"}}) as manager:
        await sent(manager, "it", setpoint_kw=1)
        broker.stop()
        for value in range(2, 30):
            await sent(manager, "it", setpoint_kw=value)
        await until(manager.problems)
        broker.start()
        async with listener(broker) as peer:
            await until(lambda: "broker" not in manager.problems().get("it", "").partition("cannot write")[0])
            await manager.flush(30, wait_for_pushed=True)
            await peer.round_trip(30)
            assert peer.heard == []
            await sent(manager, "it", setpoint_kw=1)
            assert await until(lambda: peer.heard) == [("set", "1")]


async def test_a_frozen_broker_is_sent_nothing_that_it_could_deliver_when_it_thaws(broker, monkeypatch):
    points = {"setpoint_kw": {"topic": "set"}}
    async with listener(broker) as peer, connected(broker.endpoint, points=points) as manager:
        await sent(manager, "it", setpoint_kw=1)
        await until(lambda: peer.heard)
        broker.signal(signal.SIGSTOP)
        with monkeypatch.context() as hurried:
            hurried.setattr("drivers.mqtt.connection.ANSWER_S", 0.1)
            for value in (2, 3):
                await sent(manager, "it", setpoint_kw=value)
        broker.signal(signal.SIGCONT)
        assert "does not answer" in manager.problems()["it"]
        await sent(manager, "it", setpoint_kw=4)
        await until(lambda: ("set", "4") in peer.heard)
        assert peer.heard == [("set", "1"), ("set", "4")]


@pytest.mark.parametrize(
    ("payload", "is_gone"),
    [
        *(
            (text, True)
            for text in (b"Offline\n", b'"offline"', b"0", b'{"state": "offline"}', b'{"on":false}')
        ),
        *((text, False) for text in (b"online", b"1", b"", b'{"state": "online", "errors": 0}')),
    ],
)
def test_what_says_that_a_device_is_gone(payload, is_gone):
    assert payloads.says(payload, ("offline", "false", "0")) == is_gone


@pytest.mark.parametrize(
    ("profile", "topic", "payload", "demand_kw"),
    [
        (
            "shelly-relay",
            "p/status/switch:0",
            '{"id":0,"source":"init","output":true,"apower":1830.5}',
            1.8305,
        ),
        ("shelly-pro-3em", "p/status/em:0", '{"id":0,"a_act_power":10,"total_act_power":2500.0}', 2.5),
        (
            "tasmota",
            "tele/p/SENSOR",
            '{"Time":"2024-01-01T00:00:00","ENERGY":{"Total":3.1,"Power":[40,60]}}',
            0.1,
        ),
    ],
)
async def test_vendor_messages_read_right(broker, profile, topic, payload, demand_kw):
    keys = {"profile": profile, "parameters": {"topic" if profile == "tasmota" else "prefix": "p"}}
    async with connected(broker.endpoint, asset_type="load", **keys) as manager:
        assert (await after(broker, manager, topic, payload))["demand_kw"] == approx(demand_kw)


SHELLY_RPC = '{"id":1,"src":"emsd","method":"Switch.Set","params":{"id":0,"on":%s}}'


@pytest.mark.parametrize(
    ("profile", "topic", "on", "off"),
    [
        ("shelly-relay", "p/command/switch:0", "on", "off"),
        ("shelly-relay-watchdog", "p/rpc", SHELLY_RPC % "true", SHELLY_RPC % 'false,"toggle_after":60'),
        ("tasmota", "cmnd/p/POWER", "ON", "OFF"),
    ],
)
async def test_vendor_commands_are_spelt_right(broker, profile, topic, on, off):
    keys = {"profile": profile, "parameters": {"topic" if profile == "tasmota" else "prefix": "p"}}
    async with listener(broker) as peer, connected(broker.endpoint, **keys) as manager:
        await sent(manager, "it", on=1)
        await sent(manager, "it", on=0)
        await until(lambda: peer.heard == [(topic, on), (topic, off)], timeout_s=20)


async def test_tls_and_credentials(tmp_path):
    (cert, key), (client_cert, client_key) = certificate(tmp_path), certificate(tmp_path, "client")
    subprocess.run(
        [program("mosquitto_passwd"), "-b", "-c", tmp_path / "users", "emsd", "hunter2"], check=True
    )
    settings = f"certfile {cert}\nkeyfile {key}\ncafile {client_cert}\nrequire_certificate true"
    tls = {"ca": cert, "cert": client_cert, "key": client_key}
    with Mosquitto(tmp_path, f"{settings}\npassword_file {tmp_path / 'users'}") as broker:
        right = broker.endpoint | {"username": "emsd", "password": "hunter2", "tls": tls}
        for change, expected in [
            ({}, "no recent message"),
            ({"password": "hunter3"}, "refused the connection: Not authorized"),
            ({"tls": tls | {"ca": client_cert}}, "self-signed certificate"),
            ({"host": "localhost"}, "not valid for 'localhost'"),
            ({"tls": False}, "whether it wants tls"),
        ]:
            async with connected(right | change, points=CHP) as manager:
                assert expected in manager.problems()["it"]
                assert "hunter" not in manager.problems()["it"]


async def test_a_connection_has_a_will_a_hook_and_survives_a_bad_callback(broker):
    connection = MqttConnection(
        MqttEndpoint(**broker.endpoint),
        will=Will("state", "gone"),
        on_connect=lambda: connection.publish("state", "here", retain=True),
    )
    assert not connection.publish("state", "too early")
    connection.subscribe("state", lambda message: 1 / 0)
    async with listener(broker, "state") as peer:
        await connection.start()
        await until(lambda: peer.heard)
        await connection.round_trip(30)
        connection._client.socket().shutdown(2)
        await until(lambda: len(peer.heard) == 3)
        await connection.stop()
        await peer.round_trip(30)
        assert [payload for _, payload in peer.heard] == ["here", "gone", "here"]


@pytest.mark.parametrize("fault", sorted(set(ProtocolFault) - {ProtocolFault.SLOW}))
async def test_no_simulated_fault_becomes_data(broker, fault):
    clock, it = Clock(), device(mqtt=broker.endpoint, points=CHP)
    async with simulated(it=it) as servers, connected(broker.endpoint, clock, points=CHP) as manager:
        for now_faulty, expected in ((fault, {}), (None, {"power_kw": 40, "running": 1})):
            servers.set_fault("it", now_faulty)
            servers.update("it", {"power_kw": 40, "running": 1})
            await servers.settled()
            await manager.refresh(30, wait_for_pushed=True)
            assert values(manager, "it") == expected


async def test_lockstep_through_the_embedded_broker():
    port, clock = free_port(), Clock()
    endpoint, embedded = {"host": "127.0.0.1", "port": port}, EmbeddedBroker(port)
    await embedded.start()
    async with (
        simulated(it=device(mqtt=endpoint, points=CHP)) as servers,
        connected(endpoint, clock, points=CHP) as manager,
    ):
        for tick in range(30):
            clock.now_s += 60
            servers.update("it", {"power_kw": tick})
            await servers.settled()
            await manager.refresh(30, wait_for_pushed=True)
            assert values(manager, "it") == approx({"power_kw": tick})
            manager.command("it", {"setpoint_kw": tick})
            await manager.flush(30, wait_for_pushed=True)
            await servers.settled()
            assert servers.told["it"] == {"setpoint_kw": tick}
    await embedded.stop()


async def test_a_device_that_is_back_online_gets_its_setpoint_at_once(broker):
    keys = {"points": {"setpoint_kw": {"topic": "set"}}, "availability": {"topic": "lwt"}}
    async with connected(broker.endpoint, Clock(), **keys) as manager:
        for state, writes in (("online", 1), ("online", 1), ("offline", 1), ("online", 2)):
            await after(broker, manager, "lwt", state)
            await sent(manager, "it", setpoint_kw=1)
            assert manager.writes["it"] == writes
