"""Machines that are switched on and off: generators, boilers, CHP units, heat pumps and converters."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Final, Literal, Self

from pydantic import Field, field_validator, model_validator

from controller.assets.converter.fuel import FuelTable
from controller.network.topology import POWER, Carrier
from controller.site.asset import Asset, Conversion, OnOneBus, SingleDeviceAsset, ValueOf
from controller.site.base import Amount, Efficiency, Positive, Settings
from controller.site.contracts import Consumer, Dimmable, Subsidised
from controller.site.errors import Finding
from controller.site.look import Look
from controller.site.region import check_region, highest_at
from controller.site.series import ZERO, Series
from drivers.profile import Fit, Kind
from drivers.trial import Aborted, Move, Nudge, Trial

if TYPE_CHECKING:
    from controller.site.model import Site

Axis = Literal["power", "heat"]
"""The two outputs that curves and regions speak of."""
UNIT_CURVES = {"co2": "emission", "so2": "so2", "nox": "nox"}
SLOPE_STEP_KW = 1e-3
BOLT = "M13 2 5 14h6l-1 8 9-12h-6z"
FAN = "M3 5h18v14H3zM10 8a4 4 0 1 0 0 8 4 4 0 0 0 0-8M17 9h1M17 12h1"
FLAME = "M12 2c1 5 7 7 7 13a7 7 0 0 1-14 0c0-3 2-4 3-6l2 2c2-2 2-6 2-9z"
ARROWS = "M4 8h15l-4-4M20 16H5l4 4"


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
    run_h: Amount | None = None
    """Its hour meter, for `rotation`. A running daemon takes a changed value as a correction."""
    budget_spent_h: Amount | None = None
    """Of this year's `yearly_budget`. A running daemon takes a changed value as a correction."""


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
    """Per hour."""
    fuel: Curve = Curve()
    """kWh of fuel per hour, bought at `fuel_price` on top of `cost`."""
    fuel_table: FuelTable | None = None
    """In place of `fuel`: a datasheet's litres or cubic metres per hour."""
    fuel_price: Series = ZERO
    """Per kWh of fuel, or per unit of `fuel_table`."""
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
        return isinstance(self, Converter) and carriers[self.input] == carriers[self.output] == "power"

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
        return [Consumer("heating", _drawn_kw(self.max_kw, self.cop.extremes[0]))]


def _drawn_kw(output_kw: float, efficiency: float) -> float | None:
    return output_kw / efficiency if efficiency > 0 and output_kw < math.inf else None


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


class Converter(Unit, Dimmable, BetweenBuses):
    """Turns what one bus carries into what another does, such as a chiller or an inverter."""

    reads = ("running",)
    writes = ("run", "setpoint_kw")
    positive_keys = ("efficiency",)
    profile_kinds = ("unit", "inverter", "battery", "heat_pump")
    look = Look("Converter", ARROWS, (282, 44, 58), 95, is_switched=True, sign_hint="of its output")
    also_called = (
        *("chiller", "absorber", "air_conditioner", "inverter", "rectifier", "transformer"),
        *("electrolyser", "electrolyzer", "fuel_cell", "heat_exchanger", "electric_boiler", "orc"),
    )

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

    @classmethod
    def fit_in(cls, keys: Mapping[str, Any]) -> Fit:
        fit = replace(super().fit_in(keys), output_as=f"{keys.get('output', POWER)}_kw")
        if POWER in cls.buses_in(keys):
            return fit
        return replace(fit, subject=f"a converter that is not on the bus {POWER}", kinds=("unit", "switch"))

    @property
    def supply_kw(self) -> float:
        return self.max_kw.extremes[1]

    @property
    def trial_move(self) -> Move | None:
        return self._move_output if POWER in self.buses else None

    def conversions(self, value_of: ValueOf) -> list[Conversion]:
        forward = self.by_products | {self.output: 1.0}
        forward[self.input] = forward.get(self.input, 0.0) - 1 / value_of(self.efficiency)
        if self.reverse is None or not self.reverse.max_kw:
            return [forward]
        return [forward, {self.output: -1.0, self.input: self.reverse.efficiency}]

    def consumers(self, carriers: Mapping[str, Carrier]) -> list[Consumer]:
        """Count an inverter as the store that it charges."""
        if self.input != POWER:
            return (
                [Consumer("charging", self.reverse.max_kw)] if self.reverse and self.output == POWER else []
            )
        rated_kw, carrier = _drawn_kw(self.supply_kw, self.efficiency.extremes[0]), carriers[self.output]
        use: Final = "heating" if carrier == "heat" else "cooling" if carrier == "cold" else "charging"
        return [] if carrier == "gas" else [Consumer(use, rated_kw)]

    def warnings(self, site: "Site") -> Iterator[Finding]:
        yield from super().warnings(site)
        carrier = site.carriers[self.output]
        takes_more = any(share < 0 for share in self.by_products.values())
        if carrier in ("power", "gas") and self.efficiency.extremes[0] > 1 and not takes_more:
            cause = f"it would put out more {carrier} than it takes in"
            yield ("efficiency",), cause, "give output per input: 97 % is 0.97"

    def _move_output(self, trial: Trial) -> Nudge:
        lowest, highest = self.efficiency.extremes
        effect = self.conversions(lambda _: (lowest + highest) / 2)[0][POWER]
        point = f"{self.output}_kw"
        if lowest != highest and self.input == POWER:
            # Only its own two meters tell the present efficiency.
            effect = -abs(trial.reading("power_kw") / (trial.reading(point) or math.inf))
        if not effect or not math.isfinite(effect):
            raise Aborted(f"{trial.name} moves no power that the grid meter would show")
        output_kw = trial.now[point] if point in trial.now else trial.reading("power_kw") / effect
        span_kw = self.min_kw, max(self.max_kw.extremes[0], output_kw, self.min_kw)
        return trial.move_running_unit(output_kw, span_kw, "power_kw", effect)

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
