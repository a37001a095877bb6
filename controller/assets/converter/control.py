"""Chooses how a unit is controlled."""

from controller.assets.converter.chp import ChpControl
from controller.assets.converter.inverter import InverterControl
from controller.assets.converter.settings import Chp, Unit
from controller.assets.converter.unit import UnitControl
from controller.control.asset import Context


def create(context: Context[Unit]) -> UnitControl:
    unit, carriers = context.asset, context.network.carriers
    if isinstance(unit, Chp):
        return ChpControl(context)
    if unit.is_inverter(carriers):
        return InverterControl(context)
    return UnitControl(context)
