"""A device that publishes its state and takes setpoints through a broker."""

import math
import time
from collections.abc import Hashable

from drivers.driver import Reading, Timing, Unreachable
from drivers.mqtt import payloads
from drivers.mqtt.connection import Message, MqttConnection
from drivers.points import Step
from drivers.settings import DeviceSettings
from drivers.stepped import SteppedDriver

DEADLINE_REPEATS = 3


class MqttDriver(SteppedDriver[tuple[str, str]]):
    def __init__(self, device: DeviceSettings, timing: Timing, connection: MqttConnection) -> None:
        super().__init__(device, timing)
        self._connection = connection
        self._points = self.layout.readings_by_topic()
        self._held_since = 0
        """The connection on which the values that hold until changed were heard."""
        self._offline = False
        self._absences = 0
        for topic in self._points:
            connection.subscribe(topic, self._receive)
        if self.layout.availability:
            connection.subscribe(self.layout.availability.topic, self._receive_availability)

    @property
    def problem(self) -> str | None:
        if not self._connection.connected:
            return self._connection.problem
        if self._is_offline():
            return "it is reported offline"
        if self._points and not self.readings():
            return next(iter(self.gaps.values()), f"no recent message on {next(iter(self._points))}")
        return None

    @property
    def epoch(self) -> Hashable:
        return self._connection.connections, self._absences

    @property
    def is_cut_off(self) -> bool:
        return self._connection.has_failed or self._is_offline()

    def readings(self) -> dict[str, Reading]:
        self._drop_what_may_have_changed()
        return {} if self._offline else super().readings()

    def _is_offline(self) -> bool:
        self._drop_what_may_have_changed()
        return self._offline

    def _drop_what_may_have_changed(self) -> None:
        """Forget the held values after an outage, as a change may have been missed."""
        present = self._connection.connections if self._connection.connected else 0
        if present != self._held_since:
            self._held_since, self._offline = present, self._offline and not present
            self._samples = {name: sample for name, sample in self._samples.items() if sample[1] < math.inf}

    def _receive(self, message: Message) -> None:
        self._drop_what_may_have_changed()
        document = payloads.parse(message.payload)
        for name, point in self._points[message.topic].items():
            if message.retained and not point.on_change:
                self.gaps[name] = f"{message.topic} has only a retained message, of unknown age"
                continue
            part = payloads.pick(document, point.field)
            if part is payloads.ABSENT and isinstance(document, dict):
                if name not in self._samples:
                    self.gaps[name] = f"the messages on {message.topic} have no field {point.field}"
            elif (value := payloads.read_point(point, part)) is not None:
                self._record(name, value, math.inf if point.on_change else self.now_s())
            else:
                hint = "; name its field" if isinstance(document, dict) and not point.field else ""
                self.gaps[name] = f"the last message on {message.topic} held no usable value{hint}"
                if point.on_change:
                    self._samples.pop(name, None)

    def _receive_availability(self, message: Message) -> None:
        assert self.layout.availability
        offline = payloads.says(message.payload, self.layout.availability.offline)
        self._drop_what_may_have_changed()
        if offline:
            self._samples.clear()
        elif self._offline:
            self._absences += 1
        self._offline = offline

    def _encode_step(self, step: Step, point: str, value: float) -> tuple[str, str]:
        template = payloads.template_of(step)
        if step.value != "counter":
            raw = step.raw(point, value, self._values(step))
            template = template.replace("{value}", payloads.value_text(step, point, raw))
        return step.topic or "", template

    async def _send(self, step: Step, write: tuple[str, str]) -> bool:
        # A frozen broker would pass on, when it thaws, whatever had been sent to it meanwhile.
        if not await self._connection.is_answering():
            raise Unreachable(self._connection.problem or f"{self._connection.name} does not answer")
        topic, payload = write
        count = self._count() if step.value == "counter" else 0
        deadline = math.ceil(time.time() + DEADLINE_REPEATS * self.repeat_s)
        payload = payload.replace("{value}", str(count)).replace("{deadline}", str(deadline))
        if not self._connection.publish(topic, payload):
            raise Unreachable(self._connection.problem or f"lost {self._connection.name}")
        return True
