"""Holds the settings of a converter between any two buses, such as a chiller or an inverter."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any, Final, Literal, Self

from pydantic import model_validator

from controller.assets.converter.settings.unit import Unit, drawn_kw
from controller.network.topology import POWER, Carrier
from controller.site.asset import Asset, Conversion, ValueOf
from controller.site.base import Amount, Efficiency, Settings
from controller.site.contracts import Consumer, Dimmable
from controller.site.errors import Finding
from controller.site.look import Look
from controller.site.series import Series
from drivers.profile import Fit
from drivers.trial import Aborted, Move, Nudge, Trial

if TYPE_CHECKING:
    from controller.site.model import Site

ARROWS = "M4 8h15l-4-4M20 16H5l4 4"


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
    """The kW into each further bus for each kW of output; negative for what it takes."""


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
    """The least output while it runs."""
    max_kw: Series
    """The highest output."""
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

    def is_inverter(self, carriers: Mapping[str, str]) -> bool:
        return carriers[self.input] == carriers[self.output] == "power"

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
        rated_kw, carrier = drawn_kw(self.supply_kw, self.efficiency.extremes[0]), carriers[self.output]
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
