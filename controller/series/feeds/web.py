"""Requests that end in time, stay within the limits, and keep to the address that the site names."""

import asyncio
import json
import logging
import time
from collections.abc import AsyncIterator, Callable, Mapping
from contextlib import suppress
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from typing import Any, TypeVar

import httpx

from controller.series.feeds.replies import FeedError, RateLimitError
from controller.site.limits import MB, REPLY_BYTES, REPLY_PAGES
from controller.site.series import WebFeed
from drivers.mqtt.payloads import ABSENT, pick

MAX_REDIRECTS = 3
LONGEST_PAUSE_S = 6 * 3600
PAUSES_S = (1.0, 3.0)
RATE_LIMIT_PAUSES_S = (*PAUSES_S, 30.0, 60.0)
"""Some services count by the minute and send no `Retry-After`."""
LONGEST_RETRY_S = 120.0
"""A command waits no longer than this for one `Retry-After`."""
TOO_MANY_PAGES = f"the reply passes the limit of {REPLY_PAGES} pages"

Read = TypeVar("Read")
log = logging.getLogger(__name__)

# Both log each request's address, token and all.
for library in ("httpx", "httpcore"):
    logging.getLogger(library).setLevel(logging.WARNING)


class Web:
    """Asks one feed's service. With `retries`, a request that fails is repeated, and none before it."""

    def __init__(self, client: httpx.AsyncClient, service: WebFeed, retries: bool) -> None:
        self._client, self._service, self._retries = client, service, retries

    def address(self, usual: str, **query: object) -> httpx.URL:
        """Return the address. The site's `url` replaces the usual host, and the path if it has one."""
        url = httpx.URL(usual)
        if self._service.url is not None:
            given = httpx.URL(self._service.url.get_secret_value())
            url = given if given.path != "/" else given.copy_with(path=url.path)
        return url.copy_merge_params({key: str(value) for key, value in query.items() if value is not None})

    async def get(
        self,
        url: httpx.URL,
        read: Callable[[int, bytes], Read],
        also: tuple[int, ...] = (),
        headers: Mapping[str, str] | None = None,
    ) -> Read:
        """Return what `read` makes of the reply's status and content."""
        failures = 0
        while True:
            try:
                return read(*await exchange(self._client, url, self._service.timeout_s, also, headers))
            except FeedError as error:
                pauses_s = RATE_LIMIT_PAUSES_S if isinstance(error, RateLimitError) else PAUSES_S
                is_worth_it = error.may_pass and error.retry_after_s <= LONGEST_RETRY_S
                if not (self._retries and is_worth_it and failures < len(pauses_s)):
                    raise
                if (pause_s := error.retry_after_s or pauses_s[failures]) > max(PAUSES_S):
                    log.warning("%s: %s; trying again in %.0f s", self._service.label, error, pause_s)
            failures += 1
            await asyncio.sleep(pause_s)

    async def pages(
        self,
        url: httpx.URL,
        next_field: str | None = None,
        empty_on: tuple[int, ...] = (),
        headers: Mapping[str, str] | None = None,
    ) -> AsyncIterator[Any]:
        """Yield JSON documents. Only the query of the next page's address counts, so none leads elsewhere."""

        def read(status: int, content: bytes) -> Any:
            if status in empty_on or not content.strip():
                return ABSENT
            try:
                return json.loads(content, parse_int=float)
            except (ValueError, RecursionError):
                raise FeedError("the reply is not JSON, or is cut off", may_pass=True) from None

        seen: set[httpx.URL] = set()
        while url not in seen:
            if len(seen) == REPLY_PAGES:
                raise FeedError(TOO_MANY_PAGES)
            seen.add(url)
            if (document := await self.get(url, read, empty_on, headers)) is ABSENT:
                return
            yield document
            if next_field and isinstance(following := pick(document, next_field), str):
                url = url.copy_merge_params(httpx.QueryParams(following.partition("?")[2]))


async def exchange(
    client: httpx.AsyncClient,
    url: httpx.URL,
    timeout_s: float,
    also: tuple[int, ...] = (),
    headers: Mapping[str, str] | None = None,
    content: bytes | None = None,
) -> tuple[int, bytes]:
    """Send a GET, or with content a POST. Any status but success and those in `also` is an error."""
    method = "GET" if content is None else "POST"
    try:
        async with asyncio.timeout(timeout_s):
            for _ in range(MAX_REDIRECTS + 1):
                async with client.stream(method, url, headers=headers, content=content) as reply:
                    if reply.is_success or reply.status_code in also:
                        return reply.status_code, await _content(reply)
                    if reply.next_request is None:
                        raise _refusal(reply)
                    moved = reply.next_request
                    if (moved.method, moved.url.scheme, moved.url.netloc) != (method, url.scheme, url.netloc):
                        break
                    url = moved.url
            raise FeedError("the service redirects elsewhere; set url to its new address")
    except TimeoutError:
        raise FeedError(f"no reply within {timeout_s:g} s", may_pass=True) from None
    except httpx.ConnectError as error:
        problem = "its certificate is not trusted" if "CERTIFICATE" in str(error) else "it cannot be reached"
        raise FeedError(problem, may_pass=True) from None
    except (httpx.HTTPError, UnicodeError) as error:
        raise FeedError(f"the exchange broke off ({type(error).__name__})", may_pass=True) from None


async def _content(reply: httpx.Response) -> bytes:
    content = bytearray()
    async for chunk in reply.aiter_bytes():
        content += chunk
        if len(content) > REPLY_BYTES:
            raise FeedError(f"the reply passes the limit of {REPLY_BYTES // MB} MB")
    return bytes(content)


def _refusal(reply: httpx.Response) -> FeedError:
    status = reply.status_code
    problem = f"the service answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if status == HTTPStatus.TOO_MANY_REQUESTS or reply.is_server_error:
        kind = FeedError if reply.is_server_error else RateLimitError
        return kind(problem, _pause_s(reply.headers.get("Retry-After", "")), may_pass=True)
    is_denied = status in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN)
    return FeedError(f"{problem}; check {'the token' if is_denied else 'its keys in the site file'}")


def _pause_s(retry_after: str) -> float:
    with suppress(ValueError, OverflowError):
        if retry_after.isdecimal():
            return min(float(retry_after), LONGEST_PAUSE_S)
        return min(max(parsedate_to_datetime(retry_after).timestamp() - time.time(), 0), LONGEST_PAUSE_S)
    return 0
