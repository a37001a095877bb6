"""The requests of an OpenADR 3 client. Each raises `FeedError`."""

import asyncio
import json
import time
from math import inf
from typing import Any
from urllib.parse import quote, urlencode, urlsplit, urlunsplit

from controller.integrations.http import JSON, HttpLink
from controller.series.feeds.replies import FeedError
from controller.site.limits import REPLY_PAGES
from controller.site.links import OpenAdr

PAGE = 50
TOKEN_USED_SHARE = 0.9
UNAUTHORIZED, FORBIDDEN, CONFLICT = 401, 403, 409
NOT_LET_IN = (UNAUTHORIZED, FORBIDDEN)
NOT_SHOWN = (400, FORBIDDEN, 404, 405, 501)
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


class Client:
    def __init__(self, link: HttpLink, settings: OpenAdr) -> None:
        self._link, self._settings = link, settings
        self._token_until_s = -inf

    async def events(self) -> list[Any]:
        """Those that the server shows; some may be there twice."""
        settings = self._settings
        query: dict[str, object] = {"programID": settings.program_id} if settings.program_id else {}
        if settings.version == "3.0":
            return await self._pages(query)
        query["active"] = "true"
        # In 3.1 a targeted event is shown only to those who ask for its target.
        targets = [*settings.targets, *filter(None, [settings.ven_name])]
        events = await self._pages(query)
        for target in targets:
            events += await self._pages(query | {"targets": target})
        return events

    async def program(self, program_id: str) -> dict[str, Any]:
        """Empty if the server does not show it."""
        path = f"programs/{quote(program_id, safe='', errors='replace')}"
        status, content = await self._ask(path, also=NOT_SHOWN)
        program = {} if status in NOT_SHOWN else await _json(content)
        return program if isinstance(program, dict) else {}

    async def report(self, report: dict[str, Any]) -> None:
        """A conflict means that an earlier attempt did arrive."""
        await self._ask("reports", content=json.dumps(report).encode(), also=(CONFLICT,))

    async def _pages(self, query: dict[str, object]) -> list[Any]:
        events: list[Any] = []
        for _ in range(REPLY_PAGES):
            _, content = await self._ask("events", query | {"skip": len(events), "limit": PAGE})
            if not isinstance(page := await _json(content), list):
                raise FeedError("the reply is not a list of events; check url")
            if page == events[-len(page) :]:  # The server ignores `skip`.
                return events
            events += page
            if len(page) < PAGE:
                return events
        raise FeedError(f"the reply passes the limit of {REPLY_PAGES} pages; set program_id")

    async def _ask(
        self,
        path: str,
        query: dict[str, object] | None = None,
        content: bytes | None = None,
        also: tuple[int, ...] = (),
    ) -> tuple[int, bytes]:
        url, headers = self._address(path, query), JSON if content else None
        if self._settings.client_id:
            if time.monotonic() < self._token_until_s:
                # A server that has restarted no longer knows the token, and says so in either way.
                status, reply = await self._link.request(url, content, headers, (*also, *NOT_LET_IN))
                if status not in NOT_LET_IN:
                    return status, reply
            await self._log_in()
        return await self._link.request(url, content, headers, also)

    async def _log_in(self) -> None:
        settings, self._link.token, self._token_until_s = self._settings, None, -inf
        assert settings.client_secret
        form = {
            "grant_type": "client_credentials",
            "client_id": settings.client_id,
            "client_secret": settings.client_secret.get_secret_value(),
            **({"scope": settings.scope} if settings.scope else {}),
        }
        url = settings.token_url.get_secret_value() if settings.token_url else self._address("auth/token")
        refusals = (400, *NOT_LET_IN)
        status, content = await self._link.request(url, urlencode(form).encode(), FORM, refusals)
        if status in refusals:
            raise FeedError("the login was refused; check client_id, client_secret and scope")
        match await _json(content):
            case {"access_token": str(token), **rest} if token and token.isascii() and token.isprintable():
                lifetime = str(rest.get("expires_in"))[:9].partition(".")[0]
                lifetime_s = int(lifetime) if lifetime.isdecimal() else inf
                self._link.token = token
                self._token_until_s = time.monotonic() + TOKEN_USED_SHARE * lifetime_s
            case _:
                raise FeedError("the login brought no token; check token_url")

    def _address(self, path: str, query: dict[str, object] | None = None) -> str:
        base = urlsplit(self._link.url)
        whole_query = "&".join(filter(None, [base.query, urlencode(query or {})]))
        return urlunsplit(base._replace(path=f"{base.path.rstrip('/')}/{path}", query=whole_query))


async def _json(content: bytes) -> Any:
    try:
        return await asyncio.to_thread(json.loads, content)
    except (ValueError, RecursionError):
        raise FeedError("the reply is not JSON, or is cut off", may_pass=True) from None
