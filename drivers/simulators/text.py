"""A simulated device whose values travel as text or JSON."""

import json
import math
from abc import ABC
from collections.abc import Mapping
from typing import Any

from drivers.mqtt import payloads
from drivers.points import SWITCHES, Point, Raw, Step, spelled
from drivers.simulators.device import ProfiledDevice, enumerated


class TextDevice(ProfiledDevice, ABC):
    def fill(self, document: Any, points: Mapping[str, Point]) -> Any:
        """Return the document with the points' values in their fields, or the value of one that has none."""
        for name, point in points.items():
            raw = self._raw(name, point, points)
            if point.field is None:
                return raw
            *parents, key = point.field.split(".")
            document = branch = document if isinstance(document, dict) else {}
            for parent in parents:
                branch = branch.setdefault(parent, {})
            is_boolean = name in SWITCHES and not (point.map or point.bits) and raw in (0, 1)
            branch[key] = bool(raw) if is_boolean else raw
        return document

    def _raw(self, name: str, point: Point, points: Mapping[str, Point]) -> Raw:
        if not math.isfinite(value := self._shown(name)):
            return math.nan
        beside = {other: each for other, each in points.items() if each.field == point.field}
        if point.bits:
            fields = {other: each for other, each in beside.items() if each.bits}
            return sum(round(self.values[other]) << each.bits[0] for other, each in fields.items())
        if point.map:
            raw = enumerated(beside, self.values)
            return int(raw) if raw.isdecimal() else raw
        return round((value - point.offset) / point.scale, 6)

    def _holds(self, step: Step, point: str, value: float) -> bool:
        if (held := self._held(step)) is None:
            return False
        expected = payloads.value_text(step, point, step.raw(point, value, self.values))
        return held == "" or step.value == "counter" or spelled(held) == expected


def as_text(document: Any) -> str:
    return payloads.number_text(document) if isinstance(document, float | int | str) else json.dumps(document)
