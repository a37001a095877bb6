"""The allocation as a linear program, solved by priority.

Each segment is a column, and each limit is a row with one column for its room and one for its excess.
Segments that are equal in every way become one column, which they share in proportion to their widths.

Priorities are never turned into large weights, which would ruin the solver's accuracy. The program is
solved lexicographically instead: it minimises the use of the highest priority, fixes each column whose
reduced cost shows that moving it would undo that, and goes on to the next. On an ordinary tick nothing
but prices is at stake, and one solve is enough.
"""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from math import inf
from typing import Any

import highspy
import numpy as np

from controller.control.offers import Limit, Offer, Segment
from controller.control.tuning import NEGLIGIBLE_KW, PRICE_DEADBAND, TIE_BREAK
from controller.network.priority import Priority
from controller.network.topology import Row
from controller.series.timegrid import Floats

Level = tuple[Priority, float]
"""A priority, and a rank within it."""
Effects = tuple[tuple[int, float], ...]
"""What one kW adds to each of the program's rows."""
PRICED: Level = (Priority.PRICE, 0)
LARGEST_COST = 1e6
DUAL_TOLERANCE = 1e-7
OPTIONS: dict[str, float | str] = {
    "output_flag": False,
    "threads": 1,
    "presolve": "off",
    "solver": "simplex",
    "simplex_scale_strategy": 0,
    "simplex_dual_edge_weight_strategy": 0,
    "dual_simplex_cost_perturbation_multiplier": 0.0,
    "simplex_iteration_limit": 100_000,
}


class AllocationError(RuntimeError):
    """The solver gave no usable answer."""


class Solver:
    """One instance of HiGHS, kept from tick to tick. Further solves of a program start from its basis."""

    def __init__(self) -> None:
        self.highs: Any = highspy.Highs()
        self.loaded: object = None
        for name, value in OPTIONS.items():
            self.highs.setOptionValue(name, value)


@dataclass(slots=True)
class Bounds:
    low: Floats
    high: Floats

    def copy(self) -> "Bounds":
        return Bounds(self.low.copy(), self.high.copy())


class Program:
    def __init__(
        self,
        solver: Solver,
        offers: Sequence[Offer],
        limits: Sequence[Limit],
        uncontrolled: Mapping[Row, float],
        deadband: float,
    ) -> None:
        self.offers, self.limits, self._solver = offers, limits, solver
        self._rows: dict[Row, list[tuple[int, int]]] = {}
        for index, limit in enumerate(limits):
            self._rows.setdefault(limit.row, []).append((index, limit.sign))
        self._room = [limit.most - limit.sign * uncontrolled.get(limit.row, 0.0) for limit in limits]
        self.effects: dict[Offer, Effects] = {}
        # The columns of the limits come first: all rooms, then all excesses.
        count = len(limits)
        self._levels = [PRICED] * count + [(limit.priority, limit.rank) for limit in limits]
        self._prices = [0.0] * count + [limit.price for limit in limits]
        self._ties = [0.0] * (2 * count)
        self._widths = [inf] * (2 * count)
        self._starts, self._indices = list(range(2 * count + 1)), [*range(count), *range(count)]
        self._values = [1.0] * count + [-1.0] * count
        self._columns: dict[object, int] = {}
        self._parts: dict[Offer, list[tuple[int, float]]] = {}
        """Each offer's columns, with the signed width that it has in them."""
        self._potentials: dict[Offer, int] = {}
        self._add_offers()
        self.bounds = Bounds(np.zeros(len(self._widths)), np.array(self._widths))
        for column in self._potentials.values():
            self.bounds.low[column] = self._widths[column]
        self._set_costs(deadband)

    def power_kw(self, point: Sequence[float], offer: Offer) -> float:
        power_kw, widths = offer.reference_kw, self._widths
        for column, width_kw in self._parts[offer]:
            power_kw += width_kw * point[column] / widths[column]
        return power_kw

    def potential_kw(self, point: Sequence[float], offer: Offer) -> float:
        power_kw = self.power_kw(point, offer)
        if offer.potential and (column := self._potentials.get(offer)) is not None:
            power_kw += (offer.potential.to_kw - offer.reference_kw) * (
                1 - point[column] / self._widths[column]
            )
        return power_kw

    def binding(self, point: Sequence[float]) -> list[int]:
        """Return the indices of the limits that have no room left."""
        return [index for index in range(len(self.limits)) if point[index] < 100 * NEGLIGIBLE_KW]

    def excesses(self, point: Sequence[float]) -> list[tuple[Limit, float]]:
        amounts = zip(self.limits, point[len(self.limits) :], strict=False)
        return [(limit, amount) for limit, amount in amounts if amount > NEGLIGIBLE_KW]

    def given_up(self, point: Sequence[float], lowest: Priority) -> dict[Level, float]:
        """Return how much is given up at each level from a priority upwards."""
        amounts: dict[Level, float] = {}
        for column in self._prioritised:
            level = self._levels[column]
            if (
                point[column] > NEGLIGIBLE_KW
                and level[0] >= lowest
                and column not in self._potentials.values()
            ):
                amounts[level] = amounts.get(level, 0.0) + point[column] * self._prices[column]
        return amounts

    def fix(self, bounds: Bounds, offer: Offer, power_kw: float) -> None:
        """Fix an offer that shares no column."""
        left_kw = power_kw - offer.reference_kw
        for column, width_kw in self._parts[offer]:
            used_kw = min(abs(left_kw), abs(width_kw)) if left_kw * width_kw > 0 else 0.0
            bounds.low[column] = bounds.high[column] = used_kw
            left_kw -= used_kw if width_kw > 0 else -used_kw

    def hold(self, bounds: Bounds, point: Sequence[float], offers: Iterable[Offer]) -> None:
        for offer in offers:
            for column, _ in self._parts[offer]:
                bounds.low[column] = bounds.high[column] = point[column]

    def release_potentials(self, bounds: Bounds, offers: Iterable[Offer]) -> None:
        for offer in offers:
            if (column := self._potentials.get(offer)) is not None:
                bounds.low[column] = 0.0

    def solve(self, bounds: Bounds) -> list[float]:
        point = self._run(self._first_costs, bounds)[0]
        free = [column for column in self._prioritised if bounds.low[column] < bounds.high[column]]
        if all(point[column] <= NEGLIGIBLE_KW for column in free):
            return point
        by_level: dict[Level, list[int]] = {}
        for column in free:
            by_level.setdefault(self._levels[column], []).append(column)
        bounds = bounds.copy()
        for level in sorted(by_level, reverse=True):
            columns = [column for column in by_level[level] if bounds.low[column] < bounds.high[column]]
            if all(point[column] <= NEGLIGIBLE_KW for column in columns):
                bounds.high[columns] = np.maximum([point[column] for column in columns], 0.0)
                continue
            costs = np.zeros(len(point))
            costs[columns] = self._costs[columns]
            point, solution = self._run(costs, bounds)
            decided = np.abs(solution.col_dual) > DUAL_TOLERANCE
            bounds.low[decided] = bounds.high[decided] = np.array(point)[decided]
        costs = self._costs.copy()
        costs[self._prioritised] = 0.0
        return self._run(costs, bounds)[0]

    def _add_offers(self) -> None:
        for offer in self.offers:
            self.effects[offer] = self._take_reference(offer)
        # Ties are broken by turn or by effect, never by the order of the offers.
        queue = sorted(
            (offer for offer in self.offers if offer.turn is not None), key=lambda it: it.turn or 0
        )
        places = {offer: 1 - place / len(queue) for place, offer in enumerate(queue)}
        kinds = sorted({(offer.response, effects) for offer, effects in self.effects.items()}, reverse=True)
        kind_ties = {kind: (1 + place) / len(kinds) for place, kind in enumerate(kinds)}
        excluded = {offer.excludes for offer in self.offers}
        for offer, effects in self.effects.items():
            kind, place = (offer.response, effects), places.get(offer)
            is_alone = place is not None or offer.forbidden_kw or offer.excludes or offer in excluded
            group = offer if is_alone else (kind, offer.is_passive, bool(offer.potential))
            parts: dict[int, float] = {}
            for sign, segments in ((1, offer.up), (-1, offer.down)):
                tie = kind_ties[kind] if place is None else sign * place
                edge_kw, floor = offer.reference_kw, (Priority.PRICE, -inf, -inf)
                for to_kw, price, priority, rank in segments:
                    if (width_kw := sign * (to_kw - edge_kw)) > NEGLIGIBLE_KW:
                        # A further segment is never more attractive than a nearer one.
                        edge_kw, floor = to_kw, max(floor, (priority, rank, price))
                        column = self._column((group, sign, floor), effects, sign, floor, tie, width_kw)
                        parts[column] = parts.get(column, 0.0) + sign * width_kw
            self._parts[offer] = list(parts.items())
            if offer.potential:
                self._add_potential(offer, offer.potential, kind_ties[kind])

    def _take_reference(self, offer: Offer) -> Effects:
        """Take the offer's reference off the room of each limit, and return the effects of one more kW."""
        effects: dict[int, float] = {}
        for port, per_kw, offset_kw in offer.flows:
            flow_kw = offset_kw + per_kw * offer.reference_kw
            for row, effect in port.effects.items():
                for index, sign in self._rows.get(row, ()):
                    self._room[index] -= sign * effect * flow_kw
                    effects[index] = effects.get(index, 0.0) + sign * effect * per_kw
        return tuple(sorted(item for item in effects.items() if abs(item[1]) > 1e-8))

    def _add_potential(self, offer: Offer, potential: Segment, tie: float) -> None:
        """Add a column for the part of the potential that is not used. Normally it is fixed at all of it."""
        effects, reach_kw = self.effects[offer], potential.to_kw - offer.reference_kw
        if abs(reach_kw) > NEGLIGIBLE_KW:
            for index, effect in effects:
                self._room[index] -= effect * reach_kw
            sign, cost = -1 if reach_kw > 0 else 1, (potential.priority, potential.rank, potential.price)
            key = "potential", offer.response, effects, sign, cost
            self._potentials[offer] = self._column(key, effects, sign, cost, tie, abs(reach_kw))

    def _column(
        self,
        key: object,
        effects: Effects,
        sign: int,
        cost: tuple[Priority, float, float],
        tie: float,
        width_kw: float,
    ) -> int:
        column = self._columns.setdefault(key, len(self._widths))
        if column < len(self._widths):
            self._widths[column] += width_kw
            return column
        self._widths.append(width_kw)
        self._levels.append(cost[:2])
        self._prices.append(cost[2])
        self._ties.append(tie)
        for index, effect in effects:
            self._indices.append(index)
            self._values.append(sign * effect)
        self._starts.append(len(self._indices))
        return column

    def _set_costs(self, deadband: float) -> None:
        self._prioritised = [column for column, level in enumerate(self._levels) if level[0]]
        prices, columns = np.array(self._prices), self._prioritised
        weights = prices[columns]
        prices[columns] = 0.0
        largest = float(np.abs(prices).max(initial=deadband))
        # Prices are counted in going prices, so that the solver's tolerances suit any currency.
        scale = min(PRICE_DEADBAND / deadband, LARGEST_COST / largest)
        ties = TIE_BREAK * PRICE_DEADBAND * np.array(self._ties)
        self._costs = prices * scale + ties
        self._costs[columns] = weights * (1 + ties[columns])
        # The first solve only guesses which priorities are at stake, so mild weights will do.
        order = {level: 1 + place for place, level in enumerate(sorted(set(self._levels)))}
        self._first_costs = self._costs.copy()
        self._first_costs[columns] *= [10 * largest * scale * order[self._levels[each]] for each in columns]
        if not np.isfinite(self._first_costs.sum() + sum(self._room) + sum(self._values)):
            raise AllocationError("an offer or a limit is not a number")

    def _run(self, costs: Floats, bounds: Bounds) -> tuple[list[float], Any]:
        solver, count = self._solver.highs, len(costs)
        if self._solver.loaded is self:
            columns = np.arange(count, dtype=np.int32)
            solver.changeColsCost(count, columns, costs)
            solver.changeColsBounds(count, columns, bounds.low, bounds.high)
        else:
            self._solver.loaded, room = self, np.array(self._room)
            sizes = count, len(room), len(self._values)
            matrix = (
                np.array(self._starts, np.int32),
                np.array(self._indices, np.int32),
                np.array(self._values),
            )
            solver.passModel(
                *sizes,
                1,
                1,
                0.0,
                costs,
                bounds.low,
                bounds.high,
                room,
                room,
                *matrix,
                np.zeros(count, np.int32),
            )
        solver.run()
        if (status := solver.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
            raise AllocationError(f"the solver ended as {solver.modelStatusToString(status).lower()}")
        solution = solver.getSolution()
        return solution.col_value, solution
