"""Describes a unit's cost, fuel or emissions per hour as a polynomial of its outputs."""

from typing import Any, Literal

from controller.site.base import Settings

Axis = Literal["power", "heat"]
"""The two outputs that curves and regions speak of."""
UNIT_CURVES = {"co2": "emission", "so2": "so2", "nox": "nox"}


class Curve(Settings):
    """An amount per hour, as a polynomial of the power and heat put out."""

    fixed: float = 0.0
    """Counts only while the unit is on."""
    power: float = 0.0
    """Per kWh of power."""
    power2: float = 0.0
    """Times the square of the power in kW."""
    heat: float = 0.0
    """Per kWh of heat."""
    heat2: float = 0.0
    """Times the square of the heat in kW."""
    power_heat: float = 0.0
    """Times power times heat."""
    output: float = 0.0
    """Per kWh of the unit's main output. A converter has only this term and `fixed`."""

    def per_h(self, power_kw: Any, heat_kw: Any, on: Any = 1.0) -> Any:
        """Return the amount per hour, for numbers or arrays."""
        return (
            self.fixed * on
            + (self.power + self.power2 * power_kw + self.power_heat * heat_kw) * power_kw
            + (self.heat + self.heat2 * heat_kw) * heat_kw
        )

    def slope(self, axis: Axis, power_kw: float, heat_kw: float) -> float:
        """Return the amount for one more kWh of power or of heat."""
        if axis == "power":
            return self.power + 2 * self.power2 * power_kw + self.power_heat * heat_kw
        return self.heat + 2 * self.heat2 * heat_kw + self.power_heat * power_kw
