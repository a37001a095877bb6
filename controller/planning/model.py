"""Holds what assets add to a plan: flows into buses, costs by account, and things to report."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Any, Literal

import numpy as np
from scipy import sparse

from controller.network.topology import POWER, Phases
from controller.planning import kinds
from controller.planning.builder import Data, Expression, ModelBuilder
from controller.planning.problem import Problem
from controller.planning.program import Disjunction, Flags, Indices
from controller.planning.state import FixedOutput
from controller.series.timegrid import Floats
from controller.site.roles import Forecasted

Pollutant = Literal["co2", "so2", "nox"]
Account = Literal["cost", "terminal", "penalty", "sharing", "tie_break"] | Pollutant
"""Only `cost` is paid. `terminal` is what is left for after the horizon, `penalty` weighs shortfalls,
`sharing` departures from shared setpoints, and `tie_break` breaks ties."""
POLLUTANTS: tuple[Pollutant, ...] = ("co2", "so2", "nox")
ByColumn = sparse.csc_array
"""The format that CVXPY keeps a constant in. It would convert any other."""
Reader = Callable[[Floats], Floats]
"""Works a result out from the values of the outputs."""


@dataclass(frozen=True)
class Term:
    """Sums `rates` times some outputs. `per_kwh` and `fixed_cost` say how large the sum can be."""

    account: Account
    asset: str
    what: str
    rows: slice
    rates: Data
    per_kwh: float = 0.0
    fixed_cost: float = 0.0


@dataclass(frozen=True)
class Flow:
    asset: str
    kw: Expression
    forced: bool
    """It cannot simply be turned down, so it is to blame when the bus does not balance."""
    parts: Sequence[tuple[Expression, Phases]]
    """What the limits of circuits count: the parts of `kw`, each with the phases that it loads."""


@dataclass(frozen=True)
class ShortfallTerm:
    asset: str
    what: str
    kwh: Reader
    """One amount for each scenario; kg for a cap on emissions."""


@dataclass(frozen=True)
class RotatingUnit:
    name: str
    on: Expression
    may_run: Flags
    run_h: float
    cost_per_h: float
    """The cost of an hour at full output."""
    switching_cost: float
    """The cost of a start and a stop."""


@dataclass(frozen=True)
class SwitchedUnit:
    on: Expression
    restart_h: float
    """How long it may take to give power again once it is off."""


@dataclass(frozen=True)
class PooledStore:
    """An electric store, as a reserve against peaks. Its energy is what it can give to its bus."""

    kwh: Expression
    start_kwh: float
    ratings: tuple[float, float, float]
    """The kWh that it can be counted on to hold, and the most that it charges and discharges."""


@dataclass(frozen=True)
class PeakTerm:
    """One period of a demand charge."""

    asset: str
    rise: Expression
    paid_kw: float
    price: float
    window_h: float
    highest_days: int
    end_s: float
    applies: Flags
    during: str | None
    """The path of the series behind `applies`."""


class Model(ModelBuilder):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.site, self.state = problem, problem.site, problem.state
        self.grid, self.network = problem.scenario_set.grid, problem.site.network
        self.hours = self.grid.hours
        super().__init__(
            problem.scenario_set.probabilities / problem.scenario_set.probabilities.sum(), len(self.grid)
        )
        self.terms: list[Term] = []
        self.emitted: list[tuple[str, Expression, Data]] = []
        """Each pollutant's amounts in each step, and the kg in one of them."""
        self.flows: dict[str, list[Flow]] = defaultdict(list)
        self.reports: dict[str, dict[str, Reader]] = {name: {} for name in self.site.assets}
        self.car_reports: dict[str, Callable[[Floats], dict[str, Floats]]] = {}
        self.class_reports: list[tuple[str, slice]] = []
        self.shortfalls: list[ShortfallTerm] = []
        self.reserves: dict[str, Expression] = {}
        """What each asset offers. The outputs of units size what is needed."""
        self.unit_outputs: dict[str, Expression] = {}
        self.forming_units: list[tuple[Expression, Flags]] = []
        """Each grid-forming unit's on/off variable, and a schedule that keeps it on as long as it can be."""
        self.formed_anyway: Flags = np.zeros(self.steps, dtype=bool)
        """The steps in which something that needs no start can hold an island."""
        self.balance_rows: dict[str, slice] = {}
        """Their duals are the marginal prices, as those of `level_rows` are the stores' energy values."""
        self.level_rows: dict[str, slice] = {}
        self.imbalances: dict[str, slice] = {}
        self.traded: dict[str, Expression] = {}
        self.exported: Expression = np.zeros(self.steps)
        """What the grid takes. It is zero wherever the site imports."""
        self.shared: list[Expression] = []
        self.switched: dict[str, SwitchedUnit] = {}
        self.pooled: list[PooledStore] = []
        self.peaks: list[PeakTerm] = []
        self.rotations: dict[str, list[RotatingUnit]] = defaultdict(list)

    def series(self, asset: str, path: str) -> Floats:
        """Return a series as scenarios by steps, or as one row."""
        return np.atleast_2d(self.problem.scenario_set.series[asset, path])

    def mean(self, asset: str, path: str) -> float:
        """Return the mean of a series over scenarios and time."""
        values = np.broadcast_to(self.series(asset, path), (len(self.probabilities), self.steps))
        return float(np.average(self.probabilities @ values, weights=self.hours))

    def by_day(self, weights: Data) -> ByColumn:
        """Return the matrix that sums the weighted steps of each local day, today first."""
        days, day_of_step = np.unique(self.grid.days, return_inverse=True)
        return summing(day_of_step, len(days), weights)

    def pin(self, asset: str) -> tuple[FixedOutput, Flags]:
        """Return an asset's pin, and the steps in which it holds."""
        pin = self.state.pins.get(asset, FixedOutput(-np.inf))
        return pin, self.grid.starts_s < pin.until_s

    def steerable(self, most_kw: Data, pinned: Flags, pinned_kw: Data) -> Expression:
        """Add a flow of up to `most_kw`, fixed where it is pinned. `pinned_kw` is zero elsewhere."""
        return self.variable(np.where(pinned, pinned_kw, most_kw), pinned_kw, len(pinned))

    @cached_property
    def holds_reserve(self) -> bool:
        reserve = self.site.reserve
        return bool(reserve.share_of_load or reserve.largest_unit or reserve.renewable_error)

    @cached_property
    def shares_of_day(self) -> Floats:
        """Return weights by which a level that is out of its band all day, or all plan, counts once."""
        shares: Floats = self.hours / min(self.hours.sum(), 24.0)
        return shares

    @cached_property
    def is_island(self) -> bool:
        return self.state.islanded or self.site.grid is None

    @cached_property
    def supplies(self) -> dict[str, list[kinds.Supply]]:
        """Return the ways in which each asset can feed a bus."""
        return {name: kinds.supplies(self, name, asset) for name, asset in self.site.assets.items()}

    def is_electric(self, bus: str) -> bool:
        return self.network.carriers[bus] == "power"

    def counts_reserve_on(self, bus: str) -> bool:
        """Say whether reserve on this bus counts. Behind a converter it may not get through."""
        return self.holds_reserve and bus == POWER

    def demands_kw(self, *buses: str) -> list[Floats]:
        """Return the demand of each load on these buses, before shifting and curtailment."""
        return [
            np.maximum(self.series(name, asset.level_key), 0)
            for name, asset in self.site.of(Forecasted).items()
            if asset.consumes and asset.bus in buses
        ]

    def inject(
        self,
        asset: str,
        bus: str,
        kw: Expression,
        forced: bool = False,
        parts: Sequence[tuple[Expression, Phases]] | None = None,
    ) -> None:
        """Add an asset's whole flow into a bus. Without `parts`, it loads the phases that it is wired to."""
        if parts is None:
            parts = [(kw, self.site.assets[asset].wired_phases)]
        self.flows[bus].append(Flow(asset, kw, forced, parts))
        self.report(asset, f"{bus}_kw", kw)

    def report(self, asset: str, column: str, expression: Expression) -> None:
        rows = self.add_output(expression)
        self.reports[asset][column] = lambda values: values[:, rows]

    def add_cost(self, account: Account, asset: str, what: str, kw: Expression, per_kwh: Data) -> None:
        """Enter a flow into an account, at a rate per kWh."""
        if np.any(per_kwh):
            largest = float(np.abs(per_kwh).max())
            self.add_cost_each(account, asset, what, kw, per_kwh * self.hours, per_kwh=largest)

    def add_cost_each(
        self, account: Account, asset: str, what: str, amounts: Expression, rates: Data, **sizes: float
    ) -> None:
        """Enter amounts that are not a flow into an account, at a rate for each."""
        if np.any(rates):
            self.terms.append(Term(account, asset, what, self.add_output(amounts), rates, **sizes))
            if account in POLLUTANTS:
                self.emitted.append((account, amounts, rates))

    def tie_break(self, kw: Expression, weight: Data) -> None:
        """Break ties against a flow. Of two flows that would do as well, the lighter is used."""
        self.add_cost("tie_break", "", "", kw, weight)

    def complementary(self, flow: Expression, state: Expression) -> None:
        """Keep a flow at zero wherever a state is not. Where both are in use, the flow gives way."""
        columns = np.column_stack([self.columns(flow), self.columns(state)])
        self.disjunctions.append(
            Disjunction(columns, merit=lambda _: np.broadcast_to([0.0, 1.0], columns.shape))
        )

    def slack(
        self, weight: Data, high: Data = np.inf, low: Data = 0.0, size: int | None = None
    ) -> Expression:
        """Add a variable for what cannot be met, with a penalty of `weight` on each unit of it."""
        slack = self.variable(high, low, size)
        self.add_cost_each("penalty", "", "", slack, weight)
        return slack

    def report_shortfall(self, asset: str, what: str, amounts: Expression, kwh_each: Data = 1.0) -> None:
        rows = self.add_output(amounts)
        self.shortfalls.append(
            ShortfallTerm(asset, what, lambda values: (values[:, rows] * kwh_each).sum(axis=1))
        )

    def report_worst_shortfall(self, asset: str, what: str, missing_kwh: Expression) -> None:
        """Report the worst step of a level, which may lack the same energy in many steps."""
        rows = self.add_output(missing_kwh)
        self.shortfalls.append(ShortfallTerm(asset, what, lambda values: values[:, rows].max(axis=1)))

    def add_peak(self, **terms: Any) -> None:
        """Have the risks of a demand charge's period weighed. `terms` are those of a `PeakTerm`."""
        self.peaks.append(PeakTerm(**terms))

    def non_anticipative(self, bus: str, kw: Expression) -> None:
        """Make the setpoints about to be sent on an electric bus the same in all scenarios, if possible."""
        if self.shared_steps and self.is_electric(bus):
            self.shared.append(kw)

    @cached_property
    def shared_steps(self) -> int:
        """Return the number of first steps whose setpoints the scenarios must share."""
        until_s = self.problem.shared_until_s
        return int((self.grid.starts_s < until_s).sum()) if until_s and len(self.probabilities) > 1 else 0


def total(expressions: list[Expression]) -> Expression:
    return reduce(add, expressions)


def summing(groups: Indices, count: int, weights: Data = 1.0) -> ByColumn:
    """Return the matrix that adds each weighted entry of a vector to its group."""
    values = np.ones(len(groups)) * weights
    return ByColumn((values, groups, np.arange(len(groups) + 1)), (count, len(groups)))


def change(kept: Floats) -> ByColumn:
    """Return the matrix that takes from each level what is `kept` of the one before."""
    steps, size = np.arange(len(kept)), len(kept)
    values, rows = np.column_stack([np.ones(size), -np.roll(kept, -1)]), np.column_stack([steps, steps + 1])
    return ByColumn(
        (values.ravel()[:-1], rows.ravel()[:-1], np.append(2 * steps, 2 * size - 1)), (size, size)
    )


def at_first(value: float, size: int) -> Floats:
    values = np.zeros(size)
    values[0] = value
    return values
