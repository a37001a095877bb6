"""Dump loads and coolers, which take a surplus that nothing else can.

A dump's offer is priced so that a surplus is stored or curtailed first. A cooler opens by itself. An electric
dump needs a setpoint, and is left as it is on safe values in an island, where it may be an engine's only
load.
"""

from controller.assets.dump.settings import Dump, HeatDump
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Dump, HeatDump))
