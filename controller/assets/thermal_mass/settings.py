"""Settings of a mass whose temperature is kept within a band."""

from collections.abc import Mapping
from typing import Literal, Self

from pydantic import model_validator

from controller.network.topology import Carrier
from controller.site.asset import OnOneBus, SingleDeviceAsset
from controller.site.base import Amount, Positive, Settings
from controller.site.contracts import Consumer, Dimmable
from controller.site.look import Look
from controller.site.series import ZERO, Constant, Series
from drivers.trial import Move, Trial

THERMOMETER = "M10 14V5a2 2 0 0 1 4 0v9a4 4 0 1 1-4 0z"


class ThermostatInitial(Settings):
    temperature_c: float | None = None
    """Defaults to the middle of the band."""


class Thermostat(SingleDeviceAsset, Dimmable, OnOneBus):
    """A fridge, a hot-water tank, a room or a building on a switch."""

    reads = ("temperature_c", "demand_kw")
    writes = ("on", "sg_ready")
    signed_keys = ("draw_kw",)
    any_size_keys = ("min_c", "max_c")
    positive_keys = ("cop",)
    ordered_keys = (("min_c", "max_c"),)
    consumes = True
    profile_kinds = ("load_switch", "heat_pump")
    look = Look("Thermostat", THERMOMETER, (320, 44, 64), 40)
    also_called = ("building", "room", "fridge", "freezer", "water_heater", "thermal_mass")

    type: Literal["thermostat"]
    mode: Literal["heat", "cool"] = "heat"
    max_kw: Positive
    """The most that it takes from its bus."""
    cop: Series = Constant(value=1.0)
    """Heat moved per kW taken from the bus."""
    min_c: Series
    """A step's band holds at its end."""
    max_c: Series
    capacity_kwh_per_k: Positive
    """The heat that changes its temperature by one kelvin."""
    loss_kw_per_k: Amount = 0.0
    """Towards `ambient_c`."""
    ambient_c: Series = Constant(value=20.0)
    draw_kw: Series = ZERO
    """Heat that use takes out of a tank, or brings into a fridge. In mode `heat`, a gain is negative."""
    initial: ThermostatInitial = ThermostatInitial()

    def flows_when_set(self, point: str, value: float) -> Mapping[str, float]:
        return {self.bus: -value * self.max_kw}

    @property
    def trial_move(self) -> Move:
        return Trial.move_demand

    def consumers(self, carriers: Mapping[str, Carrier]) -> list[Consumer]:
        return [Consumer("heating" if self.mode == "heat" else "cooling", self.max_kw)]

    def initial_c(self, min_c: float, max_c: float) -> float:
        """Return the temperature at the start, given the band that holds then."""
        given_c = self.initial.temperature_c
        return (min_c + max_c) / 2 if given_c is None else given_c

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        lowest_c, highest_c = self.min_c.extremes[0], self.max_c.extremes[1]
        if lowest_c > highest_c:
            raise ValueError(
                f"min_c ({lowest_c:g}) is above max_c ({highest_c:g}); lower min_c or raise max_c"
            )
        return self
