"""A connection to a broker that comes back by itself and never sends anything late."""

import asyncio
import logging
import secrets
import socket
import sys
from collections import defaultdict
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from paho.mqtt import client as paho
from paho.mqtt.enums import CallbackAPIVersion
from paho.mqtt.reasoncodes import ReasonCode

from drivers.mqtt.settings import MqttEndpoint

KEEPALIVE_S = 5
MAX_RECONNECT_S = 4
ANSWER_S = 2.0
UNACKNOWLEDGED_MS = 5000
"""After this the kernel gives up, rather than deliver an old setpoint once the network is back."""

log = logging.getLogger(__name__)


class Message(NamedTuple):
    topic: str
    payload: bytes
    retained: bool
    """True for a message that the broker had stored, whose age nobody knows."""


class Will(NamedTuple):
    """Published, retained, by the broker when the connection breaks."""

    topic: str
    payload: str


class MqttConnection:
    """All methods and callbacks belong to the event loop that calls `start`."""

    def __init__(
        self,
        endpoint: MqttEndpoint,
        *,
        will: Will | None = None,
        on_connect: Callable[[], None] | None = None,
    ) -> None:
        self.name = "the broker at {}:{}".format(*endpoint.address)
        self.problem: str | None = f"not yet connected to {self.name}"
        self.has_failed = False
        """True if the last attempt to connect went wrong."""
        self.connections = 0
        self._endpoint, self._on_connect = endpoint, on_connect
        self._callbacks: defaultdict[str, list[Callable[[Message], None]]] = defaultdict(list)
        self._changed = asyncio.Event()
        self._stopped = False
        self._id = f"emsd-{secrets.token_hex(8)}"
        self._echoes: dict[bytes, asyncio.Future[None]] = {}
        self._probe: asyncio.Future[bool] | None = None
        self._client = client = paho.Client(CallbackAPIVersion.VERSION2, self._id)
        if endpoint.username:
            password = endpoint.password.get_secret_value() if endpoint.password else None
            client.username_pw_set(endpoint.username, password)
        if endpoint.tls:
            client.tls_set_context(endpoint.tls.context())
        if will:
            client.will_set(will.topic, will.payload, retain=True)
        client.reconnect_delay_set(1, MAX_RECONNECT_S)
        client.on_socket_open = _tune_socket
        client.on_connect = self._answered
        client.on_connect_fail = self._failed
        client.on_disconnect = lambda *_: self._call(self._hung_up)
        client.on_unsubscribe = lambda *_: self._call(self._end_probe, True)
        client.on_message = lambda _, __, message: self._call(self._dispatch, message)

    @property
    def connected(self) -> bool:
        return self.problem is None

    async def start(self) -> None:
        """Begin to connect in the background, and return at once."""
        self._loop = asyncio.get_running_loop()
        self._client.connect_async(*self._endpoint.address, keepalive=KEEPALIVE_S)
        self._client.loop_start()

    async def stop(self) -> None:
        """Send what has been published, and then disconnect without the last will."""
        self._stopped = True
        self._client.disconnect()
        await self._until(lambda: not self.connected, timeout_s=2.0)

    async def wait_connected(self, timeout_s: float) -> bool:
        await self._until(lambda: self.connected or self.has_failed, timeout_s)
        return self.connected

    def subscribe(self, topic: str, callback: Callable[[Message], None]) -> None:
        """Subscribe to a topic, also after each reconnect. It may have wildcards."""
        self._callbacks[topic].append(callback)
        if self.connected:
            self._client.subscribe(topic)

    def publish(self, topic: str, payload: str | bytes, *, retain: bool = False) -> bool:
        """Publish at most once. While the broker is away, drop the message and return False."""
        return (
            self.connected and self._client.publish(topic, payload, retain=retain).rc == paho.MQTT_ERR_SUCCESS
        )

    async def is_answering(self) -> bool:
        """Say whether the broker answers now. It asks by unsubscribing, which needs no permission."""
        if not self.connected:
            return False
        if not (probe := self._probe):
            self._probe = probe = self._loop.create_future()
            self._client.unsubscribe(f"emsd/probe/{self._id}")
        await asyncio.wait([probe], timeout=ANSWER_S)
        return probe.done() and probe.result()

    async def round_trip(self, timeout_s: float) -> None:
        """Wait until the broker has passed on what was published before, by and to this client."""
        topic, token = f"emsd/sync/{self._id}", secrets.token_hex(4).encode()
        if topic not in self._callbacks:
            self.subscribe(topic, self._echoed)
        self._echoes[token] = echo = self._loop.create_future()
        try:
            if self.publish(topic, token):
                await asyncio.wait([echo], timeout=timeout_s)
        finally:
            self._echoes.pop(token, None)

    def _end_probe(self, answered: bool) -> None:
        if self._probe:
            self._probe.set_result(answered)
            self._probe = None

    def _echoed(self, message: Message) -> None:
        if echo := self._echoes.pop(message.payload, None):
            echo.set_result(None)

    async def _until(self, condition: Callable[[], bool], timeout_s: float) -> None:
        with suppress(TimeoutError):
            async with asyncio.timeout(timeout_s):
                while not condition():
                    self._changed.clear()
                    await self._changed.wait()

    def _set_up(self) -> None:
        self.problem, self.has_failed = None, False
        self.connections += 1
        self._changed.set()
        if self._callbacks:
            self._client.subscribe([(topic, 0) for topic in self._callbacks])
        if self._on_connect:
            self._on_connect()

    def _hung_up(self) -> None:
        if self.connected:
            self._set_down(f"lost {self.name}")
        elif not self.has_failed:
            self._set_down(f"{self.name} hung up; check its port, and whether it wants tls")

    def _set_down(self, problem: str) -> None:
        self.problem, self.has_failed = problem, True
        self._changed.set()
        self._end_probe(False)
        while self._echoes:
            self._echoes.popitem()[1].set_result(None)

    def _dispatch(self, received: paho.MQTTMessage) -> None:
        message = Message(received.topic, bytes(received.payload), received.retain)
        wildcards = [each for each in self._callbacks if "#" in each or "+" in each]
        for topic in (
            message.topic,
            *(each for each in wildcards if paho.topic_matches_sub(each, message.topic)),
        ):
            for callback in self._callbacks.get(topic, ()):
                try:
                    callback(message)
                except Exception:
                    log.exception("A message on %r could not be handled", message.topic)

    # What follows runs on paho's thread.

    def _call(self, function: Callable[..., None], *arguments: object) -> None:
        try:
            self._loop.call_soon_threadsafe(function, *arguments)
        except RuntimeError:  # The loop has closed.
            self._client.loop_stop()

    def _answered(self, client: paho.Client, _: Any, __: Any, reason: ReasonCode, ___: Any) -> None:
        if self._stopped:
            client.disconnect()
        elif reason.is_failure:
            self._call(self._set_down, f"{self.name} refused the connection: {reason}")
        else:
            self._call(self._set_up)

    def _failed(self, client: paho.Client, _: Any) -> None:
        if self._stopped:
            client.loop_stop()
        error = sys.exception()
        reason = getattr(error, "verify_message", None) or getattr(error, "strerror", None) or error
        self._call(self._set_down, f"cannot reach {self.name}: {reason}")


def _tune_socket(_: paho.Client, __: Any, connection: Any) -> None:
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    if hasattr(socket, "TCP_USER_TIMEOUT"):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_USER_TIMEOUT, UNACKNOWLEDGED_MS)
