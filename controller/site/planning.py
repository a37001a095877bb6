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


class Preference(Settings):
    """How one point of the front of cost against emissions is chosen."""

    rule: Literal["min_max", "weighted_sum"] = "min_max"
    """`min_max` serves the worse-off objective as well as it can, `weighted_sum` both together."""
    emission_weight: Share = 0.5
    """How much emissions count; cost counts for the rest."""
    points: Annotated[int, Field(ge=2, le=1000)] = 11
    """How many points are sought, both ends included."""


class Planning(Settings):
    start: datetime | None = None
    """Defaults to now. Without an offset it is the site's local time."""
    horizon_h: Annotated[float, Field(gt=0, le=24 * 32)] = 24.0
    """How far a plan looks ahead."""
    step_min: Annotated[int, Field(ge=1, le=1440)] = 15
    """The length of a plan's steps."""
    coarse_after_h: Amount | None = None
    """Later steps may be merged into hours."""
    gap: Share = 0.005
    """How close to the optimum, as a share of the objective. Below 0.002 the planner goes on to prove it."""
    time_limit_s: Positive = 60.0
    """After this long the best plan so far is used."""
    objective: Literal["cost", "emissions", "compromise"] = "cost"
    """What is minimised. `compromise` is a point between the other two."""
    compromise: Preference = Preference()
    emission_max_kg: Amount | None = None
    """A cap on the expected emissions over the horizon."""
    emission_max_kg_per_h: Amount | None = None
    """A cap on the emissions of each step, in each scenario."""
    emission_price: Amount = 0.0
    """Per kg, under `objective: cost`. It steers the plan and is no part of its cost."""
    penalty_factor: Literal["max_max", "min_max"] | None = None
    """Adds to `emission_price`, for each source, its cost at full (`max_max`) or at least (`min_max`)
    output divided by its emissions at full output."""
    emission_weights: EmissionWeights = EmissionWeights()
    risk: Risk = Risk()
    day_ahead_at: time = time(14)
    """Local time at which the plan up to the end of tomorrow is made."""
    replan_min: Annotated[int, Field(ge=1, le=1440)] = 60
    """How often the daemon plans again from what it measures."""


class Reserve(Settings):
    """Upward spinning reserve. The largest of the sizes given is held."""

    share_of_load: Amount = 0.0
    """A share of the electric loads' demand, before shifting and curtailment."""
    largest_unit: bool = False
    """Enough to replace the output of any one running unit."""
    renewable_error: Share = 0.0
    """The forecast error to cover, as a share of the PV and wind power in use."""
    duration_h: Positive = 0.25
    """How long a store must be able to deliver what it offers."""
