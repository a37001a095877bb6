"""Collects the faults, costs and expected shortfalls that the checks find."""

from collections import defaultdict
from typing import Any

import numpy as np

from controller.network.topology import Phases
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.planning.state import FixedOutput
from controller.series.timegrid import Floats, iso

TOLERANCE = 1e-3
"""The error that a plan may have, in kW or kWh."""


class PlanChecker:
    def __init__(self, problem: Problem, plan: Plan) -> None:
        self.problem, self.plan, self.site, self.state = problem, plan, problem.site, problem.state
        self.grid, self.hours = plan.grid, plan.grid.hours
        self.shape = len(problem.scenario_set.probabilities), len(plan.grid)
        self.faults: list[str] = []
        self.totals: dict[str, float] = defaultdict(float)
        self.turnover: dict[str, float] = defaultdict(float)
        self.emitted_kg = np.zeros(self.shape)
        self.missed: dict[str, float] = defaultdict(float)
        self.is_island = self.state.islanded or self.site.grid is None
        self.carriers = self.site.network.carriers
        self.phase_parts: dict[str, list[tuple[Floats, Phases]]] = {}
        """By asset, the parts of its flow into the power bus, unless all of it is on its wired phases."""
        self.units: list[str] = []
        """The assets whose trip the reserve must cover under `largest_unit`."""
        self.forming: list[tuple[Any, bool]] = []
        """For each asset that can hold an island: the steps in which it does, and whether it is a unit."""

    def series(self, name: str, path: str) -> Floats:
        return np.broadcast_to(self.problem.scenario_set.series[name, path], self.shape)

    def column(self, name: str, column: str) -> Floats:
        """Return a column of an asset, or zeros if it has none."""
        return self.plan.assets[name].get(column, np.zeros(self.shape))

    def output_kw(self, name: str, bus: str) -> Floats:
        """Return what the asset puts into a bus, including what the bus cannot take."""
        return self.plan.assets[name][f"{bus}_kw"] + self.column(name, f"excess_{bus}_kw")

    def pin(self, name: str) -> tuple[FixedOutput, Any]:
        """Return an asset's pin, and whether it holds in each step."""
        pin = self.state.pins.get(name, FixedOutput(self.grid.start_s))
        return pin, pin.until_s > self.grid.starts_s

    def require(self, name: str, fault: str, holds: Any) -> None:
        if not np.asarray(holds).all():
            by_step = np.shape(holds)[-1:] == self.shape[1:]
            step = int(np.argwhere(~np.asarray(holds))[:, -1].min()) if by_step else None
            self.faults.append(
                f"{name}: {fault}" + ("" if step is None else f" at {iso(self.grid.starts_s[step])}")
            )

    def within(self, name: str, fault: str, values: Any, low: Any = -np.inf, high: Any = np.inf) -> None:
        slack = TOLERANCE + 1e-7 * np.abs(values)
        self.require(name, fault, (low - slack <= values) & (values <= high + slack))

    def equal(self, name: str, fault: str, values: Any, wanted: Any) -> None:
        self.within(name, fault, values, wanted, wanted)

    def expected(self, amounts: Any) -> float:
        """Return the expected value of an amount that is given for each scenario."""
        return float(self.plan.probabilities @ np.broadcast_to(amounts, self.shape[:1]))

    def kwh(self, kw: Any) -> Floats:
        kwh: Floats = np.broadcast_to(kw, self.shape) @ self.hours
        return kwh

    def enter(self, account: str, amounts: Any) -> None:
        self.totals[account] += self.expected(amounts)
        self.turnover[account] += self.expected(np.abs(amounts))

    def enter_per_h(self, account: str, per_h: Any) -> None:
        self.enter(account, self.kwh(per_h))
        self.emitted_kg += getattr(self.site.planning.emission_weights, account, 0.0) * per_h * self.hours

    def expect_shortfall(self, name: str, missed: Any) -> None:
        """Require the plan to report at least this shortfall, given for each scenario."""
        self.missed[name] += self.expected(np.maximum(missed, 0))


def before(values: Floats, first: float) -> Floats:
    """Return the value of each step's predecessor."""
    return np.column_stack([np.full(len(values), first), values[:, :-1]])
