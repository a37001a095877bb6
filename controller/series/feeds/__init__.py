"""Prices and weather from web services and MQTT topics.

`services` knows what to ask each service, and `web` asks within the limits of time, size and pages. In the
daemon, `poller` keeps each feed's file in the `cache` fresh, and the planner reads only those files. Other
commands fetch what they need through `direct`. `fallbacks` stands in for a feed that has never delivered.
"""
