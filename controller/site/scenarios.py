"""How uncertainty is turned into scenarios."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.base import Settings, Share


class ForecastErrors(Settings):
    """Standard deviations of a forecast that the site file gives, as shares of that forecast."""

    load: Share = 0.1
    heat: Share = 0.15
    """The share for loads on a bus that carries heat or cold."""
    solar: Share = 0.3
    wind: Share = 0.35


class Scenarios(Settings):
    method: Literal["correlated", "given", "three_level", "monte_carlo", "taguchi", "sigma_points"] = (
        "correlated"
    )
    """`given` takes the `by_scenario` series; the others draw on the forecasts' past errors."""
    count: Annotated[int, Field(ge=1, le=1000)] = 10
    """How many scenarios `correlated` and `monte_carlo` give."""
    samples: Annotated[int, Field(ge=1, le=2000)] = 1000
    """How many scenarios `monte_carlo` draws before it reduces them to `count`."""
    probabilities: Annotated[list[Share], Field(min_length=1)] | None = None
    """The probabilities of the given scenarios, in their order. Without it, they are equally likely."""
    errors: ForecastErrors = ForecastErrors()
    """The errors of `demand_kw`, `available_kw` and power from weather. Those of other series are learnt."""

    @model_validator(mode="after")
    def _fits_the_method(self) -> Self:
        if self.method == "monte_carlo":
            self.require_order("count", "samples")
        if self.probabilities is None:
            return self
        if self.method != "given":
            raise ValueError(f"method {self.method} works out its own probabilities; set method: given")
        if abs(sum(self.probabilities) - 1) > 0.005:
            raise ValueError(
                f"the probabilities add up to {sum(self.probabilities):g}; make them add up to 1"
            )
        return self
