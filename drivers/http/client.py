"""Makes HTTP requests to one device, each within a deadline and a size limit."""

import asyncio
import json
import math
import ssl
import zlib
from contextlib import aclosing
from functools import cache
from typing import Any, NamedTuple
from urllib.parse import quote

import httpx

from drivers.driver import Clock, DeviceError, Unreachable, reason_of
from drivers.http.settings import HttpEndpoint, Login
from drivers.mqtt import payloads
from drivers.mqtt.payloads import MAX_BYTES

LOGIN_PAUSE_S = 60.0
"""How long credentials that were refused are not tried again. Devices lock out a client that keeps trying."""
MAX_CONNECTIONS = 32


class Request(NamedTuple):
    method: str
    path: str
    body: str | None = None

    def __str__(self) -> str:
        """Name it in a message. A query may hold a key, and is left out."""
        return self.path.partition("?")[0][:80]


class Reply(NamedTuple):
    status: int
    content: bytes
    date: str | None
    """The server's time."""


class WebClient:
    def __init__(
        self, endpoint: HttpEndpoint, token_header: str | None, login: Login | None, monotonic: Clock
    ) -> None:
        self.name = "{}:{}".format(*endpoint.address)
        self._endpoint, self._token_header, self._login, self._now_s = (
            endpoint,
            token_header,
            login,
            monotonic,
        )
        self._token = endpoint.token.get_secret_value() if endpoint.token else None
        self._password = endpoint.password.get_secret_value() if endpoint.password else None
        self._is_logged_in = False
        self._logging_in = asyncio.Lock()
        self._refused_until_s = -math.inf
        auth: httpx.Auth | None = None
        if self._password and not login:
            scheme = httpx.DigestAuth if endpoint.auth == "digest" else httpx.BasicAuth
            auth = scheme(endpoint.username or "admin", self._password)
        # A proxy from the environment is meant for the internet, and must not see a device's password.
        self._client = httpx.AsyncClient(
            auth=auth,
            verify=_tls_context(endpoint),
            trust_env=False,
            timeout=None,
            limits=httpx.Limits(max_connections=MAX_CONNECTIONS),
            headers={"Accept-Encoding": "identity", "User-Agent": "emsd"},
            event_hooks={"response": [_drop_challenge]},
        )

    async def start(self) -> None:
        """Do nothing, as the first request connects."""

    async def stop(self) -> None:
        await self._client.aclose()

    async def request(self, request: Request) -> Reply:
        """Raise Unreachable for silence or a refused login, and DeviceError for any other refusal."""
        if self._now_s() < self._refused_until_s:
            raise self._refusal()
        had_session = self._is_logged_in
        await self._log_in()
        reply = await self._exchange(request)
        if reply.status in (401, 403) and had_session:
            self._is_logged_in = False
            await self._log_in()
            reply = await self._exchange(request)
        # A token may be good for reading only. A write that it cannot make must not stop the readings.
        if reply.status == 401 and request.method == "GET":
            self._refused_until_s = self._now_s() + LOGIN_PAUSE_S
            raise self._refusal()
        if 300 <= reply.status < 400:
            raise DeviceError(
                f"{request} redirects, which emsd does not follow; give the address it leads to"
            )
        if reply.status >= 400:
            raise DeviceError(f"{request} is answered with {reply.status} {_phrase(reply.status)}".strip())
        return reply

    def _refusal(self) -> Unreachable:
        if self._token or self._password:
            return Unreachable(f"{self.name} refuses the login; check the token, or the password and auth")
        return Unreachable(f"{self.name} asks for a login; add token, or username and password")

    async def _log_in(self) -> None:
        if not (login := self._login):
            return
        async with self._logging_in:
            if self._is_logged_in:
                return
            if self._now_s() < self._refused_until_s:
                raise self._refusal()
            reply = await self._exchange(Request("POST", login.path, self._login_body(login)))
            token = login.field and payloads.pick(payloads.parse(reply.content), login.field)
            has_token = isinstance(token, str) and token.isascii() and token.isprintable()
            if reply.status >= 500:
                raise Unreachable(f"{self.name} answers the login with {reply.status}")
            if reply.status >= 400 or (login.field and not has_token):
                self._refused_until_s = self._now_s() + LOGIN_PAUSE_S
                raise self._refusal()
            self._is_logged_in, self._token = True, token or self._token

    def _login_body(self, login: Login) -> str:
        def escaped(text: str) -> str:
            return json.dumps(text)[1:-1] if _is_json(login.payload) else quote(text, safe="")

        username, password = escaped(self._endpoint.username or ""), escaped(self._password or "")
        return password.join(
            part.replace("{username}", username) for part in login.payload.split("{password}")
        )

    def _headers(self, body: str | None) -> dict[str, str]:
        headers = {}
        if self._token:
            bare = self._token_header is not None
            headers[self._token_header or "Authorization"] = self._token if bare else f"Bearer {self._token}"
        if body:
            is_form = "=" in body and not _is_json(body)
            headers["Content-Type"] = "application/x-www-form-urlencoded" if is_form else "application/json"
        return headers

    async def _exchange(self, request: Request) -> Reply:
        timeout_s = self._endpoint.timeout_s
        try:
            async with asyncio.timeout(timeout_s):
                try:
                    return await self._attempt(request)
                except (httpx.RemoteProtocolError, httpx.ReadError):
                    return await self._attempt(request)  # It may just have closed an idle connection.
        except TimeoutError:
            raise Unreachable(f"no whole answer from {self.name} within {timeout_s:g} s") from None
        except (httpx.HTTPError, httpx.InvalidURL, OSError) as error:
            raise Unreachable(f"cannot reach {self.name}: {_cause(error)}") from None
        except (KeyError, ValueError, NotImplementedError, zlib.error):
            raise DeviceError(
                f"the reply to {request} has a login or an encoding that cannot be read"
            ) from None

    async def _attempt(self, request: Request) -> Reply:
        url, headers = self._endpoint.url + request.path, self._headers(request.body)
        async with self._client.stream(
            request.method, url, content=request.body, headers=headers
        ) as response:
            content, date = bytearray(), response.headers.get("Date")
            if not response.is_success:
                return Reply(response.status_code, b"", date)
            chunks: Any = response.aiter_raw()
            async with aclosing(chunks):
                async for chunk in chunks:
                    if len(content := content + chunk) > MAX_BYTES:
                        break
            # Some devices compress whatever they were asked. Unpacking stops at the limit too.
            if len(content) <= MAX_BYTES and response.headers.get("Content-Encoding") in ("gzip", "deflate"):
                content = bytearray(zlib.decompressobj(wbits=47).decompress(content, MAX_BYTES + 1))
            if len(content) > MAX_BYTES:
                raise DeviceError(f"the reply to {request} is larger than {MAX_BYTES // 1000} kB")
            return Reply(response.status_code, bytes(content), date)


async def _drop_challenge(response: httpx.Response) -> None:
    """Discard the body of a digest challenge, which httpx would read whatever its size."""
    if response.status_code == 401:
        stream: Any = response.stream
        await stream.aclose()
        response.stream = httpx.ByteStream(b"")
        response.headers.pop("Content-Encoding", None)


def _is_json(body: str) -> bool:
    return body.lstrip().startswith(("{", "["))


def _phrase(status: int) -> str:
    return httpx.codes.get_reason_phrase(status)


def _tls_context(endpoint: HttpEndpoint) -> ssl.SSLContext:
    if endpoint.tls:
        context = endpoint.tls.context()
    elif endpoint.url.lower().startswith("https") and endpoint.check_certificate:
        return _system_context()
    else:
        context = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)
    if not endpoint.check_certificate:
        context.check_hostname, context.verify_mode = False, ssl.CERT_NONE
    return context


@cache
def _system_context() -> ssl.SSLContext:
    return ssl.create_default_context()


def _cause(error: BaseException) -> str:
    """Return the system's own words for an error. Those of httpx may quote a header or the reply."""
    reason, cause = None, error
    for _ in range(10):
        if isinstance(cause, ssl.SSLCertVerificationError):
            return f"its certificate is not trusted ({cause.verify_message}); give tls: {{ca: FILE}}"
        if isinstance(cause, ssl.SSLError):
            return "TLS fails; check whether the url begins with http or https"
        if isinstance(cause, OSError):
            reason = reason_of(cause)
        if isinstance(cause, BaseExceptionGroup):
            cause = cause.exceptions[0]
        elif (below := cause.__cause__ or cause.__context__) is not None:
            cause = below
        else:
            break
    return reason or "it hung up, or does not speak HTTP"
