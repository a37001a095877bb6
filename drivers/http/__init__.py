"""Polls and steers devices over HTTP: those with a JSON interface, and the entities of Home Assistant.

`client.py` makes one request within a deadline and a size limit. `device.py` turns paths and fields into
points, and `home_assistant.py` does the same with entities and services. A request has a connection to
itself while it lasts, so one that hangs holds up no other device.
"""
