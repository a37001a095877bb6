"""What the planner aims for, and how hard it tries."""

from datetime import datetime, time
from typing import Annotated, Literal

from pydantic import Field

from controller.site.base import Amount, Positive, Settings, Share


class Risk(Settings):
    weight: Share = 0.0
    """Minimises `(1 - weight) * mean + weight * CVaR(level)` of cost."""
    level: Share = 0.95
    """1 means the worst scenario."""


class EmissionWeights(Settings):
    """How the pollutants add up to `emissions_kg`."""

    co2: Amount = 1.0
    so2: Amount = 0.0
    nox: Amount = 0.0


class Planning(Settings):
    start: datetime | None = None
    """Defaults to now. Without an offset it is the site's local time."""
    horizon_h: Annotated[float, Field(gt=0, le=24 * 32)] = 24.0
    step_min: Annotated[int, Field(ge=1, le=1440)] = 15
    coarse_after_h: Amount | None = None
    """Later steps may be merged into hours."""
    gap: Share = 0.005
    time_limit_s: Positive = 60.0
    objective: Literal["cost", "emissions", "compromise"] = "cost"
    emission_max_kg: Amount | None = None
    emission_price: Amount = 0.0
    emission_weights: EmissionWeights = EmissionWeights()
    risk: Risk = Risk()
    day_ahead_at: time = time(14)
    """Local time at which the plan up to the end of tomorrow is made."""
    replan_min: Annotated[int, Field(ge=1, le=1440)] = 60


class Reserve(Settings):
    """Upward spinning reserve. The largest of the sizes given is held."""

    share_of_load: Amount = 0.0
    largest_unit: bool = False
    """Enough to replace the output of any one running unit."""
    renewable_error: Share = 0.0
    """The forecast error to cover, as a share of the PV and wind power in use."""
    duration_h: Positive = 0.25
    """How long a store must be able to deliver what it offers."""
