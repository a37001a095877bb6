"""Units that are started and stopped: generators, boilers, heat pumps, CHP units and other converters."""

from controller.assets.converter.settings import Boiler, Chp, Converter, Generator, HeatPump
from controller.network.alarm_type import AlarmType
from controller.network.registry import AssetKind

ALARMS = (
    AlarmType(
        "start:UNIT",
        "The unit did not start, or it stopped by itself. It is tried again later.",
        "Look at its panel. If it is only slow to start, raise its `start_delay_s`.",
    ),
    AlarmType(
        "stop:UNIT",
        "The unit keeps running although it was told to stop.",
        "Check that it is in remote mode, and check its `run` point.",
    ),
)
KIND = AssetKind(__name__, (Boiler, Chp, Converter, Generator, HeatPump), ALARMS)
