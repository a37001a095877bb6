"""Sources that the weather drives."""

from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from controller.site.base import Amount, Positive
from controller.site.look import Look
from controller.site.roles import Forecasted
from controller.site.series import ZERO, Series
from drivers.trial import Move

if TYPE_CHECKING:
    from controller.series.timegrid import Floats

STANDARD_W_M2 = 1000.0
LOW_LIGHT_W_M2 = 120.0
"""Below this, a panel's efficiency falls in proportion to the light."""
CELL_HEATING_K_PER_W_M2 = 25 / 800
"""A cell at its nominal operating temperature: 45 °C in air of 20 °C under 800 W/m²."""
SUN = "M12 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M12 2v2m0 16v2M2 12h2m16 0h2M5 5l1 1m12 12 1 1M5 19l1-1M18 6l1-1"
GUSTS = "M3 9h11a3 3 0 1 0-3-3M3 14h15a3 3 0 1 1-3 3"


class Renewable(Forecasted):
    level_key, consumes, meters_its_buses = "available_kw", False, True
    reads = ("power_kw", "available_kw")
    writes = ("limit_kw",)

    rated_kw: Amount
    available_kw: Series | None = None
    """A forecast."""
    curtailable: bool = True
    """True if its output may be limited."""
    price: Series = ZERO
    """The price of each kWh that is used."""

    @property
    def supply_kw(self) -> float:
        return self.rated_kw

    def setpoint_range(self, point: str) -> tuple[float, float]:
        return 0.0, self.rated_kw

    @property
    def trial_move(self) -> Move:
        return lambda trial: trial.limit_output(self.rated_kw, trial.flow_point(self.bus))

    def _at_share(self, share: "Floats") -> "Floats":
        output_kw: Floats = self.rated_kw * share.clip(0.0, 1.0)
        return output_kw


class Solar(Renewable):
    follows_sun, weather_key = True, "irradiance_w_m2"

    irradiance_w_m2: Series | None = None
    """A forecast of irradiance: on the panels, or on the horizontal when `tilt_deg` is given."""
    tilt_deg: Annotated[float, Field(ge=0, le=90)] | None = None
    """The panels' angle from the horizontal."""
    azimuth_deg: Annotated[float, Field(ge=0, le=360)] = 180.0
    """Clockwise from north."""

    @property
    def plane_deg(self) -> tuple[float, float] | None:
        return None if self.tilt_deg is None else (self.tilt_deg, self.azimuth_deg)

    def output_kw(self, weather: "Floats", air_c: Callable[[], "Floats | None"]) -> "Floats":
        return self._at_share(weather / STANDARD_W_M2)


class Pv(Solar):
    profile_kinds = ("inverter",)
    look = Look("Solar", SUN, (43, 90, 53), 110)
    also_called = ("solar", "photovoltaic")

    type: Literal["pv"]
    temperature_coefficient_per_k: Annotated[float, Field(ge=-0.02, le=0)] = -0.004
    """Applies to power worked out from irradiance, where the site has a `temperature`."""

    @classmethod
    def draft_for(cls, kind: str, rating: str, writable: Iterable[str]) -> list[str] | None:
        fixed = [] if "limit_kw" in writable else ["curtailable: false  # it has no SunSpec power limit"]
        return [f"rated_kw: {rating}", *fixed] if kind == "inverter" else None

    def output_kw(self, weather: "Floats", air_c: Callable[[], "Floats | None"]) -> "Floats":
        import numpy as np  # A command that only reads the site file starts faster without it.

        light_w_m2 = weather.clip(min=0.0)
        share = light_w_m2 / STANDARD_W_M2 * (light_w_m2 / LOW_LIGHT_W_M2).clip(max=1.0)
        if (ambient_c := air_c()) is not None:
            above_standard_k = np.nan_to_num(ambient_c + CELL_HEATING_K_PER_W_M2 * light_w_m2 - 25.0)
            share = share * (1 + self.temperature_coefficient_per_k * above_standard_k)
        return self._at_share(share)


class SolarHeat(Solar):
    reads = ("heat_kw", "available_kw")
    look = Look("Solar heat", SUN, (72, 52, 48), 120)

    type: Literal["solar_heat"]
    bus: str = "heat"


class Wind(Renewable):
    weather_key = "wind_speed_m_s"
    profile_kinds = ("inverter",)
    look = Look("Wind", GUSTS, (198, 72, 66), 130)

    type: Literal["wind"]
    wind_speed_m_s: Series | None = None
    """A forecast of wind speed at the hub."""
    cut_in_m_s: Amount = 3.0
    """From this speed, output rises in a straight line up to `rated_m_s`."""
    rated_m_s: Positive = 12.0
    cut_out_m_s: Positive = 25.0
    """Above this speed it stops."""

    def output_kw(self, weather: "Floats", air_c: Callable[[], "Floats | None"]) -> "Floats":
        share = (weather - self.cut_in_m_s) / max(self.rated_m_s - self.cut_in_m_s, 1e-9)
        return self._at_share(share * (weather <= self.cut_out_m_s))

    @model_validator(mode="after")
    def _speeds_rise(self) -> Self:
        self.require_order("cut_in_m_s", "rated_m_s")
        self.require_order("rated_m_s", "cut_out_m_s")
        return self
