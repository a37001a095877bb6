"""Holds the settings of generators, boilers, heat pumps and CHP units."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.assets.converter.settings.curve import Curve
from controller.assets.converter.settings.unit import Unit, drawn_kw
from controller.network.topology import Carrier
from controller.site.asset import Conversion, OnOneBus, ValueOf
from controller.site.base import Amount
from controller.site.contracts import Consumer, Dimmable
from controller.site.errors import Finding
from controller.site.look import Look
from controller.site.region import check_region, highest_at
from controller.site.series import Series
from drivers.trial import Move, Nudge, Trial

if TYPE_CHECKING:
    from controller.site.model import Site

BOLT = "M13 2 5 14h6l-1 8 9-12h-6z"
FAN = "M3 5h18v14H3zM10 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M17 9h1M17 12h1"
FLAME = "M12 2c1 5 7 7 7 13a7 7 0 0 1-14 0c0-3 2-4 3-6l2 2c2-2 2-6 2-9z"


class OnTwoBuses(OnOneBus):
    heat_bus: str = "heat"
    """The bus that takes its heat."""

    @model_validator(mode="after")
    def _buses_differ(self) -> Self:
        if self.bus == self.heat_bus:
            raise ValueError(f"its power and its heat are both on {self.bus}; change bus or heat_bus")
        return self


class RangedUnit(Unit):
    min_kw: Amount = 0.0
    """While it runs."""
    max_kw: Amount

    @property
    def supply_kw(self) -> float:
        return self.max_kw

    def warnings(self, site: "Site") -> Iterator[Finding]:
        yield from super().warnings(site)
        absent = "heat" if self.axis == "power" else "power"
        for key, curve in self:
            if isinstance(curve, Curve) and any(size and absent in term for term, size in curve):
                yield (key,), f"this unit puts out no {absent}", f"give the amount per kWh of {self.axis}"

    @model_validator(mode="after")
    def _range_is_not_empty(self) -> Self:
        self.require_order("min_kw", "max_kw")
        return self


class Generator(RangedUnit, OnOneBus):
    look = Look("Generator", BOLT, (24, 36, 50), 70, is_switched=True)
    also_called = ("diesel", "genset", "microturbine")

    type: Literal["generator"]
    offers_reserve: bool = True
    """Counts its headroom as reserve."""
    grid_forming: bool = False
    """It holds the balance of an island, and gets no setpoint there."""

    @property
    def trial_move(self) -> Move:
        return lambda trial: _move_engine(trial, self)


class Boiler(RangedUnit, OnOneBus):
    axis = "heat"
    look = Look("Boiler", FLAME, (22, 84, 59), 90, is_switched=True)

    type: Literal["boiler"]
    bus: str = "heat"
    start_delay_s: Amount = 0.0


class HeatPump(RangedUnit, Dimmable, OnTwoBuses):
    """`min_kw` and `max_kw` are heat. It draws `heat / cop` of power; its curves see heat alone."""

    axis = "heat"
    usually_positive_keys = ("cop",)
    writes = (*Unit.writes, "sg_ready")
    profile_kinds = ("unit", "heat_pump")
    look = Look("Heat pump", FAN, (296, 36, 56), 80, is_switched=True)

    type: Literal["heat_pump"]
    cop: Series
    """Heat per unit of power."""
    start_delay_s: Amount = 0.0

    @classmethod
    def buses_in(cls, keys: Mapping[str, Any]) -> tuple[str, ...]:
        return keys.get("heat_bus", "heat"), keys.get("bus", "power")

    def conversions(self, value_of: ValueOf) -> list[Conversion]:
        return [{self.heat_bus: 1.0, self.bus: -1 / value_of(self.cop)}]

    def consumers(self, carriers: Mapping[str, Carrier]) -> list[Consumer]:
        return [Consumer("heating", drawn_kw(self.max_kw, self.cop.extremes[0]))]


class Chp(Unit, OnTwoBuses):
    """Also a fuel cell whose heat is used."""

    look = Look("CHP", BOLT, (266, 48, 64), 60, is_switched=True)
    also_called = ("cogeneration",)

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

    @property
    def source_buses(self) -> tuple[str, ...]:
        return self.buses

    @property
    def trial_move(self) -> Move:
        return lambda trial: _move_engine(trial, self)

    def setpoint_range(self, point: str) -> tuple[float, float]:
        heats_kw = [heat_kw for _, heat_kw in self.region]
        return (
            (min(heats_kw), max(heats_kw)) if point == "heat_setpoint_kw" else super().setpoint_range(point)
        )

    def flows_when_set(self, point: str, value: float) -> Mapping[str, float] | None:
        if point == "heat_setpoint_kw" and value:
            return {
                self.bus: highest_at([corner[::-1] for corner in self.region], value),
                self.heat_bus: value,
            }
        flows_kw = super().flows_when_set(point, value)
        return flows_kw and {**flows_kw, self.heat_bus: highest_at(self.region, flows_kw[self.bus])}

    @field_validator("region")
    @classmethod
    def _edges_do_not_cross(cls, region: list[tuple[float, float]]) -> list[tuple[float, float]]:
        check_region(region)
        return region


def _move_engine(trial: Trial, unit: Generator | Chp) -> Nudge:
    point = trial.flow_point(unit.bus)
    return trial.move_running_unit(trial.reading(point), (unit.min_kw, unit.max_kw), point)


AnyUnit = Generator | Boiler | HeatPump | Chp
