"""The one order in which plans and the control step give things up."""

from enum import IntEnum, auto


class Priority(IntEnum):
    """Any amount of a lower priority is given up before the least amount of a higher one."""

    PRICE = 0
    """All that is weighed in money."""
    RESERVE = auto()
    STORE_BAND = auto()
    FINAL_LEVEL = auto()
    EMISSIONS = auto()
    EXPECTED_DEMAND = auto()
    """Demand that is only forecast to come, such as cars that have not arrived."""
    SHIFT = auto()
    """Shifted energy that is to be paid back today."""
    COMFORT = auto()
    """A temperature within its band, and reserve that consumers offer."""
    REQUEST = auto()
    """An event that asks for less import, as far as nobody goes short."""
    CYCLE = auto()
    DEADLINE = auto()
    """Energy that is due by a departure."""
    TEMPERATURE = auto()
    """A temperature at the edge of its band."""
    THERMAL_LOAD = auto()
    """Demand for heat, cold or gas."""
    OVERRIDE = auto()
    POWER_LOAD = auto()
    RAMP_ROOM = auto()
    """Room on a limit for output that a slow unit has been told to give."""
    LIMIT = auto()
    """The limits of the grid, of circuits and of fuses."""
    BALANCE = auto()
    DEVICE = auto()
    """What a device cannot physically do."""
