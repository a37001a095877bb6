"""A unit's fuel consumption as its datasheet lists it."""

from itertools import pairwise
from typing import Annotated, Any, Literal

from pydantic import Field, field_validator

from controller.site.base import Amount, Positive, Settings


class FuelTable(Settings):
    """Straight lines join the rows, and the first and the last line go on beyond them."""

    unit: Literal["l", "m3"]
    """Litres or cubic metres. `fuel_price` is per one of these, unless `kwh_per_unit` is given."""
    per_h: Annotated[list[tuple[Amount, Amount]], Field(min_length=2, max_length=32)]
    """Rows of `[main output in kW, fuel per hour]`, by rising output."""
    kwh_per_unit: Positive | None = None
    """The heating value, for a fuel that is metered by volume and billed per kWh."""

    @property
    def billed_per_unit(self) -> float:
        """Return how much of what `fuel_price` speaks of is in a litre or cubic metre."""
        return self.kwh_per_unit or 1.0

    def at(self, output_kw: Any, on: Any = 1.0) -> Any:
        """Return the litres or cubic metres per hour. It takes numbers or arrays."""
        slopes = [(high - low) / (right - left) for (left, low), (right, high) in pairwise(self.per_h)]
        first_kw, first = self.per_h[0]
        amount = (first - slopes[0] * first_kw) * on + slopes[0] * output_kw
        for (knot_kw, _), (before, after) in zip(self.per_h[1:], pairwise(slopes), strict=False):
            amount = amount + (after - before) * (output_kw - knot_kw) * (output_kw > knot_kw)
        return amount

    @field_validator("per_h")
    @classmethod
    def _rows_rise(cls, rows: list[tuple[float, float]]) -> list[tuple[float, float]]:
        for (left_kw, low), (right_kw, high) in pairwise(rows):
            if right_kw <= left_kw:
                raise ValueError(f"{right_kw:g} kW follows {left_kw:g} kW; list the rows by rising output")
            if high < low:
                raise ValueError(
                    f"it would burn less at {right_kw:g} kW than at {left_kw:g} kW; give the fuel per hour, "
                    "not per kWh"
                )
        return rows
