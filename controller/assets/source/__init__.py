"""Sources that the weather drives: PV, wind and solar heat."""

from controller.assets.source.settings import Pv, SolarHeat, Wind
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Pv, SolarHeat, Wind))
