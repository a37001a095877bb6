"""Small loads with rules of their own: a daily cycle, and a temperature kept within a band."""

from collections.abc import Iterator
from datetime import datetime, time, timedelta
from typing import Annotated, Literal, Self
from zoneinfo import ZoneInfo

from pydantic import Field, model_validator

from controller.site.assets.base import SingleDeviceAsset
from controller.site.base import Amount, Positive, Settings
from controller.site.series import ZERO, Constant, Series


class Appliance(SingleDeviceAsset):
    """Runs one uninterruptible cycle in each day's window."""

    reads = ("demand_kw", "running")
    writes = ("run",)

    type: Literal["appliance"]
    cycle_kw: Annotated[list[Amount], Field(min_length=1)]
    """The power of each stage of the cycle."""
    stage_min: Positive = 15.0
    """How long each stage lasts."""
    earliest_start: time = time(0)
    """Local time."""
    latest_end: time = time(0)
    """On the next day unless it is later than `earliest_start`."""

    @property
    def cycle_s(self) -> float:
        return len(self.cycle_kw) * self.stage_min * 60

    def windows(self, start_s: float, end_s: float, zone: ZoneInfo) -> Iterator[tuple[float, float]]:
        """Opening and closing instant of each window that overlaps the span."""
        day = datetime.fromtimestamp(start_s, zone).date() - timedelta(days=1)
        overnight = timedelta(days=self.latest_end <= self.earliest_start)
        while (opens_s := datetime.combine(day, self.earliest_start, zone).timestamp()) < end_s:
            closes_s = datetime.combine(day + overnight, self.latest_end, zone).timestamp()
            if closes_s > start_s:
                yield opens_s, closes_s
            day += timedelta(days=1)

    @model_validator(mode="after")
    def _cycle_fits(self) -> Self:
        opens_min, closes_min = (t.hour * 60 + t.minute for t in (self.earliest_start, self.latest_end))
        window_min = (closes_min - opens_min) % 1440 or 1440
        if self.cycle_s > window_min * 60:
            raise ValueError(
                f"the cycle takes {self.cycle_s / 60:g} minutes but the window has {window_min}; "
                "move earliest_start or latest_end"
            )
        return self


class ThermostatInitial(Settings):
    temperature_c: float | None = None
    """Defaults to the middle of the band."""


class Thermostat(SingleDeviceAsset):
    """A fridge or a hot-water tank on a switch."""

    reads = ("temperature_c", "demand_kw")
    writes = ("on",)

    type: Literal["thermostat"]
    mode: Literal["heat", "cool"] = "heat"
    max_kw: Positive
    """Electric power while on."""
    cop: Positive = 1.0
    """Heat moved per unit of power."""
    min_c: float
    max_c: float
    capacity_kwh_per_k: Positive
    """The heat that changes its temperature by one kelvin."""
    loss_kw_per_k: Amount = 0.0
    """Towards `ambient_c`."""
    ambient_c: Series = Constant(value=20.0)
    draw_kw: Series = ZERO
    """Heat that use takes out of a tank, or brings into a fridge."""
    initial: ThermostatInitial = ThermostatInitial()

    @property
    def initial_c(self) -> float:
        given_c = self.initial.temperature_c
        return (self.min_c + self.max_c) / 2 if given_c is None else given_c

    @model_validator(mode="after")
    def _band_is_not_empty(self) -> Self:
        self.require_order("min_c", "max_c")
        return self
