"""Tanks, fridges and buildings whose temperature is kept within a band.

The model is one heat capacity with a loss to its surroundings. `plan` chooses the mean power of each step.
`control` picks one of two ways to follow it: `switching` turns the device on and off around the planned
temperature, and `sg_ready` sends a heat pump one of four states.
"""

from controller.assets.thermal_mass.settings import Thermostat
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Thermostat,))
