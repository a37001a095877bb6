"""Chooses how a thermal mass is controlled."""

from controller.assets.thermal_mass.settings import Thermostat
from controller.assets.thermal_mass.sg_ready import SgReadyThermostat
from controller.assets.thermal_mass.switching import ThermostatControl
from controller.control.asset import Context
from controller.control.sg_ready import is_sg_ready


def create(context: Context[Thermostat]) -> ThermostatControl:
    has_states = is_sg_ready(context.wiring.get(context.name))
    return (SgReadyThermostat if has_states else ThermostatControl)(context)
