"""Holds a finished plan, as plain data that the control step follows and people read."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Literal

from controller.planning.compromise import Compromise
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.site.model import SeriesKey
from controller.tariff.parts import common_parts

Columns = Mapping[str, Floats]
GRID_FORMING = "grid_forming"
"""Stands where an asset's name would, for the hours in which nothing holds an island."""


@dataclass(frozen=True)
class Shortfall:
    asset: str
    """Or a circuit, or the site key that is not met."""
    amount: float
    """Expected, in `unit`."""
    what: str

    @property
    def unit(self) -> str:
        if self.asset == GRID_FORMING:
            return "h"
        return "kg" if self.asset.startswith("emission_max_kg") else "kWh"


@dataclass(frozen=True, eq=False)
class Plan:
    grid: TimeGrid
    probabilities: Floats
    assets: Mapping[str, Columns]
    """Scenarios by steps. As they apply: `X_kw` into each bus `X`, `on`, `soc`, `reserve_kw`;
    for loads `demand_kw` (natural), `shifted_kw`, `curtailed_kw` and `lost_kw`; for renewables
    `available_kw`; for thermostats `temperature_c`. Levels are those at the step's end.

    Also `bid_1_kw` and so on for a load with several bids,
    `schedule_kw` for a grid with a `deviation_price`, `expected_kw` for the cars that have not
    arrived, and `switching_heat_kw` for the part of `heat_kw` that a start or stop accounts for.
    Where bus `X` cannot balance, `excess_X_kw` is what the asset puts out beyond its `X_kw`.
    """
    cars: Mapping[str, Columns]
    """Charging power of each car, by car park and `Car.id`; negative when it discharges."""
    series: Mapping[SeriesKey, Floats]
    """The expected value of each series in each step."""
    marginal_prices: Columns
    """What one more kWh of demand would cost in each step, by bus."""
    energy_values: Columns
    """What one more kWh inside each store would save, in each step."""
    status: Literal["optimal", "feasible"]
    cost_parts: Mapping[str, Mapping[str, float]]
    """Expected cost by asset and by what it is for."""
    pollutants_kg: Mapping[str, float]
    emissions_kg: float
    bound: float | None
    seconds: float
    shortfalls: Sequence[Shortfall] = ()
    estimated: Mapping[SeriesKey, float] = field(default_factory=dict)
    warnings: Sequence[str] = ()
    curtailed_kwh: Mapping[str, float] = field(default_factory=dict)
    """Expected energy bought off, by consumer class."""
    traded_kw: Columns = field(default_factory=dict)
    """Bought from neighbours in each step, by carrier. The grid's `power_kw` includes it."""
    emission_prices: Mapping[str, float] = field(default_factory=dict)
    """What the plan charged each source for a kg of `emissions_kg`, beside its cost."""
    compromise: Compromise | None = None

    @property
    def cost(self) -> float:
        return sum(sum(parts.values()) for parts in self.cost_parts.values())

    @cached_property
    def expected(self) -> Mapping[str, Columns]:
        """Return `assets`, averaged over the scenarios."""
        return {
            name: {column: self.probabilities @ values for column, values in columns.items()}
            for name, columns in self.assets.items()
        }

    def document(self) -> dict[str, Any]:
        """Return the plan in its JSON form."""
        return {
            "status": self.status,
            "cost": self.cost,
            "emissions_kg": self.emissions_kg,
            "bound": self.bound,
            "seconds": self.seconds,
            "time": [iso(start_s) for start_s in self.grid.starts_s],
            "hours": self.grid.hours.tolist(),
            "shortfalls": [vars(shortfall) for shortfall in self.shortfalls],
            "cost_parts": self.cost_parts,
            "costs": common_parts(self.cost_parts),
            "pollutants_kg": self.pollutants_kg,
            "emission_prices": self.emission_prices,
            **({"front": self.compromise.front()} if self.compromise else {}),
            "curtailed_kwh": self.curtailed_kwh,
            "traded_kw": {carrier: _listed(carrier, kw) for carrier, kw in self.traded_kw.items()},
            "estimated": {".".join(key): iso(from_s) for key, from_s in self.estimated.items()},
            "warnings": list(self.warnings),
            "scenarios": [
                {
                    "probability": float(probability),
                    "assets": {
                        name: {
                            column: _listed(column, values[scenario]) for column, values in columns.items()
                        }
                        for name, columns in self.assets.items()
                    },
                }
                for scenario, probability in enumerate(self.probabilities)
            ],
        }


def _listed(column: str, values: Floats) -> list[float]:
    # Adding zero turns -0.0 into 0.0.
    listed: list[float] = (values.round().astype(int) if column == "on" else values.round(9) + 0.0).tolist()
    return listed
