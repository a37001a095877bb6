"""Talks to devices, and stands in for them. It knows nothing of the controller.

A site's `device` section (`settings.py`) and its profile (`profile.py`) make a layout: points that are read,
and steps that are written. A driver for each protocol keeps the latest readings with their ages, and works
out formulas on them. The `Writer` decides when a setpoint goes out, and the `DeviceManager` puts all devices
behind one interface that never waits for a slow one. The simulators serve the same layouts.
"""
