"""Settings of a neighbourhood, and of a site's part in its market."""

import re
from datetime import time
from pathlib import Path
from typing import Annotated, Self
from zoneinfo import ZoneInfo

from pydantic import AfterValidator, Field, model_validator

from controller.site.base import Amount, Positive, Settings
from controller.site.errors import quoted
from controller.site.links import Prefix
from drivers.mqtt.settings import MqttEndpoint

MOST_MEMBERS = 1000


def _fits_a_topic(name: str) -> str:
    if not re.fullmatch(r"\w[\w.-]{0,63}", name):
        raise ValueError(f"{quoted(name)} cannot be part of a topic; use letters, digits, '.', '-' and '_'")
    return name


MemberName = Annotated[str, AfterValidator(_fits_a_topic)]


class MarketBroker(Settings):
    mqtt: MqttEndpoint
    """The broker that the coordinator and all members share."""
    prefix: Prefix = "emsd/market"
    """What every topic of the market starts with."""


class Membership(MarketBroker):
    """The daemon trades power with its neighbours."""

    member: MemberName
    """The site's name in the coordinator's `members`."""


class Coordinator(MarketBroker):
    members: Annotated[list[MemberName], Field(min_length=2, max_length=MOST_MEMBERS)]
    timezone: ZoneInfo
    """The time zone of the market's day."""
    currency: str = "EUR"
    step_min: Annotated[int, Field(ge=1, le=60)] = 15
    clear_at: time = time(14, 30)
    """Local time at which tomorrow is cleared."""
    notice_s: Annotated[Amount, Field(le=6 * 3600)] = 900.0
    """How long after the start of a clearing its first step may begin, at the earliest."""
    reply_s: Annotated[Positive, Field(le=3600)] = 120.0
    """A member that takes longer to answer is left out of the clearing."""
    rounds: Annotated[int, Field(ge=0, le=1000)] | None = None
    """How often each member may change its bid. Defaults to a number that suits the members' count."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if len(set(self.members)) < len(self.members):
            raise ValueError("a member is listed twice; give each its own name")
        if 60 % self.step_min:
            raise ValueError(f"steps of {self.step_min} minutes do not fill an hour; use 15, 30 or 60")
        return self


class Neighbourhood(Settings):
    sites: Annotated[list[Path], Field(max_length=MOST_MEMBERS)] = []
    """The site files, for `emsd market`."""
    fee_per_kwh: Amount = 0.0
    """Paid by the buyer on top of the price, for power and for heat."""
    heat_network: dict[str, Amount] = {}
    """The sites that are linked for heat, by name, each with the kW that its link carries either way."""
    coordinator: Coordinator | None = None
    """The settings of `emsd coordinate`."""
