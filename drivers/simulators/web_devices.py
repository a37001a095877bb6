"""The simulated devices behind a web server."""

import json
import math
from abc import abstractmethod
from collections.abc import Container, Hashable
from datetime import UTC, datetime
from typing import Any, NamedTuple
from urllib.parse import unquote

from drivers.http.device import place_of, template_of
from drivers.mqtt import payloads
from drivers.points import SWITCHES, Point, Raw, Step
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide
from drivers.simulators.text import TextDevice, as_text


class Asked(NamedTuple):
    method: str
    path: str
    body: str


class WebDevice(TextDevice):
    def __init__(self, device: DeviceSettings, plant: PlantSide) -> None:
        super().__init__(device, plant, device.layout)
        self._steps = self.layout.steps()
        self._heard: dict[Hashable, Asked] = {}
        self._solve()

    @abstractmethod
    def _points_in(self, asked: Asked) -> dict[str, Point]:
        """Return the points that the reply to a request holds."""

    @abstractmethod
    def _value_in(self, step: Step, asked: Asked) -> Raw | None:
        """Return the value that a request sets in this step's form, and "" if the form has none."""

    @abstractmethod
    def _target(self, step: Step) -> Hashable: ...

    def knows(self, asked: Asked) -> bool:
        return bool(self._points_in(asked) or self._targets_of(asked))

    def answer(self, asked: Asked, document: Any) -> Any:
        """Take what the request sets, and return the document with this device's values added."""
        if targets := self._targets_of(asked):
            self._heard |= dict.fromkeys(targets, asked)
            self._take_write(lambda step: self._target(step) in targets)
            return document
        known = {name: point for name, point in self._points_in(asked).items() if name in self.values}
        return self.fill(document, known)

    def _targets_of(self, asked: Asked) -> set[Hashable]:
        return {self._target(step) for step in self._steps if self._value_in(step, asked) is not None}

    def _held(self, step: Step) -> Raw | None:
        asked = self._heard.get(self._target(step))
        return asked and self._value_in(step, asked)

    def _show(self, supplied: Container[str] | None = None) -> None:
        """Do nothing, as values are looked up when they are asked for."""


class PathDevice(WebDevice):
    def _points_in(self, asked: Asked) -> dict[str, Point]:
        return {
            name: point
            for name, point in self._measured.items()
            if (unquote(point.path or ""), point.payload or "") == (asked.path, asked.body)
        }

    def _value_in(self, step: Step, asked: Asked) -> Raw | None:
        method, path, body = template_of(step)
        template = f"{method} {unquote(path)} {body or ''}".strip()
        return payloads.value_in(step, " ".join(asked), template)

    def _target(self, step: Step) -> Hashable:
        return place_of(step)


class EntityDevice(WebDevice):
    """Its entities have no units, so they count in emsd's or as the point's `scale` says."""

    def knows(self, asked: Asked) -> bool:
        return super().knows(asked) or any(asked.path == f"/api/states/{it.entity}" for it in self._steps)

    def answer(self, asked: Asked, document: Any) -> Any:
        if asked.method != "GET":
            super().answer(asked, None)
            return []
        now = datetime.now(UTC).isoformat()
        state = document or {"state": "unknown", "attributes": {}, "last_updated": now, "last_reported": now}
        for name, point in self._points_in(asked).items():
            if name in self.values and point.field:
                state["attributes"] = self.fill(state["attributes"], {name: point})
            elif name in self.values:
                state["state"] = self._state(name, point)
        return {"entity_id": asked.path.rpartition("/")[2]} | state

    def _state(self, name: str, point: Point) -> str:
        beside = {n: it for n, it in self._measured.items() if it.entity == point.entity and n in self.values}
        raw = self._raw(name, point, beside)
        if isinstance(raw, float) and math.isnan(raw):
            return "unavailable"
        return ("on" if raw else "off") if name in SWITCHES and not point.map else as_text(raw)

    def _points_in(self, asked: Asked) -> dict[str, Point]:
        return {name: it for name, it in self._measured.items() if asked.path == f"/api/states/{it.entity}"}

    def _value_in(self, step: Step, asked: Asked) -> Raw | None:
        data, service = payloads.parse(asked.body.encode()), asked.path.removeprefix("/api/services/")
        if not isinstance(data, dict) or data.pop("entity_id", None) != step.entity:
            return None
        if step.service:
            if service != step.service.replace(".", "/"):
                return None
            rest = "{" + asked.body.partition(json.dumps(step.entity))[2].lstrip(", ")
            return payloads.value_in(step, rest, "{" + (step.payload or "{}").strip()[1:].lstrip())
        if service.endswith(("/turn_on", "/turn_off")):
            word = service.rpartition("_")[2]
            return word if word in step.map else float(word == "on")
        return payloads.as_raw(data.get("value", data.get("option")), mapped=bool(step.map))

    def _target(self, step: Step) -> Hashable:
        return step.entity
