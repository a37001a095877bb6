"""Batteries, tanks and any other store of energy."""

from controller.assets.storage.settings import Battery, EnergyStore, HeatStore
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Battery, EnergyStore, HeatStore))
