"""What all settings share. A validator's message reads "cause; remedy"."""

from typing import Annotated

from pydantic import Field

from drivers import base

Amount = Annotated[float, Field(ge=0)]
Positive = Annotated[float, Field(gt=0)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


class Settings(base.Settings):
    def require_order(self, low: str, high: str) -> None:
        if getattr(self, low) > getattr(self, high):
            raise ValueError(
                f"{low} ({getattr(self, low):g}) is above {high} ({getattr(self, high):g}); "
                f"lower {low} or raise {high}"
            )
