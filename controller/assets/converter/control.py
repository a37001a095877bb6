"""Chooses how a unit is controlled."""

from controller.assets.converter.chp import ChpControl
from controller.assets.converter.inverter import InverterControl
from controller.assets.converter.settings import Chp, Converter, Unit
from controller.assets.converter.unit import UnitControl
from controller.control.asset import Context


def create(context: Context[Unit]) -> UnitControl:
    unit, carriers = context.asset, context.network.carriers
    if isinstance(unit, Chp):
        return ChpControl(context)
    if isinstance(unit, Converter) and carriers[unit.input] == carriers[unit.output] == "power":
        return InverterControl(context)
    return UnitControl(context)
