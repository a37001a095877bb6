"""A neighbourhood's day, cleared in one process from the sites' files."""

import os
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from controller.market.auction import Auction, rounds_for
from controller.market.bidder import Bidder, Outcome
from controller.market.bids import Award
from controller.market.clearing import Deal, clear_market
from controller.planning.plan import Plan
from controller.planning.problem import Problem
from controller.series.timegrid import Floats, TimeGrid, iso
from controller.site.asset import TradedCarrier
from controller.site.market import Neighbourhood


@dataclass(frozen=True)
class SiteResult:
    alone: Outcome
    together: Outcome
    """The outcome with trading, including all payments."""
    award: Award
    plan: Plan


@dataclass(frozen=True)
class Result:
    grid: TimeGrid
    currency: str
    deal: Deal
    sites: Mapping[str, SiteResult]
    seconds: float

    def bought_kw(self, name: str, carrier: TradedCarrier) -> Floats:
        return self.sites[name].award.kw.get(carrier, 0 * self.grid.hours)

    def prices(self, carrier: TradedCarrier) -> list[float | None]:
        prices = self.deal.prices.get(carrier, np.nan * self.grid.hours)
        return [None if np.isnan(price) else price for price in prices.tolist()]

    def document(self) -> dict[str, Any]:
        return {
            "prices": {"power": self.prices("power"), "heat": self.prices("heat")},
            "time": [iso(start_s) for start_s in self.grid.starts_s],
            "hours": self.grid.hours.tolist(),
            "seconds": self.seconds,
            "sites": {
                name: {
                    "cost_alone": site.alone.cost,
                    "cost": site.together.cost,
                    "emissions_alone_kg": site.alone.emissions_kg,
                    "emissions_kg": site.together.emissions_kg,
                    "bought_kw": (self.bought_kw(name, "power").round(9) + 0.0).tolist(),
                    "heat_bought_kw": (self.bought_kw(name, "heat").round(9) + 0.0).tolist(),
                    "payment": self.deal.payments.get(name, 0.0),
                    "fee": self.deal.fees.get(name, 0.0),
                    "make_whole": self.deal.make_whole.get(name, 0.0),
                    "shortfalls": [vars(shortfall) for shortfall in site.plan.shortfalls],
                }
                for name, site in self.sites.items()
            },
        }


def clear(
    settings: Neighbourhood,
    problems: Mapping[str, Problem],
    rounds: int | None = None,
    progress: Callable[[float], None] = lambda _: None,
) -> Result:
    """Clear the day. `progress` is told the share of the work that is done."""
    began_s, first = time.perf_counter(), next(iter(problems.values()))
    grid = first.scenario_set.grid

    def bidder_of(name: str) -> Bidder:
        return Bidder(problems[name], settings.fee_per_kwh, settings.heat_network.get(name, 0.0))

    # A plan alone can take longer than all the site's bids, most of it in HiGHS, which frees the interpreter.
    with ThreadPoolExecutor(len(os.sched_getaffinity(0))) as threads:
        bidders = dict(zip(problems, threads.map(bidder_of, problems), strict=True))
    entries = {name: bidder.entry() for name, bidder in bidders.items()}
    auction = Auction(bidders, entries, grid.hours, settings.fee_per_kwh)
    auction.run(rounds_for(len(problems), len(grid)) if rounds is None else rounds, progress=progress)
    deal, sites = clear_market(auction) or Deal(), {}
    for name, bidder in bidders.items():
        award = deal.awards.get(name, Award(0, {}))
        outcome = bidder.outcome(award)
        together = replace(outcome, cost=outcome.cost + (deal.owed(name) if name in deal.awards else 0.0))
        sites[name] = SiteResult(bidder.alone, together, award, bidder.schedules[award.bid].plan)
    return Result(grid, first.site.currency, deal, sites, time.perf_counter() - began_s)
