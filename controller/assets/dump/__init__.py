"""Dump loads and coolers, which take a surplus that nothing else can."""

from controller.assets.dump.settings import Dump, HeatDump
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Dump, HeatDump))
