"""How a device behaves in the simulated plant. The planner and the control step never read this."""

from pathlib import Path
from typing import Annotated

from pydantic import Field, field_validator

from controller.site.base import Positive, Settings, Share

Delay = Annotated[float, Field(ge=0, le=3600)]


class Response(Settings):
    """How late and how inexact a simulated device is."""

    dead_time_s: Delay = 0.0
    """The time from a command to its first effect."""
    lag_s: Delay | None = None
    """The time constant with which power then follows. Defaults to a quick response."""
    gain: Annotated[float, Field(gt=0, le=2)] = 1.0
    """What it gives for each kW that it is told."""
    meter_refresh_s: Annotated[float, Field(ge=0.05, le=3600)] | None = None
    """How often its readings change. Defaults to all the time."""
    meter_delay_s: Delay = 0.0
    """How old a reading is when it first shows."""
    taper_soc: Share = 0.0
    """Within this share of full and of empty, a store's power falls to zero. It does not report that."""
    start_delay_s: Delay | None = None
    """How long a unit really takes to start. Defaults to the asset's own `start_delay_s`."""
    failed_cranks: Annotated[int, Field(ge=0, le=100)] = 0
    """The attempts that fail in each start."""
    crank_cycle_s: Positive = 25.0
    """What each failed attempt adds, with the starter's rest."""

    @property
    def stated(self) -> dict[str, object]:
        """Return those of these keys that were given."""
        return {key: getattr(self, key) for key in Response.model_fields if key in self.model_fields_set}


class FmuSignal(Settings):
    """Ties a point to a variable of an FMU: point = variable * scale + offset."""

    variable: str
    scale: float = 1.0
    offset: float = 0.0

    @field_validator("scale")
    @classmethod
    def _keeps_the_value(cls, scale: float) -> float:
        if not scale:
            raise ValueError("a scale of 0 loses the value; give what one unit of the variable is worth")
        return scale


class Fmu(Settings):
    """A functional mock-up unit for co-simulation, of FMI 2 or 3."""

    file: Path
    """Only `emsd simulate` opens it."""
    inputs: dict[str, FmuSignal] = {}
    """The variable for each setpoint. While that has no value, the variable has its start value."""
    outputs: dict[str, FmuSignal]
    """The variable for each reading. One must be a flow."""
    parameters: dict[str, float | bool | str] = {}
    """Values for the FMU's parameters, by its own names."""
    step_s: Annotated[float, Field(ge=0.001, le=60)] | None = None
    """The communication step. Defaults to that of the FMU's default experiment, or to 0.1."""


class Simulation(Response):
    """How the simulated plant plays an asset's devices."""

    fmu: Fmu | None = None
    """Takes the place of the built-in model in `emsd simulate`."""
