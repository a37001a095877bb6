"""An MQTT broker inside the process, on loopback, for sites that need none installed."""

import logging

from amqtt.broker import Broker


class EmbeddedBroker:
    def __init__(self, port: int) -> None:
        self._config = {
            "listeners": {"default": {"type": "tcp", "bind": f"127.0.0.1:{port}"}},
            "plugins": {"amqtt.plugins.authentication.AnonymousAuthPlugin": {"allow_anonymous": True}},
        }
        self._broker: Broker | None = None

    async def start(self) -> None:
        for chatty in ("amqtt", "transitions"):
            logging.getLogger(chatty).setLevel(logging.CRITICAL)
        broker = Broker(self._config)
        await broker.start()
        self._broker = broker

    async def stop(self) -> None:
        if self._broker:
            await self._broker.shutdown()
            self._broker = None
