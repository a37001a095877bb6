import ssl

import pytest

from controller.integrations import event_store, outbox, webhooks
from controller.integrations.mqtt import broker as broker_link
from tests.drivers.peers import Mosquitto
from tests.integrations.rig import Server


@pytest.fixture(autouse=True)
def hurried(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    # Reading the trusted certificates for each link is slow, and plain HTTP on loopback needs none.
    monkeypatch.setattr(ssl.SSLContext, "load_verify_locations", lambda *_, **__: None)
    monkeypatch.setattr(outbox, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(outbox, "LONGEST_RETRY_S", 0.2)
    monkeypatch.setattr(webhooks, "FIRST_RETRY_S", 0.02)
    monkeypatch.setattr(event_store, "SPACING_S", 0.01)
    monkeypatch.setattr(broker_link, "LOOK_EVERY_S", 0.05)


@pytest.fixture
def server():
    with Server() as server:
        yield server
        server.awake.set()
        server.shutdown()


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        broker.settings = broker.endpoint | {"every_s": 0.1}
        yield broker


@pytest.fixture
def anyio_backend():
    return "asyncio"
