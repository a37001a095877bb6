import json
import re
import socket
from functools import cache

import jinja2
import pytest

from controller.integrations import link
from controller.integrations.home_assistant.discovery import point_config
from controller.integrations.mqtt import broker as broker_link
from drivers.mqtt.connection import MqttConnection
from drivers.times import utc_stamp
from tests.integrations.rig import LOAD_KW, START_S, Rig, adr, eventually, listening, on

pytestmark = pytest.mark.anyio
ODD_NAME = "Akku/Süd #1+ {{ 7*7 }}'"
AVAILABILITY = "emsd/farm/availability"


@cache
def compiled(template):
    return jinja2.Template(template, undefined=jinja2.StrictUndefined)


def entities(messages):
    """What Home Assistant would show, by device and entity."""
    latest = {message.topic: message.payload.decode() for message in messages}

    def rendered(topic, template):
        text = latest.get(topic)
        if text is None or template is None:
            return text
        return compiled(template).render(value_json=json.loads(text))

    shown = {}
    for topic, text in latest.items():
        if topic.endswith("/config") and text:
            assert re.fullmatch(r"homeassistant/\w+/[\w-]+/[\w-]+/config", topic, re.ASCII)
            config = json.loads(text)
            says = {rendered(each["topic"], each.get("value_template")) for each in config["availability"]}
            value = rendered(config.get("state_topic"), config.get("value_template"))
            shown[config["device"]["name"], config["name"]] = value if says == {"online"} else "unavailable"
    return shown


async def test_home_assistant_sees_values_or_nothing_but_never_stale_ones(tmp_path, broker):
    rig = Rig(tmp_path, battery=ODD_NAME, mqtt=broker.settings | {"home_assistant": True})
    async with listening(broker) as messages:
        async with rig.running():
            await rig.until(lambda: entities(messages).get(("hall", "Demand")) == f"{LOAD_KW:.1f}")
            await rig.until(
                lambda: entities(messages)[ODD_NAME, "State of charge"] not in (None, "unavailable")
            )
            assert float(entities(messages)[ODD_NAME, "State of charge"]) == pytest.approx(50, abs=3)
            assert on(messages, "emsd/farm/devices/Akku%2FSüd %231%2B {{ 7*7 }}'")
            assert entities(messages)["farm", "Problem"] == "OFF"

            rig.bench.servers.set_fault("hall", "exception")
            await rig.until(lambda: entities(messages)["hall", "Demand"] == "unavailable")
            await rig.until(lambda: entities(messages)["farm", "Problem"] == "ON")
            assert entities(messages)["grid", "Power"] != "unavailable"
        await eventually(lambda: set(entities(messages).values()) == {"unavailable"})


@pytest.mark.parametrize(
    ("point", "classes"),
    [
        ("import_kwh", ("energy", "total_increasing", "kWh")),
        ("capacity_kwh", ("energy_storage", "measurement", "kWh")),
        ("power_kw", ("power", "measurement", "kW")),
        ("plugged", ("plug", None, None)),
    ],
)
def test_classes_and_units_go_together_as_home_assistant_demands(point, classes):
    config = point_config("topic", "readings", point)
    assert tuple(map(config.get, ("device_class", "state_class", "unit_of_measurement"))) == classes


async def test_discovery_is_repeated_and_removed_assets_are_withdrawn(tmp_path, broker):
    mqtt = broker.settings | {"home_assistant": True}
    async with Rig(tmp_path, battery="old", mqtt=mqtt).running() as rig, listening(broker) as messages:
        await rig.until(lambda: ("old", "Power") in entities(messages))
    async with Rig(tmp_path, battery="new", mqtt=mqtt).running() as rig:
        async with listening(broker) as messages:
            await rig.until(
                lambda: {name for name, _ in entities(messages)} == {"farm", "grid", "hall", "new"}
            )
            await rig.until(lambda: on(messages, "emsd/farm/state"))
            messages.clear()
            broker.publish("homeassistant/status", "online")
            await rig.until(lambda: ("new", "Power") in entities(messages))
        broker.stop()
        broker.start()
        async with listening(broker) as messages:
            await rig.until(lambda: entities(messages).get(("hall", "Demand")) == f"{LOAD_KW:.1f}")


async def test_offline_when_the_ticks_stop_and_when_the_connection_breaks(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(link, "LATE_TICK_S", 0.3)
    connections, start = [], MqttConnection.start
    rig = Rig(tmp_path, control={"period_s": 0.1}, mqtt=broker.settings)
    async with listening(broker) as messages:
        monkeypatch.setattr(MqttConnection, "start", lambda self: connections.append(self) or start(self))
        async with rig.running():
            await rig.until(lambda: on(messages, AVAILABILITY)[-1:] == ["online"])
            await eventually(lambda: on(messages, AVAILABILITY)[-1] == "offline")
            monkeypatch.setattr(link, "LATE_TICK_S", 1000)
            await rig.until(lambda: on(messages, AVAILABILITY)[-1] == "online")
            messages.clear()
            connections[0]._client.socket().shutdown(socket.SHUT_RDWR)
            await rig.until(lambda: "offline" in on(messages, AVAILABILITY))
            await rig.until(lambda: on(messages, AVAILABILITY)[-1] == "online")


async def test_an_alarm_waits_for_the_broker(tmp_path, broker, monkeypatch):
    monkeypatch.setattr(broker_link, "PATIENCE_S", 0.1)
    rig = Rig(tmp_path, mqtt=broker.settings)
    broker.stop()
    async with rig.running():
        rig.daemon.notices["pump"] = "the pump is dry"
        await rig.until(lambda: "cannot reach the broker" in rig.alarms())
    broker.start()
    async with listening(broker) as messages, rig.running():
        rig.daemon.notices["pump"] = "the pump is dry"
        await rig.until(lambda: "the pump is dry" in "".join(on(messages, "emsd/farm/alarms")))
        del rig.daemon.notices["pump"]
        await rig.until(lambda: len(on(messages, "emsd/farm/alarm")) == 2)
        assert [json.loads(text)["active"] for text in on(messages, "emsd/farm/alarm")] == [True, False]
        await rig.until(lambda: on(messages, "emsd/farm/alarms")[-1] == "[]")


async def test_a_dry_run_follows_events_and_says_nothing(tmp_path, broker, server):
    broker.publish("emsd/farm/events/a", json.dumps({"import_max_kw": 9, "end": START_S + 9000}), retain=True)
    server.events = [
        adr("b", "IMPORT_CAPACITY_LIMIT", 8, duration="PT2M", reportDescriptors=[{"payloadType": "USAGE"}])
    ]
    rig = Rig(
        tmp_path,
        mqtt=broker.settings | {"home_assistant": True},
        alarms={"webhook": f"{server.url}/hook", "heartbeat": f"{server.url}/ping"},
        events={"mqtt": True, "openadr": server.openadr},
    )
    async with listening(broker) as messages, rig.running(dry_run=True):
        rig.daemon.notices["pump"], rig.step_s = "the pump is dry", 0.01
        await rig.until(lambda: rig.limits() == [8, 9])
        rig.step_s = 10
        await rig.run_for(600)
        polls = len(server.taken("/adr/events"))
        await rig.until(lambda: len(server.taken("/adr/events")) > polls + 3)
    assert [message.topic for message in messages] == ["emsd/farm/events/a"]
    assert {request.path for request in server.requests} == {
        "/adr/auth/token",
        "/adr/events",
        "/adr/programs/p",
    }


async def test_events_come_are_replaced_and_go(tmp_path, broker):
    def send(name, event):
        broker.publish(f"emsd/farm/events{name}", event if isinstance(event, str) else json.dumps(event))

    rig = Rig(tmp_path, mqtt=broker.settings, events={"mqtt": True})
    async with listening(broker) as messages, rig.running():
        await rig.until(lambda: on(messages, "emsd/farm/state"))
        wire = adr("77", "IMPORT_CAPACITY_LIMIT", 20, start_s=START_S + 7200)
        send("/a", {"import_max_kw": 30, "minutes": 60})
        send("", wire)
        await rig.until(lambda: rig.limits() == [20, 30])

        for nonsense in ("{", "[1]", '{"import_max_kw": -1, "minutes": 5}', '{"intervals": 5}'):
            send("/a", nonsense)
            await rig.until(lambda: "'emsd/farm/events/a' was refused" in rig.alarms())
            assert rig.limits() == [20, 30]
            send("/a", {"import_max_kw": 30, "minutes": 60})
            await rig.until(lambda: not rig.alarms())

        send("/a", {"import_max_kw": 25, "minutes": 60})
        send("", {"objectType": "EVENT", "operation": "DELETE", "object": wire})
        await rig.until(lambda: rig.limits() == [25])
        send("/a", "")
        await rig.until(lambda: rig.limits() == [])


async def test_a_retained_event_does_not_begin_again(tmp_path, broker):
    lasting = json.dumps({"import_max_kw": 30, "minutes": 60})
    broker.publish("emsd/farm/events/ancient", lasting, retain=True)
    rig = Rig(tmp_path, mqtt=broker.settings, events={"mqtt": True})
    async with rig.running():
        await rig.until(lambda: "nobody knows when it began" in rig.alarms())
        assert not rig.limits()
        broker.publish("emsd/farm/events/ancient", "", retain=True)
        broker.publish("emsd/farm/events/fresh", lasting, retain=True)
        before = await rig.until(lambda: list(rig.daemon.mpc.persistent.events))
    rig.plant.advance(600)
    async with listening(broker) as messages, rig.running():
        await rig.until(lambda: on(messages, "emsd/farm/state"))
        await rig.until(lambda: not rig.alarms())  # Those from before the restart stand for a while.
        await rig.run_for(15)
        assert (rig.daemon.mpc.persistent.events, rig.alarms()) == (before, "")
        await rig.daemon.reload(rig.changed())
        assert not rig.limits()


async def test_a_finished_event_is_reported_with_what_the_meter_showed(tmp_path, broker):
    event = {"import_max_kw": 30, "start": utc_stamp(START_S + 300), "minutes": 6}
    broker.publish("emsd/farm/events/a", json.dumps(event), retain=True)
    rig = Rig(tmp_path, mqtt=broker.settings, events={"mqtt": True})
    async with listening(broker) as messages, rig.running():
        rig.step_s = 0.01
        await rig.until(rig.limits)
        rig.step_s = 5
        await rig.run_for(700)
        (report,) = map(json.loads, await rig.until(lambda: on(messages, "emsd/farm/report")))
    assert (report["source"], report["start"], report["end"]) == (
        "mqtt",
        event["start"],
        utc_stamp(START_S + 660),
    )
    assert report["measured_s"] == pytest.approx(360, abs=5)
    assert report["import_kwh"] <= 30 * 0.1 + 0.1
