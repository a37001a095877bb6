import asyncio
import json
import ssl
import threading
import time
from contextlib import suppress
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from types import SimpleNamespace
from urllib.parse import parse_qsl, urlsplit

import pytest

from controller.series.feeds import web
from controller.site.loading import site_from_data


class Service(BaseHTTPRequestHandler):
    """Plays the server's `replies` in turn, repeating the last: a body or (status, headers, body)."""

    def do_GET(self):
        server, url = self.server, urlsplit(self.path)
        reply = server.replies.pop(0) if len(server.replies) > 1 else server.replies[0]
        server.requests.append(
            {
                "path": url.path,
                "at_s": time.monotonic(),
                "headers": self.headers,
                **dict(parse_qsl(url.query)),
            }
        )
        status, headers, body = reply if isinstance(reply, tuple) else (200, {}, reply)
        with suppress(OSError):
            self.send_response(status)
            for header in headers.items():
                self.send_header(*header)
            self.end_headers()
            while body == "never ends" and not server.closing.wait(0.05):
                self.wfile.write(b" ")
            self.wfile.write(body if isinstance(body, bytes) else json.dumps(body).encode())

    def log_message(self, *_):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with ThreadingHTTPServer(("127.0.0.1", 0), Service) as server:
        server.replies, server.requests, server.closing = [b""], [], threading.Event()
        server.url = f"http://127.0.0.1:{server.server_port}"
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield server
        server.closing.set()
        server.shutdown()


@pytest.fixture
def pauses_s(monkeypatch):
    """Lists the pauses between tries, in place of making them."""
    pauses_s = []

    async def sleep(seconds):
        pauses_s.append(seconds)

    monkeypatch.setattr(web, "asyncio", SimpleNamespace(sleep=sleep, timeout=asyncio.timeout))
    return pauses_s


@pytest.fixture(autouse=True)
def no_certificates(monkeypatch):
    """Reading the trusted ones for each client takes longer than all else here, and loopback needs none."""
    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", lambda *_, **__: None)


@pytest.fixture
def fed(server):
    """A site with one feed, and that feed. A web feed always points at the loopback server."""

    def fed(**feed):
        feed = {"url": server.url, **feed} if "feed" in feed else feed
        is_weather = feed.get("feed") == "open-meteo"
        grid = {"type": "grid", "import_max_kw": 1, "import_price": 0 if is_weather else feed}
        site = site_from_data(
            {
                "name": "a",
                "timezone": "Europe/Berlin",
                "currency": "GBP" if feed.get("feed") == "octopus" else "EUR",
                "location": {"latitude": 50, "longitude": 10},
                "temperature": {"forecast": feed if is_weather else 0},
                "assets": {"grid": grid},
            }
        )
        return site, site.temperature.forecast if is_weather else site.assets["grid"].import_price

    return fed
