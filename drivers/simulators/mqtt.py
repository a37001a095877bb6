"""A simulated device that publishes its state to a broker and listens for setpoints."""

import asyncio
from collections.abc import Container

from drivers.mqtt import payloads
from drivers.mqtt.connection import Message, MqttConnection
from drivers.mqtt.settings import MqttEndpoint
from drivers.points import Raw, Step
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, ProfiledDevice
from drivers.simulators.faults import ProtocolFault
from drivers.simulators.text import TextDevice, as_text

TALKING = (None, ProtocolFault.SLOW, ProtocolFault.NO_VALUE, ProtocolFault.GARBAGE)
CONNECT_WAIT_S = 3.0


class BrokerClient:
    """The one connection that the simulated devices of a broker share."""

    def __init__(self, endpoint: MqttEndpoint) -> None:
        self.connection = MqttConnection(endpoint, on_connect=self._announce)
        self._devices: list[TopicDevice] = []
        self._all: list[ProfiledDevice] = []

    def add(self, device: DeviceSettings, plant: PlantSide) -> "TopicDevice":
        self._devices.append(TopicDevice(device, plant, self.connection))
        self._devices[-1].join(self._all)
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


class TopicDevice(TextDevice):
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
            payload = "{garbage" if self.fault is ProtocolFault.GARBAGE else as_text(self.fill(None, known))
            on_change = all(point.on_change for point in points.values())
            if known and not (on_change and self._published.get(topic) == payload):
                self._published[topic] = payload
                if self.fault is ProtocolFault.SLOW:
                    loop = asyncio.get_running_loop()
                    loop.call_later(self.fault.delay_s, self._connection.publish, topic, payload)
                else:
                    self._connection.publish(topic, payload, retain=on_change)

    def _receive(self, message: Message) -> None:
        if self.fault in TALKING:
            self._heard[message.topic] = message.payload.decode(errors="replace")
            self._take_write(lambda step: step.topic == message.topic)

    def _held(self, step: Step) -> Raw | None:
        return payloads.value_in(step, self._heard[step.topic]) if step.topic in self._heard else None
