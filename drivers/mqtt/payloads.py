"""Messages to values and back. Driver and simulator share this."""

import json
import math
import re
from collections.abc import Iterable
from typing import Any

from drivers.points import LIMITS, Point, Raw, Step, spelled

MAX_BYTES = 256_000
SWITCH_WORDS = {"true": 1.0, "on": 1.0, "false": 0.0, "off": 0.0}
NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?", re.ASCII)
ABSENT = object()


def parse(payload: bytes) -> Any:
    """Return the payload as JSON if it is that, else as text, and None if it is too large."""
    if len(payload) > MAX_BYTES:
        return None
    text = payload.decode("utf-8-sig", "replace").strip("\0 \t\r\n")
    try:
        return json.loads(text, parse_int=float)
    except (ValueError, RecursionError):
        return text


def pick(document: Any, path: str | None) -> Any:
    """Return the part that a dotted path names, or ABSENT. A key may itself hold dots."""
    if path is None:
        return document
    if isinstance(document, list):
        document = {str(index): item for index, item in enumerate(document)}
    if not isinstance(document, dict):
        return ABSENT
    if path in document:
        return document[path]
    for key in document:
        if path.startswith(f"{key}.") and (part := pick(document[key], path[len(key) + 1 :])) is not ABSENT:
            return part
    return ABSENT


def as_raw(part: Any, *, mapped: bool) -> Raw | None:
    """Return a number where the part spells one, else its text."""
    if isinstance(part, list):
        numbers = [item for item in part if isinstance(item, float)]
        return sum(numbers) if part and len(numbers) == len(part) else None
    if isinstance(part, float):
        return part
    if not isinstance(part, bool | str):
        return None
    text = spelled(part).strip()
    if NUMBER.fullmatch(text):
        return float(text)
    return text if mapped else SWITCH_WORDS.get(text.casefold())


def read_point(point: Point, part: Any) -> float | None:
    raw = as_raw(part, mapped=bool(point.map))
    return None if raw is None else point.value(raw)


def says(payload: bytes, words: Iterable[str]) -> bool:
    """Say whether the message is one of the words, in any case, or JSON with nothing else in it."""
    document = parse(payload)
    if isinstance(document, dict) and len(document) == 1:
        [document] = document.values()
    spellings = {payload.decode(errors="replace").strip().casefold(), spelled(document).casefold()}
    return any(word.casefold() in spellings for word in words)


def number_text(raw: Raw) -> str:
    """Write a number without an exponent, which small devices do not parse."""
    return raw if isinstance(raw, str) else f"{round(raw, 6) + 0.0:.6f}".rstrip("0").rstrip(".")


def value_text(step: Step, point: str, raw: Raw) -> str:
    """Return what stands for `{value}`, with the step's decimals. A limit is rounded down."""
    if isinstance(raw, str) or step.decimals == 6:
        return number_text(raw)
    units = raw * 10**step.decimals
    is_limit = point in LIMITS and step.carries_setpoint
    return number_text((math.trunc(round(units, 6)) if is_limit else round(units)) / 10**step.decimals)


def template_of(step: Step) -> str:
    return "{value}" if step.payload is None else step.payload


def value_in(step: Step, payload: str, template: str = "") -> Raw | None:
    """Return the raw value in a message that fits the template, or "" if the template has none."""
    pattern = re.escape(template or template_of(step)).replace(r"\{deadline\}", r"\d+")
    pattern = pattern.replace(r"\{value\}", "(?P<value>.+?)", 1).replace(r"\{value\}", "(?P=value)")
    if not (found := re.fullmatch(pattern, payload.strip())):
        return None
    return as_raw(found["value"], mapped=bool(step.map)) if found.groups() else ""
