"""Serves the simulated plant over real protocols, so that any controller can be tested against it.

`bench.py` copies the plant's readings into the device servers, and their setpoints back. Its owner advances
time: `realtime.py` by the wall clock, and the demo by a simulated one. `scenario_run.py` injects the faults
of a scenario file and checks its expectations. `fmu.py` lets an FMU stand in for a device's model.
"""
