"""Keeps the active alarms: what is wrong now, and since when."""

import logging
from collections.abc import Callable, Collection, Mapping
from dataclasses import dataclass

from controller.runtime.alarm_catalogue import with_subject

# A flapping device raises one alarm, not one every second.
CLEAR_AFTER_S = 3.0

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Alarm:
    key: str
    message: str
    since_s: float


class Alarms:
    def __init__(self) -> None:
        self.active: Mapping[str, Alarm] = {}
        """Replaced, never changed, so that any thread may read it."""
        self.listeners: list[Callable[[Alarm, bool], None]] = []
        """Each is called with an alarm and whether it was raised or cleared, and must not block."""
        self._seen_s: dict[str, float] = {}

    def carry(self, alarms: Collection[Alarm], hold_s: Mapping[str, float], clock_s: float) -> None:
        """Take over alarms without announcing them. Each stands for its `hold_s`, or until it is raised."""
        self.active = {alarm.key: alarm for alarm in alarms}
        self._seen_s = {key: clock_s + hold_s.get(key, 0.0) for key in self.active}

    def update(self, messages: Mapping[str, str], time_s: float, clock_s: float) -> None:
        messages = {key: with_subject(key, message) for key, message in messages.items()}
        self._seen_s |= dict.fromkeys(messages, clock_s)
        raised = [Alarm(key, message, time_s) for key, message in messages.items() if key not in self.active]
        cleared = [alarm for key, alarm in self.active.items() if clock_s - self._seen_s[key] > CLEAR_AFTER_S]
        kept = [
            Alarm(key, messages.get(key, alarm.message), alarm.since_s)
            for key, alarm in self.active.items()
            if alarm not in cleared
        ]
        self.active = {alarm.key: alarm for alarm in kept + raised}
        for alarm in cleared:
            del self._seen_s[alarm.key]
            log.info("Cleared: %s", alarm.message)
        for alarm in raised:
            log.warning("Alarm: %s", alarm.message)
        for listener in self.listeners:
            for alarm in cleared + raised:
                listener(alarm, alarm in raised)
