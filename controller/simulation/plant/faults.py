"""What can go wrong in the plant."""

from dataclasses import dataclass
from typing import Literal

FaultKind = Literal[
    "grid_lost",
    "tripped",
    "local_control",
    "failed_start",
    "ignores_setpoints",
    "reboot",
    "derated",
    "load_step",
    "car_arrives",
    "car_leaves",
    "frozen_reading",
    "wrong_reading",
    "signal",
]
MOMENTARY = ("reboot", "car_arrives", "car_leaves")
COMMON = ("tripped", "local_control", "ignores_setpoints", "reboot", "frozen_reading", "wrong_reading")
"""These can happen to any device. A kind lists the others that suit it as `FAULTS`."""
OUTSIDE_PHYSICS = ("ignores_setpoints", "reboot", "frozen_reading", "wrong_reading")
"""These touch only commands and readings, so they can also happen to a device that a stand-in plays."""


@dataclass(frozen=True, eq=False)
class Fault:
    """`reboot`, `car_arrives` and `car_leaves` happen once. The others last until they are cleared."""

    kind: FaultKind
    device: str
    kw: float | None = None
    """The size of a load step, a derated store's limit, the output set by hand, or the most a car takes."""
    point: str | None = None
    """The reading that is wrong or frozen. Without it, all of them freeze."""
    value: float = 0.0
    """What a wrong reading or a signal shows."""
    energy_kwh: float | None = None
    stay_h: float | None = None
    one_phase: bool = False
