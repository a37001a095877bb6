"""A simulated device that publishes its state to a broker and listens for setpoints."""

import asyncio
import json
import math
from collections.abc import Container
from typing import Any

from drivers.mqtt import payloads
from drivers.mqtt.connection import Message, MqttConnection
from drivers.mqtt.settings import MqttEndpoint
from drivers.points import SWITCHES, Point, Raw, Step, spelled
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, ProfiledDevice, enumerated
from drivers.simulators.faults import ProtocolFault

TALKING = (None, ProtocolFault.SLOW, ProtocolFault.NO_VALUE, ProtocolFault.GARBAGE)
CONNECT_WAIT_S = 3.0


class BrokerClient:
    """The one connection that the simulated devices of a broker share."""

    def __init__(self, endpoint: MqttEndpoint) -> None:
        self.connection = MqttConnection(endpoint, on_connect=self._announce)
        self._devices: list[TopicDevice] = []

    def add(self, device: DeviceSettings, plant: PlantSide) -> "TopicDevice":
        self._devices.append(TopicDevice(device, plant, self.connection))
        return self._devices[-1]

    async def start(self) -> None:
        await self.connection.start()
        await self.connection.wait_connected(CONNECT_WAIT_S)

    async def stop(self) -> None:
        for device in self._devices:
            device.set_fault(ProtocolFault.DISCONNECT)
        await self.connection.stop()

    def _announce(self) -> None:
        for device in self._devices:
            device.announce()


class TopicDevice(ProfiledDevice):
    def __init__(self, device: DeviceSettings, plant: PlantSide, connection: MqttConnection) -> None:
        super().__init__(device, plant, device.layout)
        self._connection = connection
        self._points = self.layout.readings_by_topic()
        self._published: dict[str, str] = {}
        self._heard: dict[str | None, str] = {}
        for topic in {step.topic or "" for step in self.layout.steps()}:
            connection.subscribe(topic, self._receive)

    def announce(self) -> None:
        self._published.clear()
        if availability := self.layout.availability:
            gone = self.fault is ProtocolFault.DISCONNECT
            state = availability.offline[0] if gone else availability.online
            self._connection.publish(availability.topic, state, retain=True)
        self._show()

    def set_fault(self, fault: ProtocolFault | None) -> None:
        if ProtocolFault.RETAINED_ONLY in (fault, self.fault):
            for topic, payload in self._published.items():
                self._connection.publish(topic, payload, retain=True)
        self.fault = fault
        self.announce()

    def _show(self, supplied: Container[str] | None = None) -> None:
        if self.fault not in TALKING:
            return
        for topic, points in self._points.items():
            known = {name: point for name, point in points.items() if name in self.values}
            payload = "{garbage" if self.fault is ProtocolFault.GARBAGE else self._payload(known)
            on_change = all(point.on_change for point in points.values())
            if known and not (on_change and self._published.get(topic) == payload):
                self._published[topic] = payload
                if self.fault is ProtocolFault.SLOW:
                    loop = asyncio.get_running_loop()
                    loop.call_later(self.fault.delay_s, self._connection.publish, topic, payload)
                else:
                    self._connection.publish(topic, payload, retain=on_change)

    def _payload(self, points: dict[str, Point]) -> str:
        document: dict[str, Any] = {}
        for name, point in points.items():
            raw = self._raw(name, point, points)
            if point.field is None:
                return payloads.number_text(raw)
            *parents, key = point.field.split(".")
            branch = document
            for parent in parents:
                branch = branch.setdefault(parent, {})
            is_boolean = name in SWITCHES and not (point.map or point.bits) and raw in (0, 1)
            branch[key] = bool(raw) if is_boolean else raw
        return json.dumps(document)

    def _raw(self, name: str, point: Point, points: dict[str, Point]) -> Raw:
        if not math.isfinite(value := self._shown(name)):
            return math.nan
        beside = {other: each for other, each in points.items() if each.field == point.field}
        if point.bits:
            fields = {other: each for other, each in beside.items() if each.bits}
            return sum(round(self.values[other]) << each.bits[0] for other, each in fields.items())
        if point.map:
            raw = enumerated(beside, self.values)
            return int(raw) if raw.isdecimal() else raw
        return round((value - point.offset) / point.scale, 6)

    def _receive(self, message: Message) -> None:
        if self.fault in TALKING:
            self._heard[message.topic] = message.payload.decode(errors="replace")
            self._take_write(lambda step: step.topic == message.topic)

    def _held(self, step: Step) -> Raw | None:
        return payloads.value_in(step, self._heard[step.topic]) if step.topic in self._heard else None

    def _holds(self, step: Step, point: str, value: float) -> bool:
        if (held := self._held(step)) is None:
            return False
        expected = payloads.number_text(step.raw(point, value, self.values))
        return held == "" or step.value == "counter" or spelled(held) == expected
