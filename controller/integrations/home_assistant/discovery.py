"""Announces entities by MQTT discovery: one device for the site, and one for each of the site's devices."""

import json
import re
from collections.abc import Iterable, Iterator
from math import ceil

from controller.integrations.home_assistant.entity import SITE, Config, Entity, identifier
from controller.integrations.mqtt.state import Topics
from controller.site.links import Mqtt
from controller.site.model import Site
from drivers.mqtt.connection import Message, MqttConnection
from drivers.points import SWITCHES

MISSED_BEATS = 3
MEASURES = {
    "_kw": ("power", "kW"),
    "_a": ("current", "A"),
    "_v": ("voltage", "V"),
    "_hz": ("frequency", "Hz"),
    "_c": ("temperature", "°C"),
    "_h": ("duration", "h"),
}
COUNTERS = ("import_kwh", "export_kwh")
SWITCH_CLASSES = {"running": "running", "plugged": "plug", "connected": "connectivity", "fault": "problem"}


class Discovery:
    def __init__(
        self, site: Site, settings: Mqtt, connection: MqttConnection, entities: Iterable[Entity]
    ) -> None:
        self._site, self._settings, self._connection = site, settings, connection
        self._topics = Topics.of(site)
        self._node = identifier(self._topics.prefix)
        self._configs = dict(self._entities(entities))
        self.is_due = True
        connection.subscribe(f"{settings.discovery_prefix}/status", self._on_status)
        # The broker's retained messages tell what earlier site files announced.
        connection.subscribe(f"{settings.discovery_prefix}/+/{self._node}/+/config", self._on_config)

    def announce(self) -> None:
        self.is_due = False
        for topic, config in self._configs.items():
            self._connection.publish(topic, config, retain=True)

    def _on_status(self, message: Message) -> None:
        self.is_due |= message.payload == b"online"

    def _on_config(self, message: Message) -> None:
        if message.retained and message.payload and message.topic not in self._configs:
            self._connection.publish(message.topic, "", retain=True)

    def _entities(self, entities: Iterable[Entity]) -> Iterator[tuple[str, str]]:
        devices = self._devices()
        for key, config in _SITE_ENTITIES.items():
            common = {"state_topic": self._topics / "state", "device": devices[SITE]}
            yield self._entity(key, "binary_sensor" if key == "problem" else "sensor", common | config)
        for device_id, wired in self._site.devices.items():
            for group, names in {"readings": wired.readable, "setpoints": wired.writable}.items():
                # A point's name goes into templates, which Home Assistant runs.
                for point in sorted(each for each in names if re.fullmatch(r"\w+", each, re.ASCII)):
                    config = point_config(self._topics.device(device_id), group, point)
                    component = "binary_sensor" if point in SWITCHES else "sensor"
                    yield self._entity(
                        f"{device_id}/{point}", component, config | {"device": devices[device_id]}
                    )
        for entity in entities:
            config = entity.config | self._topics_of(entity) | {"device": devices[entity.device]}
            yield self._entity(f"{entity.device}//{entity.key}", entity.component, config)

    def _devices(self) -> dict[str, Config]:
        site = self._site
        labels = {name: (name, "signal") for name in site.signals}
        labels |= {name: (name, "circuit") for name in site.circuits}
        for name, asset in site.assets.items():
            for device_id in asset.device_settings(name):
                labels[device_id] = device_id.replace(name, asset.display_name or name, 1), asset.type
        return {SITE: {"identifiers": [self._node], "name": site.name, "model": "emsd"}} | {
            device_id: {
                "identifiers": [f"{self._node}_{identifier(device_id)}"],
                "name": label,
                "model": model,
                "via_device": self._node,
            }
            for device_id, (label, model) in labels.items()
        }

    def _topics_of(self, entity: Entity) -> Config:
        topic, value = self._topics.figures(entity.device), f"value_json['{entity.key}']"
        config: Config = (
            {"state_topic": topic, "value_template": f"{{{{ {value} }}}}"} if entity.value else {}
        )
        if entity.command:
            config["command_topic"] = self._topics.command(entity.device, entity.key)
            config |= _available_with(topic, value) if entity.value else {}
        return config

    def _entity(self, key: str, component: str, config: Config) -> tuple[str, str]:
        config |= {
            "unique_id": f"{self._node}_{identifier(key)}",
            "origin": {"name": "emsd"},
            "availability": [{"topic": self._topics / "availability"}, *config.get("availability", ())],
            "availability_mode": "all",
        }
        if component.endswith("sensor"):
            # A daemon that hangs keeps its connection, so the will alone would not do.
            config["expire_after"] = ceil(MISSED_BEATS * self._settings.every_s) + 5
        topic = f"{self._settings.discovery_prefix}/{component}/{self._node}/{identifier(key)}/config"
        return topic, json.dumps(config)


_SITE_ENTITIES: dict[str, Config] = {
    "state": {
        "name": "State",
        "value_template": "{{ value_json.state }}",
        "device_class": "enum",
        "options": ["starting", "running", "degraded", "safe"],
    },
    "problem": {
        "name": "Problem",
        "value_template": "{{ 'ON' if value_json.alarms else 'OFF' }}",
        "device_class": "problem",
    },
    "alarms": {"name": "Alarms", "value_template": "{{ value_json.alarms }}", "state_class": "measurement"},
    "events": {"name": "Events", "value_template": "{{ value_json.events }}", "state_class": "measurement"},
}


def point_config(topic: str, group: str, point: str) -> Config:
    value = f"value_json['{group}']['{point}']"
    shown, words = value, point
    config: Config = {"state_class": "measurement"}
    if point in SWITCHES:
        shown = f"'ON' if {value} else 'OFF'"
        config = {"device_class": SWITCH_CLASSES[point]} if point in SWITCH_CLASSES else {}
    elif point == "soc":
        shown, words = f"({value} * 100) | round(1)", "state of charge"
        config |= {"device_class": "battery", "unit_of_measurement": "%"}
    elif point.endswith("_kwh"):
        words = point.removesuffix("_kwh")
        config |= {"device_class": "energy_storage", "unit_of_measurement": "kWh"}
        config |= {"device_class": "energy", "state_class": "total_increasing"} if point in COUNTERS else {}
    elif ending := next((ending for ending in MEASURES if point.endswith(ending)), None):
        words = point.removesuffix(ending)
        config |= dict(zip(("device_class", "unit_of_measurement"), MEASURES[ending], strict=True))
    config |= {
        "name": words.replace("_", " ").capitalize(),
        "state_topic": topic,
        "value_template": f"{{{{ none if {value} is none else ({shown}) }}}}",
    }
    return config | (_available_with(topic, value) if group == "readings" else {})


def _available_with(topic: str, value: str) -> Config:
    template = f"{{{{ 'offline' if {value} is none else 'online' }}}}"
    return {"availability": [{"topic": topic, "value_template": template}]}
