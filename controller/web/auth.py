"""Who may ask what. Every request passes here before it is routed."""

import hmac
from hashlib import sha256
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.site.web import Web
from controller.web.assets import content_policy
from controller.web.replies import refusal
from drivers.base import is_loopback

LARGEST_BODY_BYTES = 65_536
READS = ("GET", "HEAD")
REPLY_HEADERS = {
    "Content-Security-Policy": content_policy("'self'", "'self'")
    + "; connect-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Guard:
    def __init__(self, app: ASGIApp, web: Web) -> None:
        self._app, self._web = app, web

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(REPLY_HEADERS)
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        request = Request(scope, receive)
        if refused := self._check_host(request) or self._check_caller(request):
            return await refused(scope, receive, send_guarded)
        try:
            body = await _read_body(request)
        except ClientDisconnect:
            return None
        if body is None:
            refused = refusal(413, "the request is too large", f"send at most {LARGEST_BODY_BYTES} bytes")
            return await refused(scope, receive, send_guarded)
        unread: list[Message] = [{"type": "http.request", "body": body}]

        async def replay() -> Message:
            return unread.pop() if unread else await receive()

        # JSON is the only form taken, whatever label a client such as `curl -d` puts on it.
        MutableHeaders(scope=scope)["Content-Type"] = "application/json"
        return await self._app(scope, replay, send_guarded)

    def _check_host(self, request: Request) -> Response | None:
        """A foreign name that resolves to loopback is how a web page would get in (DNS rebinding)."""
        name = _host_name("//" + request.headers.get("host", "localhost"))
        if is_loopback(self._web.host) and not is_loopback(name) and name not in self._web.proxy_names:
            return refusal(
                403, "this host name is not served", "use 127.0.0.1, or list it in web.proxy_names"
            )
        return None

    def _check_caller(self, request: Request) -> Response | None:
        path, reading = request.scope["path"], request.method in READS
        if reading and (path in ("/", "/healthz") or path.startswith("/static/")):
            return None  # These tell nothing about the site.
        if self._is_cross_site(request):
            return refusal(403, "another site's page may not call this API", "call it directly")
        if reading and self._web.is_private:
            return None
        if self._web.token is None:
            return refusal(
                403, "no token is set, so nothing can be changed", "set web.token in the site file"
            )
        if not carries_token(request, self._web):
            refused = refusal(
                401, "the token is missing or wrong", "send Authorization: Bearer with web.token"
            )
            refused.headers["WWW-Authenticate"] = "Bearer"
            return refused
        return None

    def _is_cross_site(self, request: Request) -> bool:
        headers = request.headers
        following_a_link = request.method in READS and headers.get("sec-fetch-dest") == "document"
        if headers.get("sec-fetch-site") in ("cross-site", "same-site") and not following_a_link:
            return True
        if (origin := headers.get("origin")) is None or _host_name(origin) in self._web.proxy_names:
            return False
        return origin.partition("://")[2].lower() != headers.get("host", "?").lower()


def carries_token(request: Request, web: Web) -> bool:
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if web.token is None or scheme.lower() != "bearer":
        return False
    # Digests are of one length, so the time taken tells nothing of the token, not even its length.
    digests = (sha256(text.encode()).digest() for text in (given.strip(), web.token.get_secret_value()))
    return hmac.compare_digest(*digests)


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


async def _read_body(request: Request) -> bytes | None:
    """None if it is too large."""
    if int(request.headers.get("content-length", 0)) > LARGEST_BODY_BYTES:
        return None
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_BODY_BYTES:
            return None
    return bytes(body)
