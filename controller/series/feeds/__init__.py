"""Prices and weather from web services and MQTT topics."""

from controller.series.feeds.poller import Feeds

__all__ = ["Feeds"]
