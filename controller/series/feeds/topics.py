"""A series that arrives on an MQTT topic."""

import time
from collections.abc import Callable

from controller.series.feeds.replies import FeedError, converted, shaped_track
from controller.series.interval_series import IntervalSeries
from controller.site.consistency import broker_of
from controller.site.model import Site
from controller.site.series import TopicFeed
from drivers.mqtt.connection import Message, MqttConnection
from drivers.mqtt.payloads import parse


def subscribed(
    form: TopicFeed, site: Site, receive: Callable[[IntervalSeries | FeedError], None]
) -> MqttConnection:
    """Return a connection, still to be started, that hands over what each message holds."""

    def on_message(message: Message) -> None:
        if not message.payload:  # A retained message is being cleared.
            return
        try:
            track = shaped_track(parse(message.payload), form, site.timezone, time.time())
            receive(converted(track, form.unit))
        except FeedError as error:
            receive(error)

    broker = broker_of(form, site)
    assert broker is not None  # The site would not have loaded.
    connection = MqttConnection(broker)
    connection.subscribe(form.topic, on_message)
    return connection
