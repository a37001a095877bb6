"""Reaches devices through an MQTT broker.

Devices on one broker share a `connection`, which reconnects by itself and queues nothing. A `device`
subscribes to its points' topics, keeps the last value of each with its age, and publishes setpoints.
`payloads` turns messages into values and back, for the simulator too.
"""
