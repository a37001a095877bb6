"""Publishes the values of the entities that emsd works out, and carries out the commands for them."""

import asyncio
import json
import sqlite3
import time
from collections import defaultdict
from contextlib import suppress
from math import inf

from controller.integrations.figures import Figures
from controller.integrations.home_assistant.controls import Controls
from controller.integrations.home_assistant.discovery import Discovery
from controller.integrations.home_assistant.energy import EnergyCounters
from controller.integrations.home_assistant.entity import Entity
from controller.integrations.home_assistant.sensors import schedule_of, sensors_of
from controller.integrations.link import Link, is_ticking, until_set
from controller.integrations.mqtt.state import Topics, rounded
from controller.runtime.reporting.summary import Summaries, Summary
from controller.site.errors import InputError
from controller.site.links import Mqtt
from drivers.mqtt.connection import Message, MqttConnection

COUNT_EVERY_S = 0.5
SUMMARY_EVERY_S = 300.0
COMMAND_SPACING_S = 0.2
"""Each command is written to the disk. Of those that come faster for one entity, the last one counts."""
LONGEST_COMMAND_BYTES = 100
REFUSAL_STANDS_S = 60.0


class Bridge:
    def __init__(self, link: Link, settings: Mqtt, connection: MqttConnection) -> None:
        self._daemon, self._connection = link.daemon, connection
        site = self._daemon.site
        self._topics, self._counters = Topics.of(site), EnergyCounters(self._daemon)
        self._summaries = Summaries(self._daemon.store.archive)
        self._summary: Summary | None = None
        controls = list(Controls(self._daemon, settings).entities())
        self._entities = [*sensors_of(site, lambda: self._summary), *self._counters.entities(), *controls]
        self.discovery = Discovery(site, settings, connection, self._entities)
        self._controls = {self._topics.command(each.device, each.key): each for each in controls}
        self._commands: dict[str, bytes] = {}
        self._arrived = asyncio.Event()
        self._refusal, self._refused_s = "", -inf
        self.commanded_tick: int | None = None
        """The last tick before a command. The tick after it has news, which should not wait."""
        if controls:
            connection.subscribe(self._topics / "set/#", self._receive)
            link.keep_running(self._carry_out)
        link.keep_running(self._count)
        link.keep_running(self._summarise)

    def close(self) -> None:
        self._counters.save()

    @property
    def problem(self) -> str | None:
        return self._refusal if time.monotonic() - self._refused_s < REFUSAL_STANDS_S else None

    @property
    def schedule(self) -> str:
        return json.dumps(schedule_of(self._daemon.snapshot.plan, self._daemon.site.grid_name))

    async def publish(self) -> None:
        now = Figures(self._daemon.snapshot)
        self._counters.save_ahead()
        figures: defaultdict[str, dict[str, float | str | None]] = defaultdict(dict)
        for entity in self._entities:
            if entity.value:
                value = entity.value(now)
                figures[entity.device][entity.key] = value if isinstance(value, str) else rounded(value)
        for device, values in figures.items():
            self._connection.publish(self._topics.figures(device), json.dumps(values))
            await asyncio.sleep(0)

    async def _count(self) -> None:
        await asyncio.sleep(COUNT_EVERY_S)
        if self._daemon.snapshot.ticks:
            self._counters.count(Figures(self._daemon.snapshot))

    async def _summarise(self) -> None:
        if not is_ticking(self._daemon):
            await asyncio.sleep(COUNT_EVERY_S)
            return
        with suppress(sqlite3.Error):  # The store has an alarm of its own.
            self._summary = await asyncio.to_thread(self._summaries.read, self._daemon.snapshot)
        await asyncio.sleep(SUMMARY_EVERY_S)

    def _receive(self, message: Message) -> None:
        # A retained command would be carried out again at each reconnect.
        if message.topic in self._controls and message.payload and not message.retained:
            self._commands[message.topic] = message.payload[: LONGEST_COMMAND_BYTES + 1]
            self._arrived.set()

    async def _carry_out(self) -> None:
        if not self._commands:
            await until_set(self._arrived, REFUSAL_STANDS_S)
            return
        topic = next(iter(self._commands))
        self._command(self._controls[topic], self._commands.pop(topic))
        self.commanded_tick = self._daemon.snapshot.ticks
        await asyncio.sleep(COMMAND_SPACING_S)

    def _command(self, entity: Entity, payload: bytes) -> None:
        assert entity.command
        try:
            if len(payload) > LONGEST_COMMAND_BYTES:
                raise InputError(f"it is longer than {LONGEST_COMMAND_BYTES} bytes", "send only the value")
            entity.command(payload.decode(errors="replace").strip())
        except InputError as error:
            subject = " of ".join(filter(None, (entity.key, entity.device)))
            self._refusal = f"Home Assistant could not set {subject}: {' '.join(str(error).split())}"
            self._refused_s = time.monotonic()
