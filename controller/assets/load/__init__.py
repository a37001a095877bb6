"""Demand on any bus, which may be shifted, curtailed or shed."""

from controller.assets.load.settings import HeatLoad, Load
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (HeatLoad, Load))
