"""Car parks with their chargers."""

from controller.assets.ev.settings import EvChargers
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (EvChargers,))
