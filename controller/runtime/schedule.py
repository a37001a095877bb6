"""When plans are made. The daemon hands these triggers to APScheduler; a simulated clock polls them."""

from datetime import UTC, datetime
from typing import Literal

from apscheduler.triggers.base import BaseTrigger
from apscheduler.triggers.cron import CronTrigger
from apscheduler.triggers.interval import IntervalTrigger

from controller.site.model import Site

Trigger = Literal["day-ahead", "re-optimisation"]


def triggers(site: Site) -> dict[Trigger, BaseTrigger]:
    at = site.planning.day_ahead_at
    # Counted from a local midnight, so that half-hour zones also replan on their own full hours.
    midnight = datetime(2000, 1, 1, tzinfo=site.timezone).astimezone(UTC)
    return {
        "day-ahead": CronTrigger(hour=at.hour, minute=at.minute, timezone=site.timezone),
        "re-optimisation": IntervalTrigger(
            minutes=site.planning.replan_min, start_date=midnight, timezone=UTC
        ),
    }


class PolledSchedule:
    def __init__(self, site: Site, start_s: float) -> None:
        self._triggers = triggers(site)
        self._next_s = {occasion: self._after(occasion, start_s) for occasion in self._triggers}

    def due(self, time_s: float) -> list[Trigger]:
        due = [occasion for occasion, next_s in self._next_s.items() if next_s <= time_s]
        for occasion in due:
            self._next_s[occasion] = self._after(occasion, time_s)
        return due

    def _after(self, occasion: Trigger, time_s: float) -> float:
        moment = self._triggers[occasion].get_next_fire_time(None, datetime.fromtimestamp(time_s + 1, UTC))
        return float(moment.timestamp())
