"""Finds plans between the two ends of the payoff table, by the exact methods."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from operator import attrgetter

import numpy as np

from controller.planning.tradeoff.model import BiObjectiveModel, Outcome, values_of
from controller.planning.tradeoff.selection import efficient, resolution

ROUNDING = 0.005
"""A curved front is flat at its ends, so this share of its range can be gained from rounding alone."""
PRICE_TRIES = 6
_emissions_kg = attrgetter("emissions_kg")


@dataclass(frozen=True)
class Payoff:
    cheapest: Outcome
    cleanest: Outcome

    @property
    def is_one_point(self) -> bool:
        return self.cheapest is self.cleanest

    @property
    def slope(self) -> float:
        """Return the mean price of a kg along the front."""
        saved_kg = self.cheapest.emissions_kg - self.cleanest.emissions_kg
        return (self.cleanest.cost - self.cheapest.cost) / saved_kg

    def cap_kg(self, share: float) -> float:
        """Return the emissions at this share of the way from the cheapest plan to the cleanest."""
        return (1 - share) * self.cheapest.emissions_kg + share * self.cleanest.emissions_kg


def payoff_table(model: BiObjectiveModel) -> Payoff:
    """Return the lexicographic ends: the cleanest of the cheapest plans, and the reverse."""
    cheapest = model.cheapest()
    if not model.emits:
        return Payoff(cheapest, cheapest)
    model.shed_no_more_than(cheapest)
    first = _ends(model, [cheapest, model.cleanest([cheapest])])
    if first.is_one_point:
        return first
    cheapest, cleanest = ends = [first.cheapest, first.cleanest]
    values = values_of(ends)
    noise = resolution(values)
    gain = ROUNDING * np.ptp(values, axis=0) * bool(model.program.squares)
    second = model.cheapest_within(cleanest.emissions_kg, first.slope, [cleanest])
    if (
        second.emissions_kg <= cleanest.emissions_kg + noise[1]
        and second.cost < cleanest.cost - gain[0] + noise[0]
    ):
        ends.insert(0, second)
    # In a linear program the tie-break has already found the cleanest of the cheapest.
    may_hide_ties = model.program.has_commitment or model.program.squares
    if may_hide_ties and not (model.weighs_risk or model.is_large):
        second = model.cleanest_within(cheapest.cost, first.slope, [cheapest])
        if second.cost <= cheapest.cost + noise[0] and second.emissions_kg < cheapest.emissions_kg - gain[1]:
            ends.append(second)
    return _ends(model, ends)


def _ends(model: BiObjectiveModel, outcomes: list[Outcome]) -> Payoff:
    fullest = min(outcomes, key=lambda outcome: outcome.missed)
    complete = [outcome for outcome in outcomes if model.is_as_complete(outcome, fullest)]
    kept = efficient(values_of(complete))
    return Payoff(complete[kept[0]], complete[kept[-1]])


def augmecon(model: BiObjectiveModel, payoff: Payoff, shares: list[float]) -> Iterator[Outcome]:
    """Run AUGMECON. A cap that the last plan already meets would repeat that plan, and is skipped."""
    sweep = Sweep(model, payoff, len(shares), augmented=True)
    for most_kg in map(payoff.cap_kg, shares):
        if sweep.last.emissions_kg > most_kg:
            yield sweep.advance(most_kg)


def epsilon(model: BiObjectiveModel, payoff: Payoff, shares: list[float]) -> Iterator[Outcome]:
    yield from map(Sweep(model, payoff, len(shares), augmented=False).advance, map(payoff.cap_kg, shares))


class Sweep:
    """Lowers the cap on emissions step by step."""

    def __init__(self, model: BiObjectiveModel, payoff: Payoff, caps: int, augmented: bool) -> None:
        self._model, self._payoff, self._augmented = model, payoff, augmented
        self._step_kg = payoff.cap_kg(0) - payoff.cap_kg(1 / (caps + 1))
        self._priced = [payoff.cheapest, payoff.cleanest]
        self.last = payoff.cheapest

    def advance(self, most_kg: float) -> Outcome:
        model, payoff = self._model, self._payoff
        found = self._by_price(most_kg) if model.is_large else None
        near = [self.last, self._around(most_kg)[1]]
        self.last = found or model.cheapest_within(most_kg, payoff.slope, near, self._augmented)
        return self.last

    def _around(self, most_kg: float) -> tuple[Outcome, Outcome]:
        above = [outcome for outcome in self._priced if outcome.emissions_kg > most_kg]
        below = [outcome for outcome in self._priced if outcome.emissions_kg <= most_kg]
        return min(above, key=_emissions_kg), max(below, key=_emissions_kg)

    def _by_price(self, most_kg: float) -> Outcome | None:
        """Look for an emission price whose plan lands just below the cap.

        That is quicker than the cap, which couples the scenarios. The result is None on a straight or non-
        convex stretch, where no price does.
        """
        for _ in range(PRICE_TRIES):
            dirtier, cleaner = self._around(most_kg)
            if cleaner.emissions_kg > most_kg - 0.9 * self._step_kg:
                return cleaner
            price_per_kg = Payoff(dirtier, cleaner).slope
            if price_per_kg <= 0:
                return None
            found = self._model.cheapest_at(price_per_kg, [dirtier, cleaner])
            margin_kg = self._step_kg / 100
            if not cleaner.emissions_kg + margin_kg < found.emissions_kg < dirtier.emissions_kg - margin_kg:
                return None
            self._priced.append(found)
        return None


def weighted(model: BiObjectiveModel, payoff: Payoff, shares: list[float]) -> Iterator[Outcome]:
    """Maximise weighted sums of the two memberships, which is to minimise cost at a price per kg."""
    last = payoff.cheapest
    for share in shares:
        last = model.cheapest_at(payoff.slope * share / (1 - share), [last])
        yield last


def goal(model: BiObjectiveModel, payoff: Payoff, shares: list[float]) -> Iterator[Outcome]:
    """Run goal attainment from the least cost and the least emissions, along one ray for each share."""
    last, goals = payoff.cheapest, (payoff.cheapest.cost, payoff.cleanest.emissions_kg)
    for share in shares:
        price_per_kg = payoff.slope * share / (1 - share)
        last = model.nearest_to(*goals, price_per_kg, payoff.slope, [last, payoff.cleanest])
        yield last


METHODS: dict[str, Callable[[BiObjectiveModel, Payoff, list[float]], Iterator[Outcome]]] = {
    method.__name__: method for method in (augmecon, epsilon, weighted, goal)
}
