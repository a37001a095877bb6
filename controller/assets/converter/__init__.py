"""Units that are started and stopped: generators, boilers, heat pumps, CHP units and other converters."""

from controller.assets.converter.settings import Boiler, Chp, Converter, Generator, HeatPump
from controller.network.registry import AssetKind

KIND = AssetKind(__name__, (Boiler, Chp, Converter, Generator, HeatPump))
