"""The connection to the public grid."""

from controller.assets.grid.settings import Grid
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Grid,))
