"""Units that are started and stopped: generators, boilers, heat pumps, CHP units and other converters.

Every unit has an output into its main bus, and a flow into each other bus that follows from it.

In a plan, `commitment` adds on, start and stop with their minimum times, and `plan` adds the output. `curves`
gives its cost and emissions, and `budget` limits its hours.

In a tick, `output` works out the flows from the readings, and `running` decides whether the unit is to run.
`sequence` is the state machine of a start and a stop. `offers` prices more and less output, and `unit` sends
the setpoints. `chp`, `inverter` and `sg_ready` hold what differs for those, and `rules` stands in for a plan.

`check` and `physics` state the same machines again, with no shared equation.
"""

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
