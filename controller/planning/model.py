"""What an asset states its equations in: two buses, accounts, and things to report."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, reduce
from operator import add
from typing import Literal

import numpy as np
from scipy import sparse

from controller.assets.grid.settings import Grid
from controller.planning.problem import Problem
from controller.planning.program import Flags, Indices, Matrix
from controller.planning.shortfalls import Rank
from controller.planning.state import Pin
from controller.planning.statement import Data, Expression, Statement
from controller.series.timegrid import Floats
from controller.site.asset import Carrier

Pollutant = Literal["co2", "so2", "nox"]
Account = Literal["cost", "worth", "penalty", "sharing", "nudge"] | Pollutant
"""Only `cost` is paid. `worth` is what is left for after the horizon, `penalty` weighs shortfalls,
`sharing` departures from shared setpoints, and `nudge` breaks ties."""
POLLUTANTS: tuple[Pollutant, ...] = ("co2", "so2", "nox")
Reader = Callable[[Floats], Floats]
"""Works a result out from the values of the watched expressions."""


@dataclass(frozen=True)
class Term:
    """`rates` times watched values, summed. `per_kwh` and `lump` say how large it can be."""

    account: Account
    asset: str
    what: str
    rows: slice
    rates: Data
    per_kwh: float = 0.0
    lump: float = 0.0


@dataclass(frozen=True)
class Flow:
    asset: str
    kw: Expression
    forced: bool
    """It cannot simply be turned down, so it is to blame when the bus does not balance."""


@dataclass(frozen=True)
class Missing:
    asset: str
    what: str
    kwh: Reader
    """One amount for each scenario; kg for a cap on emissions."""


class Model(Statement):
    def __init__(self, problem: Problem) -> None:
        self.problem, self.site, self.state = problem, problem.site, problem.state
        self.grid = problem.outlook.grid
        self.hours = self.grid.hours
        super().__init__(problem.outlook.probabilities / problem.outlook.probabilities.sum(), len(self.grid))
        self.terms: list[Term] = []
        self.emitted: list[tuple[str, Expression, Data]] = []
        """Each pollutant's amounts in each step, and the kg in one of them."""
        self.flows: dict[Carrier, list[Flow]] = defaultdict(list)
        self.reports: dict[str, dict[str, Reader]] = {name: {} for name in self.site.assets}
        self.car_reports: dict[str, Callable[[Floats], dict[str, Floats]]] = {}
        self.class_reports: list[tuple[str, slice]] = []
        self.missing: list[Missing] = []
        self.reserves: dict[str, Expression] = {}
        """What each asset offers. The outputs of units and renewables size what is needed."""
        self.unit_outputs: dict[str, Expression] = {}
        self.renewable_outputs: list[Expression] = []
        self.balance_rows: dict[str, slice] = {}
        """Their duals are the marginal prices, as those of `level_rows` are the stores' energy values."""
        self.level_rows: dict[str, slice] = {}
        self.imbalances: dict[Carrier, slice] = {}
        self.traded: dict[Carrier, Expression] = {}

    def series(self, asset: str, path: str) -> Floats:
        """Scenarios by steps, or one row."""
        return np.atleast_2d(self.problem.outlook.series[asset, path])

    def mean(self, asset: str, path: str) -> float:
        """Of a series, over scenarios and time."""
        values = np.broadcast_to(self.series(asset, path), (len(self.probabilities), self.steps))
        return float(np.average(self.probabilities @ values, weights=self.hours))

    def by_day(self, weights: Data) -> Matrix:
        """The matrix that sums the weighted steps of each local day, today first."""
        days, day_of_step = np.unique(self.grid.days, return_inverse=True)
        return summing(day_of_step, len(days), weights)

    def pin(self, asset: str) -> tuple[Pin, Flags]:
        """The asset's pin, and the steps in which it holds."""
        pin = self.state.pins.get(asset, Pin(-np.inf))
        return pin, self.grid.starts_s < pin.until_s

    def steerable(self, most_kw: Data, pinned: Flags, pinned_kw: Data) -> Expression:
        """A flow of up to `most_kw`, except where it is pinned. `pinned_kw` is zero elsewhere."""
        return self.variable(np.where(pinned, pinned_kw, most_kw), pinned_kw, len(pinned))

    @cached_property
    def holds_reserve(self) -> bool:
        reserve = self.site.reserve
        return bool(reserve.share_of_load or reserve.largest_unit or reserve.renewable_error)

    @cached_property
    def shares_of_day(self) -> Floats:
        """Weighs a level that stays out of its band for a day, or all of a shorter plan, as one kWh."""
        shares: Floats = self.hours / min(self.hours.sum(), 24.0)
        return shares

    @cached_property
    def is_island(self) -> bool:
        return self.state.islanded or not self.site.of(Grid)

    def feed(self, asset: str, carrier: Carrier, kw: Expression, forced: bool = False) -> None:
        """Connects a flow into a bus."""
        self.flows[carrier].append(Flow(asset, kw, forced))
        self.report(asset, f"{carrier}_kw", kw)

    def report(self, asset: str, column: str, expression: Expression) -> None:
        rows = self.watch(expression)
        self.reports[asset][column] = lambda values: values[:, rows]

    def book(self, account: Account, asset: str, what: str, kw: Expression, per_kwh: Data) -> None:
        """Enters a flow into an account."""
        if np.any(per_kwh):
            largest = float(np.abs(per_kwh).max())
            self.book_each(account, asset, what, kw, per_kwh * self.hours, per_kwh=largest)

    def book_each(
        self, account: Account, asset: str, what: str, amounts: Expression, rates: Data, **sizes: float
    ) -> None:
        """Enters amounts that are not a flow."""
        if np.any(rates):
            self.terms.append(Term(account, asset, what, self.watch(amounts), rates, **sizes))
            if account in POLLUTANTS:
                self.emitted.append((account, amounts, rates))

    def nudge(self, kw: Expression, weight: Data) -> None:
        """Breaks ties against a flow. Of two flows that would do as well, the lighter is used."""
        self.book("nudge", "", "", kw, weight)

    def slack(self, rank: Data, high: Data = np.inf, low: Data = 0.0, size: int | None = None) -> Expression:
        """A variable for what cannot be met, with a penalty of `rank` on each unit."""
        slack = self.variable(high, low, size)
        self.book_each("penalty", "", "", slack, rank)
        return slack

    def report_missing(self, asset: str, what: str, amounts: Expression, kwh_each: Data = 1.0) -> None:
        rows = self.watch(amounts)
        self.missing.append(Missing(asset, what, lambda values: (values[:, rows] * kwh_each).sum(axis=1)))

    def report_worst(self, asset: str, what: str, missing_kwh: Expression) -> None:
        """For a level that falls short in many steps by the same energy."""
        rows = self.watch(missing_kwh)
        self.missing.append(Missing(asset, what, lambda values: values[:, rows].max(axis=1)))

    def share(self, kw: Expression) -> None:
        """Makes the setpoints that are about to be sent the same in all scenarios, wherever they can be."""
        until_s = self.problem.shared_until_s
        count = 0 if until_s is None else int((self.grid.starts_s < until_s).sum())
        if count and len(self.probabilities) > 1:
            setpoint = self.variable(low=-np.inf, size=count, stage="common")
            above, below = self.variable(size=count), self.variable(size=count)
            self.require(kw[:count] == setpoint + above - below)
            self.book_each("sharing", "", "", above + below, self.hours[:count])

    def balance(self, carrier: Carrier) -> None:
        surplus, deficit = (self.slack(Rank.IMBALANCE * self.hours) for _ in range(2))
        imbalance = surplus - deficit
        flows = [flow.kw for flow in self.flows[carrier]]
        if carrier == "heat" and carrier in self.traded:
            flows.append(self.traded[carrier])
        self.balance_rows[carrier] = self.require(total(flows) == imbalance)
        self.imbalances[carrier] = self.watch(imbalance)


def total(expressions: list[Expression]) -> Expression:
    return reduce(add, expressions)


def summing(groups: Indices, count: int, weights: Data = 1.0) -> Matrix:
    """The matrix that adds each weighted entry of a vector to its group."""
    entries = np.arange(len(groups))
    return Matrix((np.broadcast_to(weights, groups.shape), (groups, entries)), (count, len(groups)))


def change(kept: Floats) -> Matrix:
    """The matrix that takes from each level what is `kept` of the one before."""
    return sparse.diags_array([np.ones(len(kept)), -kept[1:]], offsets=[0, -1], format="csr")


def at_first(value: float, size: int) -> Floats:
    values = np.zeros(size)
    values[0] = value
    return values
