"""Events that arrive over MQTT."""

import asyncio
import time
from collections import deque
from collections.abc import Mapping
from math import inf
from typing import Any

from controller.integrations.event_store import Entry, EventError, EventStore
from controller.integrations.link import Link, until_set
from controller.integrations.openadr.reading import Terms
from controller.site.errors import quoted
from drivers.mqtt.connection import Message, MqttConnection
from drivers.mqtt.payloads import MAX_BYTES, parse
from drivers.points import spelled

MOST_UNREAD = 200
MOST_REFUSALS = 20
REFUSAL_STANDS_S = 3600.0


class Inbox:
    """One event for each topic under `topic`. On `topic` itself, the ids tell them apart."""

    def __init__(self, link: Link, connection: MqttConnection, topic: str) -> None:
        self._topic, self._clock = topic, link.daemon.clock
        self._store = EventStore(link, "mqtt", Terms.of(link.daemon.site))
        self._unread: deque[Message] = deque()
        self._arrived = asyncio.Event()
        self._refusals: dict[str, tuple[str, float]] = {}
        connection.subscribe(f"{topic}/#", self._receive)
        link.keep_running(self._read)

    def problems(self) -> Mapping[str, str]:
        return self._store.problems() | {
            f"event:mqtt:refused:{name}": f"an event on {quoted(name, 120)} was refused: {cause}"
            for name, (cause, at_s) in self._refusals.items()
            if time.monotonic() - at_s < REFUSAL_STANDS_S
        }

    def _receive(self, message: Message) -> None:
        if len(message.payload) > MAX_BYTES:
            self._refuse(message.topic, f"it is larger than {MAX_BYTES // 1000} kB")
        elif len(self._unread) >= MOST_UNREAD:
            self._refuse(self._topic, f"more than {MOST_UNREAD} messages came at once")
        else:
            self._unread.append(message)
            self._arrived.set()

    async def _read(self) -> None:
        while self._unread:
            message = self._unread.popleft()
            try:
                await self._take(message)
                self._refusals.pop(message.topic, None)
            except EventError as error:
                self._refuse(message.topic, str(error))
        await until_set(self._arrived, REFUSAL_STANDS_S)

    async def _take(self, message: Message) -> None:
        store, name = self._store, message.topic[len(self._topic) + 1 :]
        if not message.payload:
            for event_id in [key for key, entry in store.entries.items() if entry.topic == message.topic]:
                store.withdraw(event_id)
            return
        document, is_deleted = _unwrapped(parse(message.payload))
        event_id = name or spelled(document.get("id", "event"))
        if is_deleted:
            store.withdraw(event_id)
        elif not self._is_duplicate(event_id, document, message.retained):
            entry = Entry(document, self._clock.time(), message.topic)
            timeline = await store.read(event_id, entry)
            if message.retained and timeline.counts_from_arrival:
                raise EventError("it is retained, so nobody knows when it began; give it a start or an end")
            store.put(event_id, entry, timeline)

    def _is_duplicate(self, event_id: str, document: dict[str, Any], retained: bool) -> bool:
        """Tell a repeat. An event that counts from its arrival starts anew when its sender repeats it."""
        if not self._store.knows(event_id, document):
            return False
        timeline = self._store.timelines[event_id]
        return retained or not (timeline.counts_from_arrival or timeline.withdrawn_s < inf)

    def _refuse(self, topic: str, cause: str) -> None:
        self._refusals[topic] = cause, time.monotonic()
        if len(self._refusals) > MOST_REFUSALS:
            del self._refusals[next(iter(self._refusals))]


def _unwrapped(document: Any) -> tuple[dict[str, Any], bool]:
    """Return the event, also from within an OpenADR notification, and whether it was deleted."""
    if not isinstance(document, dict):
        raise EventError("it is not a JSON object")
    if isinstance(document.get("object"), dict):
        return document["object"], document.get("operation") == "DELETE"
    return document, False
