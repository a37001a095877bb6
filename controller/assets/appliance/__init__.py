"""Appliances that run one uninterruptible cycle a day."""

from controller.assets.appliance.settings import Appliance
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Appliance,))
