"""A site's side of the market: it plans against the book with its own model, and shows only orders."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from controller.market.bids import FIRM, Award, Bid, BidRequest, Consent, Entry, MemberTariff, Orders
from controller.market.book import Book
from controller.market.heat import HeatLink
from controller.market.retail import Retail
from controller.planning.check import UnsoundPlanError
from controller.planning.kinds import switched_minimum_kw
from controller.planning.plan import Plan
from controller.planning.planner import make_plan
from controller.planning.problem import Problem
from controller.planning.solving.limits import EXACT_GAP
from controller.planning.state import NEIGHBOURS, Offer, Trade
from controller.series.timegrid import Floats
from controller.site.asset import TradedCarrier
from controller.site.model import Site

LEAST_GAIN = 1e-7
"""Keeps a trade that gains nothing from being made."""
SLACK_KW = 1e-4


@dataclass(frozen=True)
class Outcome:
    """Without payments to or from neighbours."""

    cost: float
    emissions_kg: float


@dataclass(frozen=True)
class Schedule:
    plan: Plan
    bid: Bid


class Bidder:
    """The market's steps are the problem's, from `first_step` on."""

    def __init__(
        self, problem: Problem, fee_per_kwh: float, heat_kw: float = 0.0, first_step: int = 0
    ) -> None:
        alone = make_plan(problem)
        self._fee, self._first, self._hours = fee_per_kwh, first_step, alone.grid.hours[first_step:]
        self._retail = retail = Retail(problem, first_step)
        self._most_kg = _most_kg(problem.site, alone)
        self._problem = _in_money(problem, alone, retail, self._most_kg)
        self._kg_price = self._problem.site.planning.emission_price
        self._terms: dict[TradedCarrier, MemberTariff] = {}
        self._patterns = {b"": 0}
        """A number for each way in which the site's units have been switched."""
        if retail.most_kw:
            usual_kw = _usual_kw(problem.site, alone, "power")
            self._terms["power"] = MemberTariff(
                retail.most_kw, usual_kw, retail.export_price, retail.import_price
            )
        self._heat = self._link_heat(alone, heat_kw) if heat_kw else None
        self.alone = self._outcome(alone, 0 * self._hours)
        self.schedules = [Schedule(alone, self._bid_of(alone, 0))]

    def entry(self) -> Entry:
        return Entry(self._terms, self.schedules[0].bid)

    def bid(self, request: BidRequest) -> Bid:
        """Return the best bid against the book: that of a new plan, the standing one, or the day alone."""
        standing = self.schedules[request.standing]
        options = [standing, self.schedules[0]]
        for problem in self._problems(request, standing):
            try:
                plan = make_plan(problem)
            except UnsoundPlanError:
                continue
            if _is_no_shorter(plan, self.schedules[0].plan):
                options.append(Schedule(plan, self._bid_of(plan, len(self.schedules))))
        costs = np.array([self._cost_against(option.bid, request) for option in options])
        best = options[int(np.argmax(costs <= costs.min() + 1e-9))]  # In a tie, nothing changes.
        if best.bid.number == len(self.schedules):
            self.schedules.append(best)
        return best.bid

    def consent(self, award: Award) -> Consent:
        for carrier, kw in award.kw.items():
            orders = self.schedules[award.bid].bid.orders[carrier]
            if np.maximum(kw - orders.most_bought_kw, -kw - orders.most_sold_kw).max() > SLACK_KW:
                return Consent(None)
        outcome = self.outcome(award)
        if np.isinf(outcome.cost) or outcome.emissions_kg > self._most_kg * (1 + 1e-6) + 1e-6:
            return Consent(None)
        added_kg = max(outcome.emissions_kg - self.alone.emissions_kg, 0.0)
        return Consent(self.alone.cost - outcome.cost - self._kg_price * added_kg)

    def outcome(self, award: Award) -> Outcome:
        plan = self.schedules[award.bid].plan
        outcome = self._outcome(plan, award.kw.get("power", 0 * self._hours))
        if self._heat is None or "heat" not in award.kw:
            return outcome
        cost, kg = self._heat.replacing(plan, award.kw["heat"])
        return Outcome(outcome.cost + cost, outcome.emissions_kg + kg)

    def _link_heat(self, alone: Plan, most_kw: float) -> HeatLink:
        """Join the heat network. Heat is valued at the site's marginal cost, without shortfall penalties."""
        in_money = alone if self._most_kg == np.inf else make_plan(replace(self._problem, fast=True))
        price = in_money.marginal_prices["heat"].clip(min=0)
        dearest = max(np.median(price), np.abs(self._retail.import_price).max()) or price.max() or 1.0
        usual_kw = min(_usual_kw(self._problem.site, alone, "heat"), most_kw)
        self._terms["heat"] = MemberTariff(most_kw, usual_kw, 0 * price, price.clip(max=dearest))
        return HeatLink(self._problem, most_kw, FIRM * dearest, capped=self._most_kg < np.inf)

    def _outcome(self, plan: Plan, power_kw: Floats) -> Outcome:
        """Return the plan's cost and emissions at the real tariff, if `power_kw` is what it trades."""
        cost, kg = self._retail.replacing(plan, power_kw)
        paid = sum(plan.cost_parts.get(NEIGHBOURS, {}).values())
        return Outcome(plan.cost - paid + cost, plan.emissions_kg + kg)

    def _bid_of(self, plan: Plan, number: int) -> Bid:
        outcome, orders = self._outcome(plan, 0 * self._hours), dict[TradedCarrier, Orders]()
        added_kg = outcome.emissions_kg - self.alone.emissions_kg
        cost = outcome.cost - self.alone.cost + self._kg_price * added_kg
        if self._retail.most_kw:
            excess_kg = outcome.emissions_kg - self._most_kg
            orders["power"], unfilled = self._retail.orders(plan, self._kg_price, excess_kg)
            cost += unfilled
        if self._heat:
            orders["heat"], unfilled = self._heat.orders(plan)
            cost += unfilled
        margin = self._fee + LEAST_GAIN
        orders = {c: Orders(o.kw, o.price - margin * (o.kw > 0)) for c, o in orders.items()}
        return Bid(number, cost, orders, self._pattern(plan))

    def _pattern(self, plan: Plan) -> int:
        assets = self._problem.site.assets.items()
        units = [name for name, asset in assets if switched_minimum_kw(asset) is not None]
        on = b"".join((plan.assets[name]["on"] > 0.5).tobytes() for name in units)
        return self._patterns.setdefault(on, len(self._patterns))

    def _cost_against(self, bid: Bid, request: BidRequest) -> float:
        books = (Book([bid.orders[carrier], others]) for carrier, others in request.book.items())
        return bid.cost - sum(book.gain(self._hours) for book in books)

    def _problems(self, request: BidRequest, standing: Schedule) -> Iterator[Problem]:
        """Yield the site's day with the others' orders on offer, in several variants where tariffs differ."""
        book = {
            carrier: Orders(others.kw, others.price + (self._fee + LEAST_GAIN) * (others.kw < 0))
            for carrier, others in request.book.items()
        }
        problem = replace(self._problem, previous=standing.plan, fast=not request.thorough)
        nothing = Trade(0 * problem.scenario_set.grid.hours)
        if self._heat and "heat" in book:
            heat, windfall = self._heat.cap_prices(book["heat"], self._hours)
            # The planner's gap is a share of the cost, which the windfall would swell.
            problem = self._offering(problem, "heat", heat, replace(nothing, cost=windfall))
        if "power" not in book:
            yield problem
            return
        agreed = problem.state.trades.get("power", nothing)
        guesses = self._retail.without_resale(book["power"], standing.plan, self._kg_price, request.thorough)
        for scenario_set, power in guesses:
            yield self._offering(replace(problem, scenario_set=scenario_set), "power", power, agreed)

    def _offering(self, problem: Problem, carrier: TradedCarrier, others: Orders, agreed: Trade) -> Problem:
        kw, price = (np.pad(values, ((0, 0), (self._first, 0))) for values in (-others.kw, others.price))
        trade = replace(agreed, offers=[Offer(*offer) for offer in zip(kw, price, strict=True)])
        trades = {**problem.state.trades, carrier: trade}
        return replace(problem, state=replace(problem.state, trades=trades))


def _most_kg(site: Site, alone: Plan) -> float:
    if site.planning.objective != "cost":
        return alone.emissions_kg
    cap_kg = site.planning.emission_max_kg
    return np.inf if cap_kg is None else max(cap_kg, alone.emissions_kg)


def _in_money(problem: Problem, alone: Plan, retail: Retail, most_kg: float) -> Problem:
    """Return the problem with cost as its objective.

    A site that puts emissions first caps them at those of its day alone, and gives them a price.
    """
    planning = problem.site.planning
    changes: dict[str, object] = {"gap": EXACT_GAP}
    if np.isfinite(most_kg):
        changes["emission_max_kg"] = most_kg
    if planning.objective != "cost":
        own_ratio = abs(alone.cost) / alone.emissions_kg if alone.emissions_kg > 0 else 0.0
        kg_price = planning.emission_price or retail.cost_per_kg or own_ratio
        changes |= {"objective": "cost", "emission_price": kg_price}
    return problem.with_planning(**changes)


def _usual_kw(site: Site, plan: Plan, carrier: TradedCarrier) -> float:
    """Return the mean flow through the site's bus, or the largest least output of a unit on it."""
    flows_kw: list[Floats] = [c[f"{carrier}_kw"] for c in plan.expected.values() if f"{carrier}_kw" in c]
    least_kw = [switched_minimum_kw(one) or 0.0 for one in site.assets.values() if one.main_bus == carrier]
    return max([sum(float(np.abs(kw).mean()) for kw in flows_kw) / 2, *least_kw])


def _is_no_shorter(plan: Plan, alone: Plan) -> bool:
    """Say whether the plan has no more shortfalls than the day alone, so that none is made to sell."""
    before = {(short.asset, short.what): short.amount for short in alone.shortfalls}
    return all(short.amount <= before.get((short.asset, short.what), 0.0) + 1e-4 for short in plan.shortfalls)
