"""Connects the site to its own broker.

`broker` holds the connection, and publishes what `state` makes of each snapshot. `inbox` takes events.
"""
