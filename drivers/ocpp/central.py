"""The WebSocket server that chargers dial. It admits only those that the site names."""

import asyncio
import base64
import hmac
import logging
import time
from contextlib import suppress
from http import HTTPStatus
from urllib.parse import unquote

from websockets.asyncio.server import Server, ServerConnection, serve
from websockets.frames import CloseCode
from websockets.http11 import Request, Response
from websockets.typing import Subprotocol

from drivers.driver import reason_of
from drivers.ocpp.rpc import STOP_S, wire_log
from drivers.ocpp.session import Session
from drivers.ocpp.settings import OcppEndpoint
from drivers.ocpp.station import Station
from drivers.ocpp.v16 import Session16
from drivers.ocpp.v201 import Session201

SESSIONS: dict[str, type[Session]] = {"ocpp1.6": Session16, "ocpp2.0.1": Session201}
RETRY_S = 2.0
MAX_FRAME_BYTES = 256_000
TLS_HANDSHAKE = b"\x16\x03"
STRANGERS_SHOWN, STRANGER_SHOWN_S = 3, 900.0
LOG_GAP_S = 60.0

log = logging.getLogger(__name__)


class CentralSystem:
    def __init__(self, endpoint: OcppEndpoint, *, read_only: bool) -> None:
        self._endpoint, self._read_only = endpoint, read_only
        self._problem: str | None = None
        self._stations: dict[str, Station] = {}
        self._strangers: dict[str, float] = {}
        """Why callers that match no station were turned away, and when."""
        self._logged_s = -LOG_GAP_S
        self._server: Server | None = None
        self._retrying: asyncio.Task[None] | None = None
        self._is_stopped = False

    def station(self, endpoint: OcppEndpoint) -> Station:
        return self._stations.setdefault(endpoint.station, Station(endpoint))

    def absence_of(self, station: Station) -> str:
        """Say why a station is not connected. A stranger may be that station under a mistyped name."""
        lately = [why for why, at_s in self._strangers.items() if time.monotonic() - at_s < STRANGER_SHOWN_S]
        return self._problem or "; ".join([station.absence, *lately])

    async def start(self) -> None:
        self._is_stopped = False
        await self._listen()
        self._retrying = asyncio.create_task(self._retry())

    async def stop(self) -> None:
        self._is_stopped = True
        if self._retrying:
            self._retrying.cancel()
            await asyncio.wait([self._retrying], timeout=STOP_S)
        if server := self._server:
            self._server = None
            server.close()
            with suppress(TimeoutError):
                async with asyncio.timeout(STOP_S):
                    await server.wait_closed()
            for connection in list(server.handlers):
                connection.transport.abort()

    async def _retry(self) -> None:
        while not (self._server or self._is_stopped):
            await asyncio.sleep(RETRY_S)
            await self._listen()

    async def _listen(self) -> None:
        host, port, tls = self._endpoint.host, self._endpoint.port, self._endpoint.tls
        note_stranger = self._note_stranger

        class Caller(ServerConnection):
            def data_received(self, data: bytes) -> None:
                if self.request is None and data.startswith(TLS_HANDSHAKE):
                    note_stranger("a charger dialled wss://, but the site sets no tls")
                    self.transport.abort()
                else:
                    super().data_received(data)

        try:
            self._server = await serve(
                self._serve,
                host,
                port,
                ssl=tls.context() if tls else None,
                select_subprotocol=lambda connection, _: self._subprotocol(connection.request),
                process_request=self._admit,
                create_connection=Caller,
                compression=None,
                server_header=None,
                ping_interval=None,
                close_timeout=1,
                max_size=MAX_FRAME_BYTES,
                max_queue=4,
                logger=wire_log,
            )
            self._problem = None
        except OSError as error:
            self._problem = f"cannot listen for chargers on {host}:{port}: {reason_of(error)}"

    def _admit(self, connection: ServerConnection, request: Request) -> Response | None:
        if not (station := self._stations.get(name := _name_in(request))):
            self._note_stranger(
                f"a charger named {_shown(name)} was turned away, as the site does not name it"
            )
            return connection.respond(HTTPStatus.NOT_FOUND, "Unknown charger\n")
        if not _is_authentic(station.endpoint, request):
            lack = "a wrong" if "Authorization" in request.headers else "sending no"
            station.absence = f"{name} was turned away for {lack} password"
            response = connection.respond(HTTPStatus.UNAUTHORIZED, "Wrong password\n")
            response.headers["WWW-Authenticate"] = 'Basic realm="emsd"'
            return response
        # A charger that names no protocol is taken to speak the station's version.
        if (offered := _offered(request)) and not self._subprotocol(request):
            station.absence = (
                f"{name} was turned away for offering only the protocol {_shown(', '.join(offered))}; "
                f"set it to {' or '.join(_spoken(station))}"
            )
            return connection.respond(HTTPStatus.BAD_REQUEST, "Unsupported version of OCPP\n")
        return None

    def _subprotocol(self, request: Request | None) -> Subprotocol | None:
        """Return the charger's first choice among the versions that its station may speak."""
        assert request
        spoken = _spoken(self._stations[_name_in(request)])
        return next((Subprotocol(each) for each in _offered(request) if each in spoken), None)

    def _note_stranger(self, why: str) -> None:
        now_s = time.monotonic()
        if self._strangers.pop(why, None) is None and now_s - self._logged_s >= LOG_GAP_S:
            self._logged_s = now_s
            log.warning("On port %d, %s", self._endpoint.port, why)
        self._strangers = dict([*self._strangers.items(), (why, now_s)][-STRANGERS_SHOWN:])

    async def _serve(self, connection: ServerConnection) -> None:
        assert connection.request
        station = self._stations[_name_in(connection.request)]
        if station.session:
            # A charger that has rebooted dials again before its old connection has timed out.
            station.session.peer.connection.transport.abort()
        kind = SESSIONS[connection.subprotocol or _spoken(station)[0]]
        station.session = session = kind(station, connection, read_only=self._read_only)
        try:
            await session.serve()
        finally:
            if station.session is session:
                station.lose_contact(f"{station.name} {_parting(session, connection)}")


def _name_in(request: Request) -> str:
    return unquote(request.path.partition("?")[0].rstrip("/").rpartition("/")[2])


def _offered(request: Request) -> list[str]:
    names = ",".join(request.headers.get_all("Sec-WebSocket-Protocol")).split(",")
    return [name.strip() for name in names if name.strip()]


def _spoken(station: Station) -> list[str]:
    return [f"ocpp{station.endpoint.version}"] if station.endpoint.version else list(SESSIONS)


def _shown(text: str) -> str:
    """Make a caller's text fit for an alarm and the log."""
    return ascii(text[:48])


def _parting(session: Session, connection: ServerConnection) -> str:
    if (close := connection.protocol.close_sent) and close.code == CloseCode.MESSAGE_TOO_BIG:
        return f"was cut off for a frame of more than {MAX_FRAME_BYTES} bytes"
    return "has stopped answering" if session.was_silent else "has disconnected"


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
