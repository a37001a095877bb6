"""The link to the site's own broker. A dry run listens there for events, and publishes nothing."""

import asyncio
import json
import sqlite3
import time
from collections.abc import Mapping
from functools import partial
from itertools import groupby
from math import inf, nextafter
from typing import TYPE_CHECKING

from controller.integrations.link import Link, is_ticking, load_memo, remember, until_set
from controller.integrations.mqtt.state import Topics, alarm_list, device_states, site_state
from controller.integrations.outbox import Outbox
from controller.runtime.database import Entry
from controller.series.feeds.replies import FeedError
from controller.site.links import Mqtt
from drivers.mqtt.connection import KEEPALIVE_S, MqttConnection, Will
from drivers.times import utc_stamp

if TYPE_CHECKING:
    from controller.integrations.home_assistant.bridge import Bridge
    from controller.integrations.mqtt.inbox import Inbox

PATIENCE_S = 15.0
"""A broker that restarts is no alarm."""
LOOK_EVERY_S = 1.0
CONFIRM_S = 3 * KEEPALIVE_S


class BrokerLink(Link):
    def __init__(self, settings: Mqtt) -> None:
        super().__init__("mqtt")
        self._settings = settings
        self._bridge: Bridge | None = None
        self._inbox: Inbox | None = None
        self._outbox: Outbox | None = None
        self._reconnected = asyncio.Event()
        self._published_s, self._connected_s = -inf, time.monotonic()
        self._retained: dict[str, str] = {}

    async def open(self) -> None:
        site, dry_run = self.daemon.site, self.daemon.dry_run
        self._topics = Topics.of(site)
        will = None if dry_run else Will(self._topics / "availability", "offline")
        self._connection = MqttConnection(self._settings, will=will, on_connect=self._on_connect)
        if site.events.mqtt:
            from controller.integrations.mqtt.inbox import Inbox

            self._inbox = Inbox(self, self._connection, self._topics / "events")
        if self._settings.home_assistant and not dry_run:
            from controller.integrations.home_assistant.bridge import Bridge

            self._bridge = Bridge(self, self._settings, self._connection)
        if not dry_run:
            self._outbox = Outbox(self, partial(self._send_confirmed, "alarm"))
            reported_s = load_memo(self.daemon, "reported:mqtt")
            self._note_reported(self.daemon.clock.time() if reported_s is None else reported_s)
            self.keep_running(self._publish_state)
            self.keep_running(self._publish_reports)
        await self._connection.start()

    async def close(self) -> None:
        if self._bridge:
            self._bridge.close()
        if self._outbox:
            self._outbox.close()
            self._connection.publish(self._topics / "availability", "offline", retain=True)
        await self._connection.stop()

    def problems(self) -> Mapping[str, str]:
        if self._connection.connected:
            self._connected_s = time.monotonic()
        is_away = time.monotonic() - self._connected_s > PATIENCE_S
        self.set_problem("send", self._connection.problem if is_away else None)
        self.set_problem("command", self._bridge.problem if self._bridge else None)
        return {**super().problems(), **(self._inbox.problems() if self._inbox else {})}

    def _on_connect(self) -> None:
        self._retained, self._published_s = {}, -inf
        self._reconnected.set()
        if self._bridge:
            self._bridge.discovery.is_due = True

    async def _publish_state(self) -> None:
        await until_set(self._reconnected, min(LOOK_EVERY_S, self._settings.every_s))
        if not self._connection.connected:
            return
        if (bridge := self._bridge) and bridge.discovery.is_due:
            bridge.discovery.announce()
            self._published_s = -inf  # On the next round, when Home Assistant has subscribed.
            return
        if not is_ticking(self.daemon):
            self._retain("availability", "offline")
            return
        snapshot, publish = self.daemon.snapshot, self._connection.publish
        self._retain("alarms", json.dumps(alarm_list(snapshot)))
        if bridge and bridge.commanded_tick is not None and bridge.commanded_tick < snapshot.ticks:
            bridge.commanded_tick, self._published_s = None, -inf
        if time.monotonic() - self._published_s >= self._settings.every_s:
            self._published_s = time.monotonic()
            # Said again each time: the will of a connection from before a power cut may come late.
            self._retained.pop("availability", None)
            self._retain("availability", "online")
            publish(self._topics / "state", json.dumps(site_state(snapshot)))
            for device_id, state in device_states(snapshot).items():
                publish(self._topics.device(device_id), json.dumps(state))
                await asyncio.sleep(0)
            if bridge:
                self._retain("plan", bridge.schedule)
                await bridge.publish()

    def _retain(self, name: str, payload: str) -> None:
        if self._retained.get(name) != payload:
            self._retained[name] = payload
            self._connection.publish(self._topics / name, payload, retain=True)

    async def _send_confirmed(self, name: str, message: object) -> None:
        """Send a message. It has arrived if the connection is the same when a later one has come back."""
        connection = self._connection
        while not connection.connected:
            await asyncio.sleep(LOOK_EVERY_S)
        count = connection.connections
        if connection.publish(self._topics / name, json.dumps(message)):
            await connection.round_trip(CONFIRM_S)
            if connection.connected and connection.connections == count:
                return
        raise FeedError(f"lost {connection.name}")

    async def _publish_reports(self) -> None:
        """Send the reports of finished events, with the journal as the queue."""
        await asyncio.sleep(self._settings.every_s)
        if self._reported_s > (now_s := self.daemon.clock.time()):  # The clock was set back.
            self._note_reported(now_s)
        journal = self.daemon.store.archive.journal("event", nextafter(self._reported_s, inf))
        try:
            finished: list[Entry] = await asyncio.to_thread(list, journal)
            for time_s, entries in groupby(finished, lambda entry: entry.time_s):
                for entry in entries:
                    await self._send_confirmed("report", _report(entry))
                self._note_reported(time_s)
        except (FeedError, sqlite3.Error):  # Both have an alarm of their own.
            return

    def _note_reported(self, time_s: float) -> None:
        self._reported_s = time_s
        remember(self.daemon, "reported:mqtt", time_s)


def _report(entry: Entry) -> dict[str, object]:
    details = dict(entry.details)
    start_s, end_s = details.pop("start_s"), min(details.pop("end_s"), entry.time_s)
    figures = {key: round(value, 4) if isinstance(value, float) else value for key, value in details.items()}
    return figures | {"start": utc_stamp(start_s), "end": utc_stamp(end_s)}
