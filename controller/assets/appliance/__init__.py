"""Appliances that run one uninterruptible cycle a day."""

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
