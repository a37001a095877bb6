"""Alarms and a heartbeat over HTTP. A dry run sends neither."""

import asyncio
import json

from controller.integrations.http import JSON, HttpLink
from controller.integrations.link import is_ticking
from controller.integrations.outbox import FAILURES_TO_REPORT, FIRST_RETRY_S, Notice, Outbox
from controller.series.feeds.replies import FeedError, backed_off_s
from controller.site.links import Heartbeat, Webhook

NEVER_TAKEN = (400, 413, 415, 422)
"""These refuse the notice itself, which must not hold up those behind it."""


class WebhookLink(HttpLink):
    def __init__(self, settings: Webhook) -> None:
        super().__init__("webhook", settings)
        self._settings = settings
        self._outbox: Outbox | None = None

    async def open(self) -> None:
        if not self.daemon.dry_run:
            self._outbox = Outbox(self, self._post)

    async def close(self) -> None:
        if self._outbox:
            self._outbox.close()
        await super().close()

    async def _post(self, notice: Notice) -> None:
        if self._settings.format == "text":
            body, headers = notice["text"], {"Content-Type": "text/plain; charset=utf-8"}
        else:
            body, headers = json.dumps(notice), JSON
        status, _ = await self.request(self.url, body.encode(errors="replace"), headers, NEVER_TAKEN)
        refusal = f"the webhook refused an alarm with status {status}; check alarms.webhook.format"
        self.set_problem("send:refused", refusal if status in NEVER_TAKEN else None)


class HeartbeatLink(HttpLink):
    def __init__(self, settings: Heartbeat) -> None:
        super().__init__("heartbeat", settings)
        self._every_s, self._failures = settings.every_s, 0

    async def open(self) -> None:
        if not self.daemon.dry_run:
            self.keep_running(self._beat)

    async def _beat(self) -> None:
        wait_s = min(self._every_s, FIRST_RETRY_S)
        if is_ticking(self.daemon):
            try:
                await self.request(self.url)
            except FeedError as error:
                self._failures += 1
                wait_s = max(backed_off_s(self._failures, FIRST_RETRY_S, self._every_s), error.retry_after_s)
                if self._failures >= FAILURES_TO_REPORT:
                    self.set_problem("send", f"the heartbeat cannot be sent: {error}")
            else:
                self._failures, wait_s = 0, self._every_s
                self.set_problem("send", None)
        await asyncio.sleep(wait_s)
