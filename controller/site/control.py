"""Settings of the running daemon."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from controller.site.base import Positive, Settings


class Control(Settings):
    period_s: Annotated[float, Field(ge=0.05, le=60)] = 1.0
    """The time between two ticks of the control loop."""
    stale_after_s: Positive = 10.0
    """An older reading counts as missing."""
    settle_s: Positive | None = None
    """Overrides, for all devices, the learned time that a new setpoint takes to show on every meter."""
    response_s: Positive = 30.0
    """A device that has not followed its setpoint for this long is planned around."""

    @model_validator(mode="after")
    def _readings_outlive_a_period(self) -> Self:
        self.require_order("period_s", "stale_after_s")
        return self
