"""Decides who may ask what. Every request passes here before it is routed."""

import hmac
from hashlib import sha256
from typing import NamedTuple
from urllib.parse import urlsplit

from starlette.datastructures import MutableHeaders
from starlette.requests import ClientDisconnect, Request
from starlette.responses import Response
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from controller.site.web import User, Web
from controller.web.assets import content_policy
from controller.web.replies import refusal
from drivers.base import is_loopback

LARGEST_BODY_BYTES = 65_536
LONGEST_HEAD_BYTES = 16_384
READS = ("GET", "HEAD")
DRIVERS_PAGE = "/driver/"
"""The routes below this path check their callers themselves."""
OPEN_PAGES, OPEN_FOLDERS = ("/", "/healthz", DRIVERS_PAGE), ("/static/", f"{DRIVERS_PAGE}static/")
"""These tell nothing about the site."""
DRIVERS_ROUTES = ("/api/cars",)
REPLY_HEADERS = {
    "Content-Security-Policy": content_policy("'self'", "'self'")
    + "; connect-src 'self'; frame-ancestors 'none'",
    "X-Content-Type-Options": "nosniff",
    "Referrer-Policy": "no-referrer",
    "Cross-Origin-Resource-Policy": "same-origin",
}


class Caller(NamedTuple):
    name: str | None
    """None for the holder of `web.token`."""
    user: User


class AuthMiddleware:
    def __init__(self, app: ASGIApp, web: Web) -> None:
        self._app, self._web = app, web

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] == "lifespan":
            return await self._app(scope, receive, send)

        async def send_guarded(message: Message) -> None:
            if message["type"] == "http.response.start":
                headers = MutableHeaders(scope=message)
                headers.update(REPLY_HEADERS)
                headers["Cache-Control"] = "no-cache" if "etag" in headers else "no-store"
            await send(message)

        request = Request(scope, receive)
        if refused := _check_head(scope) or self._check_host(request) or self._check_caller(request):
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
        # Every route that can be read answers HEAD. The server sees its own scope, and drops the body.
        scope = {**scope, "method": "GET"} if request.method == "HEAD" else scope
        return await self._app(scope, replay, send_guarded)

    def _check_host(self, request: Request) -> Response | None:
        """Refuse a foreign name for loopback, by which a web page would get in (DNS rebinding)."""
        name = _host_name("//" + request.headers.get("host", "localhost"))
        if is_loopback(self._web.host) and not is_loopback(name) and name not in self._web.proxy_names:
            return refusal(
                403, "this host name is not served", "use 127.0.0.1, or list it in web.proxy_names"
            )
        return None

    def _check_caller(self, request: Request) -> Response | None:
        path, reading = request.scope["path"], request.method in READS
        if reading and (path in OPEN_PAGES or path.startswith(OPEN_FOLDERS)):
            return None
        if self._is_cross_site(request):
            return refusal(403, "another site's page may not call this API", "call it directly")
        if path.startswith(DRIVERS_PAGE) or (reading and self._web.is_private):
            return None
        if not self._web.all_users:
            return refusal(
                403, "no token is set, so nothing can be changed", "set web.token in the site file"
            )
        if (caller := caller_of(request, self._web)) is None:
            refused = refusal(
                401, "the token is missing or wrong", "send Authorization: Bearer with web.token"
            )
            refused.headers["WWW-Authenticate"] = "Bearer"
            return refused
        role = caller.user.role
        allowed = {"operator": True, "viewer": reading, "driver": path in DRIVERS_ROUTES}[role]
        return None if allowed else refusal(403, f"a {role} may not do this", "ask an operator")

    def _is_cross_site(self, request: Request) -> bool:
        headers = request.headers
        following_a_link = request.method in READS and headers.get("sec-fetch-dest") == "document"
        if headers.get("sec-fetch-site") in ("cross-site", "same-site") and not following_a_link:
            return True
        if (origin := headers.get("origin")) is None or _host_name(origin) in self._web.proxy_names:
            return False
        return origin.partition("://")[2].lower() != headers.get("host", "?").lower()


def caller_of(request: Request, web: Web) -> Caller | None:
    """Return the user whose token a request carries."""
    scheme, _, given = request.headers.get("authorization", "").partition(" ")
    if scheme.lower() != "bearer":
        return None
    # Digests are of one length, so the time taken tells nothing of a token, not even its length.
    digest = sha256(given.strip().encode()).digest()
    matches = [
        Caller(name, user)
        for name, user in web.all_users
        if hmac.compare_digest(digest, sha256(user.token.get_secret_value().encode()).digest())
    ]
    return matches[0] if matches else None


def carries_token(request: Request, web: Web) -> bool:
    """Say whether a request carries an operator's token."""
    return (caller := caller_of(request, web)) is not None and caller.user.role == "operator"


def actor_of(request: Request, web: Web) -> str:
    """Name the sender of a request for the journal."""
    way = f"HTTP from {request.client.host if request.client else 'an unknown address'}"
    caller = caller_of(request, web)
    return f"{caller.name} ({caller.user.role}), {way}" if caller and caller.name is not None else way


def _check_head(scope: Scope) -> Response | None:
    """Refuse a long head. The HTTP parser does so only while a head is still incomplete."""
    size = len(scope["raw_path"]) + len(scope["query_string"])
    size += sum(len(name) + len(b": \r\n") + len(value) for name, value in scope["headers"])
    if size > LONGEST_HEAD_BYTES:
        return refusal(431, "the headers are too large", f"send at most {LONGEST_HEAD_BYTES} bytes")
    return None


def _host_name(url: str) -> str:
    try:
        return urlsplit(url).hostname or ""
    except ValueError:
        return ""


async def _read_body(request: Request) -> bytes | None:
    """Return the body, or None if it is too large."""
    if int(request.headers.get("content-length", 0)) > LARGEST_BODY_BYTES:
        return None
    body = bytearray()
    async for chunk in request.stream():
        body += chunk
        if len(body) > LARGEST_BODY_BYTES:
            return None
    return bytes(body)
