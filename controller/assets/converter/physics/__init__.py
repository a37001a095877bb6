"""The simulated physics of units and converters, for `plant.py` alone."""
