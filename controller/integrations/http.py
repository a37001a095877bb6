"""A link to a web service."""

import asyncio
from collections.abc import Mapping

import httpx

from controller.integrations.link import Link
from controller.series.feeds.replies import FeedError
from controller.series.feeds.web import exchange
from controller.site.links import WebService

JSON = {"Content-Type": "application/json"}


class HttpLink(Link):
    def __init__(self, name: str, service: WebService) -> None:
        super().__init__(name)
        self._service = service
        self._client: httpx.AsyncClient | None = None
        self.url = service.url.get_secret_value()
        self.token = service.token.get_secret_value() if service.token else None

    async def close(self) -> None:
        if self._client:
            await self._client.aclose()

    async def request(
        self,
        url: str,
        content: bytes | None = None,
        headers: Mapping[str, str] | None = None,
        also: tuple[int, ...] = (),
    ) -> tuple[int, bytes]:
        """Send a GET, or with content a POST. A `FeedError` names neither address nor token."""
        # Reading the trusted certificates takes as long as several ticks.
        self._client = self._client or await asyncio.to_thread(self._new_client)
        if self.token:
            headers = {"Authorization": f"Bearer {self.token}", **(headers or {})}
        try:
            return await exchange(
                self._client, httpx.URL(url), self._service.timeout_s, also, headers, content
            )
        except httpx.InvalidURL:
            raise FeedError("its address is not valid; check url") from None

    def _new_client(self) -> httpx.AsyncClient:
        tls = self._service.tls
        return httpx.AsyncClient(
            timeout=None, headers={"User-Agent": "emsd"}, verify=tls.context() if tls else True
        )
