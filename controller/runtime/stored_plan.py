"""Keeps the plan in force for a quick restart, as the mean of its scenarios."""

from typing import Literal, Self
from zoneinfo import ZoneInfo

import numpy as np
from pydantic import BaseModel, ConfigDict

from controller.planning.plan import Columns, Plan
from controller.series.timegrid import Floats, TimeGrid

Lists = dict[str, list[float]]
"""Values by name and step."""


class StoredPlan(BaseModel):
    """Holds what control and the page read of a plan. Its JSON form is a stored format."""

    model_config = ConfigDict(ser_json_inf_nan="constants")

    edges_s: list[float]
    assets: dict[str, Lists]
    cars: dict[str, Lists]
    series: dict[str, Lists]
    marginal_prices: Lists
    energy_values: Lists
    traded_kw: Lists
    status: Literal["optimal", "feasible"]
    cost_parts: dict[str, dict[str, float]]
    pollutants_kg: dict[str, float]
    emissions_kg: float
    emission_prices: dict[str, float]
    seconds: float

    @classmethod
    def of(cls, plan: Plan) -> Self:
        series: dict[str, dict[str, Floats]] = {}
        for (name, path), values in plan.series.items():
            series.setdefault(name, {})[path] = values
        return cls(
            edges_s=plan.grid.edges_s.tolist(),
            assets={name: _lists(columns) for name, columns in plan.expected.items()},
            cars={
                park: _lists({car: plan.probabilities @ kw for car, kw in cars.items()})
                for park, cars in plan.cars.items()
            },
            series={name: _lists(columns) for name, columns in series.items()},
            marginal_prices=_lists(plan.marginal_prices),
            energy_values=_lists(plan.energy_values),
            traded_kw=_lists(plan.traded_kw),
            status=plan.status,
            cost_parts={name: dict(parts) for name, parts in plan.cost_parts.items()},
            pollutants_kg=dict(plan.pollutants_kg),
            emissions_kg=plan.emissions_kg,
            emission_prices=dict(plan.emission_prices),
            seconds=plan.seconds,
        )

    def plan(self, zone: ZoneInfo) -> Plan:
        """Raise `ValueError` if a column does not have one value for each step."""
        grid = TimeGrid(np.array(self.edges_s), zone)

        def arrays(lists: Lists, *scenarios: int) -> Columns:
            return {key: np.array(it, float).reshape(*scenarios, len(grid)) for key, it in lists.items()}

        return Plan(
            grid=grid,
            probabilities=np.ones(1),
            assets={name: arrays(lists, 1) for name, lists in self.assets.items()},
            cars={park: arrays(lists, 1) for park, lists in self.cars.items()},
            series={
                (name, path): values
                for name, lists in self.series.items()
                for path, values in arrays(lists).items()
            },
            marginal_prices=arrays(self.marginal_prices),
            energy_values=arrays(self.energy_values),
            traded_kw=arrays(self.traded_kw),
            status=self.status,
            cost_parts=self.cost_parts,
            pollutants_kg=self.pollutants_kg,
            emissions_kg=self.emissions_kg,
            emission_prices=self.emission_prices,
            bound=None,
            seconds=self.seconds,
        )


def _lists(columns: Columns) -> Lists:
    return {key: [float(f"{value:.6g}") for value in values.tolist()] for key, values in columns.items()}
