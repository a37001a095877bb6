"""Plays the device side of each protocol, for a plant that exists only as numbers.

`servers` opens what the site's devices need on loopback. A simulated `device` is built from the same profile
as its driver: it serves the plant's values as raw readings, and works out which setpoint a series of writes
amounts to. `solving` runs formulas backwards for that, and `faults` lists the ways to misbehave.
"""
