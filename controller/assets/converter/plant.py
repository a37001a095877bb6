"""Simulates units and converters. The physics is in the package `physics`."""

from controller.assets.converter.physics.converter import SimConverter, SimInverter
from controller.assets.converter.physics.engine import SimEngine
from controller.assets.converter.physics.heater import SimHeater
from controller.assets.converter.settings import AnyUnit, Chp, Converter, Generator
from controller.simulation.plant.base import FOLLOWING, Context, Model

FAULTS = ("failed_start",)
HEEDS = (*FOLLOWING, "start_delay_s", "failed_cranks", "crank_cycle_s")


def simulate(name: str, asset: AnyUnit | Converter, context: Context) -> Model:
    if isinstance(asset, Converter):
        joins_electric_buses = context.buses[asset.input].electric and context.buses[asset.output].electric
        return (SimInverter if joins_electric_buses else SimConverter)(name, asset, context)
    if isinstance(asset, Generator | Chp):
        return SimEngine(asset, context)
    return SimHeater(name, asset, context)
