"""Holds the settings of machines that are switched on and off.

`unit.py` has the keys that all share, with `curve.py` and `fuel.py` for what they cost. `machines.py` has the
types with fixed carriers, and `converter.py` the one between any buses. The kind's other modules import all
of them from here.
"""

from controller.assets.converter.settings.converter import Converter
from controller.assets.converter.settings.curve import UNIT_CURVES, Axis, Curve
from controller.assets.converter.settings.fuel import FuelTable
from controller.assets.converter.settings.machines import AnyUnit, Boiler, Chp, Generator, HeatPump
from controller.assets.converter.settings.unit import Unit, YearlyBudget

__all__ = [
    "UNIT_CURVES",
    "AnyUnit",
    "Axis",
    "Boiler",
    "Chp",
    "Converter",
    "Curve",
    "FuelTable",
    "Generator",
    "HeatPump",
    "Unit",
    "YearlyBudget",
]
