"""What gives way first when not everything can be had."""

from enum import IntEnum


class Rank(IntEnum):
    """The penalty per kWh, in multiples of a price that no real saving reaches.

    The steps between ranks are wider than what storage losses or a heat pump make of a kWh.
    """

    RESERVE = 1
    STORE_BAND = 2
    FINAL_LEVEL = 4
    EMISSIONS = 6
    EXPECTED_CARS = 8
    SHIFT = 16
    APPLIANCE = 32
    CARS = 64
    TEMPERATURE = 96
    HEAT_LOAD = 128
    POWER_LOAD = 1024
    IMBALANCE = 65536


PRIORITY_SPAN = 4.0
"""The load with the highest priority weighs this much more than the one with the lowest."""
