"""Turns offers into awards: rounds what cannot be divided, and lets fast assets make up for slow ones."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from math import inf

from controller.control.offers import Limit, Offer, Response, ResponseClass
from controller.control.program import Program, Solver
from controller.control.tuning import LIMIT_TOLERANCE, MOST_ROUNDINGS, NEGLIGIBLE_KW, NOTICEABLE_KW
from controller.network.priority import Priority
from controller.network.topology import Row

ROUNDING_KW = 10 * NEGLIGIBLE_KW


@dataclass(frozen=True)
class Rows:
    """The network as one tick finds it."""

    limits: Sequence[Limit]
    uncontrolled: Mapping[Row, float]
    """What each row carries beside the offers."""
    deadband: float


class Allocation:
    """A solution in which every offer is at a power that it can hold."""

    def __init__(self, solver: Solver, offers: Sequence[Offer], rows: Rows) -> None:
        self.offers, self.rows = offers, rows
        self.program = Program(solver, offers, rows.limits, rows.uncontrolled, rows.deadband)
        self._bounds = self.program.bounds.copy()
        self._potentials: dict[tuple[ResponseClass, bool, bool], list[float]] = {}
        self.point = self.program.solve(self._bounds)
        self._round()

    def power_kw(self, offer: Offer) -> float:
        return self.program.power_kw(self.point, offer)

    def potential_kw(self, offer: Offer, with_help: bool) -> float:
        """Solve again with the potentials that lie in this offer's direction."""
        key = offer.response, _rises(offer), with_help
        if key not in self._potentials:
            program, bounds = self.program, self._bounds.copy()
            peers = [it for it in self.offers if it.potential and (it.response, _rises(it)) == key[:2]]
            helpers = (offer.response, ResponseClass.FAST) if with_help else ()
            held = [it for it in self.offers if not (it.response in helpers or it.is_passive or it in peers)]
            program.hold(bounds, self.point, held)
            program.release_potentials(bounds, peers)
            self._potentials[key] = program.solve(bounds)
        return self.program.potential_kw(self._potentials[key], offer)

    def must_wait(self, offer: Offer) -> bool:
        """Say whether a limit that the offer draws through has less room than others still have to free."""
        for index, effect in self.program.effects[offer]:
            limit = self.rows.limits[index]
            room = self.point[index] + LIMIT_TOLERANCE * abs(limit.most) + NOTICEABLE_KW
            if limit.priority is Priority.LIMIT and effect < 0 and self._lingering.get(limit.row, 0.0) > room:
                return True
        return False

    def most_draw_kw(self, offer: Offer, effects: Mapping[Row, float]) -> float:
        """Return the most that an offer could draw with these effects, if all others stay as they are."""
        own, power_kw, most_kw = dict(self.program.effects[offer]), self.power_kw(offer), inf
        for index, limit in enumerate(self.rows.limits):
            if limit.priority is Priority.LIMIT and (effect := limit.sign * effects.get(limit.row, 0.0)) < 0:
                room = self.point[index] - self.point[index + len(self.rows.limits)]
                most_kw = min(most_kw, (room + own.get(index, 0.0) * power_kw) / -effect)
        return most_kw

    @cached_property
    def _lingering(self) -> dict[Row, float]:
        """Return what the meters of switches and chargers show on each row beyond their awards."""
        stepped = (it.flows[0].port for it in self.offers if it.response is ResponseClass.STEPPED)
        beyond_kw = {port: port.controlled_kw for port in stepped if port.is_metered}
        for offer in self.offers:
            for port, per_kw, offset_kw in offer.flows:
                if port in beyond_kw:
                    beyond_kw[port] -= offset_kw + per_kw * self.power_kw(offer)
        lingering: dict[Row, float] = {}
        for port, flow_kw in beyond_kw.items():
            for row, effect in port.effects.items():
                lingering[row] = lingering.get(row, 0.0) + max(effect * flow_kw, 0.0)
        return lingering

    def cause(self, offer: Offer) -> str:
        """Name the row that moved an offer, directly or through a converter on its bus."""
        if cause := self._direct_cause(offer):
            return cause
        bus = offer.flows[0].port.bus
        for other in self.offers:
            buses = {flow.port.bus for flow in other.flows}
            if len(buses) > 1 and bus in buses and (cause := self._direct_cause(other)):
                return cause
        return next((limit.cause for limit in self.rows.limits if limit.row == Row(bus)), "")

    @cached_property
    def _binding(self) -> list[int]:
        """Return the limits without room, other than balances, the highest priority first."""
        limits = self.rows.limits
        indices = (it for it in self.program.binding(self.point) if limits[it].row.direction)
        return sorted(indices, key=lambda index: -limits[index].priority)

    def _direct_cause(self, offer: Offer) -> str | None:
        if not self._binding:
            return None
        effects, move_kw = dict(self.program.effects[offer]), self.power_kw(offer) - offer.reference_kw
        relieved = (
            index for index in self._binding if effects.get(index, 0.0) * move_kw < -NOTICEABLE_KW / 2
        )
        return next((self.rows.limits[index].cause for index in relieved), None)

    def _round(self) -> None:
        """Fix one offer at a time and solve again, so that the others can use what it frees."""
        indivisible = [offer for offer in self.offers if offer.forbidden_kw or offer.excludes]
        indivisible.sort(key=lambda offer: -(offer.turn or 0.0))
        for _ in range(MOST_ROUNDINGS):
            fix = next(filter(None, map(self._rounding, indivisible)), None)
            if fix is None:
                return
            for offer in self._alike(fix[0], indivisible):
                self.program.fix(self._bounds, offer, fix[1])
            self.point = self.program.solve(self._bounds)
        for offer in indivisible:
            self.program.fix(self._bounds, *(self._rounding(offer) or self._at_present_power(offer)))
        self.point = self.program.solve(self._bounds)

    def _rounding(self, offer: Offer) -> tuple[Offer, float] | None:
        """Return an offer to fix and its power, if this one is at a power that it cannot hold."""
        power_kw = self.power_kw(offer)
        if offer.forbidden_kw:
            low_kw, high_kw = offer.forbidden_kw
            return (offer, high_kw) if low_kw + ROUNDING_KW < power_kw < high_kw - ROUNDING_KW else None
        smaller = self._at_present_power(offer)[0]
        return (smaller, 0.0) if abs(self.power_kw(smaller)) > ROUNDING_KW else None

    def _at_present_power(self, offer: Offer) -> tuple[Offer, float]:
        """Return the offer with its power, or the lesser of two that exclude each other."""
        offer = min(offer, offer.excludes or offer, key=lambda each: abs(self.power_kw(each)))
        return offer, self.power_kw(offer)

    def _alike(self, offer: Offer, others: Sequence[Offer]) -> list[Offer]:
        """Return the offer and its equals that are off. Each would take the same scrap of room in turn."""
        if not offer.forbidden_kw:
            return [offer]
        effects, off_kw = self.program.effects, offer.forbidden_kw[1]
        return [
            other
            for other in others
            if other is offer
            or (
                other.forbidden_kw == offer.forbidden_kw
                and effects[other] == effects[offer]
                and abs(self.power_kw(other) - off_kw) < ROUNDING_KW
            )
        ]


@dataclass(frozen=True, slots=True)
class _Award:
    offer: Offer
    power_kw: float
    allocation: Allocation
    final: Allocation
    is_brief: bool

    @property
    def must_wait(self) -> bool:
        return self.is_brief and self.allocation.must_wait(self.offer)

    @property
    def final_kw(self) -> float:
        return self.offer.reference_kw if self.offer.is_tentative else self.final.power_kw(self.offer)

    def potential_kw(self, with_help: bool) -> float:
        return self.allocation.potential_kw(self.offer, with_help)

    def most_draw_kw(self, effects: Mapping[Row, float]) -> float:
        return self.allocation.most_draw_kw(self.offer, effects)

    def reason(self, at_reference: str) -> str:
        has_moved = abs(self.power_kw - self.offer.reference_kw) > NOTICEABLE_KW
        return self.allocation.cause(self.offer) if has_moved else at_reference


def apply_awards(solver: Solver, final: Allocation, tentative: Sequence[Offer], is_brief: bool) -> None:
    """Apply the awards class by class. `final` is where the site goes once slow units have followed.

    A tick `is_brief` if a device may need longer than that to follow its setpoint.
    """
    allocation, applied, is_tentative = final, _Applied(final.rows), False
    for response in ResponseClass:
        if not (offers := [offer for offer in (*final.offers, *tentative) if offer.response is response]):
            continue
        joining = tentative if response in (ResponseClass.DEVIATING, ResponseClass.FAST) else ()
        if applied.differs or joining or is_tentative:
            left = [*(offer for offer in final.offers if offer.response >= response), *joining]
            allocation, is_tentative = Allocation(solver, left, applied.rows()), bool(joining)
        for offer in offers:
            power_kw = round(allocation.power_kw(offer), 7) + 0.0
            applied.add(offer, power_kw, offer.apply(_Award(offer, power_kw, allocation, final, is_brief)))


class _Applied:
    """The offers that have their setpoints, as a part of what the rows carry."""

    def __init__(self, rows: Rows) -> None:
        self.differs = False
        """True if some response is not what the last allocation assumed."""
        self._rows = rows
        self._offers: list[tuple[Offer, float, Response | None]] = []

    def add(self, offer: Offer, power_kw: float, response: Response | None) -> None:
        self._offers.append((offer, power_kw, response))
        if response:
            for port, per_kw, offset_kw in offer.flows:
                awarded_kw = offset_kw + per_kw * power_kw
                self.differs |= abs(response.flows_kw.get(port, awarded_kw) - awarded_kw) > NEGLIGIBLE_KW

    def rows(self) -> Rows:
        carried, coming = dict(self._rows.uncontrolled), dict[Row, float]()
        for offer, power_kw, response in self._offers:
            counted, is_ramping = response or Response({})
            for port, per_kw, offset_kw in offer.flows:
                awarded_kw = offset_kw + per_kw * power_kw
                counted_kw = counted.get(port, awarded_kw)
                for row, effect in port.effects.items():
                    carried[row] = carried.get(row, 0.0) + effect * counted_kw
                    if is_ramping:
                        coming[row] = coming.get(row, 0.0) + max(effect * (awarded_kw - counted_kw), 0.0)
        narrowed = [
            limit._replace(most=limit.most - coming[limit.row], priority=Priority.RAMP_ROOM)
            for limit in self._rows.limits
            if limit.priority is Priority.LIMIT and coming.get(limit.row)
        ]
        self.differs = False
        return Rows([*self._rows.limits, *narrowed], carried, self._rows.deadband)


def _rises(offer: Offer) -> bool:
    return offer.potential is not None and offer.potential.to_kw > offer.reference_kw
