"""A device that is polled and written over HTTP."""

import math
import re
import time
from collections.abc import Hashable, Mapping
from typing import Any
from urllib.parse import quote

from drivers.driver import DeviceError, Timing, Unreachable
from drivers.http.client import Reply, Request, WebClient
from drivers.modbus.arbitration import Priority
from drivers.mqtt import payloads
from drivers.points import Location, Point, Step
from drivers.settings import DeviceSettings
from drivers.stepped import PolledDriver

DEADLINE_REPEATS = 3
WebWrite = tuple[Hashable, Request]


class HttpDriver(PolledDriver[WebWrite]):
    def __init__(self, device: DeviceSettings, timing: Timing, client: WebClient) -> None:
        super().__init__(device, timing)
        self._client = client
        self._points = self._requests()

    def _requests(self) -> dict[Request, dict[str, Point]]:
        """Return the requests of a poll, each with the points in its reply."""
        requests: dict[Request, dict[str, Point]] = {}
        for name, point in self.layout.measured().items():
            requests.setdefault(self._request_for(point), {})[name] = point
        return requests

    def _request_for(self, point: Location) -> Request:
        return Request(point.method or ("POST" if point.payload else "GET"), point.path or "", point.payload)

    async def _read_points(self, urgency: Priority) -> None:
        """Ask for each path once. One that fails costs only its own points, unless the device is gone."""
        failures: list[DeviceError] = []
        for request, points in list(self._points.items()):
            started_s = self.now_s()
            try:
                await self._take(request, await self._client.request(request), points, started_s)
            except DeviceError as error:
                if isinstance(error, Unreachable):
                    # It goes last, so that a path that hangs cannot keep the others from being read.
                    self._points[request] = self._points.pop(request)
                    raise
                failures.append(error)
                self.gaps |= dict.fromkeys(points, str(error))
        if failures and len(failures) == len(self._points):
            raise failures[0]

    async def _take(self, request: Request, reply: Reply, points: Mapping[str, Point], at_s: float) -> None:
        document = self._parse(reply.content)
        if not isinstance(document, dict | list) and any(point.field for point in points.values()):
            raise DeviceError(f"the reply to {request} is not a JSON object")
        for name, point in points.items():
            part = payloads.pick(document, point.field)
            if part is payloads.ABSENT:
                self.gaps[name] = f"the reply to {request} has no field {point.field}"
            elif (value := payloads.read_point(point, part)) is None:
                hint = "; name its field" if isinstance(part, dict) else ""
                self.gaps[name] = f"the reply to {request} holds no usable value{hint}"
            else:
                self._record(name, value, at_s)

    def _parse(self, content: bytes) -> Any:
        if self.layout.reply_format == "json":
            return payloads.parse(content)
        lines = (line.partition("=") for line in content.decode(errors="replace").splitlines())
        return {key.strip(): value.strip() for key, _, value in lines if value}

    def _value_text(self, step: Step, point: str, value: float) -> str:
        if step.value == "counter":
            return "{value}"
        return payloads.value_text(step, point, step.raw(point, value, self._values(step)))

    def _encode_step(self, step: Step, point: str, value: float) -> WebWrite:
        text, (method, path, body) = self._value_text(step, point, value), template_of(step)
        path = path.replace("{value}", quote(text, safe="{}"))
        return place_of(step), Request(method, path, body and body.replace("{value}", text))

    async def _send(self, step: Step, write: WebWrite) -> bool:
        method, path, body = write[1]
        deadline = math.ceil(time.time() + DEADLINE_REPEATS * self.repeat_s)
        for name, number in {
            "{value}": self._count() if step.value == "counter" else 0,
            "{deadline}": deadline,
        }.items():
            path, body = path.replace(name, str(number)), body and body.replace(name, str(number))
        await self._client.request(Request(method, path, body))
        return True


def place_of(step: Step) -> Hashable:
    """Return what a step sets. Steps that differ only in their values, as two modes do, set the same."""
    text = f"{step.path} {step.payload or ''}"
    return re.sub(r'(?<=[=:])\s*("[^"]*"|[^,&}{\s]+)', "", text.replace("{value}", "0"))


def template_of(step: Step) -> Request:
    """Return what a step sends, with `{value}` still in it. Without a payload, the body is the number."""
    path, body = step.path or "", step.payload
    if body is None and "{value}" not in path and step.method != "GET":
        body = "{value}"
    return Request(step.method or ("GET" if body is None else "POST"), path, body)
