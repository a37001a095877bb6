"""A variable-speed pump that keeps a reservoir within a band."""

from controller.network.registry import AssetKind

from .settings import WaterPump

KIND = AssetKind(__name__, (WaterPump,))
