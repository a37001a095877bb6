"""A loopback web server with simulated devices behind it: JSON interfaces, or Home Assistant's entities."""

import asyncio
import base64
import hashlib
import json
import secrets
from collections.abc import Mapping
from contextlib import suppress
from email.utils import formatdate
from urllib.parse import unquote, urlsplit
from urllib.request import parse_http_list, parse_keqv_list

import h11

from drivers.http.settings import HttpEndpoint
from drivers.settings import DeviceSettings
from drivers.simulators.device import PlantSide, ProfiledDevice
from drivers.simulators.faults import ProtocolFault
from drivers.simulators.text import as_text
from drivers.simulators.web_devices import Asked, EntityDevice, PathDevice, WebDevice

MAX_REQUEST_BYTES = 100_000
TALKING = (None, ProtocolFault.SLOW, ProtocolFault.LATE_REPLY, ProtocolFault.NO_VALUE)
Answer = tuple[int, str, list[tuple[str, str]]]
"""Status, body and further headers."""


class WebServer:
    def __init__(self, endpoint: HttpEndpoint) -> None:
        self._endpoint = endpoint
        self._devices: list[WebDevice] = []
        self._all: list[ProfiledDevice] = []
        self._server: asyncio.Server | None = None
        self._clients: dict[asyncio.Task[None], asyncio.StreamWriter] = {}
        self._nonce, self._session = secrets.token_hex(8), secrets.token_hex(8)

    def add(self, device: DeviceSettings, plant: PlantSide) -> WebDevice:
        self._devices.append((PathDevice if device.http else EntityDevice)(device, plant))
        self._devices[-1].join(self._all)
        return self._devices[-1]

    async def start(self) -> None:
        if self._endpoint.url.lower().startswith("https"):
            raise OSError(f"{self._endpoint.url} needs a certificate; simulate it with http")
        self._server = await asyncio.start_server(self._accept, *self._endpoint.address)

    async def stop(self) -> None:
        if self._server:
            self._server.close()
        for task, writer in self._clients.items():
            writer.transport.abort()
            task.cancel()
        await asyncio.gather(*self._clients, return_exceptions=True)

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        self._clients[task := asyncio.create_task(self._serve(reader, writer))] = writer
        task.add_done_callback(self._clients.pop)

    async def _serve(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        connection = h11.Connection(h11.SERVER)
        with suppress(h11.ProtocolError, OSError):
            while received := await _receive(connection, reader):
                request, body = received
                if (answer := await self._answer(request, body, reader)) is None:
                    break
                status, text, headers = answer
                content = text.encode()
                headers += [("Content-Length", str(len(content))), ("Date", formatdate(usegmt=True))]
                events = (
                    h11.Response(status_code=status, headers=headers),
                    h11.Data(content),
                    h11.EndOfMessage(),
                )
                writer.write(b"".join(connection.send(event) or b"" for event in events))
                connection.start_next_cycle()
        writer.close()

    async def _answer(self, request: h11.Request, body: str, reader: asyncio.StreamReader) -> Answer | None:
        method, target = request.method.decode(), request.target.decode(errors="replace")
        path = unquote(target.removeprefix(urlsplit(self._endpoint.url).path))
        headers = {key.decode(): value.decode(errors="replace") for key, value in request.headers}
        if refusal := self._check_login(Asked(method, path, body), target, headers):
            return refusal
        asked = Asked(method, path, body)
        if not (devices := [each for each in self._devices if each.knows(asked)]):
            return 404, '{"message": "Not found."}', []
        fault = devices[0].fault
        if fault is ProtocolFault.EXCEPTION:
            return 500, "", []
        if fault is ProtocolFault.GARBAGE:
            return 200, "<html>{garbage", [("Content-Type", "text/html")]
        if fault not in TALKING:
            if fault is not ProtocolFault.DISCONNECT:
                await reader.read(1)  # It stays silent until the client gives up.
            return None
        document = None
        for device in devices:
            document = device.answer(asked, document)
        if fault and fault.delay_s:
            await asyncio.sleep(fault.delay_s)
        if devices[0].layout.reply_format == "key_value":
            return 200, "".join(f"{key}={as_text(value)}\n" for key, value in _flat(document or {})), []
        return 200, as_text({} if document is None else document), [("Content-Type", "application/json")]

    def _check_login(self, asked: Asked, target: str, headers: Mapping[str, str]) -> Answer | None:
        """Return the answer to a login, or to a request that lacks one."""
        endpoint, layout = self._endpoint, self._devices[0].layout
        password = endpoint.password.get_secret_value() if endpoint.password else ""
        username, given = endpoint.username or "admin", headers.get("authorization", "")
        challenge = "Bearer"
        if layout.login and asked.path == layout.login.path:
            if json.dumps(password)[1:-1] not in asked.body and password not in unquote(asked.body):
                return 401, "", []
            reply = json.dumps({layout.login.field or "token": self._session})
            return 200, reply, [("Set-Cookie", f"session={self._session}; Path=/")]
        if layout.login:
            is_known = any(self._session in value for value in headers.values())
        elif endpoint.token:
            token, header = endpoint.token.get_secret_value(), layout.token_header
            is_known = headers.get(header.lower()) == token if header else given == f"Bearer {token}"
        elif endpoint.auth == "digest":
            challenge = f'Digest realm="emsd", qop="auth", nonce="{self._nonce}", algorithm=SHA-256'
            is_known = self._is_digest_of(given, f"{username}:emsd:{password}", f"{asked.method}:{target}")
        else:
            challenge = 'Basic realm="emsd"'
            expected = "Basic " + base64.b64encode(f"{username}:{password}".encode()).decode()
            is_known = not password or given == expected
        return None if is_known else (401, "", [("WWW-Authenticate", challenge)])

    def _is_digest_of(self, given: str, credentials: str, request: str) -> bool:
        def hashed(text: str) -> str:
            return hashlib.sha256(text.encode()).hexdigest()

        try:
            keys = parse_keqv_list(parse_http_list(given.removeprefix("Digest ")))
            parts = hashed(credentials), self._nonce, keys["nc"], keys["cnonce"], "auth", hashed(request)
            return keys["response"] == hashed(":".join(parts))
        except (KeyError, ValueError, IndexError):
            return False


async def _receive(
    connection: h11.Connection, reader: asyncio.StreamReader
) -> tuple[h11.Request, str] | None:
    """Return the next request with its body, or None at the end of the connection."""
    request, body = None, b""
    while len(body) < MAX_REQUEST_BYTES:
        event = connection.next_event()
        if event is h11.NEED_DATA:
            connection.receive_data(await reader.read(65536))
        elif isinstance(event, h11.Request):
            request = event
        elif isinstance(event, h11.Data):
            body += event.data
        else:
            return (request, body.decode(errors="replace")) if request else None
    return None


def _flat(document: Mapping[str, object], prefix: str = "") -> list[tuple[str, object]]:
    return [
        pair
        for key, value in document.items()
        for pair in (_flat(value, f"{prefix}{key}.") if isinstance(value, dict) else [(prefix + key, value)])
    ]
