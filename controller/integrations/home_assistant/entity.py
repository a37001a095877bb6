"""Describes an entity whose value emsd works out."""

import hashlib
import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from controller.integrations.figures import Figures

Config = dict[str, Any]
SITE = ""
POWER_KW: Config = {"device_class": "power", "unit_of_measurement": "kW", "state_class": "measurement"}


@dataclass(frozen=True)
class Entity:
    device: str
    """A device's id, or `SITE`."""
    key: str
    """Goes into templates, which Home Assistant runs, so a user's text must pass `identifier` first."""
    config: Config
    value: Callable[[Figures], float | str | None] | None
    component: str = "sensor"
    command: Callable[[str], None] | None = None
    """Takes a payload, and raises `InputError` to refuse it."""


def identifier(name: str) -> str:
    """Keep only the signs that discovery allows. The digest keeps apart names that differ in the others."""
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()[:8]
    return f"{re.sub(r'[^A-Za-z0-9]+', '_', name)[:60].strip('_')}_{digest}".lstrip("_")
