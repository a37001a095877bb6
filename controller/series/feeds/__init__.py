"""Prices and weather from web services and MQTT topics."""

from controller.series.feeds.keeper import Feeds

__all__ = ["Feeds"]
