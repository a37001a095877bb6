"""Tanks, fridges and buildings whose temperature is kept within a band."""

from controller.assets.thermal_mass.settings import Thermostat
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Thermostat,))
