"""Appliances that run one uninterruptible cycle a day.

`plan` chooses one start in each day's window, the same in all scenarios. `control` gives the run command, and
`monitor` judges by the measured power whether the cycle began and finished. A cycle that failed is planned
again while it still fits in its window.
"""

from controller.assets.appliance.settings import Appliance
from controller.network.alarm_type import AlarmType
from controller.network.registry import AssetKind

ALARMS = (
    AlarmType(
        "start:APPLIANCE",
        "The appliance did not start, draws nothing, stopped early, or runs longer than its cycle.",
        "Check its door and its remote start, and that `cycle_kw` matches its programme. "
        "If it is slow to draw power, raise its `start_delay_s`.",
    ),
)
KIND = AssetKind(__name__, (Appliance,), ALARMS)
