"""Machines that are switched on and off: generators, boilers, CHP units and heat pumps."""

from collections.abc import Mapping
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.site.asset import Asset, OnOneBus, SingleDeviceAsset
from controller.site.base import Amount, Efficiency, Positive, Settings
from controller.site.region import check_region
from controller.site.series import ZERO, Series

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
        """Takes numbers or arrays."""
        return (
            self.fixed * on
            + (self.power + self.power2 * power_kw + self.power_heat * heat_kw) * power_kw
            + (self.heat + self.heat2 * heat_kw) * heat_kw
        )

    def slope(self, axis: Axis, power_kw: float, heat_kw: float) -> float:
        """The amount for one more kWh of power or of heat."""
        if axis == "power":
            return self.power + 2 * self.power2 * power_kw + self.power_heat * heat_kw
        return self.heat + 2 * self.heat2 * heat_kw + self.power_heat * power_kw


class ColdStart(Settings):
    after_h: Amount
    cost: Amount


class UnitInitial(Settings):
    running: bool | None = None
    """Defaults to `must_run`."""
    for_h: Amount | None = None
    """Defaults to a long time."""
    power_kw: Amount | None = None


class Unit(SingleDeviceAsset):
    """`ramp_kw_per_h` and `initial.power_kw` speak of the output into its main bus."""

    axis: ClassVar[Axis] = "power"
    """Which of a curve's two outputs the main one is."""
    meters_its_buses = True
    reads = ("power_kw", "heat_kw", "running")
    writes = ("run", "setpoint_kw", "heat_setpoint_kw")

    cost: Curve = Curve()
    """Per hour."""
    fuel: Curve = Curve()
    """kWh of fuel per hour, bought at `fuel_price` on top of `cost`."""
    fuel_price: Series = ZERO
    """Per kWh of fuel."""
    emission: Curve = Curve()
    """kg of CO2 per hour."""
    so2: Curve = Curve()
    """kg per hour."""
    nox: Curve = Curve()
    """kg per hour."""
    start_cost: Amount = 0.0
    stop_cost: Amount = 0.0
    cold_start: ColdStart | None = None
    """Replaces `start_cost` once it has been off for longer than `after_h`."""
    min_up_h: Amount = 0.0
    """Counted from the run command."""
    min_down_h: Amount = 0.0
    """The least time between a stop and the next start."""
    max_starts_per_day: Annotated[int, Field(ge=0)] | None = None
    ramp_kw_per_h: Positive | None = None
    """Between two running steps."""
    must_run: bool = False
    """No plan switches it off."""
    start_delay_s: Amount = 30.0
    """From the run command to the first output."""
    start_heat_loss_kwh: Amount = 0.0
    """Heat that warms the machine in the step in which it starts."""
    stop_heat_gain_kwh: Amount = 0.0
    """Heat that it gives back in the step in which it stops."""
    initial: UnitInitial = UnitInitial()

    @field_validator("cost", "fuel", *UNIT_CURVES.values())
    @classmethod
    def _fold_output_into_axis(cls, curve: Curve) -> Curve:
        """Move the term `output` to the unit's axis, so that nothing else needs to know of it."""
        if cls.model_fields.keys() >= {"output"}:
            for term in sorted(curve.model_fields_set - {"fixed", "output"}):
                raise ValueError(f"a converter has no term {term}; give the amount per kWh as output")
        return curve.model_copy(update={cls.axis: getattr(curve, cls.axis) + curve.output, "output": 0.0})

    @property
    def heat_side(self) -> str | None:
        """Return the bus that takes its heat, with that of starts and stops."""
        return self.main_bus if self.axis == "heat" else getattr(self, "heat_bus", None)

    @property
    def initially_running(self) -> bool:
        return self.must_run if self.initial.running is None else self.initial.running


class OnTwoBuses(OnOneBus):
    heat_bus: str = "heat"
    """The bus that takes its heat."""


class RangedUnit(Unit):
    min_kw: Amount = 0.0
    """While it runs."""
    max_kw: Amount

    @property
    def supply_kw(self) -> float:
        return self.max_kw

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        self.require_order("min_kw", "max_kw")
        return self


class Generator(RangedUnit, OnOneBus):
    type: Literal["generator"]
    offers_reserve: bool = True
    """Counts its headroom as reserve."""
    grid_forming: bool = False
    """It holds the balance of an island, and gets no setpoint there."""


class Boiler(RangedUnit, OnOneBus):
    axis = "heat"

    type: Literal["boiler"]
    bus: str = "heat"
    start_delay_s: Amount = 0.0


class HeatPump(RangedUnit, OnTwoBuses):
    """`min_kw` and `max_kw` are heat. It draws `heat / cop` of power; its curves see heat alone."""

    axis = "heat"

    type: Literal["heat_pump"]
    cop: Series
    """Heat per unit of power."""
    start_delay_s: Amount = 0.0

    @classmethod
    def buses_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        return keys.get("heat_bus", "heat"), keys.get("bus", "power")


class Chp(Unit, OnTwoBuses):
    """Also a fuel cell whose heat is used."""

    type: Literal["chp"]
    region: Annotated[list[tuple[Amount, Amount]], Field(min_length=1, max_length=32)]
    """Corners `[power, heat]` in order, convex or not. Two corners make a line."""
    offers_reserve: bool = True
    """Counts its headroom as reserve."""
    grid_forming: bool = False
    """It holds the balance of an island, and gets no setpoint there."""

    @classmethod
    def buses_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        return keys.get("bus", "power"), keys.get("heat_bus", "heat")

    @property
    def min_kw(self) -> float:
        return min(power_kw for power_kw, _ in self.region)

    @property
    def max_kw(self) -> float:
        return max(power_kw for power_kw, _ in self.region)

    @property
    def supply_kw(self) -> float:
        return self.max_kw

    @field_validator("region")
    @classmethod
    def _edges_do_not_cross(cls, region: list[tuple[float, float]]) -> list[tuple[float, float]]:
        check_region(region)
        return region


class Reverse(Settings):
    max_kw: Amount
    """The most that it takes from the output bus."""
    efficiency: Efficiency = 1.0
    """The share of that which reaches the input bus."""


class BetweenBuses(Asset):
    input: str
    """The bus that it takes from."""
    output: str
    """The bus that it feeds."""
    by_products: dict[str, float] = {}
    """By bus, the kW that go with each kW of output; negative for what it takes."""


class Converter(Unit, BetweenBuses):
    """Turns what one bus carries into what another does, such as a chiller or an inverter."""

    reads = ("running",)
    writes = ("run", "setpoint_kw")

    type: Literal["converter"]
    efficiency: Series
    """Output per input, so a COP may exceed 1."""
    min_kw: Amount = 0.0
    """Of the output, while it runs."""
    max_kw: Series
    """Of the output."""
    reverse: Reverse | None = None
    """Lets it also run from the output bus to the input bus, never both ways at once."""
    start_delay_s: Amount = 0.0
    offers_reserve: bool = False
    """Counts its headroom as reserve, if its output is the power bus."""
    grid_forming: bool = False
    """It holds the balance of an island, and gets no setpoint there."""

    @classmethod
    def buses_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        named = keys.get("output"), keys.get("input"), *keys.get("by_products", ())
        return tuple(dict.fromkeys(bus for bus in named if bus is not None))

    @property
    def supply_kw(self) -> float:
        return self.max_kw.extremes[1]

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.input == self.output:
            raise ValueError(f"input and output are both {self.input}; name two buses")
        if self.output in self.by_products:
            raise ValueError(f"{self.output} is both the output and a by-product; count it in efficiency")
        if self.min_kw > (highest_kw := self.max_kw.extremes[1]):
            raise ValueError(
                f"min_kw ({self.min_kw:g}) is above max_kw ({highest_kw:g}); lower min_kw or raise max_kw"
            )
        return self


AnyUnit = Generator | Boiler | HeatPump | Chp
