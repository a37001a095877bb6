"""Chooses how a unit is controlled."""

from typing import Any

from controller.assets.converter.chp import ChpControl
from controller.assets.converter.inverter import InverterControl
from controller.assets.converter.settings import Chp, HeatPump
from controller.assets.converter.sg_ready import SgReadyHeatPump
from controller.assets.converter.unit import UnitControl
from controller.control.asset import AssetControl, Context
from controller.control.sg_ready import is_sg_ready


def create(context: Context[Any]) -> AssetControl[Any]:
    unit, carriers = context.asset, context.network.carriers
    if isinstance(unit, HeatPump) and is_sg_ready(context.wiring.get(context.name)):
        return SgReadyHeatPump(context)
    if isinstance(unit, Chp):
        return ChpControl(context)
    if unit.is_inverter(carriers):
        return InverterControl(context)
    return UnitControl(context)
