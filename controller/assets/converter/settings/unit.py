"""Holds the settings that all units share: curves, starts, minimum times and budgets."""

import math
from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

from pydantic import Field, field_validator, model_validator

from controller.assets.converter.settings.curve import UNIT_CURVES, Axis, Curve
from controller.assets.converter.settings.fuel import FuelTable
from controller.site.asset import SingleDeviceAsset
from controller.site.base import Amount, Positive, Settings
from controller.site.contracts import Subsidised
from controller.site.errors import Finding
from controller.site.series import ZERO, Series
from drivers.profile import Kind

if TYPE_CHECKING:
    from controller.site.model import Site

SLOPE_STEP_KW = 1e-3


class ColdStart(Settings):
    after_h: Amount
    cost: Amount


class UnitInitial(Settings):
    running: bool | None = None
    """Defaults to `must_run`."""
    for_h: Amount | None = None
    """Defaults to a long time."""
    power_kw: Amount | None = None
    run_h: Amount | None = None
    """Its hour meter, for `rotation`. A running daemon takes a changed value as a correction."""
    budget_spent_h: Amount | None = None
    """The hours of `yearly_budget` used so far. A running daemon takes a changed value as a correction."""


class YearlyBudget(Settings):
    """The hours that a unit may use in a calendar year."""

    running_h: Annotated[float, Field(ge=0, le=8784)] | None = None
    """Each hour counts in which it runs."""
    full_load_h: Annotated[float, Field(ge=0, le=8784)] | None = None
    """Its energy counts, divided by its rating."""

    @property
    def hours(self) -> float:
        return self.running_h or self.full_load_h or 0.0

    @model_validator(mode="after")
    def _counts_one_way(self) -> Self:
        if (self.running_h is None) == (self.full_load_h is None):
            raise ValueError("a budget counts hours in one way; give one of running_h and full_load_h")
        return self


class Unit(SingleDeviceAsset, Subsidised):
    """`ramp_kw_per_h` and `initial.power_kw` speak of the output into its main bus."""

    axis: ClassVar[Axis] = "power"
    """Which of a curve's two outputs the main one is."""
    meters_its_buses = True
    reads: ClassVar[tuple[str, ...]] = ("power_kw", "heat_kw", "running")
    writes: ClassVar[tuple[str, ...]] = ("run", "setpoint_kw", "heat_setpoint_kw")
    profile_kinds: ClassVar[tuple[Kind, ...]] = ("unit",)
    columns = ("switching_heat_kw", "exported_kw")
    any_size_keys = ("available",)

    cost: Curve = Curve()
    """The cost of an hour of running."""
    fuel: Curve = Curve()
    """kWh of fuel per hour, bought at `fuel_price` on top of `cost`."""
    fuel_table: FuelTable | None = None
    """In place of `fuel`: a datasheet's litres or cubic metres per hour."""
    fuel_price: Series = ZERO
    """The price of a kWh of fuel, or with `fuel_table` of a litre or cubic metre."""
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
    available: Series | None = None
    """Zero while it may not run. That overrules `must_run` and a minimum run time that has begun."""
    yearly_budget: YearlyBudget | None = None
    """It is spent where it earns most, and exceeded only where demand would go unmet."""
    rotation: str | None = None
    """A name that it shares with equal units, among which running hours are evened out."""
    start_delay_s: Amount = 30.0
    """The time from the run command to the first output."""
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
    def setpoints(self) -> tuple[str, ...]:
        """Return the points by which its output can be set."""
        takes_heat = self.heat_side and "heat_setpoint_kw" in self.writes
        return ("setpoint_kw", "heat_setpoint_kw") if takes_heat else ("setpoint_kw",)

    def setpoint_range(self, point: str) -> tuple[float, float]:
        if point not in self.setpoints:
            return super().setpoint_range(point)
        reverse = getattr(self, "reverse", None)
        return -reverse.max_kw if reverse else getattr(self, "min_kw", 0.0), self.supply_kw

    def flows_when_set(self, point: str, value: float) -> Mapping[str, float] | None:
        """Take a unit that is only told to run at its least output, if it has one."""
        output_kw = value if point in self.setpoints else value * getattr(self, "min_kw", 0.0)
        return {self.main_bus: output_kw} if output_kw else super().flows_when_set(point, value)

    def is_burner(self, carriers: Mapping[str, str]) -> bool:
        """Say whether it is on no electric bus. Without a setpoint it then follows its own thermostat."""
        return all(carriers[bus] != "power" for bus in self.buses)

    def is_inverter(self, carriers: Mapping[str, str]) -> bool:
        """Say whether it joins two electric buses, and so passes on whatever one of them leaves."""
        return False

    def is_only_switched(self, writable: frozenset[str], carriers: Mapping[str, str]) -> bool:
        """Say whether it can be started and stopped, but gives an output that nothing can steer."""
        regulates_itself = self.is_burner(carriers) or self.is_inverter(carriers)
        return "run" in writable and writable.isdisjoint(self.setpoints) and not regulates_itself

    @property
    def initially_running(self) -> bool:
        return self.must_run if self.initial.running is None else self.initial.running

    def fuel_per_h(self, power_kw: Any, heat_kw: Any, on: Any = 1.0) -> Any:
        """Return the fuel in what `fuel_price` speaks of. It takes numbers or arrays."""
        if (table := self.fuel_table) is None:
            return self.fuel.per_h(power_kw, heat_kw, on)
        return table.billed_per_unit * table.at(power_kw if self.axis == "power" else heat_kw, on)

    def fuel_slope(self, axis: Axis, power_kw: float, heat_kw: float) -> float:
        """Return the fuel for one more kWh of power or of heat."""
        if self.fuel_table is None:
            return self.fuel.slope(axis, power_kw, heat_kw)
        more_kw = power_kw + SLOPE_STEP_KW * (axis == "power"), heat_kw + SLOPE_STEP_KW * (axis == "heat")
        return float(self.fuel_per_h(*more_kw) - self.fuel_per_h(power_kw, heat_kw)) / SLOPE_STEP_KW

    def mistakes(self, site: "Site") -> Iterator[Finding]:
        if table := self.fuel_table:
            least_kw, top_kw = getattr(self, "min_kw", 0.0), table.per_h[-1][0]
            if self.fuel != Curve():
                yield ("fuel_table",), "both fuel and fuel_table are given", "keep one"
            if 2 * top_kw < self.supply_kw < math.inf:
                cause = f"the table ends at {top_kw:g} kW, and the unit gives up to {self.supply_kw:g} kW"
                yield ("fuel_table", "per_h"), cause, "give each row's output in kW, up to full load"
            elif table.at(least_kw) < -1e-9:
                cause = f"the line through the first two rows is below zero at {least_kw:g} kW"
                yield ("fuel_table", "per_h"), cause, "add a row for the least output, or raise min_kw"
        if self.yearly_budget and not 0 < self.supply_kw < math.inf:
            yield ("yearly_budget",), "a budget needs the unit's rating", "give max_kw a value, or a max"
        if self.initial.budget_spent_h is not None and not self.yearly_budget:
            yield ("initial", "budget_spent_h"), "the unit has no budget", "add yearly_budget, or remove this"
        if (
            self.available
            and self.available.extremes[0] < 0
            and self.available.extremes != self.available.bounds
        ):
            yield ("available",), "a value is below zero", "give 1 while it may run, and 0 while it may not"
        if self.bonus and self.bonus.export != ZERO and site.carriers.get(self.main_bus) != "power":
            yield ("bonus", "export"), "only power is exported", "give the whole bonus as own_use"

    def warnings(self, site: "Site") -> Iterator[Finding]:
        if (self.fuel == Curve() and not self.fuel_table) != (self.fuel_price == ZERO):
            yield (), "fuel costs nothing unless both fuel and fuel_price are given", "add the other one"
        if self.rotation and sum(it.rotation == self.rotation for it in site.of(Unit).values()) == 1:
            yield ("rotation",), "no other unit is in this rotation", "give an equal unit the same name"
        if self.yearly_budget and self.must_run:
            yield (
                ("yearly_budget",),
                "a unit that must run does so beyond its budget too",
                "remove one of them",
            )


def drawn_kw(output_kw: float, efficiency: float) -> float | None:
    return output_kw / efficiency if efficiency > 0 and output_kw < math.inf else None
