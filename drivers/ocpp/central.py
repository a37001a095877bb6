"""The WebSocket server that chargers dial. It admits only those that the site names."""

import asyncio
import base64
import hmac
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from drivers.driver import reason_of
from drivers.ocpp.session import Session, Station, wire_log
from drivers.ocpp.settings import OcppEndpoint

SUBPROTOCOLS = [Subprotocol("ocpp1.6")]
PING_S = 10
RETRY_S = 2.0
MAX_FRAME_BYTES = 256_000


class CentralSystem:
    def __init__(self, endpoint: OcppEndpoint, *, read_only: bool) -> None:
        self.problem: str | None = None
        self._endpoint, self._read_only = endpoint, read_only
        self._stations: dict[str, Station] = {}
        self._server: Server | None = None
        self._retrying: asyncio.Task[None] | None = None

    def station(self, endpoint: OcppEndpoint) -> Station:
        return self._stations.setdefault(endpoint.station, Station(endpoint))

    async def start(self) -> None:
        await self._listen()
        self._retrying = asyncio.create_task(self._retry())

    async def stop(self) -> None:
        if self._retrying:
            self._retrying.cancel()
        if self._server:
            self._server.close()
            await asyncio.wait([asyncio.ensure_future(self._server.wait_closed())], timeout=2)

    async def _retry(self) -> None:
        while not self._server:
            await asyncio.sleep(RETRY_S)
            await self._listen()

    async def _listen(self) -> None:
        host, port, tls = self._endpoint.host, self._endpoint.port, self._endpoint.tls
        try:
            self._server = await serve(
                self._serve,
                host,
                port,
                ssl=tls.context() if tls else None,
                subprotocols=SUBPROTOCOLS,
                process_request=self._admit,
                compression=None,
                server_header=None,
                ping_interval=PING_S,
                ping_timeout=PING_S,
                close_timeout=1,
                max_size=MAX_FRAME_BYTES,
                logger=wire_log,
            )
            self.problem = None
        except OSError as error:
            self.problem = f"cannot listen for chargers on {host}:{port}: {reason_of(error)}"

    def _named(self, request: Request | None) -> Station | None:
        path = request.path.partition("?")[0] if request else ""
        return self._stations.get(unquote(path.rstrip("/").rpartition("/")[2]))

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        if not (station := self._named(request)):
            return connection.respond(HTTPStatus.NOT_FOUND, "Unknown charger\n")
        if not _is_authentic(station.endpoint, request):
            station.absence = f"{station.endpoint.station} was turned away for a wrong password"
            response = connection.respond(HTTPStatus.UNAUTHORIZED, "Wrong password\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="emsd"'
            return response
        return None

    async def _serve(self, connection: ServerConnection) -> None:
        station = self._named(connection.request)
        assert station
        if station.session:
            # A charger that has rebooted dials again before its old connection has timed out.
            station.session.connection.transport.abort()
        station.session = session = Session(station, connection, read_only=self._read_only)
        try:
            await session.serve()
        finally:
            if station.session is session:
                station.session, station.absence = None, f"{session.id} has disconnected"
                for connector in station.connectors.values():
                    connector.lose_contact()


def _is_authentic(endpoint: OcppEndpoint, request: Request) -> bool:
    if endpoint.password is None:
        return True
    password = endpoint.password.get_secret_value()
    keys = [password.encode()]
    with suppress(ValueError):  # Some chargers send the bytes that a hexadecimal key stands for.
        keys.append(bytes.fromhex(password))
    expected = [base64.b64encode(endpoint.station.encode() + b":" + key) for key in keys]
    for header in request.headers.get_all("Authorization"):
        scheme, _, given = header.encode(errors="replace").partition(b" ")
        if scheme.lower() == b"basic" and any(hmac.compare_digest(given.strip(), each) for each in expected):
            return True
    return False
