"""Serves HTTP on a thread of its own, so that neither its clients nor its failures reach control."""

import asyncio
import logging
import socket
import threading
from collections.abc import Mapping

import uvicorn
from starlette.types import ASGIApp

from controller.runtime.daemon import Daemon
from controller.runtime.what_if import WhatIf
from controller.site.web import Web
from controller.web.app import build_app
from controller.web.auth import LONGEST_HEAD_BYTES
from controller.web.throttling import MOST_CONNECTIONS, RationedConnection, rationed_loop

RETRY_S = 3.0
STOP_S = 5.0

log = logging.getLogger(__name__)


class WebServer:
    def __init__(self, web: Web) -> None:
        self._web = web
        self._problem: str | None = None
        self._stopping = threading.Event()

    async def start(self, daemon: Daemon) -> None:
        # What clients get wrong is theirs to see, and must not fill the journal.
        logging.getLogger("uvicorn.error").setLevel(logging.ERROR)
        self._comparer = WhatIf(daemon)
        self._thread = threading.Thread(target=self._serve_on, args=[daemon], name="web", daemon=True)
        self._thread.start()

    async def stop(self) -> None:
        self._stopping.set()
        await self._comparer.stop()
        await asyncio.to_thread(self._thread.join, STOP_S)

    def problems(self) -> Mapping[str, str]:
        return {"web": problem} if (problem := self._problem) else {}

    def _serve_on(self, daemon: Daemon) -> None:
        while not self._stopping.is_set():
            try:
                with self._listen() as listener:
                    # Built before the loop, so that it does not count against the ration.
                    app = build_app(daemon, self._web, self._comparer)
                    with asyncio.Runner(loop_factory=lambda: rationed_loop(daemon)) as runner:
                        runner.run(self._serve(app, listener))
            except (Exception, SystemExit) as error:
                cause = isinstance(error, OSError) and error.strerror
                if not (cause or self._problem):
                    log.exception("The web server failed")
                self._problem = f"the page cannot be served on port {self._web.port}: {cause or repr(error)}"
                self._stopping.wait(RETRY_S)

    def _listen(self) -> socket.socket:
        host = self._web.host
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        listener = socket.create_server((host, self._web.port), family=family, dualstack_ipv6=host == "::")
        # Connections inherit this. Without it each reply's body waits for the head to be acknowledged.
        listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        return listener

    async def _serve(self, app: ASGIApp, listener: socket.socket) -> None:
        config = uvicorn.Config(
            app,
            http=RationedConnection,
            ws="none",
            lifespan="on",
            backlog=MOST_CONNECTIONS // 2,
            h11_max_incomplete_event_size=LONGEST_HEAD_BYTES,
            proxy_headers=False,
            server_header=False,
            access_log=False,
            log_config=None,
        )
        server = uvicorn.Server(config)
        serving = asyncio.create_task(server.serve([listener]))
        self._problem = None
        log.info("The page is at %s", self._web.model_copy(update={"port": listener.getsockname()[1]}).url)
        while not (self._stopping.is_set() or serving.done()):
            await asyncio.wait([serving], timeout=0.2)
        server.should_exit = True
        while not serving.done():
            for connection in list(server.server_state.connections):
                connection.transport.abort()
            await asyncio.wait([serving], timeout=0.1)
        serving.result()
