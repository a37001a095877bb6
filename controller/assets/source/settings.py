"""Sources that the weather drives."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.base import Amount, Positive
from controller.site.roles import Forecasted
from controller.site.series import ZERO, Series


class Renewable(Forecasted):
    level_key, consumes, meters_its_buses = "available_kw", False, True
    reads = ("power_kw", "available_kw")
    writes = ("limit_kw",)

    rated_kw: Amount
    available_kw: Series | None = None
    """A forecast."""
    curtailable: bool = True
    """Whether its output may be limited."""
    price: Series = ZERO
    """Per kWh used."""

    @property
    def supply_kw(self) -> float:
        return self.rated_kw


class Solar(Renewable):
    irradiance_w_m2: Series | None = None
    """A forecast of irradiance: on the panels, or on the horizontal when `tilt_deg` is given."""
    tilt_deg: Annotated[float, Field(ge=0, le=90)] | None = None
    """From the horizontal."""
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] = 180.0
    """Clockwise from north."""


class Pv(Solar):
    type: Literal["pv"]
    temperature_coefficient_per_k: Annotated[float, Field(ge=-0.02, le=0)] = -0.004
    """Applies to power worked out from irradiance, where the site has a `temperature`."""


class SolarHeat(Solar):
    reads = ("heat_kw", "available_kw")

    type: Literal["solar_heat"]
    bus: str = "heat"


class Wind(Renewable):
    type: Literal["wind"]
    wind_speed_m_s: Series | None = None
    """A forecast of wind speed at the hub."""
    cut_in_m_s: Amount = 3.0
    """From this speed, output rises in a straight line up to `rated_m_s`."""
    rated_m_s: Positive = 12.0
    cut_out_m_s: Positive = 25.0
    """Above this speed it stops."""

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        self.require_order("cut_in_m_s", "rated_m_s")
        self.require_order("rated_m_s", "cut_out_m_s")
        return self
