"""A device whose points are entities of Home Assistant, through its REST API."""

import json
import math
from collections.abc import Mapping
from datetime import datetime
from email.utils import parsedate_to_datetime
from typing import Any

from drivers.driver import DeviceError, Timing, Unreachable
from drivers.http.client import Reply, Request, WebClient
from drivers.http.device import HttpDriver, WebWrite
from drivers.mqtt import payloads
from drivers.points import LIMITS, Location, Point, Step
from drivers.profile_checks import SWITCH_DOMAINS
from drivers.settings import DeviceSettings
from drivers.times import DAY_S

NO_STATE = ("unavailable", "unknown")
UNITS = {
    "mW": (1e-6, 0.0),
    "W": (1e-3, 0.0),
    "kW": (1.0, 0.0),
    "MW": (1e3, 0.0),
    "Wh": (1e-3, 0.0),
    "kWh": (1.0, 0.0),
    "MWh": (1e3, 0.0),
    "mA": (1e-3, 0.0),
    "A": (1.0, 0.0),
    "%": (0.01, 0.0),
    "°C": (1.0, 0.0),
    "°F": (5 / 9, -160 / 9),
    "K": (1.0, -273.15),
}
"""The scale and offset that turn an entity's unit into emsd's."""
FLOW_UNITS = ("mW", "W", "kW", "MW", "mA", "A")


def in_unit(place: Location, unit: object) -> dict[str, float]:
    """Return the scale and offset for an entity's unit, unless the point has more than a sign of its own."""
    if abs(place.scale) != 1 or place.offset or place.map or not isinstance(unit, str) or unit not in UNITS:
        return {}
    scale, offset = UNITS[unit]
    return {"scale": place.scale * scale, "offset": place.scale * offset}


class HomeAssistantDriver(HttpDriver):
    """Reads each entity's state. Those that are only set are read too, for their unit, range and presence."""

    def __init__(self, device: DeviceSettings, timing: Timing, client: WebClient) -> None:
        super().__init__(device, timing, client)
        self._states: dict[str, dict[str, Any]] = {}
        self._no_templates_until_s = -math.inf

    def _requests(self) -> dict[Request, dict[str, Point]]:
        numbers = (step for step in self.layout.steps() if not step.service)
        return {self._request_for(step): {} for step in numbers} | super()._requests()

    def _request_for(self, point: Location) -> Request:
        return Request("GET", f"/api/states/{point.entity}")

    async def _take(self, request: Request, reply: Reply, points: Mapping[str, Point], at_s: float) -> None:
        state, entity = payloads.parse(reply.content), request.path.rpartition("/")[2]
        if not (isinstance(state, dict) and isinstance(state.get("attributes"), dict) and "state" in state):
            raise DeviceError(f"the reply to {request} is not a state of Home Assistant")
        if self._states.get(entity, {}).get("state") == "unavailable" and state["state"] != "unavailable":
            self._absences += 1
        self._states[entity] = state
        if state["state"] == "unavailable":
            raise DeviceError(f"{entity} is unavailable")
        for name, point in points.items():
            part = payloads.pick(state["attributes"], point.field) if point.field else state["state"]
            unit = None if point.field else state["attributes"].get("unit_of_measurement")
            converted = point.model_copy(update=in_unit(point, unit))
            if part in NO_STATE or (value := payloads.read_point(converted, part)) is None:
                self.gaps[name] = f"{entity} holds no usable value"
                continue
            # A power that is not reported again has stopped being measured. Zero, or a state, may just hold.
            ages = unit in FLOW_UNITS and value != 0 and entity.startswith("sensor.") and not point.on_change
            age_s = await self._age_s(entity, reply) if ages and not name.endswith("max_kw") else 0.0
            self._record(name, value, at_s - age_s)
            if age_s > self.stale_after_s:
                remedy = "raise stale_after_s, or set on_change"
                self.gaps[name] = f"{entity} was last reported {age_s:.0f} s ago; {remedy}"

    async def _age_s(self, entity: str, reply: Reply) -> float:
        """Return how long ago the entity was reported. A state's own time may be that of its last change."""
        age_s = _stated_age_s(self._states[entity], reply.date)
        if age_s < 1 or self.now_s() < self._no_templates_until_s:
            return age_s
        template = f"{{{{ (now() - states['{entity}'].last_reported).total_seconds() }}}}"
        try:
            reply = await self._client.request(
                Request("POST", "/api/template", json.dumps({"template": template}))
            )
        except Unreachable:
            raise
        except DeviceError:
            # Only an administrator may ask, and Home Assistant bans a client that is refused too often.
            self._no_templates_until_s = self.now_s() + DAY_S
            return age_s
        told_s = payloads.parse(reply.content)
        return told_s if isinstance(told_s, float) and 0 <= told_s < age_s else age_s

    def _encode_step(self, step: Step, point: str, value: float) -> WebWrite:
        entity = step.entity or ""
        domain, service = entity.partition(".")[0], step.service
        if service:
            body = (step.payload or "{}").replace("{value}", self._value_text(step, point, value))
        elif (state := self._states.get(entity, {"state": "unavailable"}))["state"] == "unavailable":
            # Home Assistant would accept the call, and do nothing.
            raise KeyError(f"{entity} as available")
        elif domain in SWITCH_DOMAINS:
            is_on = payloads.as_raw(self._value_text(step, point, value), mapped=False)
            service, body = f"{domain}.turn_{'on' if is_on else 'off'}", "{}"
        elif "select" in domain:
            option = self._value_text(step, point, value)
            service, body = f"{domain}.select_option", json.dumps({"option": option})
        else:
            service, body = f"{domain}.set_value", f'{{"value": {self._number(step, point, value, state)}}}'
        rest = body.strip().removeprefix("{").lstrip()
        body = f'{{"entity_id": "{entity}"{"" if rest.startswith("}") else ", "}{rest}'
        return entity, Request("POST", f"/api/services/{service.replace('.', '/')}", body)

    def _number(self, step: Step, point: str, value: float, state: Mapping[str, Any]) -> str:
        """Return the value in the entity's unit and within its range, beyond which a call is refused."""
        attributes = state["attributes"]
        if not step.percent_of and step.carries_setpoint and attributes.get("unit_of_measurement") != "%":
            step = step.model_copy(update=in_unit(step, attributes.get("unit_of_measurement")))
        if step.value == "counter" or isinstance(raw := step.raw(point, value, self._values(step)), str):
            return self._value_text(step, point, value)
        low, high = (
            each if isinstance(each := attributes.get(key), float) else None for key in ("min", "max")
        )
        if point in LIMITS and low is not None and raw < low - 1e-9:
            raise KeyError(f"a range of {step.entity} that reaches down to {raw:g}")
        raw = min(max(raw, raw if low is None else low), math.inf if high is None else high)
        if attributes.get("step") == 1:
            step = step.model_copy(update={"decimals": 0})
        return payloads.value_text(step, point, raw)


def _stated_age_s(state: Mapping[str, Any], date: str | None) -> float:
    """Return the age that a state gives itself, by Home Assistant's own clock."""
    try:
        reported = datetime.fromisoformat(state.get("last_reported") or state["last_updated"])
        return max((parsedate_to_datetime(date or "") - reported).total_seconds(), 0.0)
    except (KeyError, TypeError, ValueError):
        return 0.0
