"""Makes the requests of an OpenADR 3 client. Each raises `FeedError`."""

import asyncio
import json
import time
from base64 import b64encode
from collections.abc import Callable
from dataclasses import dataclass, field
from itertools import filterfalse
from math import inf
from typing import Any
from urllib.parse import quote, quote_plus, urlencode, urlsplit, urlunsplit

from controller.integrations.http import JSON, HttpLink
from controller.series.feeds.replies import FeedError, RateLimitError
from controller.series.feeds.web import LONGEST_RETRY_S, RATE_LIMIT_PAUSES_S
from controller.site.links import OpenAdr

PAGE = 50
MOST_LISTED, MOST_CURRENT = 100_000, 10_000
TOKEN_USED_SHARE = 0.9
UNAUTHORIZED, FORBIDDEN, CONFLICT = 401, 403, 409
NOT_LET_IN = (UNAUTHORIZED, FORBIDDEN)
LOGIN_REFUSED = (400, *NOT_LET_IN, 422)
NOT_SHOWN = (400, FORBIDDEN, 404, 405, 501)
FORM = {"Content-Type": "application/x-www-form-urlencoded"}


@dataclass
class Listing:
    """What a server shows of the events that are not long over. Some may be there twice."""

    events: list[Any] = field(default_factory=list)
    pages: int = 0
    failure: FeedError | None = None
    """Why the list was not read to its end."""


class Client:
    def __init__(self, link: HttpLink, settings: OpenAdr) -> None:
        self._link, self._settings = link, settings
        self._token_until_s = -inf
        self._logs_in_by_basic = False

    async def events(self, is_over: Callable[[Any], bool]) -> Listing:
        """Read every page, since no order is promised and 3.0 cannot ask for active events only."""
        settings, listing = self._settings, Listing()
        query: dict[str, object] = {"programID": settings.program_id} if settings.program_id else {}
        queries = [query]
        if settings.version != "3.0":
            query["active"] = "true"
            # In 3.1 a targeted event is shown only to those who ask for its target.
            targets = [*settings.targets, *filter(None, [settings.ven_name])]
            queries += [query | {"targets": target} for target in targets]
        try:
            for each in queries:
                await self._read_pages(each, listing, is_over)
        except FeedError as error:
            if not listing.pages:
                raise
            listing.failure = error
        return listing

    async def program(self, program_id: str) -> dict[str, Any]:
        """Return the program, or nothing if the server does not show it."""
        path = f"programs/{quote(program_id, safe='', errors='replace')}"
        status, content = await self._ask(path, also=NOT_SHOWN)
        program = {} if status in NOT_SHOWN else await _json(content)
        return program if isinstance(program, dict) else {}

    async def report(self, report: dict[str, Any]) -> None:
        """Send a report. A conflict means that an earlier attempt did arrive."""
        await self._ask("reports", content=json.dumps(report).encode(), also=(CONFLICT,))

    async def _read_pages(
        self, query: dict[str, object], listing: Listing, is_over: Callable[[Any], bool]
    ) -> None:
        skip, last_page = 0, None
        while skip < MOST_LISTED:
            page = await self._page(query | {"skip": skip, "limit": PAGE})
            if page == last_page:  # The server ignores `skip`.
                return
            listing.pages += 1
            listing.events += await asyncio.to_thread(list, filterfalse(is_over, page))
            if len(listing.events) > MOST_CURRENT:
                raise FeedError(f"it lists more than {MOST_CURRENT:,} events that are not over")
            if len(page) < PAGE:
                return
            skip, last_page = skip + len(page), page
        raise FeedError(f"it lists more than {MOST_LISTED:,} events; have its operator delete the old ones")

    async def _page(self, query: dict[str, object]) -> list[Any]:
        """Wait out a rate limit within a list. Beginning again would meet it at the same page for ever."""
        for pause_s in (*(RATE_LIMIT_PAUSES_S if query["skip"] else ()), None):
            try:
                _, content = await self._ask("events", query)
                break
            except RateLimitError as error:
                if pause_s is None or error.retry_after_s > LONGEST_RETRY_S:
                    raise
                await asyncio.sleep(error.retry_after_s or pause_s)
        if not isinstance(page := await _json(content), list):
            raise FeedError("the reply is not a list of events; check url")
        return page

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
        """Try both ways to send the password. RFC 6749 requires Basic, but OpenADR describes the form."""
        self._link.token, self._token_until_s = None, -inf
        for by_basic in (self._logs_in_by_basic, not self._logs_in_by_basic):
            status, content = await self._ask_for_token(by_basic)
            if status not in LOGIN_REFUSED:
                self._logs_in_by_basic = by_basic
                break
        else:
            raise FeedError("the login was refused; check client_id, client_secret and scope")
        match await _json(content):
            case {"access_token": str(token), **rest} if token and token.isascii() and token.isprintable():
                lifetime = str(rest.get("expires_in"))[:9].partition(".")[0]
                lifetime_s = int(lifetime) if lifetime.isdecimal() else inf
                self._link.token = token
                self._token_until_s = time.monotonic() + TOKEN_USED_SHARE * lifetime_s
            case _:
                raise FeedError("the login brought no token; check token_url")

    async def _ask_for_token(self, by_basic: bool) -> tuple[int, bytes]:
        settings, headers = self._settings, dict(FORM)
        assert settings.client_id and settings.client_secret
        login = {"client_id": settings.client_id, "client_secret": settings.client_secret.get_secret_value()}
        form = {"grant_type": "client_credentials", **({"scope": settings.scope} if settings.scope else {})}
        url = settings.token_url.get_secret_value() if settings.token_url else self._address("auth/token")
        if not by_basic:
            return await self._link.request(url, urlencode(form | login).encode(), headers, LOGIN_REFUSED)
        # The RFC has both parts form-encoded first. Many servers do not decode them, and want them plain.
        for pair in dict.fromkeys(":".join(map(spell, login.values())) for spell in (quote_plus, str)):
            headers["Authorization"] = f"Basic {b64encode(pair.encode()).decode()}"
            reply = await self._link.request(url, urlencode(form).encode(), headers, LOGIN_REFUSED)
            if reply[0] not in LOGIN_REFUSED:
                break
        return reply

    def _address(self, path: str, query: dict[str, object] | None = None) -> str:
        base = urlsplit(self._link.url)
        whole_query = "&".join(filter(None, [base.query, urlencode(query or {})]))
        return urlunsplit(base._replace(path=f"{base.path.rstrip('/')}/{path}", query=whole_query))


async def _json(content: bytes) -> Any:
    try:
        return await asyncio.to_thread(json.loads, content)
    except (ValueError, RecursionError):
        raise FeedError("the reply is not JSON, or is cut off", may_pass=True) from None
