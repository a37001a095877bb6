"""Simulates units and converters, for `plant.py` alone.

`unit` has what all share: the start delay, the ramp, and the heat of starts and stops. `engine`, `heater` and
`converter` add how each type follows its setpoints, and what it does without them.
"""
